"""Potentials that change with time, and absorbing layers."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import arrays, checks
from .grid import Grid

Fields = dict[str, np.ndarray]
DEFAULT_DEPTH = 14  # strength × width × ε


class _HoldsFunctions:
    """Pickles its functions by value, so that a lambda reaches another process too."""

    def __getstate__(self) -> bytes:
        from numba import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class TimeDependent(_HoldsFunctions):
    """A potential given as `function(t, *coords)`; for A it returns one entry for each axis."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"TimeDependent needs a function of (t, *coords), got {function!r}. Pass a static potential bare."
            )
        self.function = function


class Driven(_HoldsFunctions):
    """The potential static + Σ envelope(t) × profile, from (envelope, profile) pairs.

    `static` and the profiles take any form that a static V or A takes. They are evaluated once,
    which makes this the fast way to drive an equation.
    """

    def __init__(self, *terms: tuple[Callable[[float], float], Any], static: Any = None) -> None:
        if not terms or not all(
            isinstance(term, tuple | list) and len(term) == 2 and callable(term[0]) for term in terms
        ):
            raise TypeError(
                f"Driven needs (envelope, profile) pairs, got {terms!r}. Write fd.Driven((np.sin, profile), static=V0)."
            )
        self.terms, self.static = terms, static


@dataclass(frozen=True)
class Absorber:
    """Layers of this `width` inside each face of the box, or of the given `axes`, that damp ψ.

    The damping rate rises as sin⁴ to `strength` at the face. The default, 14/(ε width), leaves
    under 1e-9 of the probability that crosses at the speed of light.
    """

    width: Any
    strength: float | None = None
    axes: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for width in np.atleast_1d(np.array(self.width, dtype=object)):
            checks.positive_number("The absorber's width", width)
        if self.strength is not None:
            checks.positive_number("The absorber's strength", self.strength)

    def _axes(self, grid: Grid) -> list[int]:
        axes = list(range(grid.ndim)) if self.axes is None else np.atleast_1d(self.axes).tolist()
        if not axes or not set(axes) <= set(range(grid.ndim)):
            raise ValueError(f"The absorber's axes must be among {tuple(range(grid.ndim))}, got {self.axes!r}.")
        return sorted(set(map(int, axes)))

    def _is_strong(self, eps: float) -> bool:
        """Whether it has half the default strength at least."""
        return self.strength is None or self.strength * eps * float(np.min(self.width)) >= DEFAULT_DEPTH / 2

    def _rate(self, grid: Grid, eps: float) -> np.ndarray:
        widths, rate = checks.per_axis("The absorber's width", self.width, grid.ndim), np.zeros((1,) * grid.ndim)
        for axis in self._axes(grid):
            (low, high), x, width, h = grid.bounds[axis], grid.coords[axis], widths[axis], grid.spacing[axis]
            if not 2 * h <= width < (high - low) / 2:
                raise ValueError(
                    f"The absorber's width must lie between two cells ({2 * h:g}) and half the box "
                    f"({(high - low) / 2:g}) on axis {axis}, got {width:g}. Change the width, or leave that axis out "
                    "with axes=."
                )
            depth = np.maximum(0, 1 - np.minimum(x - low, high - x) / width)
            rate = rate + (self.strength or DEFAULT_DEPTH / (eps * width)) * np.sin(np.pi / 2 * depth) ** 4
        return rate


def _parts(grid: Grid, names: tuple[str, ...], value: Any) -> Mapping[str, Any]:
    """The entry of `value` for each name: a scalar potential has one name, and A one for each axis."""
    if names[0] != "A1" or len(names) < grid.ndim:
        return {names[0]: value}
    listed = isinstance(value, list | tuple) or np.ndim(value) > 0
    if listed and len(value) == len(names):
        return dict(zip(names, value, strict=True))
    if grid.ndim == 1 or (not listed and isinstance(value, int | float) and value == 0):
        return dict.fromkeys(names, value)
    got = f"{len(value)} entries" if listed else repr(value)
    raise ValueError(
        f"A must have {grid.ndim} components, one for each axis, got {got}. Give 0 for one that is absent."
    )


def _static(grid: Grid, names: tuple[str, ...], value: Any) -> Fields:
    parts = _parts(grid, names, arrays.evaluated(grid, names[0].rstrip("1"), value))
    return {name: arrays.real_field(grid, name, part) for name, part in parts.items()}


class Source(_HoldsFunctions):
    """Some of an equation's fields as a function of time."""

    def __init__(self, grid: Grid, names: tuple[str, ...], given: TimeDependent | Driven) -> None:
        self.grid, self.names = grid, names
        self.static: Fields = {}
        self.terms: list[tuple[Callable[[float], float], Fields]] = []
        self.function = given.function if isinstance(given, TimeDependent) else None
        if isinstance(given, Driven):
            self.static = _static(grid, names, 0 if given.static is None else given.static)
            self.terms = [(envelope, _static(grid, names, profile)) for envelope, profile in given.terms]

    def envelopes(self, t: float) -> list[float]:
        heights = (checks.called("An envelope", "(t)", envelope, t) for envelope, _ in self.terms)
        switched = (float(height) if isinstance(height, bool | np.bool_) else height for height in heights)
        return [checks.real_number(f"The envelope at t = {t:.15g}", height) for height in switched]

    def at(self, t: float) -> Fields:
        if self.function:
            parts = _parts(
                self.grid, self.names, arrays.evaluated(self.grid, "A TimeDependent potential", self.function, t)
            )
            return {name: arrays.real_field(self.grid, f"{name} at t = {t:.15g}", part) for name, part in parts.items()}
        fields = dict(self.static)
        for height, (_, profile) in zip(self.envelopes(t), self.terms, strict=True):
            for name in self.names:
                fields[name] = height * profile[name] + fields[name]
        return fields


def read_potential(grid: Grid, names: tuple[str, ...], value: Any) -> tuple[Fields, list[Source]]:
    """Split V, A or the mass profile, as given, into its static fields and its varying ones."""
    if value is None:
        return {}, []
    if isinstance(value, TimeDependent | Driven):
        return {}, [Source(grid, names, value)]
    static, varying = {}, []
    for name, part in _parts(grid, names, arrays.evaluated(grid, names[0].rstrip("1"), value)).items():
        if isinstance(part, TimeDependent | Driven):
            varying.append(Source(grid, (name,), part))
        else:
            static[name] = arrays.real_field(grid, name, part)
    return static, varying
