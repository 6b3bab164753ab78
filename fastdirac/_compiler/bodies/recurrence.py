"""The factors that sum a series in H² within the position pass. docs/method.md derives the recurrence.

H is Mβ + K, with the rest energy M and K = T + W, all as frequencies. Each term of the series applies K twice:

    total += even × term − i odd × H term
    change += scale × (K K term + 2MβE term − offset × term)
    term += change

E is the part of W that commutes with β, such as V + mβ. The bracket is (H² − M² − offset) term, in which the large M²
is never formed. The state that goes through the transforms is the term, and then K times it. The spectral pass
multiplies it by −iT, and a factor here does the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..._spinor import Number, Spinor, dirac
from ..._terms import A_NAMES, FURTHER, ODD, TERMS, coupled
from ..cursor import Cursor, Cursors, TableEntry
from ..sweeps import NUMBERS
from ..vectors import Real
from .scales import energies

STATES = TERM, CHANGE, TOTAL = "term", "change", "total"  # they lie in the order of a table
FIELD_NUMBERS = "field_numbers"
# The correction of a Magnus step needs each odd coupling's change between two nodes, A's first. An absorber's slope is
# the imaginary part of that of A.
DIFFERENCES, SLOPES = tuple(f"change of {name}" for name in ODD), tuple(f"slope of {name}" for name in A_NAMES)


class FieldNumbers(NamedTuple):
    """These doubles turn the fields into the frequencies of one exponential."""

    per_delta: Number
    centre: Number  # of V, as a frequency. It is taken out of H, and comes back as the phase.
    mass_centre: Number = 0.0  # the part of the mass profile that belongs to M, as a frequency
    correction: Number = 0.0  # what the mass gains for each unit of ΔA², as a frequency
    phase_real: Number = 1.0
    phase_imag: Number = 0.0


class TermNumbers(NamedTuple):
    """These reals belong to one term of a series."""

    even: Number
    odd: Number
    scale: Number
    offset: Number
    rest: Number  # M


@dataclass(frozen=True)
class Frequencies:
    """A table that holds W = V + b·α + mβ for each point. On a padded line it also holds the mask."""

    couplings: tuple[str, ...]
    is_masked: bool

    @property
    def entry(self) -> tuple[str, ...]:
        return ("V", *self.couplings, *["mask"] * self.is_masked)

    def fill(self, at: Cursors, entry: TableEntry, fields: Mapping[str, Real], at_once: int) -> None:
        numbers, energy = at[NUMBERS].numbers(FieldNumbers, at_once), energies(at, fields, at_once)
        squares: Number = sum(fields[name] * fields[name] for name in DIFFERENCES if name in fields)
        squares = squares - sum(fields[name] * fields[name] for name in SLOPES if name in fields)
        values = {**fields, **{name: numbers.per_delta * energy.get(name, 0.0) for name in TERMS}}
        values["V"] -= numbers.centre
        values["mass"] = values["mass"] - numbers.mass_centre + numbers.correction * squares
        entry.set(**{name: values[name].rounded(entry.start.precision) for name in self.entry})


class _Point:
    """The tables' values at one vector of points. Spinors are arrays, so that they add and scale as a whole."""

    def __init__(self, at: Cursors, factor: "SeriesFactor") -> None:
        self.at, self._components = at, factor.components
        self.field: dict[str, Number] = {name: TableEntry(at["table"], factor.entry).get(name) for name in factor.entry}

    @property
    def numbers(self) -> TermNumbers:
        return TermNumbers(*map(self.at[NUMBERS].number, range(len(TermNumbers._fields))))

    def T(self, transformed: np.ndarray) -> np.ndarray:
        """Return T times a state, from what the transforms have made of that state."""
        return np.asarray(1j * self.field.get("mask", 1.0) * transformed)

    def W(self, psi: np.ndarray) -> np.ndarray:
        return np.asarray(self.field["V"] * psi + np.array(coupled(self.field, psi)))

    def load(self, state: str) -> np.ndarray:
        return np.array([self._cursor(state, c).load("split") for c in range(self._components)])

    def store(self, state: str, spinor: np.ndarray) -> None:
        for c, value in enumerate(spinor):
            self._cursor(state, c).store("split", value)

    def _cursor(self, state: str, component: int) -> Cursor:
        return self.at[state].moved(component * 2 * self.at[state].lanes)


@dataclass(frozen=True)
class SeriesFactor(ABC):
    """A factor that reads or writes further `states`, and reads the `constants` of these names.

    It has a sweep of its own, with one element.
    """

    components: int
    table: Frequencies
    states: tuple[str, ...]
    constants: ClassVar[tuple[str, ...]] = (NUMBERS,)

    @property
    def entry(self) -> tuple[str, ...]:
        return self.table.entry

    def apply(self, at: Cursors, element: int, psi: Spinor) -> Spinor:
        return list(self.act(_Point(at, self), np.array(psi)))

    @abstractmethod
    def act(self, point: _Point, psi: np.ndarray) -> np.ndarray: ...


class Opening(SeriesFactor):
    """The opening of a series takes ψ as its first term, and clears the other states."""

    def act(self, point: _Point, psi: np.ndarray) -> np.ndarray:
        for state in self.states:
            point.store(state, psi if state == TERM else 0.0 * psi)
        return psi


class FirstHalf(SeriesFactor):
    """A term's first half adds the term to the total, begins the change, and returns K times the term."""

    def act(self, point: _Point, psi: np.ndarray) -> np.ndarray:
        numbers, term = point.numbers, point.load(TERM)
        product = point.T(psi) + point.W(term)
        point.store(TOTAL, point.load(TOTAL) + _contribution(numbers, term, product))
        twice = numbers.rest + numbers.rest
        diagonal = twice * point.field.get("mass", 0.0) - numbers.offset
        bracket = point.W(product) + diagonal * term + _beta(twice * point.field["V"], term)
        if even := {name: x for name, x in point.field.items() if name in FURTHER and name not in ODD}:
            bracket = bracket + _beta(twice, np.array(coupled(even, term)))
        point.store(CHANGE, point.load(CHANGE) + numbers.scale * bracket)
        return np.asarray(product)


class SecondHalf(SeriesFactor):
    """A term's second half completes the change, and returns the next term."""

    def act(self, point: _Point, psi: np.ndarray) -> np.ndarray:
        point.store(CHANGE, change := point.load(CHANGE) + point.numbers.scale * point.T(psi))
        point.store(TERM, term := point.load(TERM) + change)
        return np.asarray(term)


class Closing(SeriesFactor):
    """The closing adds the last term, and returns the total times its phase. A lone term needs no other state."""

    constants = (NUMBERS, FIELD_NUMBERS)

    def act(self, point: _Point, psi: np.ndarray) -> np.ndarray:
        numbers, precision = point.at[FIELD_NUMBERS].numbers(FieldNumbers), point.at[NUMBERS].precision
        phase = numbers.phase_real.rounded(precision) + 1j * numbers.phase_imag.rounded(precision)
        last = _contribution(point.numbers, term := point.load(TERM), point.T(psi) + point.W(term))
        return np.asarray(phase * (point.load(TOTAL) + last if TOTAL in self.states else last))


def _contribution(numbers: TermNumbers, term: np.ndarray, product: np.ndarray) -> np.ndarray:
    """Return what a term adds to the total. The `product` is K times it."""
    return np.asarray(numbers.even * term - 1j * numbers.odd * (product + _beta(numbers.rest, term)))


def _beta(factor: Number, psi: np.ndarray) -> np.ndarray:
    return np.array(dirac((), factor, psi))
