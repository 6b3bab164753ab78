"""This module checks the pointwise kernels' arguments, since Numba checks no bounds.

Each `accepts_` function raises what is wrong. Only inside a user's parallel loop does it return False instead.
"""

from typing import TypeAlias

import numpy as np

from .._compiler.jit import helper
from ._boxes import three_axes
from ._refusals import posted
from ._types import as_array, as_state, can_update, count_of_reals, is_real, require_updatable, three_arrays

Field: TypeAlias = np.ndarray | float | None
Wavevector: TypeAlias = tuple[np.ndarray | float, ...]
Dtype: TypeAlias = type | np.dtype | None
ONE_AXIS = (1, 2, 4)  # the masks from `_long_axes` for an array that lies along one axis


@helper
def _is_state(psi: np.ndarray, dtype: Dtype) -> bool:
    state = as_state(psi)
    return can_update(psi, dtype) and 2 <= state.ndim <= 4 and (len(state) == 4 or (len(state) == 2 and state.ndim < 4))


@helper
def _require_state(psi: np.ndarray, dtype: Dtype) -> None:
    require_updatable(psi, dtype)
    if not _is_state(psi, dtype):
        raise ValueError("psi must have shape (2, ...) in 1D or 2D, or (4, ...) in 1D to 3D. Got", psi.shape)


# Each message that carries a value has a small function. Numba 0.60 pickles a function that raises a value, and fails
# on a long one. It also mixes up the constants that different calls raise, so no message is an argument.
@helper
def _refuse_fields(shape: tuple[int, ...]) -> None:
    raise ValueError(
        "V and mass must have the shape psi.shape[1:], and A the shape (d, *psi.shape[1:]), where psi has", shape
    )


@helper
def _refuse_count_of_k(count: int) -> None:
    raise ValueError("k must have an entry for each axis: two at most for two components, three for four. Got", count)


@helper
def _refuse_shape_of_k(shape: tuple[int, ...]) -> None:
    raise ValueError(
        "Each k must lie along its own axis, as in (kx[:, None], ky[None, :]) or grid.wavenumbers, and broadcast "
        "to the shape",
        shape,
    )


@helper
def accepts_fields(psi: np.ndarray, dt: float, V: Field, A: Field, mass: Field, dtype: Dtype) -> bool:
    shape, v, a, m = psi.shape[1:], as_array(V), as_array(A), as_array(mass)
    real = is_real(V) and is_real(A) and is_real(mass)
    scalars_fit = (v.ndim == 0 or v.shape == shape) and (m.ndim == 0 or m.shape == shape)
    a_fits = a.shape == (len(shape), *shape) or (a.ndim == 0 and (len(shape) == 1 or a.sum() == 0))
    if _is_state(psi, dtype) and real and scalars_fit and a_fits and np.isfinite(dt + v.sum() + a.sum() + m.sum()):
        return True
    if posted(psi):
        return False
    _require_state(psi, dtype)
    if not real:
        raise TypeError(
            "V, A and mass must be real arrays, real numbers or None. Stack the components of A in one array."
        )
    if not (scalars_fit and a_fits):
        _refuse_fields(psi.shape)
    raise ValueError("dt, V, A and mass must be finite, got NaN or infinity.")


@helper
def _broadcasts(values: np.ndarray, shape: tuple[int, ...]) -> bool:
    n, want = three_axes(values.shape), three_axes(shape)
    return values.ndim <= len(shape) and n[0] in (1, want[0]) and n[1] in (1, want[1]) and n[2] in (1, want[2])


@helper
def _long_axes(values: np.ndarray) -> int:
    """Return a mask with one bit for each axis of more than one point."""
    n = three_axes(values.shape)
    return 4 * (n[0] > 1) + 2 * (n[1] > 1) + (n[2] > 1)


@helper
def accepts_wavevector(spectrum: np.ndarray, dt: float, k: Wavevector, mass: float, dtype: Dtype) -> bool:
    shape, count, (k1, k2, k3), m = spectrum.shape[1:], count_of_reals(k), three_arrays(k), as_array(mass)
    real = count > 0 and is_real(mass)
    count_fits = len(shape) <= count <= 2 + (len(as_state(spectrum)) == 4)
    broadcast = _broadcasts(k1, shape) and _broadcasts(k2, shape) and _broadcasts(k3, shape) and _broadcasts(m, shape)
    # NumPy's rule puts every 1D array on the last axis, which on a square grid would go unnoticed.
    first, second, third = _long_axes(k1), _long_axes(k2), _long_axes(k3)
    shared = (first in ONE_AXIS and first in (second, third)) or (second in ONE_AXIS and second == third)
    unplaced = shared and len(shape) > 1
    finite = np.isfinite(dt + k1.sum() + k2.sum() + k3.sum() + m.sum())
    if _is_state(spectrum, dtype) and real and count_fits and broadcast and not unplaced and finite:
        return True
    if posted(spectrum):
        return False
    _require_state(spectrum, dtype)
    if not real:
        raise TypeError("k must be a tuple of real arrays or numbers, and mass a real number. In 1D, write (k,).")
    if not count_fits:
        _refuse_count_of_k(count + 0)  # a sum is no constant to Numba
    if unplaced or not broadcast:
        _refuse_shape_of_k(shape)
    raise ValueError("dt, k and mass must be finite, got NaN or infinity.")
