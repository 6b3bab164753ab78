"""A state on its way through a schedule."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._diagnostics import AccuracyMonitor
from .._input import copy
from .._machine import Call
from .._model import Model, face_names
from .._stepping import EngineOptions, Propagator, tell_where
from . import rounding
from .method import Method
from .progress import Progress
from .schedule import Interval, Schedule
from .snapshots import SnapshotStore
from .until import Until, steps_to_next_question

# Steps between two inspections of the state, which cost about a step each.
SOONEST_INSPECTION, ROUTINE_INSPECTION = 16, 512

Measure = Callable[[np.ndarray, float], dict[str, np.ndarray]]  # of a state and its time


class Position(NamedTuple):
    interval: int = 0
    step: int = 0  # within the interval


class _Place(NamedTuple):
    """One value, so that an interrupt never finds its parts at odds."""

    position: Position = Position()
    is_open: bool = False  # whether the state awaits the scheme's closing
    call: Call | None = None  # that is under way from there


class Standing(NamedTuple):
    """A state, and what each face of an absorber has taken on the way to it."""

    psi: np.ndarray
    drained: np.ndarray


class Integration:
    """Only with `tallies` does it keep `drained` up to date."""

    def __init__(
        self,
        model: Model,
        psi: np.ndarray,
        schedule: Schedule,
        method: Method,
        options: EngineOptions,
        tallies: bool = False,
    ) -> None:
        self.model = model if method.a_in_t else model.with_a_in_w()
        self.psi, self.schedule, self.method, self.options = psi, schedule, method, options
        self.intervals = method.intervals(schedule)
        self._steps_before = [0, *accumulate(interval.steps for interval in self.intervals)]
        self._propagator: Propagator | None = None
        self._place, self._lag = _Place(), method.integrator.lag
        self._stored_open: Standing | None = None
        self._tallies = tallies
        self.drained = np.zeros((*psi.shape[: -len(model.state_shape)], len(face_names(model))))

    @property
    def position(self) -> Position:
        (interval, step), _, call = self._place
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
    def schedule_so_far(self) -> Schedule:
        return self.schedule.cut_at(self.t)

    @property
    def longest_step(self) -> float:
        return max((abs(interval.dt) for interval in self.intervals if interval.steps), default=0.0)

    @property
    def intervals_as_stepped(self) -> list[Interval]:
        """Those that have steps. In one that is too short for the scheme's two ends, these take shorter steps."""
        return [each._replace(steps=max(each.steps, 2 * self._lag)) for each in self.intervals if each.steps]

    @property
    def rounding_error(self) -> float:
        """A bound on what single precision adds to the whole run."""
        return rounding.of_run(self.options.precision, self.model, self.method.integrator, self.intervals)

    def tell_where(self, stop: BaseException) -> None:
        if vars(stop).get("psi") is not self.psi:
            tell_where(stop, self.t, self.steps)
            vars(stop)["psi"] = self.psi

    def jump_to(self, position: Position, closed: Standing, still_open: Standing | None = None) -> None:
        """With what `standings` gave there."""
        self._place, (self.psi, self.drained), self._stored_open = _Place(position), closed, still_open

    def standings(self) -> tuple[Standing, Standing | None]:
        """That at this step and, if the run goes on from an open state, that one too."""
        now = Standing(self.psi, self.drained)
        if not self._place.is_open:
            return now, self._stored_open
        propagator, closed = self.propagator(self.intervals[self.position.interval]), copy(self.psi)
        drained = propagator.complete(propagator.start(closed, 0, self.t, is_open=True))
        return Standing(closed, self.drained + drained), now

    def run(
        self,
        monitor: AccuracyMonitor | None,
        progress: bool | Callable[[int], None] | None,
        measure: Measure | None = None,
        store: SnapshotStore | None = None,
        label: str | None = None,
        until: Until | None = None,
    ) -> None:
        """Go on to the end, or `until` that holds. At each save time, what `measure` gives goes into the `store`.

        An exception carries the state, at a whole step, as `.psi`. A function as `progress` is told the steps done.
        """
        shown = self.model.ranks.rank == 0 and not callable(progress) and progress
        bar = Progress(shown, self.total_steps, label or self.method.name)
        try:
            with self.model.ranks.together():  # all ranks must close the state
                self._run(monitor, progress if callable(progress) else bar, measure, store or SnapshotStore(0), until)
        except BaseException as stop:
            self._close_early(stop)
            self.tell_where(stop)
            raise
        finally:
            bar.close()
            self._propagator = None

    def propagator(self, interval: Interval) -> Propagator:
        if not (self._propagator and interval.fits(self._propagator.dt) and self._propagator.serves(interval.steps)):
            self._propagator = None  # two sets of tables might not fit
            self._propagator = Propagator(
                self.model, interval.dt, self.method.integrator, self.options, interval.steps, self._tallies
            )
        return self._propagator

    def _run(
        self,
        monitor: AccuracyMonitor | None,
        bar: Callable[[int], None],
        measure: Measure | None,
        store: SnapshotStore,
        until: Until | None,
    ) -> None:
        total, times, inspected = self.total_steps, self.schedule.times, self.steps
        for index in range(self.position.interval, len(self.intervals)):
            interval = self.intervals[index]
            while left := interval.steps - self.position.step:
                if until and self._ends_here(until):
                    return
                until_question = 1 + steps_to_next_question(self.steps + 1) if until else math.inf
                until_inspection = inspected + self._steps_between_inspections(monitor, interval) - self.steps
                fewest = max(1, 2 * self._lag - self.position.step)
                steps = int(
                    min(left, max(fewest, min(until_question, until_inspection, store.steps_until_checkpoint())))
                )
                self._advance(interval, steps, bar)
                if monitor and steps + 1 > until_inspection and (inspected := self.steps) < total:
                    monitor.inspect(self.psi, self.t - self._place.is_open * self._lag * interval.dt)
                if steps < left:
                    store.checkpoint(self, at_stop=False)
            if measure and index < len(times):
                store.keep(index, t := float(times[index]), measure(self.psi, t), final=self.steps == total)
            self._place = _Place(Position(index + 1))
            if self.steps < total:
                store.checkpoint(self, at_stop=True)

    def _ends_here(self, until: Until) -> bool:
        """It is asked at the start, after each save time, and now and then in between."""
        if self.position.step and steps_to_next_question(self.steps):
            return False
        closed, still_open = self.standings()
        if ends := until.holds(closed.psi, self.t):
            self.jump_to(self.position, closed, still_open)
        return ends

    def _steps_between_inspections(self, monitor: AccuracyMonitor | None, interval: Interval) -> float:
        if not monitor:
            return math.inf
        soonest = min(SOONEST_INSPECTION, max(1, self.method.integrator.shortest_watch / abs(interval.dt)))
        return min(max(ROUTINE_INSPECTION, self.total_steps / 16), max(soonest, monitor.horizon / abs(interval.dt)))

    def _advance(self, interval: Interval, steps: int, bar: Callable[[int], None]) -> None:
        propagator, before, last = self.propagator(interval), self.steps, self.position.step + steps
        if self._stored_open is not None:
            (self.psi[:], self.drained), self._stored_open = self._stored_open, None
            self._place = self._place._replace(is_open=True)
        # Only an absorber can make the norm grow, in the stages that run backwards.
        checks = before == 0, before + steps == self.total_steps or bool(self.model.layers)
        ends = self._place.is_open, last < interval.steps
        call = propagator.start(self.psi, steps, self.t, interval.time(last), *ends, checks)
        self._place = self._place._replace(call=call)
        self.drained = self.drained + propagator.complete(call, lambda done: bar(before + done))
        self._place = _Place(self.position, bool(call.frame.is_open))
        if propagator.found_a_not_uniform:
            self.model, self.method = self.model.with_a_in_w(), self.method._replace(a_in_t=False)
            self._propagator = None
        bar(self.steps)

    def _close_early(self, stop: BaseException) -> None:
        propagator, (position, is_open, call) = self._propagator, self._place
        if propagator and (call or is_open):
            call = call or Call(propagator.program, self.psi, 0, (self.t, self.t), is_open=True)  # it is never run
            self._place = _Place(position, call=call)
            propagator.close_early(call, stop)
