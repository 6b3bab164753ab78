"""The fields of an equation that change with time."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .formulas import Formulas
from .grid import Grid, local_grid
from .input import checks, parameters
from .input.attempts import at_once
from .input.components import FieldValues, Names, entry_count, label, sampled, static_values
from .input.functions import FieldFunction
from .local_grid import LocalGrid
from .potentials import Driven, HoldsFunctions, TimeDependent


class Source(HoldsFunctions):
    """Some of an equation's fields as a function of time."""

    formulas: Sequence[Formulas] = ()  # of the static part, and of each profile

    def __init__(self, grid: LocalGrid, names: Names, given: TimeDependent | Driven) -> None:
        self.grid, self.names = grid, names
        self.static: FieldValues = {}
        self.terms: list[tuple[Callable[[float], float], FieldValues]] = []
        self.function = given.function if isinstance(given, TimeDependent) else None
        if isinstance(given, TimeDependent):
            parameters.check_field(grid, f"The TimeDependent {label(grid, names)}", given.function, timed=True)
            return
        for envelope, profile in given.terms:
            parameters.check_term(grid, label(grid, names), envelope, profile)
        self.static = static_values(grid, names, 0 if given.static is None else given.static)
        self.terms = [(envelope, static_values(grid, names, profile)) for envelope, profile in given.terms]
        self.formulas = [Formulas.find(grid, names, each) for each in (given.static, *(p for _, p in given.terms))]

    def __setstate__(self, state: bytes) -> None:
        super().__setstate__(state)
        vars(self).pop("field_function", None)
        if isinstance(grid := vars(self)["grid"], Grid):  # as in release 96ae06a
            self.grid = local_grid(grid)

    def as_given(self) -> TimeDependent | Driven:
        if self.function:
            return TimeDependent(self.function)
        static, *profiles = self.formulas or [Formulas()] * (1 + len(self.terms))
        terms = ((f, each.as_given(self.names, fields)) for (f, fields), each in zip(self.terms, profiles, strict=True))
        return Driven(*terms, static=static.as_given(self.names, self.static))

    @cached_property
    def field_function(self) -> FieldFunction:
        assert self.function
        return FieldFunction(self.grid, "A TimeDependent potential", self.function, entry_count(self.grid, self.names))

    def inside(self, t: float) -> float:
        """The time whose values count for t."""
        return t

    def envelopes(self, t: float) -> list[float]:
        return [_height(checks.called("An envelope", "(t)", envelope, t), t) for envelope, _ in self.terms]

    def heights(self, times: np.ndarray) -> np.ndarray:
        """The envelopes, in a row for each time."""
        columns = [at_once(envelope, times) for envelope, _ in self.terms]
        if any(column is None for column in columns):
            return np.array([self.envelopes(t) for t in times.tolist()])
        return np.column_stack(columns)  # type: ignore[arg-type]

    def sample(self, t: float) -> FieldValues:
        """The fields, for a step."""
        return self.at(t)

    def at(self, t: float) -> FieldValues:
        if self.function:
            return sampled(self.field_function, self.names, t)
        fields = dict(self.static)
        for height, (_, profile) in zip(self.envelopes(t), self.terms, strict=True):
            for name in self.names:
                fields[name] = height * profile[name] + fields[name]
        return fields


def append_heights(sources: Sequence[Source], times: Sequence[float], heights: list[float]) -> None:
    """Of all the envelopes, time by time. After a failure, those before it are there. This is a hot loop."""
    ranks = sources[0].grid.ranks
    terms, is_shared = [(source.inside, envelope) for source in sources for envelope, _ in source.terms], ranks.size > 1
    try:
        for t in times:
            for inside, envelope in terms:
                if is_shared:
                    ranks.check_in()
                value = envelope(inside(t))
                heights.append(value if isinstance(value, float) and math.isfinite(value) else _height(value, t))
    except TypeError as error:
        raise checks.explained("An envelope", "(t)", error) from error.__cause__


def _height(value: object, t: float) -> float:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    is_switch = isinstance(value, bool) or (
        getattr(value, "dtype", None) == np.bool_ and getattr(value, "ndim", 0) == 0
    )
    return checks.real_number(f"The envelope at t = {t:.15g}", float(bool(value)) if is_switch else value)
