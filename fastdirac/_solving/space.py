"""The error that the grid causes, from the same run on several grids."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics import check_pulses, check_static_features
from .._input import StateLike, alerts, checks
from .._integrators import Chebyshev
from .._model import Dirac, Grid, model_of, on_another_grid, one_state, resample, unresolved_arrays
from .._running import Schedule, rounding
from .._schemes import Scheme
from .._stepping import next_fast_size
from .._tolerance import forecast
from .solution import Solution
from .solve import solve

FINER = 1.5  # times the points on each axis, for a run that stands in for the exact one
MOST_POINTS = 300  # times those of the given grid, from which no finer one is tried
RINGING, NEGLIGIBLE = 10, 1e-12  # times the error in question, for the phase from an array's highest modes
Shape = tuple[int, ...]


def space_error(
    eq: Dirac,
    psi0: StateLike,
    t: ArrayLike,
    dt: float | None = None,
    scheme: str | Scheme | None = None,
    *,
    tol: float | None = None,
    threads: int | None = None,
) -> float:
    """Estimate the error that the grid causes in the final state of `fd.solve` with these arguments.

    The run is repeated with the same steps, on at least 1.5 times as many points along each axis. Functions are
    evaluated again there, and so are arrays from `fd.fields` and `fd.coulomb`, which keep their formula. Other arrays
    are resampled. With a discontinuous field, the true error can be several times as large.

    Parameters
    ----------
    eq
        The equation, on the grid in question.
    psi0
        One initial state: an array of shape (components, *grid.shape), or anything else that `eq.state` takes.
    t
        The end time, or (start, end), in the equation's unit of time.
    dt, scheme, tol
        The longest time step, the scheme and the relative l2 error in time, as in `fd.solve`.
    threads
        The most threads to use.

    Returns
    -------
    The relative l2 error, as a float. With an absorber it is relative to the norm that is left, but to at least 1e-3 of
    the initial one. If the error of a face's share of the initial probability is larger, that is returned.

    Examples
    --------
    >>> def error(points):
    ...     eq = fd.Dirac(fd.Grid((-10, 10), points), V=lambda x: np.exp(-x**2))
    ...     return fd.space_error(eq, [lambda x: np.exp(-x**2), 0], t=1, dt=0.1)
    >>> error(32) > 1e-3, error(128) < 1e-9
    (True, True)
    """
    with model_of(eq).ranks.together():
        runs = _Runs(eq, psi0, t, dt, scheme, tol, threads)
        error = _distance(runs.given, finer := runs.on(_finer(eq.grid.shape)))
        runs.check_features(finer)
        _check_arrays(eq, Schedule.read(t), max(error, NEGLIGIBLE))
        return error


def coarsest_grid(
    eq: Dirac,
    psi0: StateLike,
    t: ArrayLike,
    tol: float,
    *,
    dt: float | None = None,
    scheme: str | Scheme | None = None,
    threads: int | None = None,
) -> Grid:
    """Find the coarsest grid of fast sizes, over the same box, whose error in space stays below `tol`.

    Functions are evaluated again on each grid, and so are arrays from `fd.fields` and `fd.coulomb`, which keep their
    formula. Other arrays are resampled.

    Parameters
    ----------
    eq
        The equation. The search starts from its grid.
    psi0
        One initial state: an array of shape (components, *grid.shape), or anything else that `eq.state` takes.
    t
        The end time, or (start, end), in the equation's unit of time.
    tol
        The relative l2 error in space that the final state may have, as `fd.space_error` measures it.
    dt, scheme
        The longest time step and the scheme, as in `fd.solve`. All runs take the same steps. Without `dt`, those have
        an error of a tenth of `tol`.
    threads
        The most threads to use.

    Returns
    -------
    An `fd.Grid`, which may be finer than `eq.grid`.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-10, 10), 256), V=lambda x: np.exp(-x**2))
    >>> grid = fd.coarsest_grid(eq, [lambda x: np.exp(-x**2), 0], t=1, tol=1e-4, dt=0.1)
    >>> 32 < grid.shape[0] < 128
    True
    """
    model = model_of(eq)
    with model.ranks.together():
        schedule, tol = Schedule.read(t), checks.positive_number("tol", tol)
        forecast.require_above_round_off(model, schedule, tol, margin=30)
        _check_arrays(eq, schedule, tol)
        runs = _Runs(eq, psi0, t, dt, scheme, tol / 10 if dt is None else None, threads)
        reference, shape, doubt = _converged(runs, tol)
        runs.check_features(reference)

        def will_do(shape: Shape) -> bool:
            return runs.error(shape, reference) + 2 * doubt <= tol

        def shrunk(points: int, axis: int) -> Shape:
            """Return the shape with so many points on this axis, and all other axes in proportion."""
            return next_fast_size([math.ceil(n * points / shape[axis]) for n in shape])

        longest = shape.index(max(shape))
        shape = _first(will_do, [shrunk(n, longest) for n in _fast_sizes(shape[longest], len(shape))])
        for axis in range(len(shape)) if len(shape) > 1 else ():
            sizes = _fast_sizes(shape[axis], len(shape))
            shape = _first(will_do, [(*shape[:axis], n, *shape[axis + 1 :]) for n in sizes])
        return runs.grid(shape)


def _check_arrays(eq: Dirac, schedule: Schedule, error: float) -> None:
    """Warn of a field that is an array, if resampling it may spoil an error of this size."""
    for name, energy in unresolved_arrays(eq).items():
        if energy * abs(schedule.span) / eq.delta > RINGING * error:
            alerts.warn(
                model_of(eq).ranks,
                f"{name} is an array that is not smooth and periodic on this grid, so its Fourier series rings between "
                f"the points, and the error in space may come out wrong. Give {name} as a function of the coordinates.",
            )


class _Runs:
    """The runs of one problem on any grid, with the steps that the `given` run took on the equation's own."""

    def __init__(
        self,
        eq: Dirac,
        psi0: StateLike,
        t: ArrayLike,
        dt: float | None,
        scheme: str | Scheme | None,
        tol: float | None,
        threads: int | None,
    ) -> None:
        self._eq, self._t, self._threads = eq, t, threads
        parts = psi0 if isinstance(psi0, list | tuple) else [psi0]
        self._formula = psi0 if all(callable(part) or isinstance(part, Number) for part in parts) else None
        self._psi0 = one_state(eq, psi0, "A comparison of grids")
        check_pulses(model_of(eq), Schedule.read(t), self._psi0)
        with alerts.silenced():
            self.given = solve(eq, self._psi0, t, dt, scheme, tol=tol, threads=threads)
        self._scheme = scheme or self.given.scheme
        is_a_series = self.given.scheme == Chebyshev.name and not isinstance(scheme, Scheme)
        self._dt = None if is_a_series else self.given.dt or 1.0

    def grid(self, shape: Shape) -> Grid:
        return Grid(self._eq.grid.bounds, shape, model_of(self._eq).ranks.comm)

    def on(self, shape: Shape) -> Solution:
        try:
            with alerts.silenced():
                eq = on_another_grid(self._eq, self.grid(shape))
                return solve(eq, self._start(eq), self._t, self._dt, self._scheme, threads=self._threads)
        except ValueError as error:
            error.add_note(f"This came on a trial grid of {shape}, on which all functions are evaluated again.")
            raise

    def check_features(self, finest: Solution) -> None:
        """Warn of a feature that even the finest grid misses, which no difference between two runs can show."""
        with alerts.silenced():
            model = model_of(on_another_grid(self._eq, finest.grid))
        check_static_features(model, finest.steps, model.free.light_speed)

    def _start(self, eq: Dirac) -> np.ndarray:
        if self._formula is None:
            return resample(self._psi0, self._eq.grid, eq.grid)
        psi0 = eq.state(self._formula)
        psi0 *= self._eq.grid.norm(self._psi0) / (eq.grid.norm(psi0) or 1.0)  # a function may normalise by a plain sum
        return psi0

    def error(self, shape: Shape, reference: Solution) -> float:
        """Return the error on a grid, which is infinite if that is too coarse even for the absorber or the ranks."""
        try:
            with model_of(self._eq).ranks.together():
                return _distance(self.on(shape), reference)
        except (ValueError, FloatingPointError):
            return math.inf


def _converged(runs: _Runs, tol: float) -> tuple[Solution, Shape, float]:
    """Return a run, the fast shape of a coarser one that is well within `tol` of it, and their distance."""
    fine = runs.given
    sizes = [_fast_sizes(math.floor(n / FINER), fine.grid.ndim) for n in fine.grid.shape]
    shape = tuple(each[-1] for each in sizes if each)
    doubt = runs.error(shape, fine) if all(sizes) else math.inf
    while doubt > tol / 3 or shape != next_fast_size(shape):
        coarse, shape = fine, fine.grid.shape
        if math.prod(_finer(shape)) > MOST_POINTS * math.prod(runs.given.grid.shape):
            raise ValueError(
                f"No grid up to {shape} meets tol = {tol:g}: the last two differ by {doubt:.1e}. Smooth any jump of a "
                "field or of psi0, those at the box's faces and the core of fd.coulomb too, or shorten dt, or ask "
                "for less."
            )
        fine = runs.on(_finer(shape))
        doubt = _distance(coarse, fine)
    return fine, shape, doubt


def _first(will_do: Callable[[Shape], bool], shapes: Sequence[Shape]) -> Shape:
    """Find by bisection the first shape that will do. The last is known to do."""
    return shapes[bisect_left(shapes[:-1], True, key=will_do)]


def _finer(shape: Shape) -> Shape:
    return next_fast_size([math.ceil(FINER * n) for n in shape])


def _fast_sizes(most: int, ndim: int) -> list[int]:
    sizes = [0]
    while (size := next_fast_size(sizes[-1] + 1, ndim)) <= most:
        sizes.append(size)
    return sizes[1:]


def _distance(coarse: Solution, fine: Solution) -> float:
    difference = resample(coarse.psi, coarse.grid, fine.grid)
    difference -= fine.psi
    left = fine.grid.norm(fine.psi)
    initial = float(left**2 + fine.absorbed) or 1.0
    of_drains = [abs(taken - coarse.absorbed_by[face]) / initial for face, taken in fine.absorbed_by.items()]
    return float(max([fine.grid.norm(difference) / max(left, rounding.least_share() * math.sqrt(initial)), *of_drains]))
