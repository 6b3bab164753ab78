"""The closed-form propagators as plain kernels, for use round an FFT or a layout of your own.

They work in place, on complex128 arrays of any strides whose first axis holds two or four components. With
`dtype=np.complex64` they take arrays of that type. They run on Numba's thread pool, which starts with the first call.
examples/plain_s4c.py builds a solver from them.
"""

import numpy as np
from numba import pndindex

from .._compiler.jit import njit
from ._arguments import Dtype, Field, Wavevector, accepts_fields, accepts_wavevector
from ._boxes import components_in_box, field_in_box, shared_state_in_box
from ._closed_form import propagate

__all__ = ["potential_step", "spectral_step"]


@njit(parallel=True)
def potential_step(
    psi: np.ndarray, dt: float, V: Field = None, A: Field = None, mass: Field = None, dtype: Dtype = None
) -> None:
    """ψ → exp(−i dt (V − A·α + mass β)) ψ at each point, with the arguments of `kernels.potential_step`."""
    if accepts_fields(psi, dt, V, A, mass, dtype):
        box = shared_state_in_box(psi)
        v, m = field_in_box(V, box), field_in_box(mass, box)
        a1, a2, a3 = components_in_box(A, box)
        for point in pndindex(v.shape):
            propagate(box, point, dt, v[point], (-1.0 * a1[point], -1.0 * a2[point], -1.0 * a3[point]), m[point])


@njit(parallel=True)
def spectral_step(spectrum: np.ndarray, dt: float, k: Wavevector, mass: float, dtype: Dtype = None) -> None:
    """ψ̂ → exp(−i dt (k·α + mass β)) ψ̂ at each mode. Nothing is transformed or scaled.

    `k` is a tuple (k₁, k₂, …) of numbers or arrays that broadcast to `spectrum.shape[1:]`, as `grid.wavenumbers` is.
    For δ or ε other than 1, pass k/ε and ν/(δε²).
    """
    if accepts_wavevector(spectrum, dt, k, mass, dtype):
        box = shared_state_in_box(spectrum)
        m = field_in_box(mass, box)
        k1, k2, k3 = components_in_box(k, box)
        for mode in pndindex(m.shape):
            propagate(box, mode, dt, 0.0, (k1[mode], k2[mode], k3[mode]), m[mode])
