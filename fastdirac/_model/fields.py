"""From V, A and the mass profile as they were given to the fields that an equation holds."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import arrays, checks, labelled, parameters
from .attempts import at_once, broadcasts
from .functions import FieldFunction
from .grid import Grid
from .potentials import Driven, HoldsFunctions, TimeDependent

Fields = dict[str, np.ndarray]
Names = tuple[str, ...]  # of one potential's fields: one name, or for A one for each axis


class Formulas(dict[Names, Callable[..., Any]]):
    """The functions that gave static fields, kept for use at other points. A pickle holds them if it can."""

    @classmethod
    def find(cls, grid: Grid, names: Names, value: Any) -> "Formulas":
        if callable(value):
            return cls({names: value})
        listed = isinstance(value, list | tuple) and len(value) == count(grid, names)
        return cls(
            {(name,): part for name, part in zip(names, value if listed else (), strict=False) if callable(part)}
        )

    def as_given(self, names: Names, fields: Mapping[str, Any]) -> Any:
        """The potential in a form for any grid: its functions, and its other fields as they are."""
        parts = [self.get((name,), fields.get(name, 0)) for name in names]
        parts = [part.item() if isinstance(part, np.ndarray) and part.size == 1 else part for part in parts]
        return self.get(names, parts if len(names) > 1 else parts[0])

    def __reduce__(self) -> Any:
        from numba import cloudpickle

        try:
            return _unpickled, (cloudpickle.dumps(dict(self)),)
        except Exception:  # one may refer to an open file, say
            return Formulas, ()


def _unpickled(pickled: bytes) -> Formulas:
    try:
        return Formulas(pickle.loads(pickled))
    except Exception:  # this process may lack a function's module
        return Formulas()


def _parts(grid: Grid, names: Names, value: Any) -> Mapping[str, Any]:
    """The entry of `value` for each name: a scalar potential has one name, and A one for each axis."""
    if not count(grid, names):
        return {names[0]: value}
    if type(value) is not list:
        value = labelled.components_first(grid, checks.without_units("A", value), len(names))
    listed = isinstance(value, list | tuple) or np.ndim(value) > 0
    if listed and len(value) == len(names):
        return dict(zip(names, value, strict=True))
    if grid.ndim == 1 or (not listed and isinstance(value, int | float) and value == 0):
        return dict.fromkeys(names, value)
    got = f"{len(value)} entries" if listed else repr(value)
    raise ValueError(
        f"A must have {grid.ndim} components, one for each axis, got {got}. Give 0 for one that is absent."
    )


def count(grid: Grid, names: Names) -> int:
    """The entries of a whole A, or 0 for a single field."""
    return len(names) if names[0] == "A1" and len(names) == grid.ndim else 0


def label(grid: Grid, names: Names) -> str:
    return "A" if count(grid, names) else names[0]


def _evaluated_parts(grid: Grid, names: Names, value: Any) -> Mapping[str, Any]:
    return _parts(grid, names, arrays.evaluated(grid, label(grid, names), value, count(grid, names)))


def _static(grid: Grid, names: Names, value: Any) -> Fields:
    return {name: arrays.real_field(grid, name, part) for name, part in _evaluated_parts(grid, names, value).items()}


class Source(HoldsFunctions):
    """Some of an equation's fields as a function of time."""

    formulas: Sequence[Formulas] = ()  # of the static part, and of each profile

    def __init__(self, grid: Grid, names: Names, given: TimeDependent | Driven) -> None:
        self.grid, self.names = grid, names
        self.static: Fields = {}
        self.terms: list[tuple[Callable[[float], float], Fields]] = []
        self.function = given.function if isinstance(given, TimeDependent) else None
        if isinstance(given, TimeDependent):
            parameters.check_field(grid, f"The TimeDependent {label(grid, names)}", given.function, timed=True)
            return
        for envelope, profile in given.terms:
            parameters.check_term(grid, label(grid, names), envelope, profile)
        self.static = _static(grid, names, 0 if given.static is None else given.static)
        self.terms = [(envelope, _static(grid, names, profile)) for envelope, profile in given.terms]
        self.formulas = [Formulas.find(grid, names, each) for each in (given.static, *(p for _, p in given.terms))]

    def as_given(self) -> TimeDependent | Driven:
        if self.function:
            return TimeDependent(self.function)
        static, *profiles = self.formulas or [Formulas()] * (1 + len(self.terms))
        terms = ((f, each.as_given(self.names, fields)) for (f, fields), each in zip(self.terms, profiles, strict=True))
        return Driven(*terms, static=static.as_given(self.names, self.static))

    @cached_property
    def field_function(self) -> FieldFunction:
        assert self.function
        return FieldFunction(self.grid, "A TimeDependent potential", self.function, count(self.grid, self.names))

    def envelopes(self, t: float) -> list[float]:
        return [_height(checks.called("An envelope", "(t)", envelope, t), t) for envelope, _ in self.terms]

    def heights(self, times: np.ndarray) -> np.ndarray:
        """The envelopes, in a row for each time."""
        columns = [at_once(envelope, times) for envelope, _ in self.terms]
        if any(column is None for column in columns):
            return np.array([self.envelopes(t) for t in times.tolist()])
        return np.column_stack(columns)  # type: ignore[arg-type]

    def sample(self, t: float) -> Fields:
        """The fields, for a step."""
        return self.at(t)

    def at(self, t: float) -> Fields:
        if self.function:
            return sampled(self.field_function, self.names, t)
        fields = dict(self.static)
        for height, (_, profile) in zip(self.envelopes(t), self.terms, strict=True):
            for name in self.names:
                fields[name] = height * profile[name] + fields[name]
        return fields


def sampled(function: FieldFunction, names: Names, t: float) -> Fields:
    """This runs for each stage of each step, so a clean array skips the general checks."""
    grid, fields = function.grid, {}
    for name, part in _parts(grid, names, function(t)).items():
        if type(part) in (int, float, np.float64):
            part = np.full((1,) * grid.ndim, part, float)
        clean = type(part) is np.ndarray and part.dtype == float and part.ndim == grid.ndim
        if clean and broadcasts(part.shape, grid.local_shape) and np.count_nonzero(np.isfinite(part)) == part.size:
            fields[name] = part.copy()
            fields[name].setflags(write=False)
        else:
            fields[name] = arrays.real_field(grid, f"{name} at t = {t:.15g}", part)
    return fields


def _height(value: Any, t: float) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    is_switch = isinstance(value, bool) or (getattr(value, "dtype", None) == np.bool_ and np.ndim(value) == 0)
    return checks.real_number(f"The envelope at t = {t:.15g}", float(value) if is_switch else value)


@dataclass
class Potential:
    """V, A or the mass profile of an equation, in the form in which another equation can take it over."""

    grid: Grid
    names: Names
    static: Fields
    sources: list[Source]
    formulas: Formulas

    def __repr__(self) -> str:
        return f"<{label(self.grid, self.names)} of an equation: its values are in eq.potentials(t)>"

    def as_given(self) -> Any:
        varying = {source.names[0]: source.as_given() for source in self.sources}
        if not (self.static or varying or self.formulas):
            return None
        if self.sources and self.sources[0].names == self.names:
            return varying[self.names[0]]
        return self.formulas.as_given(self.names, self.static | varying)


def read_potential(grid: Grid, names: Names, value: Any) -> Potential:
    """Split V, A or the mass profile, as given, into its static fields and its varying ones."""
    if isinstance(value, Potential):
        if value.grid._is_same(grid) and value.names == names:
            return value  # a function may give something else by now
        value = value.as_given()
    potential = Potential(grid, names, {}, [], Formulas.find(grid, names, value))
    if isinstance(value, TimeDependent | Driven):
        potential.sources.append(Source(grid, names, value))
    elif value is not None:
        for name, part in _evaluated_parts(grid, names, value).items():
            if isinstance(part, TimeDependent | Driven):
                potential.sources.append(Source(grid, (name,), part))
            else:
                potential.static[name] = arrays.real_field(grid, name, part)
    return potential
