"""rocket-fft as a native body, for the sizes that the butterflies do not cover."""

from functools import cache

import numba
import numpy as np
import rocket_fft
from numpy.lib.stride_tricks import as_strided

from ..._precision import Precision
from ..codegen import DONE, sweep_record
from ..jit import c_function, helper
from ..pointers import pointer_to, words
from ..records import Address, Record, reader

# The loops of its sweep: the components, the lines of one tile, and two axes to transform.
LOOPS = ("component", "line", "outer", "inner")
COMPONENT, LINE, OUTER, INNER = range(len(LOOPS))
_sweep_at = reader(sweep_record(("source", "target"), len(LOOPS)))


@cache
def transform(precision: Precision, forward: bool) -> Address:
    """A kernel that transforms tiles without scaling them. The lines of a tile must run on into the next tile's."""
    both_axes, size, real = np.array([OUTER, INNER]), precision.real_bytes, precision.real.type
    complexes = pointer_to(numba.from_dtype(precision.complex))

    @helper
    def view(sweep: Record, operand: Record, arguments: Address, tile: int, tiles: int) -> np.ndarray:
        start = words(arguments)[operand.argument] + operand.offset + size * tile * operand.tile
        count, stride = sweep.loop_counts, operand.loop_strides
        shape = count[COMPONENT], count[LINE] * tiles, count[OUTER], count[INNER]
        strides = size * stride[COMPONENT], size * stride[LINE], size * stride[OUTER], size * stride[INNER]
        return as_strided(numba.carray(complexes(start), 1), shape, strides)

    def rocket(record: Address, arguments: Address, scratch: Address, tile: int, tiles: int, repeat: int) -> int:
        sweep = _sweep_at(record)
        source = view(sweep, sweep.operands.source, arguments, tile, tiles)
        target = view(sweep, sweep.operands.target, arguments, tile, tiles)
        rocket_fft.c2c(source, target, both_axes[1 if source.shape[OUTER] == 1 else 0 :], forward, real(1), 1)
        return DONE

    return int(c_function(rocket, precision, forward, rocket_fft.__version__).address)
