"""Steps that outlast the rest energy's oscillation, as an atom needs them at c = 137.

With V alone in W, each W stage mixes in a little of the other energy sign, and the next T stage turns that *admixture*
by the *rest phase* θ = 2ντ/(δε²). If θ is a multiple of 2π, the admixtures of all steps add up. If it is an odd
multiple of π, Strang's scheme cancels them in pairs, and is of second order in the slow motion alone. The true state
has a small admixture too, which every such run lacks. Two runs can share these errors, so they are bounded
beforehand.
"""

import math
from collections.abc import Sequence
from copy import copy
from itertools import groupby

import numpy as np

from .._diagnostics import field_bounds
from .._integrators import Integrator, Magnus
from .._model import DEFAULT_DEPTH, Model
from .._running import Schedule
from .forecast import Phases

SCHEME = "S2"
SLOW = 0.02  # of the whole phase, at most
TAIL = 4  # the slow motion's fastest part, over its typical one
LEAST_PHASE = 16  # that is planned for
LAYER_STEEPNESS = 4  # the slope of an absorber's rate, over that rate divided by the width
WELL_TUNED = 0.1  # of the tolerance, for the admixtures
LEEWAY = 1.25  # about the most by which tuning multiplies the steps
FEWEST_TRIED, MOST_TRIED, MOST_STOPS = 4, 64, 16


def is_slow(phases: Phases) -> bool:
    """Tell whether the rest energy's oscillation is far faster than all else."""
    return phases.slow < SLOW * phases.whole


def suit(model: Model, phases: Phases) -> bool:
    """Tell whether Strang's long steps suit this equation and state."""
    return is_slow(phases) and model.free.rest_energy > 0 and not (model.W.couplings or model.cubic)


def phase_to_follow(integrator: Integrator, model: Model, phases: Phases) -> float:
    """Return the phase that an integrator's longest useful steps have to follow."""
    is_long = isinstance(integrator, Magnus) or suit(model, phases)
    return min(phases.whole, TAIL * phases.slow + LEAST_PHASE) if is_long else phases.whole


class LongSteps:
    """The tuning of long steps for one run. `times` are further ones at which the fields may be strongest."""

    def __init__(self, model: Model, schedule: Schedule, phases: Phases, times: Sequence[float]) -> None:
        self._span, self._turning = abs(schedule.span), 2 * model.free.rest_frequency
        self._spread = TAIL * phases.slow / self._span  # of that frequency, over the state
        stops = schedule.times[:: math.ceil(len(schedule.times) / MOST_STOPS) or 1].tolist()
        moments = [schedule.start, schedule.end, *schedule.probes(), *stops, *times]
        force = max(_force(model, schedule, t) for t in moments[: None if model.fields.depend_on_time else 1])
        self._true_admixture = model.free.light_speed * force / (model.delta * self._turning**2)
        self._lengths, self._repeats = self._rows(schedule)

    def within(self, schedule: Schedule) -> "LongSteps":
        """Return the tuning for steps that divide the intervals of another schedule."""
        other = copy(self)
        other._lengths, other._repeats = self._rows(schedule)
        return other

    def _rows(self, schedule: Schedule) -> np.ndarray:
        """Return the intervals' lengths and their repeats. Equal ones in a row take equal steps, and act as one."""
        lengths = [abs(each.end - each.start) for each in schedule.intervals(math.inf) if each.steps]
        rows = [list(row) for _, row in groupby(lengths, key=lambda length: round(length / self._span, 11))]
        return np.array([[row[0] for row in rows], [len(row) for row in rows]])

    @property
    def floor(self) -> float:
        """The error of any such run: the true admixture at either end, and the energy that goes with it."""
        return 2 * self._true_admixture + self._true_admixture**2 * self._turning * self._span

    def tuned(self, steps: int, tol: float) -> float | None:
        """Return the longest good dt for at least so many steps, or None if they are too short to turn θ by π."""
        length = self._lengths[(self._lengths * self._repeats).argmax()]
        fewest, half_turns = math.ceil(steps * length / self._span), self._turning * length / math.pi
        if fewest > half_turns:
            return None
        # Where θ is large, it jumps about from one count to the next. Otherwise the next odd multiples are far apart.
        neighbours = fewest + np.arange(min(MOST_TRIED, FEWEST_TRIED + fewest // 4))
        multiples = 2 * math.floor((half_turns / fewest - 1) / 2) + 1 - 2 * np.arange(MOST_TRIED)
        at_multiples = np.round(half_turns / multiples[multiples > 0])
        counts = np.union1d(neighbours, at_multiples[at_multiples <= max(LEEWAY * fewest, at_multiples[0])])
        return float(min(length / counts, key=lambda dt: max(self._admixture(dt), WELL_TUNED * tol)))

    def unseen_error(self, dt: float) -> float:
        """Bound the error that the gap between two runs may not show."""
        return self.floor + self._admixture(dt)

    def _admixture(self, dt: float) -> float:
        """Estimate the admixture that steps of `dt` leave. The parts from the intervals have unrelated phases."""
        counts = np.ceil(self._lengths / dt * (1 - 1e-9))
        turns, spreads = (frequency * self._lengths / counts for frequency in (self._turning, self._spread))
        detuning = np.maximum(abs((turns + np.pi) % (2 * np.pi) - np.pi) - spreads, 1e-9)
        gains = np.minimum(counts * self._repeats, 1 / np.tan(detuning / 2))
        return self._true_admixture * math.sqrt(np.square(turns * gains).sum())


def _force(model: Model, schedule: Schedule, t: float) -> float:
    """Bound the force over the box: V's slope, the absorber's slope and the uniform electric field."""
    grid, V = model.grid, model.W.at(t)["V"]
    force = math.hypot(*(field_bounds.steepest(grid, V, axis).change / h for axis, h in enumerate(grid.spacing)))
    if model.layers:  # a wave is gone before it meets a rate that does not suit its speed
        width, speed = model.layers.least_width, model.free.group_speed(math.pi / min(grid.spacing))
        rate = min(grid.extremes(model.W.static["absorption"])[1], DEFAULT_DEPTH * speed / width)
        force += LAYER_STEEPNESS * model.delta * rate / width
    if model.shift.depends_on_time:
        instant = math.copysign(1e-6 * schedule.span, schedule.start + schedule.span / 2 - t)  # towards the middle
        force += math.dist(model.shift_at(t), model.shift_at(t + instant)) / abs(instant) * model.free.eps
    return force
