"""Plain Fourier transforms for observables and initial states. The steppers have their own."""

import math

import numpy as np

from .local_grid import LocalGrid
from .ranks import shares

TOP_BAND = 7 / 8  # of the highest wavenumber: what is resolved has almost nothing beyond it
BLOCK = 2**22  # numbers that a rank sends in one exchange


def transform(grid: LocalGrid, stack: np.ndarray, inverse: bool = False) -> np.ndarray:
    """The unitary transform of each field in `stack`. Under MPI it is split like `grid.wavenumbers`."""
    fftn = np.fft.ifftn if inverse else np.fft.fftn
    ranks, result = grid.ranks, np.empty(stack.shape, complex)
    for field, out in zip(stack, result, strict=True):
        fftn(field, axes=range(ranks.size > 1, grid.ndim), norm="ortho", out=out)
        if ranks.size == 1:
            continue
        rows, width = out.reshape(len(out), -1), max(1, BLOCK * ranks.size // grid.shape[0])
        for start in range(0, math.prod(grid.shape[1:]), width):
            block = rows[:, start : start + width]
            mine = np.vstack(ranks.all_to_all(np.hsplit(block, shares(block.shape[1], ranks.size)[1:-1])))
            block[:] = np.hstack(ranks.all_to_all(np.vsplit(fftn(mine, axes=[0], norm="ortho"), grid.slabs[1:-1])))
    return result
