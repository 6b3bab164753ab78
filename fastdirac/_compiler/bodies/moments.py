"""Sums over a state, from which its observables follow."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._spinor import Number, Spinor, dirac, pauli, real_product, self_fields
from ..._terms import TERMS, coupled
from ..cursor import Cursors
from ..sweeps import NUMBERS
from .scales import energies
from .terms import read_spinor

COORDINATES, SPINS = ("x1", "x2", "x3"), ("spin1", "spin2", "spin3")
TOTALS = "totals"  # the operand that takes the sums: a vector of doubles for each


class EnergyNumbers(NamedTuple):
    delta: Number
    density: Number = 0.0  # the strengths of the cubic terms
    current: Number = 0.0
    scalar: Number = 0.0


def moments(at: Cursors, components: int, names: Sequence[str], last_axis: str, cubic: Sequence[str]) -> None:
    """Add to the total of each name: "density", "energy", a spin, or an operand that weighs the density."""
    psi = read_spinor(at, "psi", components)
    density, terms = _product(psi, psi), []
    for name in names:
        if name in SPINS:
            axis = [float(name == each) for each in SPINS]
            terms.append(_product(psi, [x for c in range(0, components, 2) for x in pauli(axis, *psi[c : c + 2])]))
        elif name == "energy":
            terms.append(_energy(at, psi, density, cubic))
        elif name in COORDINATES and name != last_axis:
            terms.append(density * at[name].double(0))
        else:
            terms.append(density if name == "density" else density * at[name].doubles("packed"))
    for i, term in enumerate(terms):
        at[TOTALS].add_to_doubles(i * at[TOTALS].lanes, term)


def _product(a: Spinor, b: Spinor) -> Number:
    return real_product(a, b).widened()


def _energy(at: Cursors, psi: Spinor, density: Number, cubic: Sequence[str]) -> Number:
    """Return ψ*Hψ, from the fields and the operand Tψ. The `cubic` terms count half."""
    numbers = at[NUMBERS].numbers(EnergyNumbers)
    free = [1j * x for x in read_spinor(at, "Tpsi", len(psi))]
    terms = energies(at, {name: at[name].doubles("packed") for name in TERMS if name in at})
    energy = numbers.delta * _product(psi, free) + density * terms.pop("V")
    for name, term in terms.items():
        energy = energy + term * _product(psi, coupled({name: 1.0}, psi))
    if cubic:
        v, b1, m = self_fields(psi, {name: getattr(numbers, name).rounded(at[NUMBERS].precision) for name in cubic})
        energy = energy + 0.5 * _product(psi, [v * x + y for x, y in zip(psi, dirac([b1], m, psi), strict=True)])
    return energy
