"""The systems of units that `fd.units` gives. An equation's parameters tell which one it is in."""

from typing import NamedTuple

HBAR_EV_FS = 0.6582119569509067  # exact in the SI
INVERSE_FINE_STRUCTURE = 137.035999177  # CODATA 2022
LIGHT_NM_PER_FS = 299.792458  # exact in the SI


class UnitSystem(NamedTuple):
    """The names of its units, which are empty where they are not known. Those of densities go by dimension."""

    length: str = ""
    time: str = ""
    energy: str = ""
    momentum: str = ""
    density: tuple[str, str, str] = ("", "", "")
    current: tuple[str, str, str] = ("", "", "")
    magnetic: float = 1.0  # the unit in which a magnetic field is given, in the system's own


GRAPHENE = UnitSystem(
    "nm", "fs", "eV", "eV fs/nm", ("nm⁻¹", "nm⁻²", "nm⁻³"), ("fs⁻¹", "nm⁻¹ fs⁻¹", "nm⁻² fs⁻¹"), magnetic=1e-3
)
ATOMIC = UnitSystem("a.u.", "a.u.", "a.u.", "a.u.", ("a.u.",) * 3, ("a.u.",) * 3)


def system_of(eps: float, delta: float) -> UnitSystem:
    if delta == HBAR_EV_FS:
        return GRAPHENE
    return ATOMIC if (eps, delta) == (1 / INVERSE_FINE_STRUCTURE, 1) else UnitSystem()
