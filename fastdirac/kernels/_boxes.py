"""A *box* is a view with exactly three grid axes, so that one loop serves any dimension, layout and broadcast.

Its rows are cut into *runs* of neighbouring points, which threads share out.
"""

import numpy as np

from .._compiler.jit import helper
from .._numba import pool_restarts, strided
from ._types import as_array, as_state, three_arrays, with_axes

Run = tuple[np.uint64, np.uint64, range]  # the indices of neighbouring points along the last axis of a box
LONGEST_RUN = 384  # its angles, cosines and sines stay in the first-level cache


@helper
def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape with leading ones added, so that it has three axes."""
    return (1, 1, 1, *shape)[-3:]


@helper
def state_in_box(psi: np.ndarray) -> np.ndarray:
    state = as_state(psi)
    shape, strides = three_axes(state.shape[1:]), three_axes(state.strides[1:])
    return with_axes(state, (len(state), *shape), (state.strides[0], *strides))


@helper
def field_in_box(field: object, box: np.ndarray) -> np.ndarray:
    """Return a view of the field that is broadcast to the points of `box`."""
    values = as_array(field)
    n, stride = three_axes(values.shape), three_axes(values.strides)
    return strided(values, box.shape[1:], (stride[0] * (n[0] > 1), stride[1] * (n[1] > 1), stride[2] * (n[2] > 1)))


@helper
def components_in_box(vector: object, box: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second, third = three_arrays(vector)
    return field_in_box(first, box), field_in_box(second, box), field_in_box(third, box)


@helper
def count_runs(box: np.ndarray) -> int:
    return int(box.shape[1] * box.shape[2] * -(-box.shape[3] // LONGEST_RUN))


@helper
def run_of(box: np.ndarray, index: int) -> Run:
    """Return one of the box's runs. Its indices are unsigned, which spares Numba's test for a negative one."""
    row, part = divmod(np.int64(index), -(-box.shape[3] // LONGEST_RUN))
    first, stop = part * LONGEST_RUN, min((part + 1) * LONGEST_RUN, box.shape[3])
    return np.uint64(row // box.shape[2]), np.uint64(row % box.shape[2]), range(np.uint64(first), np.uint64(stop))


@helper
def copy_run(field: np.ndarray, run: Run, factor: float, values: np.ndarray) -> np.ndarray:
    """Fill `values` with a factor times the field's values in a run, and return it."""
    i, j, points = run
    if field.strides[2] == 0:
        values[:] = factor * np.float64(field[i, j, 0])
    else:
        for n, k in enumerate(points):
            values[n] = factor * np.float64(field[i, j, k])
    return values


# Older versions of Numba crash on loading a cached function that calls a parallel one, as they start no pool for it.
# They decline to cache a function that reads a strided global array, so there the parallel kernels read one.
_ZEROS = np.zeros(4, np.int64)[:: 1 if pool_restarts() else 2]


@helper
def shared_state_in_box(psi: np.ndarray) -> np.ndarray:
    """Return `state_in_box(psi)` for a parallel loop, in a way that keeps an older Numba from caching the caller."""
    return state_in_box(psi)[_ZEROS[0] :]
