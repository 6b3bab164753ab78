"""The public descriptions of potentials that change with time, and of absorbing layers."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks

# A static field: a number, an array that broadcasts to the grid, or a function of the coordinates that gives either.
FieldLike: TypeAlias = ArrayLike | Callable[..., object]
# The same for several fields at once, as the components of A or of a state; or one of those for each.
FieldsLike: TypeAlias = FieldLike | Sequence[FieldLike]
StateLike: TypeAlias = FieldsLike


class HoldsFunctions:
    """Pickles its functions by value, so that a lambda reaches another process too."""

    def __getstate__(self) -> bytes:
        from numba import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class TimeDependent(HoldsFunctions):
    """A potential given as `function(t, *coords)`; for A it returns one entry for each axis."""

    def __init__(self, function: Callable[..., object]) -> None:
        if not callable(function):
            raise TypeError(
                f"TimeDependent needs a function of (t, *coords), got {function!r}. Pass a static potential bare."
            )
        self.function = function


class Driven(HoldsFunctions):
    """The potential static + Σ envelope(t) × profile, from (envelope, profile) pairs.

    `static` and the profiles take any form that a static V or A takes. They are evaluated once,
    which makes this the fast way to drive an equation. Another `Driven`, or a static potential, can be added to it.
    """

    __array_ufunc__ = None  # so that an array leaves the sum to this class

    def __init__(self, *terms: tuple[Callable[[float], float], FieldsLike], static: FieldsLike | None = None) -> None:
        if not terms or not all(
            isinstance(term, tuple | list) and len(term) == 2 and callable(term[0]) for term in terms
        ):
            raise TypeError(
                f"Driven needs (envelope, profile) pairs, got {terms!r}. Write fd.Driven((np.sin, profile), static=V0)."
            )
        self.terms, self.static = terms, static

    def __add__(self, other: "Driven | FieldsLike") -> "Driven":
        if isinstance(other, TimeDependent):
            if hasattr(other, "__radd__"):  # a travelling pulse
                return NotImplemented
            raise TypeError("A TimeDependent cannot be added to a Driven. Write the sum as one TimeDependent.")
        terms, static = (other.terms, other.static) if isinstance(other, Driven) else ((), other)
        if static is None or self.static is None:
            return Driven(*self.terms, *terms, static=self.static if static is None else static)
        if isinstance(static, np.ndarray) and isinstance(self.static, np.ndarray) and static.shape == self.static.shape:
            return Driven(*self.terms, *terms, static=self.static + static)
        return Driven(*self.terms, *terms, (_constant, static), static=self.static)

    __radd__ = __add__


def _constant(t: float) -> float:
    return 1.0


@dataclass(frozen=True)
class Absorber:
    """Layers of this `width` inside each face of the box, or of the given `axes`, that damp ψ.

    By default they leave under 1e-6 of a packet whose wavelength is at most a quarter of the width, at any
    speed. With `strength`, the damping rate rises as sin⁴ to that value at the face; 14 v/width suits the speed v.
    """

    width: ArrayLike
    strength: float | None = None
    axes: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for width in np.atleast_1d(np.array(checks.without_units("The absorber's width", self.width), dtype=object)):
            checks.positive_number("The absorber's width", width)
        if self.strength is not None:
            checks.positive_number("The absorber's strength", self.strength)
