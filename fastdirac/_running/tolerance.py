"""Finds a scheme and a step for a tolerance.

A splitting is run with more and more steps, until the differences between the runs put the last one's
error below the tolerance. Chebyshev's method needs no such proof and its cost is known beforehand, so
it takes over whenever it is allowed and the runs still to come would cost more.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from .._model import schemes
from .._model.input.arrays import copy
from .._model.local_grid import abs_squared
from .._model.model import Model
from .._model.schemes import t_stages
from .._spinor import A_NAMES
from .._stepping.choice import EngineOptions
from .._stepping.propagator import require_feasible
from .accuracy import pulse_scan
from .accuracy.monitor import AccuracyMonitor
from .integration import Integration
from .method import Method, chebyshev_method
from .refinement import FIRST_ERROR, ROUND_OFF, StepRefiner
from .schedule import Schedule
from .snapshots import SnapshotStore

PROCESSOR_REPAID = 120  # steps of S4c from which S4p is cheaper
SAMPLED, SAMPLED_AT_LEAST = 2**22, 2**10  # numbers kept of all stops, and of each
CHEBYSHEV_TERM = 1.5  # in T stages, as all costs here are
SET_UP = 1e5  # of one run, in T stages times the numbers in a state


def round_off(model: Model, schedule: Schedule) -> float:
    """The relative error that rounding alone may cause: a unit in the last place of the largest phase."""
    return ROUND_OFF * (abs(schedule.span) * model.spectral_range(schedule.start)[1] + 50)


def require_above_round_off(model: Model, schedule: Schedule, tol: float) -> None:
    if tol < (floor := round_off(model, schedule)):
        raise ValueError(
            f"tol = {tol:g} is below the round-off of this run, about {floor:.1e}. Ask for tol={2 * floor:.0e} or more."
        )


def oscillations(model: Model, psi: np.ndarray, schedule: Schedule) -> float:
    """The phase through which this state's typical frequency turns in the run."""
    grid, free, density, fields = model.grid, model.free, abs_squared(psi), model.fields.at(schedule.start)
    total = grid.integral(density) or 1.0

    def mean(field: np.ndarray | float) -> float:
        return grid.integral(density * field) / total

    differences = (grid.sum_of_squares(psi - np.roll(psi, 1, 1 + axis)) for axis in range(grid.ndim))
    wavenumbers = [math.sqrt(square / total) / h for square, h in zip(differences, grid.spacing, strict=True)]
    spread = (fields["V"] - mean(fields["V"])) ** 2 + sum(fields.get(name, 0.0) ** 2 for name in A_NAMES)
    energy = math.sqrt(mean(free.mass_energy(fields.get("mass", 0.0)) ** 2)) + math.sqrt(mean(spread))
    return abs(schedule.span) * (energy / model.delta + math.hypot(*free.frequencies(wavenumbers)))


def first_steps(phase: float, scheme: schemes.Scheme) -> int:
    """About the fewest steps at which the error has begun to fall. It is then near `FIRST_ERROR`."""
    longest_stage = max(abs(stage.weight) for stage in scheme.stages if stage.operator == "T")
    require_feasible(steps := phase / 3 * (2 * longest_stage) ** 0.6)
    return max(2, math.ceil(steps))


def default_scheme(model: Model, phase: float, tol: float) -> str:
    """The cheapest splitting, by the measurements in docs/choosing.md."""
    form = model.commutator_form
    if form == "operator":
        return "S6RK" if tol < 1e-5 else "S4RK"
    if not model.conserves_energy:
        return "S6RK" if tol < 1e-7 else "S4c"
    if form == "zero" and tol < 1e-6:
        return "S6g"  # on a coarse grid it loses its order, but Chebyshev then takes over
    return "S4p" if phase / 3 * (FIRST_ERROR / tol) ** 0.25 > PROCESSOR_REPAID else "S4c"


class Trial(NamedTuple):
    psi: np.ndarray  # at its end
    monitor: AccuracyMonitor


class ToleranceSearch:
    """`run` finds a method. If that was a trial's, `successful` is that trial."""

    def __init__(
        self,
        model: Model,
        psi0: np.ndarray,
        schedule: Schedule,
        monitor: AccuracyMonitor,
        options: EngineOptions,
        progress: bool | None,
    ) -> None:
        self.model, self.psi0, self.schedule, self.monitor = model, psi0, schedule, monitor
        self.options, self.progress = options, progress
        # Errors on the way may exceed the last one, so runs are compared at every stop, on a sample of the points.
        self._stops = len(schedule.times) if np.any(schedule.times != schedule.end) else 0
        self._stride = min(self._stops * model.whole_size // SAMPLED, model.whole_size // SAMPLED_AT_LEAST) | 1
        self.successful: Trial | None = None

    def run(self, tol: float, scheme: schemes.Scheme | None, is_named: bool) -> Method:
        """A scheme that the user has not named is replaced by the cheapest."""
        model, schedule, phase = self.model, self.schedule, oscillations(self.model, self.psi0, self.schedule)
        scheme = scheme if is_named else schemes.select(default_scheme(model, phase, tol), model)
        if not any(interval.steps for interval in schedule.intervals(math.inf)):
            return Method(scheme, 1.0, 0.0)
        series, budget, floor = None, math.inf, round_off(model, schedule)
        if model.conserves_energy and not (scheme and is_named):
            series = chebyshev_method(model, schedule, monitor=self.monitor)._replace(error_estimate=floor)
            budget = _chebyshev_cost(model, abs(schedule.span), series.dt)
        found = None
        if scheme:
            steps = max(first_steps(phase, scheme), self._steps_that_follow_the_drive(scheme))
            found = self._refine(scheme, StepRefiner(scheme, steps, tol, floor, self._norm), budget)
        return cast(Method, found or series)

    def _steps_that_follow_the_drive(self, scheme: schemes.Scheme) -> int:
        if not self.model.fields.depend_on_time:
            return 0
        samples, _, jump = pulse_scan.scan(self.model.fields, self.schedule)
        if jump is not None:
            raise ValueError(
                f"The potentials jump at t = {jump:.6g}, and no error estimate holds across a jump. Solve each "
                "side with its own equation, smooth the jump, or pass dt=."
            )
        return math.ceil(samples / min(2, t_stages(scheme)))

    def _refine(self, scheme: schemes.Scheme, refiner: StepRefiner, budget: float) -> Method | None:
        """None if Chebyshev, which costs `budget`, is cheaper than the runs still to come."""
        span, set_up = abs(self.schedule.span), SET_UP / self.model.whole_size + 3
        while t_stages(scheme) * refiner.steps_to_come + set_up * refiner.runs_to_come < budget:
            method, monitor = Method(scheme, span / refiner.steps), self.monitor.for_trial()
            trial, store = (
                Integration(self.model, copy(self.psi0), self.schedule, method, self.options),
                SnapshotStore(self._stops),
            )
            trial.run(monitor, self.progress, self._sample if self._stops else None, store)
            result = trial.psi.ravel().view(float)
            if self._stops:
                samples = np.ravel(store.saved()["sample"]).view(float)
                result = np.concatenate([result, samples * math.sqrt(self._stride)])
            # Stops shorten the steps. This many equal ones would have the same error.
            weight = sum(
                each.steps * abs(each.dt / span) ** (scheme.order + 1) for each in trial.intervals if each.steps
            )
            size = self._norm(result[: 2 * trial.psi.size]) or 1.0
            if (estimate := refiner.add_run(weight ** (-1 / scheme.order), result, size)) is not None:
                self.successful = Trial(trial.psi, monitor)
                return method._replace(error_estimate=float(estimate))
        return None

    def _sample(self, psi: np.ndarray, t: float) -> dict[str, np.ndarray]:
        return {"sample": psi.ravel()[:: self._stride]}

    def _norm(self, result: np.ndarray) -> float:
        """The largest norm of the final state and of the samples that follow it."""
        final, samples = result[: 2 * self.psi0.size], result[2 * self.psi0.size :]
        by_stop = samples.reshape(self._stops, -1) if len(samples) else np.zeros((1, 1))
        squares = np.append(np.einsum("ij,ij->i", by_stop, by_stop), np.einsum("i,i", final, final))
        return math.sqrt(self.model.ranks.sum(squares).max())


def _chebyshev_cost(model: Model, span: float, dt: float) -> float:
    steps = math.ceil(span / dt)
    reach = span / steps * model.spectral_range()[1]
    return CHEBYSHEV_TERM * steps * (reach + 11 * reach ** (1 / 3))
