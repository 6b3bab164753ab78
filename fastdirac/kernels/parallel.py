"""These plain kernels apply the closed-form propagators, for use round an FFT or a layout of your own.

They work in place, on complex128 arrays of any strides whose first axis holds two or four components. With
`dtype=np.complex64` they take arrays of that type. They run on Numba's thread pool, which starts with the first call.
examples/plain_s4c.py builds a solver from them.
"""

from __future__ import annotations

import numpy as np
from numba import prange

from .._compiler.jit import njit, taking_lists
from ._arguments import Dtype, Field, VectorField, Wavevector, accepts_fields, accepts_wavevector
from ._boxes import components_in_box, count_runs, field_in_box, run_of, shared_state_in_box
from ._closed_form import rotate, shift_phase
from ._types import components_of

__all__ = ["potential_step", "spectral_step"]


@taking_lists
@njit(parallel=True)
def potential_step(
    psi: np.ndarray, dt: float, V: Field = None, A: VectorField = None, mass: Field = None, dtype: Dtype = None
) -> None:
    """Apply ψ → exp(−i dt (V − A·α + mass β)) ψ at each point, on Numba's threads.

    It works in place and returns nothing. The units are natural ones: for δ or ε other than 1, pass dt/δ and m/ε².

    Parameters
    ----------
    psi
        A writeable complex array of shape (components, *grid.shape), with any strides.
        There are two or four components in 1D and 2D, and four in 3D.
    dt
        The length of the step, in units of time. It may be negative.
    V
        The potential energy: a real array that broadcasts to the grid, a number, or None for zero.
    A
        The vector potential, as an energy: a tuple or a stack with such an array or number for each axis, or None for
        zero. As in `fd.Dirac`, further entries are for the directions across the grid, and in 1D A₁ may stand alone.
    mass
        The coefficient of β, as an energy: a real array that broadcasts to the grid, a number, or None for zero.
    dtype
        The type of `psi`. None means np.complex128, so a complex64 array needs `dtype=np.complex64`.

    Examples
    --------
    >>> points_first, V = np.ones((16, 2), complex), np.linspace(0, 1, 16)
    >>> fd.kernels.parallel.potential_step(points_first.T, 0.1, V)
    >>> bool(np.allclose(points_first[:, 0], np.exp(-0.1j * V)))
    True
    """
    if accepts_fields(psi, dt, V, A, mass, dtype):
        box = shared_state_in_box(psi)
        v, m = field_in_box(V, box), field_in_box(mass, box)
        a1, a2, a3 = components_in_box(components_of(A, psi), box)
        for index in prange(count_runs(box)):
            shift_phase(box, run_of(box, index), dt, v)
            if A is not None or mass is not None:
                rotate(box, run_of(box, index), dt, (a1, a2, a3), m, -1.0)


@njit(parallel=True)
def spectral_step(spectrum: np.ndarray, dt: float, k: Wavevector, mass: float, dtype: Dtype = None) -> None:
    """Apply ψ̂ → exp(−i dt (k·α + mass β)) ψ̂ at each Fourier mode, on Numba's threads.

    It works in place and returns nothing. Nothing is transformed or scaled. The units are natural ones: for δ or ε
    other than 1, pass k/ε as `k` and ν/(δε²) as `mass`.

    Parameters
    ----------
    spectrum
        The transformed state: a writeable complex array of shape (components, *modes), with any strides.
        There are two or four components in 1D and 2D, and four in 3D.
    dt
        The length of the step, in units of time. It may be negative.
    k
        The wavenumbers, in radians per unit of length: a tuple (k₁, k₂, …) of real numbers or arrays that broadcast to
        spectrum.shape[1:], as `grid.wavenumbers` is. It has at least one entry for each axis, and at most two entries
        for two components or three for four.
    mass
        The coefficient of β, as an energy: a real number.
    dtype
        The type of `spectrum`. None means np.complex128, so a complex64 array needs `dtype=np.complex64`.

    Examples
    --------
    Without mass, the spinor (1, 1) moves to the right at the speed of light, here by one point.

    >>> grid = fd.Grid((0, 16), 16)
    >>> psi = np.zeros((2, 16), complex)
    >>> psi[:, 3] = 1
    >>> spectrum = np.fft.fft(psi)
    >>> fd.kernels.parallel.spectral_step(spectrum, 1.0, grid.wavenumbers, 0.0)
    >>> bool(np.allclose(np.fft.ifft(spectrum), np.roll(psi, 1, axis=1)))
    True
    """
    if accepts_wavevector(spectrum, dt, k, mass, dtype):
        box = shared_state_in_box(spectrum)
        m = field_in_box(mass, box)
        k1, k2, k3 = components_in_box(k, box)
        for index in prange(count_runs(box)):
            rotate(box, run_of(box, index), dt, (k1, k2, k3), m, 1.0)
