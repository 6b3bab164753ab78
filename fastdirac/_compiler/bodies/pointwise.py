"""Pointwise bodies on ordinary states: norms, copies, the terms of a commutator's exponential, and observables."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE
from ..._spinor import Number, Spinor, dirac, pauli, real_product, self_fields
from ..._terms import A_NAMES, FURTHER, TERMS, coupled
from ..cursor import Cursors
from ..records import offset_of
from ..sweeps import NUMBERS, SUMS, Sums
from ..vectors import Complex, Real
from .scales import energies

Operator = Callable[[np.ndarray], np.ndarray]  # on a spinor

COORDINATES, SPINS = ("x1", "x2", "x3"), ("spin1", "spin2", "spin3")
TOTALS = "totals"  # the operand that takes the sums: a vector of doubles for each


class TaylorNumbers(NamedTuple):
    """These doubles belong to one term of the series of a commutator's exponential."""

    per_delta: Number  # turns an energy into a frequency
    centre: Number  # of V, as a frequency: it commutes with all else, and its rounding errors would not
    per_step: Number  # 1/τ, for ∂ₜW as a centred difference
    coefficient: Number
    norm_weight: Number  # of the term, in the test for convergence
    force1: Number  # what the change of a uniform A₁ takes from ∂ₜA₁
    force2: Number
    force3: Number


def read_spinor(at: Cursors, name: str, components: int) -> np.ndarray:
    """Load a spinor as an object array, which adds and scales component by component."""
    return np.array([at[name].along("component", c).load("packed") for c in range(components)])


def _write(at: Cursors, name: str, spinor: np.ndarray) -> None:
    for c, value in enumerate(spinor):
        at[name].along("component", c).store("packed", value)


def _add_square(at: Cursors, total: str, spinor: np.ndarray, weight: Number = 1.0) -> None:
    at[SUMS].add_to_doubles(
        offset_of(Sums, total) // DOUBLE.real_bytes, weight * real_product(spinor, spinor).widened()
    )


def _field(at: Cursors, name: str) -> Real:
    """Load a field as doubles, or zero if it is absent."""
    return at[name].doubles("packed") if name in at else at[NUMBERS].zero().widened()


def _potential(at: Cursors, numbers: TaylorNumbers, field: Callable[[str], Real], centre: Number = 0.0) -> Operator:
    """Return the operator W + i centre for the given fields."""
    energy = energies(at, {name: field(name) for name in TERMS if name in at or name not in FURTHER})
    precision = at[NUMBERS].precision
    couplings = {name: (numbers.per_delta * x).rounded(precision) for name, x in energy.items() if name != "V"}
    decay, frequency = -field("absorption"), centre - numbers.per_delta * energy["V"]
    diagonal = Complex(decay.rounded(precision), frequency.rounded(precision))
    return lambda psi: np.array([diagonal * x - 1j * y for x, y in zip(psi, coupled(couplings, psi), strict=True)])


def measure(at: Cursors, components: int) -> None:
    _add_square(at, "state", read_spinor(at, "psi", components))


def copy(at: Cursors) -> None:
    """Copy a number whose real and imaginary parts lie an element apart."""
    for part in range(2):
        at["target"].along("element", part).set_vector(0, at["source"].along("element", part).vector())


def clear(at: Cursors) -> None:
    zero = at["target"].zero()
    at["target"].store("split", Complex(zero, zero))


def scale(at: Cursors, components: int) -> None:
    """Multiply a state by the one complex number in "numbers"."""
    _write(at, "target", at[NUMBERS].complex_number(0) * read_spinor(at, "source", components))


def powers(at: Cursors, components: int) -> None:
    """Write once = W x, with W centred, and, if there is such an operand, twice = W W x."""
    numbers = at[NUMBERS].numbers(TaylorNumbers)
    W = _potential(at, numbers, lambda name: _field(at, name), numbers.centre)
    once = W(read_spinor(at, "x", components))
    _write(at, "once", once)
    if "twice" in at:
        _write(at, "twice", W(once))


def commutator_term(at: Cursors, components: int) -> None:
    """Form the next Taylor term from the last, x, and from Tx, TWx (once) and TWWx (twice), and add it to ψ."""
    numbers = at[NUMBERS].numbers(TaylorNumbers)
    forces = dict(zip(A_NAMES, (numbers.force1, numbers.force2, numbers.force3), strict=True))

    def rate_of_change(name: str) -> Real:
        change = _field(at, f"{name} after") - _field(at, f"{name} before")
        return change * numbers.per_step - forces.get(name, 0.0)

    W = _potential(at, numbers, lambda name: _field(at, name), numbers.centre)
    rate = _potential(at, numbers, rate_of_change)
    x, Tx, TWx = (read_spinor(at, name, components) for name in ("x", "Tx", "once"))
    term = TWx - W(Tx) - rate(x)
    if "twice" in at:
        term = W(term + TWx) - read_spinor(at, "twice", components) + rate(W(x))
    term = numbers.coefficient.rounded(at[NUMBERS].precision) * term
    psi = read_spinor(at, "psi", components) + term
    _write(at, "x", term)
    _write(at, "psi", psi)
    _add_square(at, "term", term, numbers.norm_weight)
    _add_square(at, "state", psi)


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
