"""The fields of an equation that change with time."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from .._domain import LocalGrid
from .._input import (
    AccuracyWarning,
    FieldFunction,
    FieldValues,
    Names,
    at_once,
    checks,
    entry_count,
    label,
    parameters,
    sampled,
    static_values,
)
from .formulas import Formulas
from .grid import Grid, local_grid
from .potentials import Driven, HoldsFunctions, TimeDependent


class Source(HoldsFunctions):
    """Some of an equation's fields as a function of time."""

    formulas: Sequence[Formulas] = ()  # of the static part, and of each profile
    allowed: Names = ()  # the fields that it might give; `names` are those that it is known to give
    _is_settled = False

    def __init__(self, grid: LocalGrid, names: Names, given: TimeDependent | Driven) -> None:
        self.grid, self.allowed, self.names = grid, names, names[: grid.ndim]
        self.static: FieldValues = {}
        self.terms: list[tuple[Callable[[float], float], FieldValues]] = []
        self.function = given.function if isinstance(given, TimeDependent) else None
        if isinstance(given, TimeDependent):
            parameters.check_field(grid, f"The TimeDependent {label(grid, names)}", given.function, timed=True)
            return
        for envelope, profile in given.terms:
            parameters.check_term(grid, label(grid, names), envelope, profile)
        parts = [0 if given.static is None else given.static, *(profile for _, profile in given.terms)]
        values = [static_values(grid, names, part) for part in parts]
        self.names = names[: max(map(len, values))]
        self.static, *profiles = map(self._completed, values)
        self.terms = [(envelope, profile) for (envelope, _), profile in zip(given.terms, profiles, strict=True)]
        self.formulas = [Formulas.find(grid, names, part) for part in parts]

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

    def settled(self, times: Sequence[float]) -> "Source":
        """With the `names` of all that its function gives at these times. It may then give no more."""
        if not self.function or len(self.allowed) <= len(self.names):
            return self
        ranks, count = self.grid.ranks, len(self.names)
        for values in self.probed(times):
            count = max(count, len(values))
        other = copy(self)
        other.names, other._is_settled = self.allowed[: ranks.max(count)], True
        return other

    def __copy__(self) -> "Source":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def probed(self, times: Sequence[float]) -> Iterator[FieldValues]:
        """Its function's values at those of these times that it takes, unless a call would disturb the run."""
        ranks = self.grid.ranks
        for t in times if all(ranks.all(self.field_function.may_be_probed)) else ():
            try:
                with np.errstate(all="ignore"), ranks.together():
                    values = self.at(t)
            except AccuracyWarning:
                raise
            except Exception:  # a function need only suit the times that the steps ask for
                continue
            yield values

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
            values = sampled(self.field_function, self.allowed or self.names, t)
            if self._is_settled and len(values) > len(self.names):
                raise ValueError(
                    f"A has {len(values)} components at t = {t:g}, but only {len(self.names)} could be found before "
                    "the run. Give each its own function, as in A=(fd.TimeDependent(first), fd.TimeDependent(second))."
                )
            return self._completed(values)
        fields = dict(self.static)
        for height, (_, profile) in zip(self.envelopes(t), self.terms, strict=True):
            for name in self.names:
                fields[name] = height * profile[name] + fields[name]
        return fields

    def _completed(self, values: FieldValues) -> FieldValues:
        """With zeros for the last components of A, if it lacks them."""
        return values | {name: np.zeros((1,) * self.grid.ndim) for name in self.names[len(values) :]}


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
