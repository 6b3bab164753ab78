"""Error against cost."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model import checks
from .._model.equation import Dirac, require_equation
from .._model.schemes import SCHEMES, Scheme, select
from .._stepping.stepper import require_feasible
from . import tolerance
from .accuracy import drive
from .journey import Journey, Method, chebyshev_method
from .schedule import Schedule
from .solve import solve

MOST_RUNS, MOST_REPEATS, REPEAT_FOR = 8, 5, 0.2


@dataclass(frozen=True)
class WorkPrecision:
    """For each scheme's name, arrays of the steps `dt`, the relative l2 `errors` and the `times` in seconds."""

    dt: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    times: Mapping[str, np.ndarray]

    def orders(self, scheme: str) -> np.ndarray:
        """The measured order between each run and the one before; NaN for the first."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.r_[np.nan, np.diff(np.log(self.errors[scheme])) / np.diff(np.log(self.dt[scheme]))]

    def __repr__(self) -> str:
        lines = [f"{'scheme':<12}{'dt':>12}{'error':>12}{'order':>8}{'time (ms)':>12}"]
        for name in self.dt:
            for dt, error, order, seconds in zip(
                self.dt[name], self.errors[name], self.orders(name), self.times[name], strict=True
            ):
                shown = "" if math.isnan(order) else f"{order:.2f}"
                lines.append(f"{name:<12}{dt:>12.5g}{error:>12.2e}{shown:>8}{1e3 * seconds:>12.2f}")
        return "\n".join(lines)

    def plot(self, ax: Any = None, x: str = "time") -> Any:
        """Draw the errors against "time" or "dt", and return the matplotlib axes."""
        from .pictures import plot_work_precision

        return plot_work_precision(self, ax, x)


def work_precision(
    eq: Dirac,
    psi0: Any,
    t: Any,
    schemes: Any = None,
    *,
    dt: Any = None,
    reference: Any = None,
    threads: int | None = None,
    budget: float = 2.0,
) -> WorkPrecision:
    """Measure the error and the time of each scheme; by default, of all that suit the equation.

    `dt` lists the steps to try. Without it the step is halved until the error nears round-off, or until a
    run would take over `budget` seconds. Errors are relative to the state `reference`; by default that
    is Chebyshev's or, where that does not apply, one within 1e-11. Times include building the tables,
    and leave out compilation.
    """
    require_equation(eq)
    schedule, psi, ranks = Schedule.read(t), eq.state(psi0), eq.grid._ranks
    if schedule.span == 0:
        raise ValueError(f"work_precision needs a span of time, got t = {t}.")
    chosen, budget = _chosen(eq, schemes), checks.positive_number("budget", budget)
    steps = (
        None if dt is None else [schedule.longest_step(each) for each in np.atleast_1d(checks.without_units("dt", dt))]
    )
    require_feasible(abs(schedule.span) / min(steps or [math.inf]))
    floor = tolerance.round_off(eq, schedule)
    if reference is None and (eq._sources or eq.absorber):
        reference = solve(eq, psi, t, tol=(floor := max(1e-11, 10 * floor)), threads=threads).psi
    exact = solve(eq, psi, t, scheme="chebyshev", threads=threads).psi if reference is None else eq._read(reference)

    def timed(method: Method, span: Schedule) -> tuple[Journey, float]:
        journey = Journey(drive.for_run(eq, span), eq.state(psi), span, method, {"threads": threads})
        start = time.perf_counter()
        journey.travel(None, False)
        return journey, ranks.max(time.perf_counter() - start)

    def runs(scheme: Scheme | None) -> Iterator[tuple[float, float, float]]:
        if scheme:
            coarsest = abs(schedule.span) / tolerance.first_steps(tolerance.oscillations(eq, psi, schedule), scheme)
            methods = [Method(scheme, step) for step in steps or coarsest / 2.0 ** np.arange(MOST_RUNS)]
        else:
            methods = [chebyshev_method(eq, schedule)]
        timed(methods[0], Schedule.read((schedule.start, schedule.start + 1e-6 * schedule.span)))  # compiles
        for method in methods:
            journey, seconds = timed(method, schedule)
            repeats = int(min(MOST_REPEATS - 1, REPEAT_FOR / seconds))
            seconds = min([seconds, *(timed(method, schedule)[1] for _ in range(repeats))])
            error = eq.grid.norm(journey.psi - exact) / (eq.grid.norm(exact) or 1.0)
            yield journey.longest_step, error, seconds
            if not steps and (error < 100 * floor or 2 * seconds > budget):
                return

    tables = {name: np.array(list(runs(scheme))).T for name, scheme in chosen.items()}
    return WorkPrecision(*({name: table[column] for name, table in tables.items()} for column in range(3)))


def _chosen(eq: Dirac, schemes: Any) -> dict[str, Scheme | None]:
    chosen: dict[str, Scheme | None] = {}
    for given in SCHEMES if schemes is None else [schemes] if isinstance(schemes, str | Scheme) else schemes:
        try:
            scheme = select(given, eq)
        except ValueError:
            if schemes is None:
                continue
            raise
        if chosen.setdefault(name := Method(scheme, 0).name, scheme) != scheme:
            raise ValueError(f"Two schemes are both named {name!r}. Give each its own name.")
    return chosen
