"""The public `TimeDependent` and `Driven`, which describe a potential that changes with time."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._input import FieldsLike, Linear, checks, is_vector
from .._numba import pickled_with_lambdas


class Pulse(NamedTuple):
    """A pulse passes the origin from `begin` to `end`, and any other place later by its product with `slowness`."""

    begin: float
    end: float
    slowness: Sequence[float] = ()


class Marks(NamedTuple):
    """All that a field from `fd.fields` knows of itself, besides its values."""

    is_vector_potential: bool = False
    pulses: tuple[Pulse, ...] = ()

    def joined(self, other: Marks) -> Marks:
        return Marks(self.is_vector_potential or other.is_vector_potential, self.pulses + other.pulses)

    def scaled(self, factor: float) -> Marks:
        return self if factor else self._replace(pulses=())


class HoldsFunctions:
    """A subclass pickles its functions by value, so that a lambda reaches another process too."""

    _marks = Marks()

    def __getstate__(self) -> bytes:
        return pickled_with_lambdas(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


Given = TypeVar("Given", bound=HoldsFunctions)


def marks_of(given: object) -> Marks:
    return given._marks if isinstance(given, HoldsFunctions) else Marks(is_vector(given))


def with_marks(given: Given, marks: Marks) -> Given:
    given._marks = marks
    return given


class TimeDependent(HoldsFunctions):
    """A potential that is any function of time and place. It is called on the grid for each stage of each step.

    Parameters
    ----------
    function
        A function of (t, x), (t, x, y) or (t, x, y, z), in the equation's units. It returns a number or an array that
        broadcasts to the grid, and for A one of those for each direction.

    Examples
    --------
    >>> well = fd.TimeDependent(lambda t, x: -np.exp(-((x - t) ** 2)))
    >>> eq = fd.Dirac(fd.Grid((-8, 8), 16), V=well)
    >>> int(eq.potentials(t=3)["V"].argmin())
    11
    """

    def __init__(self, function: Callable[..., object]) -> None:
        if not callable(function):
            raise TypeError(
                f"TimeDependent needs a function of (t, *coords), got {function!r}. Pass a static potential bare."
            )
        self.function = function


class Driven(HoldsFunctions, Linear):
    """The potential static + Σ envelope(t) × profile. Its profiles are evaluated once, which makes it the fast kind.

    It can be multiplied by a number, and added to another `Driven` or to a static potential.

    Parameters
    ----------
    *terms
        Pairs (envelope, profile). An envelope is a function of the time that returns a real number. A profile takes any
        form that a static V or A takes, in the same unit.
    static
        The part that does not change, in any form that a profile takes.

    Examples
    --------
    >>> circular = fd.Driven((np.cos, (0.2, 0)), (np.sin, (0, 0.2)))
    >>> eq = fd.Dirac(fd.Grid([(0, 6)] * 2, 8), A=2 * circular + (0, 1))
    >>> eq.potentials(t=0)["A1"].item(), eq.potentials(t=0)["A2"].item()
    (0.4, 1.0)
    """

    def __init__(self, *terms: tuple[Callable[[float], float], FieldsLike], static: FieldsLike | None = None) -> None:
        if not checks.listed("a Driven", terms) or not all(
            isinstance(x, tuple | list) and len(x) == 2 and callable(x[0]) for x in terms
        ):
            raise TypeError(
                f"Driven needs (envelope, profile) pairs, got {terms!r}. Write fd.Driven((np.sin, profile), static=V0)."
            )
        self.terms, self.static = terms, static

    def __add__(self, other: Driven | FieldsLike) -> Driven:
        if isinstance(other, TimeDependent):
            if isinstance(other, Linear):  # a travelling pulse
                return NotImplemented
            raise TypeError("A TimeDependent cannot be added to a Driven. Write the sum as one TimeDependent.")
        terms, static = (other.terms, other.static) if isinstance(other, Driven) else ((), other)
        if static is None or self.static is None:
            static = self.static if static is None else static
        elif (
            isinstance(static, np.ndarray) and isinstance(self.static, np.ndarray) and static.shape == self.static.shape
        ):
            static = self.static + static
        else:
            terms, static = (*terms, (constant, static)), self.static
        return with_marks(Driven(*self.terms, *terms, static=static), self._marks.joined(marks_of(other)))

    def __mul__(self, factor: float) -> Driven:
        factor = checks.real_number("The factor of a Driven", factor)
        terms = [(partial(_scaled, factor, envelope), profile) for envelope, profile in self.terms]
        return with_marks(Driven(*terms, static=_scaled_field(factor, self.static)), self._marks.scaled(factor))


def constant(t: float) -> float:
    return 1.0


def _scaled(factor: float, envelope: Callable[[float], float], t: float) -> float:
    return factor * envelope(t)


def _scaled_field(factor: float, field: Any) -> Any:
    """Multiply a static field in any of its forms."""
    if callable(field):
        return lambda *coords: _scaled_field(factor, field(*coords))
    if isinstance(field, list | tuple):
        return [_scaled_field(factor, each) for each in field]
    return None if field is None else factor * field
