"""A state on its way through a schedule."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._machine.call import Call
from .._model.model import Model
from .._stepping.choice import EngineOptions
from .._stepping.propagator import Propagator, tell_where
from .accuracy.monitor import AccuracyMonitor
from .method import Method
from .progress import Progress
from .schedule import Interval, Schedule
from .snapshots import SnapshotStore

# Steps between two inspections of the state, which cost about a step each.
SOONEST_INSPECTION, ROUTINE_INSPECTION = 16, 512

Measure = Callable[[np.ndarray, float], dict[str, np.ndarray]]  # of a state and its time


class Position(NamedTuple):
    interval: int = 0
    step: int = 0  # within the interval


class Integration:
    def __init__(
        self, model: Model, psi: np.ndarray, schedule: Schedule, method: Method, options: EngineOptions
    ) -> None:
        self.model, self.psi, self.schedule, self.method, self.options = model, psi, schedule, method, options
        self.intervals = list(schedule.intervals(method.dt))
        self._steps_before = [0, *accumulate(interval.steps for interval in self.intervals)]
        self._propagator: Propagator | None = None
        # One attribute, so that an interrupt never finds the position and the call at odds.
        self._place: tuple[Position, Call | None] = Position(), None

    @property
    def position(self) -> Position:
        (interval, step), call = self._place
        return Position(interval, step + (call.frame.done if call else 0))

    @property
    def steps(self) -> int:
        return self._steps_before[self.position.interval] + self.position.step

    @property
    def total_steps(self) -> int:
        return self._steps_before[-1]

    @property
    def t(self) -> float:
        interval, step = self.position
        return self.intervals[interval].time(step) if interval < len(self.intervals) else self.schedule.end

    @property
    def longest_step(self) -> float:
        return max((abs(interval.dt) for interval in self.intervals if interval.steps), default=0.0)

    def tell_where(self, stop: BaseException) -> None:
        if vars(stop).get("psi") is not self.psi:
            tell_where(stop, self.t, self.steps)
            vars(stop)["psi"] = self.psi

    def jump_to(self, position: Position, psi: np.ndarray) -> None:
        self._place, self.psi = (position, None), psi

    def run(
        self,
        monitor: AccuracyMonitor | None,
        progress: bool | None,
        measure: Measure | None = None,
        store: SnapshotStore | None = None,
        label: str | None = None,
    ) -> None:
        """Go on to the end. At each save time, what `measure` gives goes into the `store`.

        An exception carries the state, at a whole step, as `.psi`.
        """
        total, times, store = self.total_steps, self.schedule.times, store or SnapshotStore(0)
        bar = Progress(self.model.ranks.rank == 0 and progress, total, label or self.method.name)
        inspected = self.steps
        try:
            for index in range(self.position.interval, len(self.intervals)):
                interval = self.intervals[index]
                while left := interval.steps - self.position.step:
                    until_inspection = inspected + self._steps_between_inspections(monitor, interval) - self.steps
                    steps = int(max(1, min(left, until_inspection, store.steps_until_checkpoint())))
                    self._advance(interval, steps, bar)
                    if monitor and steps + 1 > until_inspection and (inspected := self.steps) < total:
                        monitor.inspect(self.psi, self.t)
                    if steps < left:
                        store.checkpoint(self, at_stop=False)
                if measure and index < len(times):
                    store.keep(index, measure(self.psi, float(times[index])), final=self.steps == total)
                self._place = Position(index + 1), None
                if self.steps < total:
                    store.checkpoint(self, at_stop=True)
        except BaseException as stop:
            self.tell_where(stop)
            raise
        finally:
            bar.close()
            self._propagator = None

    def propagator(self, interval: Interval) -> Propagator:
        if not (self._propagator and interval.fits(self._propagator.dt)):
            self._propagator = None  # two sets of tables might not fit
            self._propagator = Propagator(self.model, interval.dt, self.method.scheme, self.options)
        return self._propagator

    def _steps_between_inspections(self, monitor: AccuracyMonitor | None, interval: Interval) -> float:
        if not monitor:
            return math.inf
        routine, soonest = (
            max(ROUTINE_INSPECTION, self.total_steps / 16),
            SOONEST_INSPECTION if self.method.scheme else 1,
        )
        return min(routine, max(soonest, monitor.horizon / abs(interval.dt)))

    def _advance(self, interval: Interval, steps: int, bar: Progress) -> None:
        propagator, before = self.propagator(interval), self.steps
        call = propagator.start(self.psi, steps, self.t, interval.time(self.position.step + steps))
        self._place = self.position, call
        propagator.complete(call, lambda done: bar(before + done))
        self._place = self.position, None
        bar(self.steps)
