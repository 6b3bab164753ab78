"""The energy sign of a state in a field.

It is that of α·(p/ε − A) + (ν + m)β/ε², with A and the mass profile m frozen at their values where the state is.
"""

import math
from typing import Any

import numpy as np

from .._spinor import A_NAMES, dirac
from . import alerts, checks, fourier
from .equation import Dirac
from .fields import Fields
from .grid import abs_squared

Frozen = dict[str, float]  # one value for each component of A and for the mass profile
COUPLINGS = (*A_NAMES, "mass")
NEGLIGIBLE = 1e-6  # of the energy: a field's far tail leaves the state as it is


def couplings_at(eq: Dirac, t: Any) -> Fields:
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


def uniform_value(eq: Dirac, field: np.ndarray) -> float | None:
    low, high = eq.grid._extremes(field)
    return high if high == low else None


def mean_values(eq: Dirac, fields: Fields, weights: Any) -> Frozen:
    """Each field's weighted mean."""
    frozen, grid = {}, eq.grid
    for name, field in fields.items():
        if (value := uniform_value(eq, field)) is None:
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


def energy_squared(eq: Dirac, frozen: Frozen, k: Any) -> Any:
    b, m = _symbol(eq, frozen, k)
    return sum(bj**2 for bj in b) + m**2


def signed_part(eq: Dirac, psi: np.ndarray, sign: int, fields: Fields, frozen: Frozen, allowed: float) -> np.ndarray:
    grid = eq.grid
    spectrum = fourier.transform(grid, psi)
    if fields and (total := grid._integral(power := abs_squared(spectrum))):
        mean_square = grid._integral(power * energy_squared(eq, frozen, grid.wavenumbers)) / total
        check_sign(eq, fields, frozen, abs_squared(psi) / total, mean_square, allowed)
    return fourier.transform(grid, projected(eq, frozen, grid.wavenumbers, spectrum, sign), inverse=True)


def check_sign(
    eq: Dirac, fields: Fields, frozen: Frozen, density: np.ndarray, mean_square: float, allowed: float
) -> None:
    """A field that strays by s from its frozen value turns the spinor by up to s/2E."""
    strays = {
        name: eq.grid._integral(density * _as_energy(eq, name, field - frozen[name]) ** 2)
        for name, field in fields.items()
    }
    if (stray := sum(strays.values())) > 4 * allowed * mean_square:
        name = "The mass profile" if max(strays, key=strays.__getitem__) == "mass" else "A"
        alerts.warn_together(
            eq.grid._ranks,
            f"{name} varies across this state, so its energy sign is ill defined: up to about "
            f"{min(0.5, stray / (4 * mean_square or stray)):.1g} of the probability has the other sign. Take a "
            "state where the fields are nearly uniform, or take the free sign, from eq.replace(A=None, mass=None).",
        )


def projected(eq: Dirac, frozen: Frozen, k: Any, spinors: np.ndarray, sign: int) -> np.ndarray:
    (b, mass), r = _symbol(eq, frozen, k), np.sqrt(energy_squared(eq, frozen, k))
    m, r = np.where(r, mass, 1), np.where(r, r, 1)  # at the cone's tip, take the limit of a small mass
    return (spinors + sign * np.array(dirac(b, m, spinors)) / r) / 2
