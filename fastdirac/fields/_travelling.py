"""A pulse that travels, as a vector potential to which other fields can be added."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._fields import Driven, TimeDependent, constant, marks_of, with_marks
from .._input import Linear, checks, components_of, formula_of, is_vector
from .._spinor import Number
from .._terms import A_NAMES

DrivenTerm = tuple[
    Callable[[Number], Number], Sequence[Any]
]  # an envelope, and a profile with an entry for each direction


class TravellingPulse(TimeDependent, Linear):
    """A pulse that travels is a function of time and place. It suits any grid, unless a plain array has been added."""

    @classmethod
    def of(cls, uniform: Driven, slowness: Sequence[float]) -> "TravellingPulse":
        """Delay a uniform pulse at each place by its product with the `slowness`, the direction over the speed."""
        return cls(partial(_delayed, _terms(uniform), slowness))

    def __add__(self, other: object) -> "TravellingPulse":
        added = other.function if isinstance(other, TravellingPulse) else partial(_delayed, _terms(other), ())
        return with_marks(TravellingPulse(partial(_sum, self.function, added)), marks_of(self).joined(marks_of(other)))

    def __mul__(self, factor: float) -> "TravellingPulse":
        function = partial(_multiple, checks.real_number("The factor of a pulse", factor), self.function)
        return with_marks(TravellingPulse(function), marks_of(self))


def _terms(potential: object) -> list[DrivenTerm]:
    terms, static = (potential.terms, potential.static) if isinstance(potential, Driven) else ((), potential)
    return [
        (envelope, _entries(profile)) for envelope, profile in (*terms, (constant, 0 if static is None else static))
    ]


def _entries(profile: Any) -> Sequence[Any]:
    if isinstance(profile, int) and profile == 0:
        return []
    if (isinstance(profile, list | tuple) or np.ndim(profile)) and len(profile) <= len(A_NAMES):
        return list(map(_entry, components_of(profile) if is_vector(profile) else profile))
    raise TypeError(
        "A travelling pulse can be added to another one, or to an A or a Driven with an entry for each direction, got "
        f"a {type(profile).__name__} without such entries. Write the sum as one fd.TimeDependent."
    )


def _entry(field: Any) -> Any:
    """Return one component of a profile as a function if it has one, as None if it is zero, and else as an array."""
    if callable(field) or not np.any(field):
        return field if callable(field) else None
    formula = formula_of(field)
    return formula.pointwise_part if formula and all(x.is_pointwise for x in formula.coefficients) else np.array(field)


def _delayed(terms: Sequence[DrivenTerm], slowness: Sequence[float], t: float, *coords: np.ndarray) -> list[Number]:
    """Return A. Zeros are left out of all sums, so that a field along one axis stays one line of numbers."""
    local_time = t - sum(each * x for each, x in zip(slowness, coords, strict=False) if each)
    A: list[Number] = [0.0] * max(len(coords), *(len(profile) for _, profile in terms))
    for envelope, profile in terms:
        amplitude = envelope(local_time)
        for j, entry in enumerate(profile):
            if entry is not None:
                A[j] = A[j] + amplitude * (entry(*coords) if callable(entry) else entry)
    return A


def _sum(first: Callable[..., Any], second: Callable[..., Any], t: float, *coords: np.ndarray) -> list[Number]:
    return [a + b for a, b in zip_longest(first(t, *coords), second(t, *coords), fillvalue=0.0)]


def _multiple(factor: float, function: Callable[..., Any], t: float, *coords: np.ndarray) -> list[Number]:
    return [factor * component for component in function(t, *coords)]
