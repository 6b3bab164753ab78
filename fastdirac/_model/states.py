"""Initial states of one energy sign. Momentum is the canonical p = δk."""

import math
import weakref
from typing import Any

import numpy as np

from . import alerts, checks
from .energy_sign import (
    Frozen,
    check_sign,
    couplings_at,
    energy_squared,
    mean_values,
    projected,
    signed_part,
    uniform_value,
)
from .equation import Dirac, require_equation
from .grid import abs_squared

# The part of a state that may have the other sign, because the fields vary across it, without a warning.
MIXED_PACKET, MIXED_PROJECTION = 0.05, 1e-3
IMPURE = 1e-6  # the part of a state with the other sign, from which it is worth a word


class _DefaultTime(float):
    """0, where the caller gave no time."""


_ZERO = _DefaultTime()
# Equations whose A or mass changes, and that gave a state for the default time.
_gave_states: weakref.WeakSet[Dirac] = weakref.WeakSet()


def wave_packet(
    eq: Dirac, center: Any, momentum: Any, width: Any, energy: int = 1, spin: Any = None, t: float = _ZERO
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
    fields, sign = couplings_at(eq, t), _sign(eq, energy)
    frozen = mean_values(eq, fields, math.prod(nearness) if fields else None)
    psi = np.multiply.outer(_spinor(eq, frozen, k0, sign, spin), math.prod(factors))
    return _noted(eq, t, _normalised(eq, signed_part(eq, psi, sign, fields, frozen, MIXED_PACKET)))


def plane_wave(eq: Dirac, momentum: Any, energy: int = 1, spin: Any = None, t: float = _ZERO) -> np.ndarray:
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
    fields = couplings_at(eq, t)
    frozen = {name: uniform_value(eq, field) or 0.0 for name, field in fields.items()}
    wave = math.prod(np.exp(1j * k * x) for k, x in zip(periodic, eq.grid.coords, strict=True))
    psi = _normalised(eq, np.multiply.outer(_spinor(eq, frozen, periodic, _sign(eq, energy), spin), wave))
    if fields:
        check_sign(eq, fields, frozen, abs_squared(psi), energy_squared(eq, frozen, periodic), MIXED_PACKET)
    return _noted(eq, t, psi)


def project(eq: Dirac, psi: Any, energy: int, t: float = _ZERO) -> np.ndarray:
    """The part of `psi` with this `energy` sign, +1 or −1, at the time `t`. The two parts add up to `psi`.

    A and the mass profile count by their means over `psi`. Where they vary across it, a warning says so.
    """
    require_equation(eq)
    psi, fields = eq._read(psi), couplings_at(eq, t)
    frozen = mean_values(eq, fields, abs_squared(psi) if fields else None)
    part = signed_part(eq, psi, _sign(eq, energy), fields, frozen, MIXED_PROJECTION)
    if t is _ZERO and _couplings_change(eq) and _impurity(eq, psi, part) > MIXED_PROJECTION:
        alerts.warn_together(
            eq.grid._ranks,
            "A or the mass profile changes with time, and so does the energy sign. That of t = 0 is used: pass the "
            "state's own time as t=.",
        )
    return _noted(eq, t, part)


def check_start(eq: Dirac, psi: np.ndarray, start: float) -> None:
    """Warn if `psi` was made for the fields at the default time, but the run starts in others."""
    if start == 0 or eq not in _gave_states:
        return
    then, now = (mean_values(eq, couplings_at(eq, t), abs_squared(psi)) for t in (0.0, start))
    if then == now:
        return
    made, starting = (_impurity(eq, psi, signed_part(eq, psi, 1, {}, frozen, 1)) for frozen in (then, now))
    if starting > max(IMPURE, 10 * made):
        alerts.warn_together(
            eq.grid._ranks,
            f"psi0 has one energy sign in the fields at t = 0, but the run starts in those at t = {start:g}. Pass "
            f"t={start:g} to the function that made it.",
        )


def _impurity(eq: Dirac, psi: np.ndarray, part: np.ndarray) -> float:
    """The share of the rarer energy sign, given the part of either."""
    share = eq.grid._sum_of_squares(part) / (eq.grid._sum_of_squares(psi) or 1.0)
    return min(share, 1 - share)


def _couplings_change(eq: Dirac) -> bool:
    return any(source.names != ("V",) for source in eq._sources)


def _noted(eq: Dirac, t: float, psi: np.ndarray) -> np.ndarray:
    if t is _ZERO and _couplings_change(eq):
        _gave_states.add(eq)
    return psi


def _spinor(eq: Dirac, frozen: Frozen, k: np.ndarray, sign: int, spin: Any) -> np.ndarray:
    """The rest frame's spinor, boosted to k."""
    with eq.grid._ranks.together():
        if eq.components == 2 and spin is not None:
            raise ValueError("With two components the momentum fixes the spinor. Leave out spin=, or use components=4.")
        pair = np.ones(1) if eq.components == 2 else _pointing((0, 0, 1) if spin is None else spin)
    boosted = [projected(eq, frozen, k, np.kron(block, pair), sign) for block in np.eye(2)[::sign]]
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
