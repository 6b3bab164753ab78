"""The error of each scheme against its cost."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._input import StateLike, checks, copy
from .._integrators import SCHEMES, Integrator, select
from .._model import Dirac, Model, model_of, one_state
from .._plotting import plot_errors
from .._precision import DOUBLE
from .._running import Integration, Method, Schedule, method_of, rounding
from .._schemes import Scheme
from .._stepping import EngineOptions, require_feasible
from .._tolerance import forecast, long_steps
from .solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SchemesLike: TypeAlias = str | Scheme | Iterable[str | Scheme]

MOST_RUNS, MOST_REPEATS, REPEAT_FOR = 8, 5, 0.2


@dataclass(frozen=True)
class WorkPrecision:
    """The result of `fd.work_precision`. Each attribute maps a scheme's name to an array of shape (runs,).

    Attributes
    ----------
    dt
        The longest step of each run, in the equation's unit of time.
    errors
        The relative l2 error of each run's final state. With an absorber, it is relative to the same as `tol`.
    times
        The time that each run took, in seconds.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 128), V=lambda x: np.exp(-x**2))
    >>> result = fd.work_precision(eq, fd.wave_packet(eq, 0, 1, 2), 1, "S2", dt=[0.1, 0.05])
    >>> result.dt["S2"].tolist(), result.errors["S2"].shape
    ([0.1, 0.05], (2,))
    """

    dt: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]
    times: Mapping[str, np.ndarray]

    def orders(self, scheme: str) -> np.ndarray:
        """Return the order of convergence that is measured between each run and the one before.

        Parameters
        ----------
        scheme
            The name of a scheme that was measured.

        Returns
        -------
        An array of shape (runs,), whose first entry is NaN.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-20, 20), 128), V=lambda x: np.exp(-x**2))
        >>> result = fd.work_precision(eq, fd.wave_packet(eq, 0, 1, 2), 1, "S4c", dt=[0.1, 0.05])
        >>> result.orders("S4c").round(1).tolist()
        [nan, 4.0]
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.r_[np.nan, np.diff(np.log(self.errors[scheme])) / np.diff(np.log(self.dt[scheme]))]

    def __repr__(self) -> str:
        lines = [f"{'scheme':<12}{'dt':>12}{'error':>12}{'order':>8}{'time (ms)':>12}"]
        for name in self.dt:
            columns = self.dt[name], self.errors[name], self.orders(name), self.times[name]
            for dt, error, order, seconds in zip(*columns, strict=True):
                shown = "" if math.isnan(order) else f"{order:.2f}"
                lines.append(f"{name:<12}{dt:>12.5g}{error:>12.2e}{shown:>8}{1e3 * seconds:>12.2f}")
        return "\n".join(lines)

    def plot(self, ax: Axes | None = None, x: str = "time") -> Axes:
        """Draw each scheme's errors on logarithmic axes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default a new figure is made.
        x
            What to draw them against: "time" for the seconds that a run took, or "dt" for its step.

        Returns
        -------
        The axes.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-20, 20), 128), V=lambda x: np.exp(-x**2))
        >>> result = fd.work_precision(eq, fd.wave_packet(eq, 0, 1, 2), 1, "S2", dt=[0.1, 0.05])
        >>> result.plot(x="dt").get_xlabel()
        'time step'
        """
        if x == "time":
            return plot_errors(self.errors, self.times, "time to solution (s)", ax)
        if x == "dt":
            return plot_errors(self.errors, self.dt, "time step", ax)
        raise ValueError(f'x must be "time" or "dt", got {x!r}.')


def work_precision(
    eq: Dirac,
    psi0: StateLike,
    t: ArrayLike,
    schemes: SchemesLike | None = None,
    *,
    dt: ArrayLike | None = None,
    reference: StateLike | None = None,
    threads: int | None = None,
    budget: float = 2.0,
    dtype: DTypeLike = np.complex128,
) -> WorkPrecision:
    """Measure the error and the running time of each scheme, over a range of steps.

    The times include building the tables, and leave out compilation.

    Parameters
    ----------
    eq
        The equation.
    psi0
        One initial state: an array of shape (components, *grid.shape), or anything else that `eq.state` takes.
    t
        The end time, or (start, end), in the equation's unit of time.
    schemes
        A name in `fd.SCHEMES`, an `fd.Scheme`, or a list of those. The default is all that suit the equation.
    dt
        The time steps to try, of shape (runs,). By default the step is halved until the error nears round-off, or until
        a run would take over `budget`, for at most eight runs.
    reference
        The final state that errors are measured against, of shape (components, *grid.shape). The default comes from
        Chebyshev's method or, where that does not apply, from a run within 1e-11.
    threads
        The most threads to use.
    budget
        The seconds that one run may take, if `dt` is not given.
    dtype
        `np.complex128` or `np.complex64`, for the timed runs. The reference is in double precision.

    Returns
    -------
    An `fd.WorkPrecision`, with arrays of shape (runs,) for each scheme. It prints as a table.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 128), V=lambda x: np.exp(-x**2))
    >>> result = fd.work_precision(eq, fd.wave_packet(eq, 0, 1, 2), t=1, schemes=["S2", "S4c"], dt=[0.1, 0.05])
    >>> bool(np.all(result.errors["S4c"] < result.errors["S2"] / 100))
    True
    """
    model = model_of(eq)
    with model.ranks.together():
        schedule, psi = Schedule.read(t), one_state(eq, psi0, "work_precision")
        model = model.with_uniform_A_in_kinetic(schedule.probes())
        options = EngineOptions(threads, None, checks.precision(dtype))
        if schedule.span == 0:
            raise ValueError(f"work_precision needs a span of time, got t = {t!r}.")
        listed = None if schemes is None else [schemes] if isinstance(schemes, str | Scheme) else list(schemes)
        _chosen(model, listed)  # a scheme may be refused before the reference is computed
        budget = checks.positive_number("budget", budget)
        steps = [] if dt is None else list(map(schedule.longest_step, np.atleast_1d(checks.without_units("dt", dt))))
        require_feasible(abs(schedule.span) / min(steps, default=math.inf))
        floor = forecast.round_off(model, schedule)
        if reference is None and model.suits_chebyshev:
            reference = solve(eq, psi, t, scheme="chebyshev", threads=threads).psi
        elif reference is None:
            reference = solve(eq, psi, t, tol=(floor := max(1e-11, 10 * floor)), threads=threads).psi
        start = psi if options.precision == DOUBLE else Dirac.state(eq, psi, dtype)
        problem = _Problem(model, start, schedule, model.as_state(reference), options)
        tables = model.retrying(lambda model: problem._replace(model=model).tables(listed, steps, floor, budget))
    return WorkPrecision(*({name: table[column] for name, table in tables.items()} for column in range(3)))


class _Problem(NamedTuple):
    """A problem with its exact solution, on which schemes are timed."""

    model: Model
    psi0: np.ndarray
    schedule: Schedule
    exact: np.ndarray
    options: EngineOptions

    def tables(
        self, schemes: list[str | Scheme] | None, steps: list[float], floor: float, budget: float
    ) -> dict[str, np.ndarray]:
        """Return each scheme's steps, errors and seconds, as three rows."""
        chosen = _chosen(self.model, schemes).items()
        return {name: np.array(list(self.runs(each, steps, floor, budget))).T for name, each in chosen}

    def runs(
        self, integrator: Integrator, steps: list[float], floor: float, budget: float
    ) -> Iterator[tuple[float, float, float]]:
        """Yield each run's step, error and seconds. Without `steps`, the runs end near the `floor` or the `budget`."""
        model, psi0, schedule, exact, options = self
        size = max(model.grid.norm(exact), rounding.least_share(options.precision) * model.grid.norm(psi0)) or 1.0
        if integrator.is_exact:
            methods = [method_of(integrator, schedule, None)]
        else:
            phase = long_steps.phase_to_follow(integrator, model, forecast.phases(model, psi0, schedule))
            coarsest = abs(schedule.span) / forecast.first_steps(phase, integrator)
            methods = [Method(integrator, step) for step in steps or coarsest / 2.0 ** np.arange(MOST_RUNS)]
        self._timed(methods[0], Schedule.read((schedule.start, schedule.start + 1e-6 * schedule.span)))  # compiles
        for method in methods:
            run, seconds = self._timed(method, schedule)
            repeats = int(min(MOST_REPEATS - 1, REPEAT_FOR / seconds))
            seconds = min([seconds, *(self._timed(method, schedule)[1] for _ in range(repeats))])
            error = model.grid.norm(run.psi - exact) / size
            yield run.longest_step, error, seconds
            if not steps and (error < 100 * floor + run.rounding_error or 2 * seconds > budget):
                return

    def _timed(self, method: Method, schedule: Schedule) -> tuple[Integration, float]:
        model = self.model.during(schedule.start, schedule.end)
        run = Integration(model, copy(self.psi0), schedule, method, self.options)
        start = time.perf_counter()
        run.run()
        return run, self.model.ranks.max(time.perf_counter() - start)


def _chosen(model: Model, schemes: list[str | Scheme] | None) -> dict[str, Integrator]:
    """Return the integrators of these schemes by name, or by default of all that suit the model."""
    chosen: dict[str, Integrator] = {}
    for given in SCHEMES if schemes is None else schemes:
        try:
            integrator = select(given, model)
        except ValueError:
            if schemes is None:
                continue
            raise
        if chosen.setdefault(name := integrator.name, integrator) != integrator:
            raise ValueError(f"Two schemes are both named {name!r}. Give each its own name.")
    return chosen
