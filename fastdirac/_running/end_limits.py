"""The time-dependent fields during one run. Where one is switched at an end, as `t > 0` is, the inner value counts."""

import math
from collections.abc import Callable
from dataclasses import replace

from .._input import FieldValues
from .._model import Fields, Model, Source
from .schedule import Schedule

END_JUMP = 1e-10  # the phase that a jump at an end would give over the whole run, from which it counts


def with_end_limits(model: Model, schedule: Schedule) -> Model:
    if not model.fields.depend_on_time:
        return model
    sources = [BoundedSource(source, model.fields, schedule) for source in model.fields.sources]
    return replace(model, fields=replace(model.fields, sources=sources))


class BoundedSource(Source):
    """A source that knows the run's span. `on_sample` is told of the values that the steps take."""

    def __init__(self, source: Source, fields: Fields, schedule: Schedule) -> None:
        vars(self).update(vars(source))
        self._plain, self._low, self._high = source, *sorted((schedule.start, schedule.end))
        self._nudge = min(abs(schedule.span) / 4, 8 * math.ulp(abs(self._low) + abs(self._high)))
        self._least_jump = END_JUMP * fields.free.delta / (abs(schedule.span) or 1.0) / fields.energy_scale(*self.names)
        self._jumps: dict[float, bool] = {}
        self.on_sample: Callable[[float, FieldValues], None] | None = None

    def inside(self, t: float) -> float:
        if self._low < t < self._high:
            return t
        end, inner = (self._low, self._low + self._nudge) if t <= self._low else (self._high, self._high - self._nudge)
        if end not in self._jumps:
            self._jumps[end] = self._jumps_at(end, inner)
        return inner if self._jumps[end] else t

    def at(self, t: float) -> FieldValues:
        return self._plain.at(self.inside(t))

    def envelopes(self, t: float) -> list[float]:
        return self._plain.envelopes(self.inside(t))

    def sample(self, t: float) -> FieldValues:
        fields = self._plain.at(self.inside(t))
        if self.on_sample:
            self.on_sample(t, fields)
        return fields

    def _jumps_at(self, end: float, inner: float) -> bool:
        """A field that only changes fast does so over the next instant too."""
        if not self.function and self._plain.envelopes(end) == self._plain.envelopes(inner):
            return False
        outside, inside, further = (self._plain.at(t) for t in (end, inner, 2 * inner - end))
        return any(
            abs(outside[name] - inside[name]).max()
            > self._least_jump + 100 * abs(further[name] - inside[name]).max() + 1e-12 * abs(inside[name]).max()
            for name in self.names
        )
