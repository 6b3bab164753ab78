"""A state on its way through a schedule."""

import math
from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._host import require_memory
from .._machine.call import Run
from .._model import schemes
from .._model.equation import Dirac
from .._programs.series import CHEBYSHEV_REACH, chebyshev_range
from .._stepping.stepper import Stepper, require_feasible, tell_where
from .accuracy.watch import Watch
from .progress import Progress
from .quantities import Quantities
from .schedule import Leg, Schedule

# Steps between two looks at the state, which cost about a step each.
SOONEST_LOOK, ROUTINE_LOOK = 16, 512
SHORTEST_SERIES = 100.0


class Method(NamedTuple):
    scheme: schemes.Scheme | None  # None is Chebyshev's
    dt: float  # the longest step
    error_estimate: float | None = None

    @property
    def name(self) -> str:
        return self.scheme.name if self.scheme else schemes.CHEBYSHEV


class Position(NamedTuple):
    leg: int = 0
    step: int = 0  # within the leg


class Keeper:
    """Where snapshots go: by default into memory, time first."""

    def __init__(self, count: int) -> None:
        self.count, self.kept = count, 0
        self._arrays: dict[str, np.ndarray] = {}

    def keep(self, index: int, values: dict[str, np.ndarray], final: bool) -> None:
        """With `final`, the state will not change again."""
        for name, value in values.items():
            if final and self.count == 1:
                self._arrays[name] = value[None]
                continue
            if not index:
                require_memory(self.count * value.nbytes, f"Keeping {name!r}", "Stream it to disk with output=.")
            array = self._arrays[name] if index else np.empty((self.count, *value.shape), value.dtype)
            # A function that first returned the integer 0 must not truncate what follows.
            self._arrays[name] = array = array.astype(np.result_type(array, value), copy=False)
            array[index] = value
        self.kept = index + 1

    def saved(self) -> Mapping[str, Any]:
        return {name: array[: self.kept] for name, array in self._arrays.items()}

    def checkpoint(self, journey: "Journey", at_stop: bool) -> None:
        """A chance to record the state."""

    def close(self, journey: "Journey") -> None:
        """The run is complete."""

    def steps_until_checkpoint(self) -> float:
        return math.inf


def chebyshev_method(eq: Dirac, schedule: Schedule, dt: float | None = None, watch: Watch | None = None) -> Method:
    """Without `dt`, steps as long as the series and the watch allow: each costs some terms more."""
    radius = chebyshev_range(eq)[1]
    require_feasible(abs(schedule.span) * radius, "Chebyshev terms")
    reach = max(SHORTEST_SERIES, radius * watch.longest_step(schedule.span)) if watch else math.inf
    return Method(None, dt or min(reach, CHEBYSHEV_REACH) / radius)


class Journey:
    def __init__(
        self, eq: Dirac, psi: np.ndarray, schedule: Schedule, method: Method, options: Mapping[str, Any]
    ) -> None:
        self.eq, self.psi, self.schedule, self.method, self._options = eq, psi, schedule, method, options
        self.legs = list(schedule.legs(method.dt))
        self._steps_before = [0, *accumulate(leg.steps for leg in self.legs)]
        self._stepper: Stepper | None = None
        # One attribute, so that an interrupt never finds the place and the run at odds.
        self._place: tuple[Position, Run | None] = Position(), None

    @property
    def position(self) -> Position:
        (leg, step), run = self._place
        return Position(leg, step + (run.done if run else 0))

    @property
    def steps(self) -> int:
        return self._steps_before[self.position.leg] + self.position.step

    @property
    def total_steps(self) -> int:
        return self._steps_before[-1]

    @property
    def t(self) -> float:
        leg, step = self.position
        return self.legs[leg].time(step) if leg < len(self.legs) else self.schedule.end

    @property
    def longest_step(self) -> float:
        return max((abs(leg.dt) for leg in self.legs if leg.steps), default=0.0)

    def tell_where(self, stop: BaseException) -> None:
        if vars(stop).get("psi") is not self.psi:
            tell_where(stop, self.t, self.steps)
            vars(stop)["psi"] = self.psi

    def jump_to(self, position: Position, psi: np.ndarray) -> None:
        self._place, self.psi = (position, None), psi

    def travel(
        self,
        watch: Watch | None,
        progress: bool | None,
        keep: tuple[Quantities, Keeper] | None = None,
        at_stop: Callable[[np.ndarray, float], None] | None = None,
        label: str | None = None,
    ) -> None:
        """Go on to the end. An exception carries the state, at a whole step, as `.psi`."""
        total, times = self.total_steps, self.schedule.times
        quantities, keeper = keep or (None, Keeper(0))
        bar = Progress(self.eq.grid._ranks.rank == 0 and progress, total, label or self.method.name)
        looked = self.steps
        try:
            for index in range(self.position.leg, len(self.legs)):
                leg = self.legs[index]
                while left := leg.steps - self.position.step:
                    until_look = looked + self._steps_between_looks(watch, leg) - self.steps
                    steps = int(max(1, min(left, until_look, keeper.steps_until_checkpoint())))
                    self._advance(leg, steps, bar)
                    if watch and steps + 1 > until_look and (looked := self.steps) < total:
                        watch.look(self.psi, self.t)
                    if steps < left:
                        keeper.checkpoint(self, at_stop=False)
                if at_stop and index < len(times):
                    at_stop(self.psi, float(times[index]))
                if quantities and index < len(times):
                    keeper.keep(index, quantities.measure(self.psi, float(times[index])), final=self.steps == total)
                self._place = Position(index + 1), None
                if self.steps < total:
                    keeper.checkpoint(self, at_stop=True)
        except BaseException as stop:
            self.tell_where(stop)
            raise
        finally:
            bar.close()
            self._stepper = None

    def _steps_between_looks(self, watch: Watch | None, leg: Leg) -> float:
        if not watch:
            return math.inf
        now_and_then = max(ROUTINE_LOOK, self.total_steps / 16)
        return min(now_and_then, max(SOONEST_LOOK if self.method.scheme else 1, watch.horizon / abs(leg.dt)))

    def stepper(self, leg: Leg) -> Stepper:
        if not (self._stepper and leg.fits(self._stepper.dt)):
            self._stepper = None  # two sets of tables might not fit
            self._stepper = Stepper(self.eq, leg.dt, self.method.scheme or schemes.CHEBYSHEV, **self._options)
        return self._stepper

    def _advance(self, leg: Leg, steps: int, bar: Progress) -> None:
        stepper = self.stepper(leg)
        before, run = self.steps, stepper._start(self.psi, steps, self.t, leg.time(self.position.step + steps))
        self._place = self.position, run
        stepper._complete(run, lambda done: bar(before + done))
        self._place = self.position, None
        bar(self.steps)
