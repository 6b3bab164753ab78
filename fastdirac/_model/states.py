"""Initial states of one energy sign.

The sign is that of α·(p/ε − A) + (ν + m)β/ε², with A and the mass profile m frozen at their values where the
state is. Momentum is the canonical p = δk.
"""

import math
import weakref
from typing import Any

import numpy as np

from .._spinor import A_NAMES, dirac
from . import alerts, checks, fourier
from .equation import Dirac, require_equation
from .fields import Fields
from .grid import abs_squared

Frozen = dict[str, float]  # one value for each component of A and for the mass profile
COUPLINGS = (*A_NAMES, "mass")
# The part of a state that may have the other sign, because the fields vary across it, without a warning.
MIXED_PACKET, MIXED_PROJECTION = 0.05, 1e-3
NEGLIGIBLE = 1e-6  # of the energy: a field's far tail leaves the state as it is
# By id: states made for the fields at the default time 0, of an equation whose A or mass changes.
_made_at_zero: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def wave_packet(
    eq: Dirac, center: Any, momentum: Any, width: Any, energy: int = 1, spin: Any = None, t: float = 0.0
) -> np.ndarray:
    """A normalised Gaussian packet whose density has the standard deviation `width` on each axis.

    Each mode is projected on the `energy` sign, +1 or −1, so the packet does not split in two. A and the mass
    profile count as they are at `center` and at the time `t`. A packet narrower than the Compton wavelength
    comes out wider than asked. For four components `spin` is a direction in the rest frame, by default (0, 0, 1).
    """
    require_equation(eq)
    grid = eq.grid
    with grid._ranks.together():
        center = checks.per_axis("center", center, grid.ndim)
        widths = [checks.positive_number("width", each) for each in checks.per_axis("width", width, grid.ndim)]
        if not all(low <= x0 <= high for x0, (low, high) in zip(center, grid.bounds, strict=True)):
            raise ValueError(f"center must lie in the box {grid.bounds}, got {center.tolist()}.")
        k0, factors, nearness = _wavevector(eq, momentum), [], []
    for x, x0, k, sigma, (low, high), h in zip(grid.coords, center, k0, widths, grid.bounds, grid.spacing, strict=True):
        offset = (x - x0 + (high - low) / 2) % (high - low) - (high - low) / 2
        factors.append(np.exp(-((offset / (2 * sigma)) ** 2) + 1j * k * (offset + x0)))
        nearness.append(np.maximum(0, 1 - abs(x - min(x0, high - h)) / h))  # a field need not be periodic
    fields, sign = _couplings(eq, t), _sign(eq, energy)
    frozen = _frozen(eq, fields, math.prod(nearness) if fields else None)
    psi = np.multiply.outer(_spinor(eq, frozen, k0, sign, spin), math.prod(factors))
    return _noted(eq, t, _normalised(eq, _part(eq, psi, sign, fields, frozen, MIXED_PACKET)))


def plane_wave(eq: Dirac, momentum: Any, energy: int = 1, spin: Any = None, t: float = 0.0) -> np.ndarray:
    """A normalised plane wave, with `energy`, `spin` and `t` as in `wave_packet`. It must be periodic on the box.

    It is everywhere, so A and the mass profile count only if they are uniform.
    """
    require_equation(eq)
    with eq.grid._ranks.together():
        k0, unit = _wavevector(eq, momentum), 2 * np.pi / np.ptp(eq.grid.bounds, axis=1)
        periodic = unit * np.round(k0 / unit)
        if not np.allclose(k0, periodic, rtol=1e-9, atol=1e-9 * unit):
            raise ValueError(
                f"momentum must be a multiple of 2πδ/length on each axis to be periodic, got {momentum!r}. "
                f"The nearest is {(eq.delta * periodic).tolist()}."
            )
    fields = _couplings(eq, t)
    frozen = {name: _uniform(eq, field) or 0.0 for name, field in fields.items()}
    wave = math.prod(np.exp(1j * k * x) for k, x in zip(periodic, eq.grid.coords, strict=True))
    psi = _normalised(eq, np.multiply.outer(_spinor(eq, frozen, periodic, _sign(eq, energy), spin), wave))
    if fields:
        _check_sign(eq, fields, frozen, abs_squared(psi), _energy_squared(eq, frozen, periodic), MIXED_PACKET)
    return _noted(eq, t, psi)


def project(eq: Dirac, psi: Any, energy: int, t: float = 0.0) -> np.ndarray:
    """The part of `psi` with this `energy` sign, +1 or −1, at the time `t`. The two parts add up to `psi`.

    A and the mass profile count by their means over `psi`. Where they vary across it, a warning says so.
    """
    require_equation(eq)
    psi, fields = eq._read(psi), _couplings(eq, t)
    frozen = _frozen(eq, fields, abs_squared(psi) if fields else None)
    return _noted(eq, t, _part(eq, psi, _sign(eq, energy), fields, frozen, MIXED_PROJECTION))


def check_start(eq: Dirac, psi0: Any, start: float) -> None:
    """Warn if `psi0` was made for the fields at time 0, but the run starts in others."""
    if start == 0 or not eq.grid._ranks.max(_made_at_zero.get(id(psi0), eq) is psi0):
        return
    psi = eq._read(psi0)
    density, spectrum = abs_squared(psi), fourier.transform(eq.grid, psi)
    then, now = (_frozen(eq, _couplings(eq, t), density) for t in (0.0, start))
    changed = _projected(eq, then, eq.grid.wavenumbers, spectrum, 1) - _projected(
        eq, now, eq.grid.wavenumbers, spectrum, 1
    )
    if eq.grid._sum_of_squares(changed) > NEGLIGIBLE * eq.grid._integral(density):
        alerts.warn_together(
            eq.grid._ranks,
            f"psi0 has one energy sign in the fields at t = 0, but the run starts in those at t = {start:g}. Pass "
            f"t={start:g} to the function that made it.",
        )


def _noted(eq: Dirac, t: float, psi: np.ndarray) -> np.ndarray:
    if t == 0 and any(source.names != ("V",) for source in eq._sources):
        _made_at_zero[id(psi)] = psi
    return psi


def _couplings(eq: Dirac, t: Any) -> Fields:
    ranks, failure = eq.grid._ranks, ""
    with ranks.together():
        t = checks.real_number("t", t)
    fields = dict(eq._static)
    for source in (source for source in eq._sources if source.names != ("V",)):
        try:
            with ranks.together():
                fields |= source.at(t)
        except Exception as error:
            if t != 0:
                raise
            fields, failure = fields | source.static, f"{type(error).__name__}: {error}"  # the run may start later
    if failure:
        alerts.warn_together(
            ranks,
            f"A or the mass profile cannot be evaluated at t = 0 ({failure}), so the energy sign leaves out what "
            "changes with time. Pass the run's start time as t=.",
        )
    return {name: field for name, field in fields.items() if name in COUPLINGS}


def _uniform(eq: Dirac, field: np.ndarray) -> float | None:
    high, minus_low = eq.grid._ranks.max([field.max(), -field.min()])
    return float(high) if high == -minus_low else None


def _frozen(eq: Dirac, fields: Fields, weights: Any) -> Frozen:
    """Each field's weighted mean."""
    frozen, grid = {}, eq.grid
    for name, field in fields.items():
        if (value := _uniform(eq, field)) is None:
            value = grid._integral(weights * field) / (grid._integral(weights) or 1.0)
            lowest = math.hypot(eq.nu / eq.eps**2, eq.delta / eq.eps * 2 * np.pi / np.ptp(grid.bounds, axis=1).max())
            value *= abs(_as_energy(eq, name, value)) > NEGLIGIBLE * lowest
        frozen[name] = value
    return frozen


def _as_energy(eq: Dirac, name: str, value: Any) -> Any:
    return value / eq.eps**2 if name == "mass" else value


def _symbol(eq: Dirac, frozen: Frozen, k: Any) -> tuple[list[Any], float]:
    b = [eq.delta / eq.eps * kj - frozen.get(name, 0.0) for kj, name in zip(k, A_NAMES, strict=False)]
    return b, (eq.nu + frozen.get("mass", 0.0)) / eq.eps**2


def _energy_squared(eq: Dirac, frozen: Frozen, k: Any) -> Any:
    b, m = _symbol(eq, frozen, k)
    return sum(bj**2 for bj in b) + m**2


def _part(eq: Dirac, psi: np.ndarray, sign: int, fields: Fields, frozen: Frozen, allowed: float) -> np.ndarray:
    grid = eq.grid
    spectrum = fourier.transform(grid, psi)
    if fields and (total := grid._integral(power := abs_squared(spectrum))):
        mean_square = grid._integral(power * _energy_squared(eq, frozen, grid.wavenumbers)) / total
        _check_sign(eq, fields, frozen, abs_squared(psi) / total, mean_square, allowed)
    return fourier.transform(grid, _projected(eq, frozen, grid.wavenumbers, spectrum, sign), inverse=True)


def _check_sign(
    eq: Dirac, fields: Fields, frozen: Frozen, density: np.ndarray, energy_squared: float, allowed: float
) -> None:
    """A field that strays by s from its frozen value turns the spinor by up to s/2E."""
    strays = {
        name: eq.grid._integral(density * _as_energy(eq, name, field - frozen[name]) ** 2)
        for name, field in fields.items()
    }
    if (stray := sum(strays.values())) > 4 * allowed * energy_squared:
        name = "The mass profile" if max(strays, key=strays.__getitem__) == "mass" else "A"
        alerts.warn_together(
            eq.grid._ranks,
            f"{name} varies across this state, so its energy sign is ill defined: up to about "
            f"{min(0.5, stray / (4 * energy_squared or stray)):.1g} of the probability has the other sign. Take a "
            "state where the fields are nearly uniform, or take the free sign, from eq.replace(A=None, mass=None).",
        )


def _projected(eq: Dirac, frozen: Frozen, k: Any, spinors: np.ndarray, sign: int) -> np.ndarray:
    (b, mass), r = _symbol(eq, frozen, k), np.sqrt(_energy_squared(eq, frozen, k))
    m, r = np.where(r, mass, 1), np.where(r, r, 1)  # at the cone's tip, take the limit of a small mass
    return (spinors + sign * np.array(dirac(b, m, spinors)) / r) / 2


def _spinor(eq: Dirac, frozen: Frozen, k: np.ndarray, sign: int, spin: Any) -> np.ndarray:
    """The rest frame's spinor, boosted to k."""
    with eq.grid._ranks.together():
        if eq.components == 2 and spin is not None:
            raise ValueError("With two components the momentum fixes the spinor. Leave out spin=, or use components=4.")
        pair = np.ones(1) if eq.components == 2 else _pointing((0, 0, 1) if spin is None else spin)
    boosted = [_projected(eq, frozen, k, np.kron(block, pair), sign) for block in np.eye(2)[::sign]]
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
    checks.without_units("momentum", momentum)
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
