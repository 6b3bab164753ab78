"""Physical units as the equation's parameters: `fd.Dirac(grid, V=..., **fd.units.atomic())`.

With time in your own unit, δ = ħ, ε = 1/c and ν = the rest mass. V is then the potential energy qφ,
and A is the energy c q A (in SI form).
"""

from ._model.input import checks
from ._model.unit_systems import HBAR_EV_FS, INVERSE_FINE_STRUCTURE

__all__ = ["atomic", "graphene", "physical"]


def physical(hbar: float, c: float, mass: float) -> dict[str, float]:
    """For ħ, the speed of light and the rest mass in any consistent units."""
    return {
        "eps": 1 / checks.positive_number("c", c),
        "delta": checks.positive_number("hbar", hbar),
        "nu": checks.positive_number("mass", mass, or_zero=True),
    }


def atomic(mass: float = 1.0) -> dict[str, float]:
    """Hartree atomic units; `mass` is in electron masses."""
    return physical(1.0, INVERSE_FINE_STRUCTURE, mass)


def graphene(fermi_velocity: float = 1.0, gap: float = 0.0) -> dict[str, float]:
    """eV, nm and fs. 1 nm/fs is 10⁶ m/s; `gap` is the full band gap in eV."""
    speed = checks.positive_number("fermi_velocity", fermi_velocity)
    return physical(HBAR_EV_FS, speed, checks.positive_number("gap", gap, or_zero=True) / (2 * speed**2))
