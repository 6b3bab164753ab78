"""Steps that outlast the rest energy's oscillation, as an atom needs them at c = 137.

With V alone in W, each W stage leaves a trace of the other energy sign, and the next T stage turns it by the *rest
phase* θ = 2ντ/(δε²). If θ is a multiple of 2π, the traces of all steps add up. If it is an odd multiple of π, Strang's
scheme cancels them in pairs, and is of second order in the slow motion alone. The true state has a small trace too,
which every such run lacks. No comparison of runs shows that, so it is bounded beforehand.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._model.model import Model
from ..._model.schemes import Scheme, built_in
from ..accuracy import slopes
from ..schedule import Interval, Schedule
from .forecast import Phases

SLOW = 0.02  # of the whole phase, at most
WELL_TUNED = 0.15  # of |cos(θ/2)|
MOST_TRIED, MOST_STOPS = 64, 16


class LongSteps:
    """For one run. `times` are further ones at which the fields may be at their strongest."""

    def __init__(self, model: Model, schedule: Schedule, times: Sequence[float]) -> None:
        self._model, self._schedule, self._turning = model, schedule, 2 * model.free.rest_frequency
        stops = schedule.times[:: math.ceil(len(schedule.times) / MOST_STOPS) or 1].tolist()
        moments = [schedule.start, schedule.end, *schedule.probes(), *stops, *times]
        force = max(map(self._force, moments if model.fields.depend_on_time else moments[:1]))
        self._trace = model.free.light_speed * force / (model.delta * self._turning**2)

    @staticmethod
    def suit(model: Model, phases: Phases) -> bool:
        return phases.slow < SLOW * phases.whole and model.free.rest_energy > 0 and not model.W.couplings

    @staticmethod
    def scheme() -> Scheme:
        return built_in("S2")

    @staticmethod
    def phase(phases: Phases) -> float:
        """To stand in for the whole phase. Each step must follow the slow motion's fast tail, too."""
        return 4 * phases.slow + 16

    @property
    def floor(self) -> float:
        """The error that they all share: the trace at either end, and the shift of the energy that goes with it."""
        return 2 * self._trace + self._trace**2 * self._turning * abs(self._schedule.span)

    def tuned(self, steps: int) -> float | None:
        """The longest good dt for at least so many steps. None if they are too short to turn the phase by π."""
        length = max(abs(interval.end - interval.start) for interval in self._schedule.intervals(math.inf))
        fewest, half_turns = math.ceil(steps * length / abs(self._schedule.span)), self._turning * length / math.pi
        if fewest > half_turns:
            return None
        # Among long steps a neighbouring count will do. Among shorter ones, θ changes slowly with the count.
        odd = 2 * math.floor((half_turns / fewest - 1) / 2) + 1 - 2 * np.arange(MOST_TRIED)
        near = fewest + np.arange(min(MOST_TRIED, 2 + fewest // 4))
        counts = np.union1d(near, np.round(half_turns / odd[odd > 0]))
        counts = counts[counts <= max(near[-1], half_turns / odd[0] + 1)]
        detuning = np.maximum(abs(np.cos(np.pi / 2 * half_turns / counts)), WELL_TUNED)
        return float(length / counts[detuning.argmin()])

    def unseen_error(self, intervals: Sequence[Interval], earlier: Sequence[Interval]) -> float:
        """What the gap to an earlier run cannot show: the floor, and the traces from intervals that both cut alike."""
        alike = (new for new, old in zip(intervals, earlier, strict=False) if new == old)
        return self.floor + self._trace * sum(self._left_over(interval) for interval in alike)

    def _left_over(self, interval: Interval) -> float:
        """In units of the true trace."""
        phase = self._turning * abs(interval.dt)
        return phase * min(interval.steps, abs(1 / math.tan(phase / 2)))

    def _force(self, t: float) -> float:
        """A bound over the box, of V's slope, the absorber's and the uniform electric field."""
        model, grid, V = self._model, self._model.grid, self._model.W.at(t)["V"]
        force = math.hypot(*(slopes.steepest(grid, V, axis).change / h for axis, h in enumerate(grid.spacing)))
        if model.layers:  # a wave is gone before it meets a rate that does not suit its speed
            width, speed = model.layers.least_width, model.free.group_speed(math.pi / min(grid.spacing))
            force += 4 * model.delta / width * min(grid.extremes(model.W.static["absorption"])[1], 14 * speed / width)
        if model.shift.depends_on_time:
            instant = (
                1e-6 * self._schedule.span * (1 if abs(t - self._schedule.start) < abs(t - self._schedule.end) else -1)
            )
            change = math.dist(model.shift_at(t), model.shift_at(t + instant))
            force += change / abs(instant) / model.free.light_speed
        return force
