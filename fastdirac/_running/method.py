"""An integrator with its step."""

import math
from typing import NamedTuple

from .._diagnostics import AccuracyMonitor
from .._integrators import SHORTEST_REACH, Integrator
from .._schemes import LONGEST_REACH
from .._stepping import require_feasible
from .schedule import Interval, Schedule

WATCHED_REACH = 16.0  # of a series, as width × time


class Method(NamedTuple):
    integrator: Integrator
    dt: float  # the longest step
    error_estimate: float | None = None
    a_in_t: bool = True  # whether a splitting takes a uniform A into T
    proven_span: float = math.inf  # of the time from the start, for which the error estimate holds

    @property
    def name(self) -> str:
        return self.integrator.name

    def intervals(self, schedule: Schedule) -> list[Interval]:
        """Return the steps that it takes from each stop to the next."""
        count = self.integrator.step_count
        return [
            each._replace(steps=each.steps and count(each.end - each.start, each.steps))
            for each in schedule.intervals(self.dt)
        ]


def method_of(
    integrator: Integrator,
    schedule: Schedule,
    dt: float | None,
    monitor: AccuracyMonitor | None = None,
    is_watched: bool = False,
) -> Method:
    """Return the method with this step, or with that of an exact integrator if none is given.

    Each exact step costs some terms more, so it is as long as a series and the `monitor` allow. A run that `is_watched`
    for an early end takes short ones.
    """
    require_feasible(integrator.terms(schedule.span), "Chebyshev terms")
    if dt or not integrator.is_exact:
        return Method(integrator, dt or math.inf)
    width = integrator.terms(1.0)
    reach = max(SHORTEST_REACH, width * monitor.longest_step(schedule.span)) if monitor else math.inf
    return Method(integrator, min(reach, WATCHED_REACH if is_watched else LONGEST_REACH) / width)
