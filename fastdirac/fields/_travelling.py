"""A pulse that travels, as a vector potential to which other fields can be added."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._model import Driven, TimeDependent
from .._spinor import A_NAMES, Number

Term = tuple[Callable[[Number], Number], Sequence[Any]]  # an envelope, and a profile with an entry for each direction


class TravellingPulse(TimeDependent):
    """A function of time and place. It suits any grid, unless an array has been added to it."""

    __array_ufunc__ = None  # so that an array leaves the sum to this class

    @classmethod
    def of(cls, uniform: Driven, slowness: Sequence[float]) -> "TravellingPulse":
        """Delay a uniform pulse at each place by its product with the `slowness`, the direction over the speed."""
        return cls(partial(_delayed, _terms(uniform), slowness))

    def __add__(self, other: object) -> "TravellingPulse":
        added = other.function if isinstance(other, TravellingPulse) else partial(_delayed, _terms(other), ())
        return TravellingPulse(partial(_sum, self.function, added))

    __radd__ = __add__


def _terms(potential: object) -> list[Term]:
    terms, static = (potential.terms, potential.static) if isinstance(potential, Driven) else ((), potential)
    return [(envelope, _entries(profile)) for envelope, profile in (*terms, (_always, 0 if static is None else static))]


def _entries(profile: Any) -> Sequence[Any]:
    if isinstance(profile, int) and profile == 0:
        return []
    if (isinstance(profile, list | tuple) or np.ndim(profile)) and len(profile) <= len(A_NAMES):
        return [each if callable(each) else np.array(each) if np.any(each) else None for each in profile]
    raise TypeError(
        "A travelling pulse can be added to another one, or to an A or a Driven with an entry for each direction, got "
        f"a {type(profile).__name__} without such entries. Write the sum as one fd.TimeDependent."
    )


def _always(t: Number) -> float:
    return 1.0


def _delayed(terms: Sequence[Term], slowness: Sequence[float], t: float, *coords: np.ndarray) -> list[Number]:
    """Zeros are left out of all sums, so that a field along one axis stays one line of numbers."""
    local_time = t - sum(each * x for each, x in zip(slowness, coords, strict=False) if each)
    A: list[Number] = [0.0] * max(len(coords), *(len(profile) for _, profile in terms))
    for envelope, profile in terms:
        height = envelope(local_time)
        for j, entry in enumerate(profile):
            if entry is not None:
                A[j] = A[j] + height * (entry(*coords) if callable(entry) else entry)
    return A


def _sum(first: Callable[..., Any], second: Callable[..., Any], t: float, *coords: np.ndarray) -> list[Number]:
    return [a + b for a, b in zip_longest(first(t, *coords), second(t, *coords), fillvalue=0.0)]
