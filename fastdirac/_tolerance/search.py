"""Finds a scheme and a step for a tolerance.

A scheme is run with more and more steps, until the differences between the runs put the last one's error below the
tolerance. Strang's long steps are tried first, where the rest energy allows them, then Magnus steps if they promise to
be cheaper than a splitting, and then that. Each gives way once its runs still to come would cost more than the next
one's. Chebyshev's method needs no proof and its cost is known beforehand, so where it is allowed it is the last.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from .._diagnostics import AccuracyMonitor
from .._domain import squares_by_row
from .._fields import NotUniformError, Scan, scan_for_pulses
from .._input import alerts, copy
from .._integrators import Chebyshev, Integrator, Magnus, Splitting
from .._model import Model
from .._running import Integration, Method, Observer, Progress, Recorder, Schedule, State, Until, method_of, rounding
from .._stepping import EngineOptions
from . import forecast, long_steps
from .long_steps import LongSteps
from .refinement import RoundOffError, StepRefiner

SAMPLED, SAMPLED_AT_LEAST = 2**22, 2**10  # numbers kept of all stops, and of each
FIRST_BEYOND = 1.8  # times the steps at which the error begins to fall: coarser runs tell too little
PATIENCE = 2  # times the forecast for a splitting, that Magnus steps may cost
STURDIEST = "S6RK"  # it keeps its order on a grid that is too coarse for [W,[T,W]] to vanish
STURDY_COST = 3.0  # in T stages, over the phase of the grid's highest mode: from there on that order shows

SCOUT, SCOUT_STEPS = "S4RK", 3  # a scheme for any equation, and its steps over the fewest that make sense
MARGIN = 1.1  # on the span that the last rehearsal reached


class Trial(NamedTuple):
    """The final state of a trial run, and the monitor that watched it."""

    end: State
    monitor: AccuracyMonitor


class ToleranceSearch:
    """A search for the method that meets a tolerance. If a trial proved that method, `successful` is the trial."""

    def __init__(
        self,
        model: Model,
        psi0: np.ndarray,
        schedule: Schedule,
        monitor: AccuracyMonitor,
        options: EngineOptions,
        progress: bool | None,
        is_watched: bool,
    ) -> None:
        self.model, self.psi0, self.schedule, self.monitor = model, psi0, schedule, monitor
        self.options, self.progress, self._is_watched = options, progress, is_watched
        # Errors on the way may exceed the last one, so runs are compared at every stop, on a sample of the points.
        self._stops = len(schedule.times) if np.any(schedule.times != schedule.end) else 0
        self._members, size = len(model.stacked(psi0)), model.whole_size
        self._stride = min(self._stops * self._members * size // SAMPLED, size // SAMPLED_AT_LEAST) | 1
        self._sizes = np.ones(self._members)  # the norms at the latest trial's end, to which all errors are relative
        self._floor = forecast.round_off(model, schedule)
        self._costs = forecast.Costs(model, schedule, self._members)
        self._least_noise = math.inf  # of the methods that rounding has ruled out
        self.successful: Trial | None = None

    def run(self, tol: float, integrator: Integrator, is_named: bool) -> Method:
        """Return a method that meets `tol`. An integrator that the user has not named is replaced by the cheapest."""
        if not any(interval.steps for interval in self.schedule.intervals(math.inf)):
            return Method(integrator, 1.0, 0.0)
        if is_named and (refusal := integrator.refusal(self.model)):  # its A has proved not to be uniform
            raise ValueError(refusal)
        series, budget = None, math.inf
        if integrator.is_exact or (self.model.suits_chebyshev and not is_named):
            chebyshev = Chebyshev.of(self.model)
            series = method_of(chebyshev, self.schedule, None, self.monitor.longest_step, self._is_watched)
            series = series._replace(error_estimate=self._floor + (noise := self._rounding(series)))
            if noise <= tol:
                budget = self._costs.of_run(chebyshev, math.ceil(abs(self.schedule.span) / series.dt))
            elif integrator.is_exact:
                raise rounding.out_of_reach(tol, noise)
            else:
                self._least_noise = noise
        found = None if integrator.is_exact else self._by_trials(tol, integrator if is_named else None, budget)
        return found or cast(Method, series)

    def _by_trials(self, tol: float, named: Integrator | None, budget: float) -> Method | None:
        """Try the candidate schemes in turn. Return None if a series, whose cost is `budget`, is cheaper."""
        model, costs, scan = self.model, self._costs, self._scan()
        phases, strongest = forecast.phases(model, self.psi0, self.schedule), [scan.roughest] if scan else []

        def following(integrator: Integrator) -> float:
            """Count the steps that follow the potentials."""
            return scan.samples / min(2, integrator.stages(0.0)) if scan else 0

        def refiner(integrator: Integrator, phase: float, least: float = 0) -> StepRefiner:
            fewest = max(FIRST_BEYOND * forecast.first_steps(phase, integrator), following(integrator), least)
            expected = forecast.expected_steps(phase, integrator, tol)
            long_below = abs(self.schedule.span) / integrator.longest_short_step
            return StepRefiner(integrator, fewest, expected, tol, self._floor, self._norm, long_below)

        if isinstance(named, Magnus):
            return self._refine(refiner(named, long_steps.phase_to_follow(named, model, phases)))
        splitting, magnus_cost = named or costs.cheapest_splitting(phases.whole, tol), math.inf
        if not (named or model.suits_chebyshev or model.cubic):
            magnus = Magnus.of(model, [*self.schedule.probes()[:3], *strongest])
            magnus_phase = long_steps.phase_to_follow(magnus, model, phases)
            magnus_cost = costs.of_search(magnus, magnus_phase, tol, following(magnus))
        if named in (None, strang := Splitting.named(long_steps.SCHEME)) and long_steps.suit(model, phases):
            long = LongSteps(model, self.schedule, phases, strongest)
            steps = refiner(strang, long_steps.phase_to_follow(strang, model, phases))
            if long.floor < tol / 3 and (found := self._refine(steps, min(budget, magnus_cost), long)):
                return found
        if magnus_cost < (cost := costs.of_search(splitting, phases.whole, tol, following(splitting))):
            with suppress(RoundOffError):  # a splitting may get further
                if found := self._refine(refiner(magnus, magnus_phase), PATIENCE * cost):
                    return found
        if named or model.suits_chebyshev or splitting == (sturdiest := Splitting.named(STURDIEST)):
            return self._refine(refiner(splitting, phases.whole), budget)
        cost = STURDY_COST * abs(self.schedule.span) * model.spectral_range(self.schedule.start)[1]
        found = self._refine(refiner(splitting, phases.whole), patience=cost)
        return found or self._refine(refiner(sturdiest, phases.whole, least=cost / sturdiest.stages(0.0) / 2))

    def _scan(self) -> Scan | None:
        if not self.model.fields.depend_on_time:
            return None
        if (scan := scan_for_pulses(self.model.fields, self.schedule.start, self.schedule.end)).jump is not None:
            raise ValueError(
                f"The potentials jump at t = {scan.jump:.6g}, and no error estimate holds across a jump. Solve each "
                "side with its own equation, smooth the jump, or pass dt=."
            )
        return scan

    def _refine(
        self, refiner: StepRefiner, budget: float = math.inf, long: LongSteps | None = None, patience: float = math.inf
    ) -> Method | None:
        """Return the method, unless the runs to come would cost more than the `budget`, or will not get there.

        Once the error has stalled, no run is made that costs more than `patience`.
        """
        integrator, span = refiner.integrator, abs(self.schedule.span)
        while sum(self._costs.of_run(integrator, steps) for steps in refiner.runs_to_come) < budget:
            dt = long.tuned(refiner.steps, refiner.tol) if long else span / refiner.steps
            if dt is None or (refiner.has_stalled and integrator.stages(dt, refiner.steps) > patience):
                break
            if (noise := self._rounding(method := Method(integrator, dt))) > refiner.tol:
                self._least_noise = min(noise, self._least_noise)
                if long or budget < math.inf:
                    break
                raise rounding.out_of_reach(refiner.tol, self._least_noise)
            trial, result, steps = self._trial(method, may_succeed=refiner.runs > 0)
            sizes, unseen = self._norms(self._by_member(trial.end.psi)), noise
            self._sizes = np.where(sizes, sizes, 1.0)
            if noise and self.model.layers:
                unseen += rounding.left_by_absorber(self.options.precision, noise) * self._shrinkage
                if unseen > refiner.tol and self._shrinkage > 2:
                    raise rounding.too_little_left(refiner.tol, 1 / self._shrinkage)
            if long:
                unseen += long.unseen_error(dt) * self._shrinkage
            if (estimate := refiner.add_run(steps, result, unseen)) is not None:
                self.successful = trial
                return method._replace(error_estimate=float(estimate))
        return None

    @property
    def _shrinkage(self) -> float:
        """The largest ratio of an initial norm to a final one."""
        return self._norm(self._by_member(self.psi0))

    def _rounding(self, method: Method) -> float:
        return rounding.of_run(self.options.precision, self.model, method.integrator, method.intervals(self.schedule))

    def _trial(self, method: Method, may_succeed: bool) -> tuple[Trial, np.ndarray, float]:
        """Make a run. Return it, the numbers to compare in a row for each member, and its effective steps."""
        monitor, store = self.monitor.for_trial(), Recorder(self._sample)
        run = Integration(self.model, copy(self.psi0), self.schedule, method, self.options, tallies=may_succeed)
        run.run(Progress.of(run, self.progress), *[store] * bool(self._stops), *[monitor] * may_succeed)
        if run.model is not self.model:
            raise NotUniformError("The trial had to go on with A in W.")
        result = self._by_member(run.psi)
        if self._stops:
            samples = self._by_member(np.asarray(store.saved()["sample"]).swapaxes(0, 1))
            result = np.hstack([result, samples * math.sqrt(self._stride)])
        # Stops shorten the steps. The effective steps are as many equal ones as would have the same error.
        order, span = method.integrator.order, abs(self.schedule.span)
        weight = sum(each.steps * abs(each.dt / span) ** (order + 1) for each in run.intervals_as_stepped)
        return Trial(run.state(), monitor), result, weight ** (-1 / order)

    def _sample(self, run: Integration, t: float) -> dict[str, np.ndarray]:
        return {"sample": self._by_member(run.psi)[:, :: self._stride]}

    def _by_member(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self._members, -1)

    def _norm(self, result: np.ndarray) -> float:
        """Return the norm of the worst member, relative to its size."""
        return float((self._norms(result) / self._sizes).max())

    def _norms(self, result: np.ndarray) -> np.ndarray:
        """Return each member's largest norm, of its final state and of the samples that follow that in its row."""
        final, samples = np.hsplit(result, [self.psi0.size // self._members])
        squares = squares_by_row(final)[:, None]
        if samples.size:
            squares = np.hstack([squares, squares_by_row(samples.reshape(self._members, self._stops, -1))])
        return np.sqrt(self.model.ranks.sum(squares).max(axis=1))


class ProvenSpan(Observer):
    """An observer that warns if a run, resumed with another `until`, goes further than its `tol` was proven for."""

    def at_end(self, run: Integration) -> None:
        if abs(run.t - run.schedule.start) > (proven := run.method.proven_span):
            run.method = run.method._replace(error_estimate=None)
            alerts.warn(
                run.model.ranks,
                f"This run's step was chosen for tol over a time of {proven:g}, where until first ended it, but the "
                "run has now gone further. Solve again, into a new folder, to have tol hold at the new end.",
            )


def method_until(
    until: Until,
    search: Callable[[Schedule], Method],
    model: Model,
    psi0: np.ndarray,
    schedule: Schedule,
    options: EngineOptions,
) -> Method:
    """Return a method whose error is proven for the part of the schedule that `until` lets the run reach.

    A coarse run finds the end roughly. The method for that span must then end within it, in a rehearsal.
    """

    def span_reached(method: Method) -> float:
        rehearsal = Integration(model, copy(psi0), schedule, method, options)
        rehearsal.run(until)
        return rehearsal.t - schedule.start

    phases = forecast.phases(model, psi0, schedule)
    if model.suits_chebyshev or long_steps.suit(model, phases) or not schedule.span:  # their steps suit any span
        return search(schedule)
    scout: Integrator = Magnus.of(model) if long_steps.is_slow(phases) and not model.cubic else Splitting.named(SCOUT)
    fewest = forecast.first_steps(long_steps.phase_to_follow(scout, model, phases), scout)
    coarse = Method(scout, abs(schedule.span) / (SCOUT_STEPS * fewest))

    def span_scouted() -> float:
        try:
            return span_reached(coarse)
        except FloatingPointError:
            return schedule.span

    if (reached := span_scouted()) != (again := span_scouted()):
        raise ValueError(
            "With tol, until must depend on psi and t alone, since the run is rehearsed. But it ended one rehearsal at "
            f"t = {schedule.start + reached:g}, and the same one again at {schedule.start + again:g}. Give it no "
            "memory of earlier calls, or give dt in place of tol."
        )
    while abs(span := MARGIN * reached) < abs(schedule.span):
        method = search(schedule.cut_at(schedule.start + span))
        if abs(reached := span_reached(method)) <= abs(span):
            return method._replace(proven_span=abs(span))
    return search(schedule)
