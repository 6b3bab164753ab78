"""A scheme with its step."""

import math
from typing import NamedTuple

from .._model import schemes
from .._model.model import Model
from .._programs.series import CHEBYSHEV_REACH
from .._stepping.propagator import require_feasible
from .accuracy.monitor import AccuracyMonitor
from .schedule import Schedule

SHORTEST_SERIES, WATCHED_SERIES = 100.0, 16.0  # as radius × time


class Method(NamedTuple):
    scheme: schemes.Scheme | None  # None is Chebyshev's
    dt: float  # the longest step
    error_estimate: float | None = None
    a_in_t: bool = True  # whether a splitting takes a uniform A into T
    proven_span: float = math.inf  # of the time from the start, for which the error estimate holds

    @property
    def name(self) -> str:
        return schemes.name_of(self.scheme)


def chebyshev_method(
    model: Model,
    schedule: Schedule,
    dt: float | None = None,
    monitor: AccuracyMonitor | None = None,
    is_watched: bool = False,
) -> Method:
    """Without `dt`, steps as long as the series and the monitor allow: each costs some terms more.

    A run that `is_watched` for an early end takes short ones.
    """
    radius = model.spectral_range()[1]
    require_feasible(abs(schedule.span) * radius, "Chebyshev terms")
    reach = max(SHORTEST_SERIES, radius * monitor.longest_step(schedule.span)) if monitor else math.inf
    return Method(None, dt or min(reach, WATCHED_SERIES if is_watched else CHEBYSHEV_REACH) / radius)
