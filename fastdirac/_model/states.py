"""Initial states of one energy sign.

The sign is that of the equation without its varying fields: a mass profile or a component of A counts
where its static part is one constant, and is otherwise left out. Momentum is the canonical p = δk.
"""

import math
from collections import ChainMap
from typing import Any

import numpy as np

from .._spinor import A_NAMES, dirac
from . import checks, fourier
from .equation import Dirac, require_equation


def wave_packet(eq: Dirac, center: Any, momentum: Any, width: Any, energy: int = 1, spin: Any = None) -> np.ndarray:
    """A normalised Gaussian packet whose density has the standard deviation `width` on each axis.

    Each mode is projected on the `energy` sign, +1 or −1, so the packet does not split in two. A packet
    narrower than the Compton wavelength comes out wider than asked. For four components `spin` is a
    direction in the rest frame, by default (0, 0, 1).
    """
    require_equation(eq)
    grid = eq.grid
    with grid._ranks.together():
        center = checks.per_axis("center", center, grid.ndim)
        widths = [checks.positive_number("width", each) for each in checks.per_axis("width", width, grid.ndim)]
        if not all(low <= x0 <= high for x0, (low, high) in zip(center, grid.bounds, strict=True)):
            raise ValueError(f"center must lie in the box {grid.bounds}, got {center.tolist()}.")
        k0, factors = _wavevector(eq, momentum), []
    for x, x0, k, sigma, (low, high) in zip(grid.coords, center, k0, widths, grid.bounds, strict=True):
        offset = (x - x0 + (high - low) / 2) % (high - low) - (high - low) / 2
        factors.append(np.exp(-((offset / (2 * sigma)) ** 2) + 1j * k * (offset + x0)))
    return _normalised(eq, project(eq, np.multiply.outer(_spinor(eq, k0, energy, spin), math.prod(factors)), energy))


def plane_wave(eq: Dirac, momentum: Any, energy: int = 1, spin: Any = None) -> np.ndarray:
    """A normalised plane wave, with `energy` and `spin` as in `wave_packet`. It must be periodic on the box."""
    require_equation(eq)
    with eq.grid._ranks.together():
        k0, unit = _wavevector(eq, momentum), 2 * np.pi / np.ptp(eq.grid.bounds, axis=1)
        periodic = unit * np.round(k0 / unit)
        if not np.allclose(k0, periodic, rtol=1e-9, atol=1e-9 * unit):
            raise ValueError(
                f"momentum must be a multiple of 2πδ/length on each axis to be periodic, got {momentum!r}. "
                f"The nearest is {(eq.delta * periodic).tolist()}."
            )
    wave = math.prod(np.exp(1j * k * x) for k, x in zip(periodic, eq.grid.coords, strict=True))
    return _normalised(eq, np.multiply.outer(_spinor(eq, periodic, energy, spin), wave))


def project(eq: Dirac, psi: Any, energy: int) -> np.ndarray:
    """The part of `psi` with this `energy` sign, +1 or −1. The two parts add up to `psi`."""
    require_equation(eq)
    spectrum = fourier.transform(eq.grid, eq._read(psi))
    return fourier.transform(eq.grid, _projected(eq, eq.grid.wavenumbers, spectrum, _sign(eq, energy)), inverse=True)


def _projected(eq: Dirac, k: Any, spinors: np.ndarray, sign: int) -> np.ndarray:
    b = [eq.delta / eq.eps * kj - _uniform(eq, name) for kj, name in zip(k, A_NAMES, strict=False)]
    m: Any = (eq.nu + _uniform(eq, "mass")) / eq.eps**2
    r = np.sqrt(sum(bj**2 for bj in b) + m**2)
    m, r = np.where(r, m, 1), np.where(r, r, 1)  # at the cone's tip, take the limit of a small mass
    return (spinors + sign * np.array(dirac(b, m, spinors)) / r) / 2


def _uniform(eq: Dirac, name: str) -> float:
    field = ChainMap(eq._static, *(source.static for source in eq._sources)).get(name, np.zeros(1))
    high, minus_low = eq.grid._ranks.max([field.max(), -field.min()])
    return float(high) if high == -minus_low else 0.0


def _spinor(eq: Dirac, k: np.ndarray, energy: int, spin: Any) -> np.ndarray:
    """The rest frame's spinor, boosted to k."""
    with eq.grid._ranks.together():
        if eq.components == 2 and spin is not None:
            raise ValueError("With two components the momentum fixes the spinor. Leave out spin=, or use components=4.")
        pair = np.ones(1) if eq.components == 2 else _pointing((0, 0, 1) if spin is None else spin)
    sign = _sign(eq, energy)
    boosted = [_projected(eq, k, np.kron(block, pair), sign) for block in np.eye(2)[::sign]]
    # The other block has the larger overlap only if the mass is negative.
    return boosted[bool(np.linalg.norm(boosted[0]) < 0.7)]


def _pointing(spin: Any) -> np.ndarray:
    if np.shape(spin) != (3,) or not np.any(spin):
        raise ValueError(f"spin must be a direction of three numbers, such as (0, 0, -1), got {spin!r}.")
    x, y, z = checks.per_axis("spin", spin, 3)
    polar = math.atan2(math.hypot(x, y), z)
    return np.array([math.cos(polar / 2), math.sin(polar / 2) * np.exp(1j * math.atan2(y, x))])


def _sign(eq: Dirac, energy: Any) -> int:
    with eq.grid._ranks.together():
        if energy not in (1, -1):
            raise ValueError(f"energy must be the sign +1 or -1, got {energy!r}.")
    return int(energy)


def _wavevector(eq: Dirac, momentum: Any) -> np.ndarray:
    if eq.grid.ndim > 1 and np.ndim(momentum) == 0 and momentum != 0:
        raise ValueError(f"momentum must have {eq.grid.ndim} entries, one for each axis, got {momentum!r}.")
    k = checks.per_axis("momentum", momentum, eq.grid.ndim) / eq.delta
    if np.any(abs(k) * eq.grid.spacing >= np.pi):
        limit = (np.pi * eq.delta / np.array(eq.grid.spacing)).tolist()
        raise ValueError(f"The grid holds momenta below πδ/h = {limit}, got {momentum!r}. Use more points.")
    return k


def _normalised(eq: Dirac, psi: np.ndarray) -> np.ndarray:
    if (norm := eq.grid.norm(psi)) == 0:
        raise ValueError("The packet falls between the grid's points. Make it wider, or use more points.")
    psi /= norm
    return psi
