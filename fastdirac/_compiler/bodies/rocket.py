"""rocket-fft as a sweep, for the sizes that the butterflies do not cover."""

from functools import cache
from typing import Any

import numpy as np
import rocket_fft
from numba import carray, types
from numpy.lib.stride_tricks import as_strided

from ..jit import c_function, helper
from ..pointers import pointer_to, words

# A sweep's loops are, in this order: components, the lines of one tile, and two axes to transform.
LOOPS = ("component", "line", "outer", "inner")
_SOURCE, _TARGET = 5, 16  # where the operands' words start in the sweep's record
_complexes = pointer_to(types.complex128)


@helper
def _view(record: int, operand: int, slots: int, tile: int, tiles: int) -> Any:
    count, at = words(record + 8), words(record + 8 * operand)
    start = carray(_complexes(words(slots)[at[0]] + at[1] + 8 * tile * at[2]), 1)
    shape = count[0], count[1] * tiles, count[2], count[3]
    return as_strided(start, shape, (8 * at[7], 8 * at[8], 8 * at[9], 8 * at[10]))


@cache
def transform(forward: bool) -> int:
    """The address of a kernel that transforms a tile without scaling it."""
    both_axes = np.array([2, 3])

    def rocket(record: int, slots: int, scratch: int, tile: int, tiles: int, repeat: int) -> int:
        source, target = _view(record, _SOURCE, slots, tile, tiles), _view(record, _TARGET, slots, tile, tiles)
        rocket_fft.c2c(source, target, both_axes[1 if source.shape[2] == 1 else 0 :], forward, 1.0, 1)
        return 1

    return int(c_function(rocket, forward, rocket_fft.__version__).address)
