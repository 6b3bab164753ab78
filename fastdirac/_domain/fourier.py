"""Plain Fourier transforms for observables, states and changes of grid. The steppers have their own."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from .local_grid import LocalGrid
from .ranks import shares

TOP_BAND = 7 / 8  # of the highest wavenumber: what is resolved has almost nothing beyond it
BLOCK = 2**22  # numbers that a rank sends in one exchange


def transform(grid: LocalGrid, stack: np.ndarray, inverse: bool = False) -> np.ndarray:
    """Return the unitary transform of each field in `stack`. Under MPI it is split like `grid.wavenumbers`."""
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


def modes_within(grid: LocalGrid, share: float, axes: Iterable[int] | None = None) -> np.ndarray:
    """Return the mask of the modes below this share of the highest wavenumber, along these axes or all."""
    axes = range(grid.ndim) if axes is None else axes
    bands = (abs(grid.wavenumbers[axis]) * grid.spacing[axis] <= share * math.pi for axis in axes)
    return reduce(np.logical_and, bands, np.ones(grid.local_shape, bool))


def resampled(values: np.ndarray, old: LocalGrid, new: LocalGrid) -> np.ndarray:
    """Return the Fourier series of complex values on the `old` grid, at the points of the `new` one."""
    ranks, first = old.ranks, -old.ndim
    # The axes along which it is no constant. A slab of one row cannot tell alone.
    lengths, full = np.transpose(ranks.all((values.shape[first:], old.local_shape)), (1, 0, 2))
    spans = (lengths > 1).any(axis=0) | (lengths == full).all(axis=0)
    shape = [n if spans[axis] else 1 for axis, n in enumerate(old.local_shape)]
    values = np.broadcast_to(values, (*values.shape[:first], *shape))
    for axis in range(ranks.size > 1, old.ndim):
        if spans[axis]:
            values = _along(values, first + axis, new.shape[axis])
    if ranks.size == 1 or not spans[0]:
        return values
    slab = np.moveaxis(values, first, 0)
    pieces = np.hsplit(slab.reshape(len(slab), -1), shares(slab[0].size, ranks.size)[1:-1])
    columns = _along(np.vstack(ranks.all_to_all(pieces)), 0, new.shape[0])
    rows = np.hstack(ranks.all_to_all(np.vsplit(columns, new.slabs[1:-1])))
    return np.moveaxis(rows.reshape(-1, *slab.shape[1:]), 0, first)


def _along(values: np.ndarray, axis: int, points: int) -> np.ndarray:
    """Resample along one axis. The highest mode of an even count is a cosine: half of it has each sign of k."""
    if (count := values.shape[axis]) == points:
        return values
    spectrum = np.moveaxis(np.fft.fft(values, axis=axis, norm="forward"), axis, 0)
    if count % 2 == 0 and count < points:
        spectrum[count // 2] /= 2
    result, top = np.zeros((points, *spectrum.shape[1:]), complex), min(count, points) // 2
    result[: top + 1] = spectrum[: top + 1]
    result[points - top :] += spectrum[count - top :]
    return np.fft.ifft(np.moveaxis(result, 0, axis), axis=axis, norm="forward")
