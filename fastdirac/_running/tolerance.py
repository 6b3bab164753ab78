"""Finds a scheme and a step for a tolerance.

A splitting is run with more and more steps, until the differences between the runs put the last one's
error below the tolerance. Chebyshev's method needs no such proof and its cost is known beforehand, so
it takes over whenever it is allowed and the runs still to come would cost more.
"""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from .._model import checks, schemes
from .._model.arrays import copy
from .._model.equation import Dirac
from .._model.grid import abs_squared
from .._programs.series import chebyshev_range
from .._spinor import A_NAMES
from .._stepping.stepper import require_feasible
from .accuracy import pulse_scan
from .accuracy.watch import Watch
from .journey import Journey, Keeper, Method, chebyshev_method
from .ladder import FIRST_ERROR, ROUND_OFF, Ladder, t_stages
from .quantities import Quantities
from .schedule import Schedule

PROCESSOR_REPAID = 120  # steps of S4c from which S4p is cheaper
SAMPLED, SAMPLED_AT_LEAST = 2**22, 2**10  # numbers kept of all stops, and of each
CHEBYSHEV_TERM = 1.5  # in T stages, as all costs here are
SET_UP = 1e5  # of one run, in T stages times the numbers in a state


def round_off(eq: Dirac, schedule: Schedule) -> float:
    """The relative error that rounding alone may cause: a unit in the last place of the largest phase."""
    return ROUND_OFF * (abs(schedule.span) * chebyshev_range(eq, schedule.start)[1] + 50)


def read_tolerance(eq: Dirac, schedule: Schedule, tol: Any) -> float:
    if (tolerance := checks.positive_number("tol", tol)) < (floor := round_off(eq, schedule)):
        raise ValueError(
            f"tol = {tol:g} is below the round-off of this run, about {floor:.1e}. Ask for tol={2 * floor:.0e} or more."
        )
    return tolerance


def oscillations(eq: Dirac, psi: np.ndarray, schedule: Schedule) -> float:
    """The phase through which this state's typical frequency turns in the run."""
    grid, density, fields = eq.grid, abs_squared(psi), eq.potentials(schedule.start)
    total = grid._integral(density) or 1.0

    def mean(field: Any) -> float:
        return grid._integral(density * field) / total

    slopes = sum(grid._sum_of_squares(psi - np.roll(psi, 1, axis + 1)) / h**2 for axis, h in enumerate(grid.spacing))
    spread = (fields["V"] - mean(fields["V"])) ** 2 + sum(fields.get(name, 0.0) ** 2 for name in A_NAMES)
    mass = math.sqrt(mean((eq.nu + fields.get("mass", 0.0)) ** 2)) / eq.eps**2
    return abs(schedule.span) * ((mass + math.sqrt(mean(spread))) / eq.delta + math.sqrt(slopes / total) / eq.eps)


def first_steps(phase: float, scheme: schemes.Scheme) -> int:
    """About the fewest steps at which the error has begun to fall. It is then near `FIRST_ERROR`."""
    longest_stage = max(abs(stage.weight) for stage in scheme.stages if stage.operator == "T")
    require_feasible(steps := phase / 3 * (2 * longest_stage) ** 0.6)
    return max(2, math.ceil(steps))


def default_scheme(eq: Dirac, phase: float, tol: float) -> str:
    """The cheapest splitting, by the measurements in docs/choosing.md."""
    form, static = schemes.commutator_form(eq), not (eq._sources or eq.absorber)
    if form == "operator":
        return "S6RK" if tol < 1e-5 else "S4RK"
    if not static:
        return "S6RK" if tol < 1e-7 else "S4c"
    if form == "zero" and tol < 1e-6:
        return "S6g"  # on a coarse grid it loses its order, but Chebyshev then takes over
    return "S4p" if phase / 3 * (FIRST_ERROR / tol) ** 0.25 > PROCESSOR_REPAID else "S4c"


class Search:
    """`run` finds a method. If that was a trial's, `final` is its result and `rehearsal` its watch."""

    def __init__(
        self, eq: Dirac, psi0: np.ndarray, schedule: Schedule, watch: Watch, options: Mapping[str, Any]
    ) -> None:
        self.eq, self.psi0, self.watch, self.options = eq, psi0, watch, options
        self.schedule = schedule
        # Errors on the way may exceed the last one, so runs are compared at every stop, on a sample of the points.
        self._stops = len(schedule.times) if np.any(schedule.times != schedule.end) else 0
        size = eq.components * math.prod(eq.grid.shape)
        self._stride = min(self._stops * size // SAMPLED, size // SAMPLED_AT_LEAST) | 1
        self.final: np.ndarray | None = None
        self.rehearsal = watch.rehearsal()

    def run(self, given: Any, tol: float, progress: bool | None) -> Method:
        eq, span, phase = self.eq, abs(self.schedule.span), oscillations(self.eq, self.psi0, self.schedule)
        scheme, floor = schemes.select(given or default_scheme(eq, phase, tol), eq), round_off(eq, self.schedule)
        if not any(leg.steps for leg in self.schedule.legs(math.inf)):
            return Method(scheme, 1.0, 0.0)
        series, budget = None, math.inf
        if not ((scheme and given) or eq._sources or eq.absorber):
            series = chebyshev_method(eq, self.schedule, watch=self.watch)._replace(error_estimate=floor)
            budget = _chebyshev_cost(eq, span, series.dt)
        if not scheme:
            return cast(Method, series)
        steps = first_steps(phase, scheme)
        if eq._sources:
            samples, _, jump = pulse_scan.scan(eq, self.schedule)
            steps = max(steps, math.ceil(samples / min(2, t_stages(scheme))))
            if jump is not None:
                raise ValueError(
                    f"The potentials jump at t = {jump:.6g}, and no error estimate holds across a jump. Solve each "
                    "side with its own equation, smooth the jump, or pass dt=."
                )
        return self._refine(scheme, Ladder(scheme, steps, tol, floor, self._norm), budget, progress) or cast(
            Method, series
        )

    def _refine(self, scheme: schemes.Scheme, ladder: Ladder, budget: float, progress: bool | None) -> Method | None:
        """None if Chebyshev, which costs `budget`, is cheaper than the runs still to come."""
        span = abs(self.schedule.span)
        set_up = SET_UP / (self.eq.components * math.prod(self.eq.grid.shape)) + 3
        samples = Quantities(self.eq, {"sample": lambda psi, t: psi.ravel()[:: self._stride]})
        while t_stages(scheme) * ladder.steps_to_come + set_up * ladder.runs_to_come < budget:
            method, watch, kept = Method(scheme, span / ladder.steps), self.watch.rehearsal(), Keeper(self._stops)
            trial = Journey(self.eq, copy(self.psi0), self.schedule, method, self.options)
            trial.travel(watch, progress, (samples, kept) if self._stops else None)
            result = trial.psi.ravel().view(float)
            if self._stops:
                result = np.concatenate([result, kept.saved()["sample"].ravel().view(float) * math.sqrt(self._stride)])
            # Stops shorten the steps. This many equal ones would have the same error.
            weight = sum(leg.steps * abs(leg.dt / span) ** (scheme.order + 1) for leg in trial.legs if leg.steps)
            estimate = ladder.climb(
                weight ** (-1 / scheme.order), result, self._norm(result[: 2 * trial.psi.size]) or 1.0
            )
            if estimate is not None:
                self.final, self.rehearsal = trial.psi, watch
                return method._replace(error_estimate=float(estimate))
        return None

    def _norm(self, result: np.ndarray) -> float:
        """The largest norm of the final state and of the samples that follow it."""
        final, samples = result[: 2 * self.psi0.size], result[2 * self.psi0.size :]
        by_stop = samples.reshape(self._stops, -1) if len(samples) else np.zeros((1, 1))
        squares = np.append(np.einsum("ij,ij->i", by_stop, by_stop), np.einsum("i,i", final, final))
        return math.sqrt(self.eq.grid._ranks.sum(squares).max())


def _chebyshev_cost(eq: Dirac, span: float, dt: float) -> float:
    steps = math.ceil(span / dt)
    reach = span / steps * chebyshev_range(eq)[1]
    return CHEBYSHEV_TERM * steps * (reach + 11 * reach ** (1 / 3))
