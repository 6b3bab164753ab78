"""The part of A that is the same everywhere. It only shifts the momentum, so a splitting takes it into T."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import mul

import numpy as np

from .._input import FieldValues, Names
from .._spinor import A_NAMES
from .fields import Fields
from .sources import Source


class NotUniformError(ValueError):
    """A `TimeDependent` A that seemed to be uniform is not."""


@dataclass(frozen=True)
class Shift:
    """It says which parts of an equation's A are uniform, by the names of the components."""

    static: Mapping[str, float] = field(default_factory=dict)
    profiles: Mapping[str, list[float]] = field(default_factory=dict)  # of a driven component, if all are uniform
    functions: Names = ()  # the components that a `TimeDependent` gives

    @classmethod
    def find(cls, fields: Fields, times: Sequence[float]) -> "Shift":
        """A `TimeDependent` counts as uniform unless one of these times shows otherwise."""
        static = fields.uniform({name: values for name, values in fields.static.items() if name in A_NAMES})
        profiles, functions = dict[str, list[float]](), list[str]()
        for source in (source for source in fields.sources if source.names[0] in A_NAMES):
            if source.function:
                functions += source.names if _seems_uniform(fields, source, times) else ()
                continue
            terms = [fields.uniform(profile) for _, profile in source.terms]
            own = {name: [each[name] for each in terms] for name in source.names if all(name in each for each in terms)}
            static |= fields.uniform({name: source.static[name] for name in own})
            profiles |= own
        return cls(static, profiles, tuple(functions))

    @property
    def depends_on_time(self) -> bool:
        return bool(self.functions or self._driven)

    @cached_property
    def count(self) -> int:
        """Of its components, up to the last that is ever other than zero."""
        present = {*self.functions, *self._driven, *(name for name, value in self.static.items() if value)}
        return max((1 + A_NAMES.index(name) for name in present), default=0)

    def at(self, fields: Fields, t: float) -> list[float]:
        """Its three components."""
        values = [self.static.get(name, 0.0) for name in A_NAMES]
        for source in fields.sources:
            if source.names[0] in self.functions:
                fields.grid.ranks.check_in()
                for name, value in _require_uniform(fields, source.sample(t), t).items():
                    values[A_NAMES.index(name)] = value
            elif not self._driven.isdisjoint(source.names):
                fields.grid.ranks.check_in()
                heights = source.envelopes(t)
                for name in self._driven.intersection(source.names):
                    values[A_NAMES.index(name)] += sum(map(mul, heights, self.profiles[name]))
        return values

    def driven_by(self, fields: Fields) -> tuple[list[Source], np.ndarray]:
        """The driven sources that have a part in it, and what each of their envelopes adds to its components."""
        sources = [source for source in fields.sources if not self._driven.isdisjoint(source.names)]
        rows = [
            [self.profiles[name][term] if name in self._driven.intersection(source.names) else 0.0 for name in A_NAMES]
            for source in sources
            for term in range(len(source.terms))
        ]
        return sources, np.array(rows)

    @cached_property
    def _driven(self) -> set[str]:
        return {name for name, profiles in self.profiles.items() if any(profiles)}

    def taken_from(self, fields: Fields) -> Fields:
        """What is left for W."""
        static = fields.static | {name: fields.static_part(name) for name in self.profiles}
        moved, sources = {*self.profiles, *self.functions}, []
        for source in fields.sources:
            if left := tuple(name for name in source.names if name not in moved):
                sources.append(source if left == source.names else _SomeFields(source, left))
        static = {name: values for name, values in static.items() if name not in self.static}
        return replace(fields, static=static, sources=sources)


class _SomeFields(Source):
    """Of another source."""

    def __init__(self, source: Source, names: Names) -> None:
        vars(self).update(vars(source), names=names)
        self._whole = source

    def inside(self, t: float) -> float:
        return self._whole.inside(t)

    def at(self, t: float) -> FieldValues:
        return {name: values for name, values in self._whole.at(t).items() if name in self.names}


def _seems_uniform(fields: Fields, source: Source, times: Sequence[float]) -> bool:
    may_be_probed = all(fields.grid.ranks.all(source.field_function.may_be_probed))
    return may_be_probed and all(len(fields.uniform(values)) == len(values) for values in source.probed(times))


def _require_uniform(fields: Fields, values: FieldValues, t: float) -> dict[str, float]:
    if len(uniform := fields.uniform(values)) < len(values):
        raise NotUniformError(
            f"A was uniform at the times that were tried before the run, but at t = {t:g} it is not, and this scheme "
            "cannot go on with it. Use S4RK or S6RK, or give A as an fd.Driven."
        )
    return uniform
