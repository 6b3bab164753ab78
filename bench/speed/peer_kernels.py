"""The peers' pointwise Numba kernels. States are (components, rows, points in a row)."""

import math
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import prange

FLAGS: dict[str, Any] = {"fastmath": True, "error_model": "numpy"}


@numba.njit(inline="always", **FLAGS)
def _times(x: float, z: complex) -> complex:
    return complex(x * z.real, x * z.imag)


@numba.njit(inline="always", **FLAGS)
def _rotate(c: float, z: complex, mixed: complex) -> complex:
    return complex(c * z.real + mixed.imag, c * z.imag - mixed.real)


@cache
def kernels(components: int, ndim: int, parallel: bool, real: np.dtype) -> SimpleNamespace:
    """Their constants have the `real` type of the state, so that nothing is widened."""
    zero, one = real.type(0), real.type(1)
    jit = numba.njit(parallel=parallel, **FLAGS)

    @numba.njit(inline="always", **FLAGS)
    def mix(u: Any, i: int, j: int, p: complex, c: float, b1: float, b2: float, b3: float, m: float) -> None:
        """u → p (c − i (b·α + mβ)) u at one point."""
        b, u0, u1 = complex(b1, b2), u[0, i, j], u[1, i, j]
        if components == 2:
            u[0, i, j] = p * _rotate(c, u0, _times(m, u0) + b.conjugate() * u1)
            u[1, i, j] = p * _rotate(c, u1, b * u0 - _times(m, u1))
        else:
            u2, u3 = u[2, i, j], u[3, i, j]
            u[0, i, j] = p * _rotate(c, u0, _times(m, u0) + _times(b3, u2) + b.conjugate() * u3)
            u[1, i, j] = p * _rotate(c, u1, _times(m, u1) - _times(b3, u3) + b * u2)
            u[2, i, j] = p * _rotate(c, u2, _times(b3, u0) + b.conjugate() * u1 - _times(m, u2))
            u[3, i, j] = p * _rotate(c, u3, b * u0 - _times(b3, u1) - _times(m, u3))

    @jit
    def kinetic(u: Any, cos: Any, sinc: Any, by_row: Any, last: Any, mass: float) -> None:
        for i in prange(u.shape[1]):
            k1, k2 = by_row[0, i], by_row[1, i]
            for j in range(u.shape[2]):
                s, k = sinc[i, j], last[j]
                b = (k, zero, zero) if ndim == 1 else (k1, k, zero) if ndim == 2 else (k1, k2, k)
                mix(u, i, j, one, cos[i, j], s * b[0], s * b[1], s * b[2], s * mass)

    @jit
    def phase(u: Any, p: Any) -> None:
        for i in prange(u.shape[1]):
            for c in range(components):
                for j in range(u.shape[2]):
                    u[c, i, j] *= p[i, j]

    @jit
    def coupled(u: Any, p: Any, table: Any) -> None:
        """`table` holds the cosine, the mass term and each b."""
        for i in prange(u.shape[1]):
            for j in range(u.shape[2]):
                b2, b3 = table[3, i, j] if ndim > 1 else zero, table[4, i, j] if ndim > 2 else zero
                mix(u, i, j, p[i, j], table[0, i, j], table[2, i, j], b2, b3, table[1, i, j] if ndim == 1 else zero)

    @jit
    def apply_w(out: Any, x: Any, a: float, y: Any, b: float, fields: Any) -> None:
        """out = W (a x + b y), with `fields` holding V and each A. `out` is neither x nor y."""
        for i in prange(x.shape[1]):
            for j in range(x.shape[2]):
                for c in range(components):
                    out[c, i, j] = _times(a, x[c, i, j]) + _times(b, y[c, i, j])
                mix(out, i, j, 1.0, 0.0, -fields[1, i, j], -fields[2, i, j], -fields[3, i, j] if ndim > 2 else 0.0, 0.0)
                for c in range(components):
                    out[c, i, j] += _rotate(
                        0.0, 0j, _times(fields[0, i, j], _times(a, x[c, i, j]) + _times(b, y[c, i, j]))
                    )

    @jit
    def add_term(psi: Any, term: Any, x: Any, y: Any, scale: float) -> float:
        """term = scale (x − y) and psi += term. Returns |term|²/|psi|²."""
        small = large = 0.0
        for i in prange(psi.shape[1]):
            for c in range(components):
                for j in range(psi.shape[2]):
                    term[c, i, j] = z = _times(scale, x[c, i, j] - y[c, i, j])
                    psi[c, i, j] = total = psi[c, i, j] + z
                    small += z.real * z.real + z.imag * z.imag
                    large += total.real * total.real + total.imag * total.imag
        return small / large

    return SimpleNamespace(kinetic=kinetic, phase=phase, coupled=coupled, apply_w=apply_w, add_term=add_term)


_COSINE, _SINE = (tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(8, -1, -1)) for odd in (0, 1))


@numba.njit(inline="always", **FLAGS)
def _small_turn(angle: float) -> complex:
    """exp(−i angle) below π/4, by polynomials. LLVM vectorises those, as it cannot the C library's functions."""
    square, cos, sinc = angle * angle, 0.0, 0.0
    for n in range(len(_COSINE)):
        cos, sinc = cos * square + _COSINE[n], sinc * square + _SINE[n]
    return complex(cos, -angle * sinc)


@cache
def cubic_kernel(scalar: bool, polynomial: bool, parallel: bool) -> Any:
    """V's phase, with Soler's term or else that of the density, for two components."""

    @numba.njit(parallel=parallel, **FLAGS)
    def cubic(u: Any, p: Any, strength: float) -> None:
        for i in prange(u.shape[1]):
            for j in range(u.shape[2]):
                up, down = u[0, i, j], u[1, i, j]
                upper, lower = up.real**2 + up.imag**2, down.real**2 + down.imag**2
                angle = strength * (upper - lower if scalar else upper + lower)
                turn = _small_turn(angle) if polynomial else complex(math.cos(angle), -math.sin(angle))
                u[0, i, j] = p[i, j] * turn * up
                u[1, i, j] = p[i, j] * (turn.conjugate() if scalar else turn) * down

    return cubic
