"""This module wraps rocket-fft as a native body, for the sizes that the butterflies do not cover."""

from functools import cache

import numba
import numpy as np
import rocket_fft
from numpy.lib.stride_tricks import as_strided

from ..._precision import Precision
from ..codegen import DONE, sweep_record
from ..jit import c_function, helper
from ..pointers import void_pointer, words
from ..records import Address, Record, reader

# The loops of its sweep: the components, the lines of one tile, and two axes to transform.
LOOPS = ("component", "line", "outer", "inner")
COMPONENT, LINE, OUTER, INNER = range(len(LOOPS))
_sweep_at = reader(sweep_record(("source", "target"), len(LOOPS)))


@helper
def _view(sweep: Record, operand: Record, arguments: Address, tile: int, tiles: int, like: np.ndarray) -> np.ndarray:
    """Return some tiles of an operand as an array with the axes of LOOPS and the dtype of `like`."""
    count, stride, size = sweep.loop_counts, operand.loop_strides, like.itemsize // 2
    start = words(arguments)[operand.argument] + operand.offset + size * tile * operand.tile
    shape = count[COMPONENT], count[LINE] * tiles, count[OUTER], count[INNER]
    strides = size * stride[COMPONENT], size * stride[LINE], size * stride[OUTER], size * stride[INNER]
    return as_strided(numba.carray(void_pointer(start), 1, like.dtype), shape, strides)


@cache
def transform(precision: Precision, forward: bool) -> Address:
    """Return the address of a kernel that transforms tiles without scaling them.

    The lines of a tile must run on into those of the next tile.
    """
    both_axes, like, unscaled = np.array([OUTER, INNER]), np.zeros(1, precision.complex), precision.real.type(1)

    def rocket(record: Address, arguments: Address, scratch: Address, tile: int, tiles: int) -> int:
        sweep = _sweep_at(record)
        source = _view(sweep, sweep.operands.source, arguments, tile, tiles, like)
        target = _view(sweep, sweep.operands.target, arguments, tile, tiles, like)
        rocket_fft.c2c(source, target, both_axes[1 if source.shape[OUTER] == 1 else 0 :], forward, unscaled, 1)
        return DONE

    return int(c_function(rocket, precision, forward, rocket_fft.__version__).address)
