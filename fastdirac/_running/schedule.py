"""The times of a run, and the steps between them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._host import require_at_most, require_memory
from .._input import checks
from .._integrators import SHORTEST_REACH, Integrator
from .._schemes import LONGEST_REACH
from .._stepping import require_feasible

WATCHED_REACH = 16.0  # of a series, as width × time
SAVE_TIME_BYTES = 320  # that a run holds for each save time, besides what it saves


class Interval(NamedTuple):
    """A stretch of equal steps from one stop of the run to the next."""

    start: float
    end: float
    steps: int

    @property
    def dt(self) -> float:
        return (self.end - self.start) / self.steps

    def time(self, step: int) -> float:
        return self.end if step == self.steps else self.start + step * self.dt

    def fits(self, dt: float) -> bool:
        """Tell whether steps of `dt` land on the end, to the rounding of the times."""
        return abs(self.steps * dt - (self.end - self.start)) <= _rounding(self.start, self.end)


def _rounding(*times: float) -> float:
    return 4 * math.ulp(max(map(abs, times)))


@dataclass(frozen=True)
class Schedule:
    """The start, the end and the save times of a run."""

    start: float
    end: float
    times: np.ndarray  # at which to save
    start_is_given: bool = True  # or else it is 0 by default
    times_are_given: bool = True  # or else the one save time is wherever the run ends

    @classmethod
    def read(cls, t: Any, save_at: Any = None) -> "Schedule":
        checks.without_units("t", t)
        start_is_given = isinstance(t, list | tuple) or np.ndim(t) > 0
        span = checks.listed("t", t) if start_is_given else [0.0, t]
        if len(span) != 2:
            raise ValueError(
                f"t must be the end time or (start, end), got {len(span)} values. Give times to save as save_at=."
            )
        if any(isinstance(time, float) and math.isinf(time) for time in span):
            raise ValueError(f"t must be finite, got {t}. For a run that until= ends, give the latest time allowed.")
        start, end = (checks.real_number("t", time) for time in span)
        checks.real_number("The span of t", end - start)
        times = np.array([end]) if save_at is None else _save_times(save_at, start, end)
        return cls(start, end, times, start_is_given, times_are_given=save_at is not None)

    @property
    def span(self) -> float:
        return self.end - self.start

    def cut_at(self, t: float) -> "Schedule":
        """Return the part of the schedule up to a time within it."""
        if t == self.end:
            return self
        return Schedule(self.start, t, self.times[abs(self.times - self.start) <= abs(t - self.start)])

    def probes(self) -> list[float]:
        """Return a few times within the run, which keep step with no drive."""
        return [self.start + self.span * (i * 0.618 % 1) for i in range(1, 9)]

    def longest_step(self, dt: object) -> float:
        """Check a user's `dt`, and return its size."""
        if (step := checks.time_step(dt)) < 0 < self.span:
            raise ValueError(
                f"dt is negative ({dt}), but t runs forwards. Pass a positive dt, or t=(start, end) with end < start."
            )
        return abs(step)

    def intervals(self, dt: float) -> Iterator[Interval]:
        """Yield an interval to each save time, and a last one to the end. Any may have no steps."""
        times = np.clip(self.times, min(self.start, self.end), max(self.start, self.end)).tolist()
        for start, end in pairwise([self.start, *times, self.end]):
            length = abs(end - start) - _rounding(start, end)
            yield Interval(start, end, max(1, math.ceil(length / dt * (1 - 1e-12))) if length > 0 else 0)


class Method(NamedTuple):
    """An integrator with its step."""

    integrator: Integrator
    dt: float  # the longest step
    error_estimate: float | None = None
    proven_span: float = math.inf  # of the time from the start, for which the error estimate holds

    @property
    def name(self) -> str:
        return self.integrator.name

    def intervals(self, schedule: Schedule) -> list[Interval]:
        """Return the intervals of a schedule, with the steps that this method takes in each."""
        count = self.integrator.step_count
        return [
            each._replace(steps=each.steps and count(each.end - each.start, each.steps))
            for each in schedule.intervals(self.dt)
        ]


def method_of(
    integrator: Integrator,
    schedule: Schedule,
    dt: float | None,
    unseen_time: Callable[[float], float] = lambda span: math.inf,
    is_watched: bool = False,
) -> Method:
    """Return the method with this step, or with that of an exact integrator if none is given.

    Each exact step costs some terms more, so it is as long as a series allows, and as the state may go unseen in a run
    of this span. A run that `is_watched` for an early end takes short ones.
    """
    require_feasible(integrator.terms(schedule.span), "Chebyshev terms")
    if dt or not integrator.is_exact:
        return Method(integrator, dt or math.inf)
    width = integrator.terms(1.0)
    reach = max(SHORTEST_REACH, width * unseen_time(schedule.span))
    return Method(integrator, min(reach, WATCHED_REACH if is_watched else LONGEST_REACH) / width)


def _save_times(save_at: Any, start: float, end: float) -> np.ndarray:
    given = checks.listed("save_at", save_at, checks.MOST_ENTRIES) if isinstance(save_at, Iterator) else save_at
    times = np.atleast_1d(checks.numeric_array("save_at", given))
    require_at_most(times.size, checks.MOST_ENTRIES, "the times in save_at", "Save fewer.")
    require_memory(times.size * SAVE_TIME_BYTES, f"A run with {times.size:,} save times", "Save fewer.")
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(f"save_at must be a list of finite times, got {save_at!r}.")
    slack = 1e-12 * abs(end - start) + _rounding(start, end)
    outside = (times < min(start, end) - slack) | (times > max(start, end) + slack)
    if outside.any():
        raise ValueError(
            f"save_at must lie within t, from {start:g} to {end:g}, got {times[outside][0]}. Drop that time, or "
            "extend t."
        )
    if np.any(np.diff(times.astype(float)) * (end - start) < 0):
        raise ValueError(f"save_at must be in the order of the run, from {start:g} to {end:g}. Sort it that way.")
    return times.astype(float)
