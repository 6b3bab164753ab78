"""This module applies the exponential of a 2×2 or 4×4 Dirac matrix to the spinor at one point."""

import numpy as np

from .._compiler.jit import helper
from .._spinor import Number, Numbers, dirac2, dirac4


@helper
def propagate(psi: np.ndarray, point: tuple[int, ...], dt: float, v: Number, b: Numbers, m: Number) -> None:
    """Multiply the spinor at `point` by exp(−i dt (v + b·α + mβ)), in place.

    With r² = |b|² + m², that matrix is exp(−i dt v) (cos(dt r) − i sin(dt r) (b·α + mβ)/r).
    """
    i, j, k = point
    b, m = (np.float64(b[0]), np.float64(b[1]), np.float64(b[2])), np.float64(m)  # whatever the fields' types
    r = np.sqrt(b[0] ** 2 + b[1] ** 2 + b[2] ** 2 + m**2)
    phase = np.exp(-1j * dt * v) if v else 1 + 0j
    cos, sinc = (phase * np.cos(dt * r), -1j * phase * (np.sin(dt * r) / r)) if r else (phase, 0j)
    if len(psi) == 2:
        for c, mixed in enumerate(dirac2(b, m, (psi[0, i, j, k], psi[1, i, j, k]))):
            psi[c, i, j, k] = cos * psi[c, i, j, k] + sinc * mixed
    else:
        for c, mixed in enumerate(dirac4(b, m, (psi[0, i, j, k], psi[1, i, j, k], psi[2, i, j, k], psi[3, i, j, k]))):
            psi[c, i, j, k] = cos * psi[c, i, j, k] + sinc * mixed
