"""The driver."""

import math
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any

from .._host import ALWAYS_FITS
from .._model import alerts, schemes, states
from .._model.equation import Dirac, require_equation
from .._programs.builder import Blueprint
from .._stepping.choice import choose_engine, thread_count
from .._stepping.stepper import require_feasible, require_forwards
from . import tolerance
from .accuracy import drive
from .accuracy.checks import Checks
from .accuracy.watch import Watch
from .journey import Journey, Keeper, Method, Position, chebyshev_method
from .quantities import Quantities
from .schedule import Schedule
from .solution import Solution


@alerts.once_for_each_cause()
def solve(
    eq: Dirac,
    psi0: Any,
    t: Any,
    dt: float | None = None,
    scheme: Any = None,
    *,
    tol: float | None = None,
    save_at: Any = None,
    save: Any = None,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    threads: int | None = None,
    engine: str | None = None,
    progress: bool | None = None,
) -> Solution:
    """Evolve `psi0`, which is left untouched, to the time `t`, or over `t = (start, end)` in either direction.

    Give `dt`, the longest step, or `tol`, the relative l2 error in time; "chebyshev" needs neither.
    `scheme` is a name in `fd.SCHEMES` or an `fd.Scheme`. It defaults to "S4c", or with `tol` to the cheapest.

    At each time in `save_at` (by default the end), what `save` names is kept (by default "psi"). `save` is
    a list of names, or a dict of names and functions of (psi, t). With `output` it streams to that folder,
    and `resume=True` goes on from the folder's last checkpoint.

    An `fd.AccuracyWarning` tells of a step, grid or box that is too coarse. A step in doubt is checked by running
    again, unless those warnings are ignored.

    `threads` and `engine` are as in `Stepper`. `progress` forces the bar on or off.
    If Ctrl-C or an error ends the run, the exception has the whole step reached as `.psi`, `.t` and
    `.steps`, and, once saving has begun, all that was saved as `.solution`.
    """
    require_equation(eq)
    ranks, options = eq.grid._ranks, {"threads": threads, "engine": engine}
    with ranks.together():
        schedule = Schedule.read(t, save_at)
        require_forwards(eq, schedule.span)
        splitting = schemes.select("S4c" if scheme is None else scheme, eq)
        longest = _longest_step(schedule, dt, tol, splitting)
        engine = choose_engine(eq, engine, thread_count(eq, threads)).name
        if resume and output is None:
            raise ValueError("resume=True needs the folder to resume from. Pass output= as well.")
    times = schedule.start, schedule.end, schedule.times.tolist()
    ranks.require_same("The times, dt, tol, the scheme and resume", times, dt, tol, splitting, resume, output is None)
    quantities = Quantities(eq, save)
    tol = None if tol is None else tolerance.read_tolerance(eq, schedule, tol)
    method = Method(splitting, longest or math.inf) if splitting else chebyshev_method(eq, schedule, longest)
    in_memory = 0 if output is not None or save_at is None else len(schedule.times)
    _require_memory(eq, method, options, in_memory, quantities.snapshot_bytes(), copies=2 if tol is None else 7)

    psi, warns = eq.state(psi0), not ranks.first(alerts.are_ignored())
    states.check_start(eq, psi, schedule.start)
    watch = Watch(eq, psi, schedule.start)
    quantities.initial_probability = watch.initial_probability
    method = method if splitting else chebyshev_method(eq, schedule, longest, watch)
    if in_memory * math.prod(eq.grid.shape) > 2**24 and any(map(callable, quantities.wanted.values())):
        _require_memory(eq, method, options, in_memory, quantities.snapshot_bytes(psi, schedule.start), copies=2)

    with ExitStack() as cleanup:
        keeper, archive, final = Keeper(len(schedule.times)), None, None
        if output is not None:
            from .storage.archive import Archive

            keeper = archive = cleanup.enter_context(Archive(output, resume, quantities, psi, schedule, engine))
            eq = archive.eq
        eq = drive.for_run(eq, schedule)
        if archive and archive.resumed:
            method = archive.stored_method(method, tol, scheme_given=scheme is not None)
        elif tol is not None:
            search = tolerance.Search(eq, psi, schedule, watch, options)
            method = search.run(scheme, tol, progress)
            # The trial that succeeded is the answer, unless the run has to stop on its way.
            if archive is None and save_at is None:
                final = search.final
                watch.adopt(search.rehearsal)
        journey = Journey(eq, psi, schedule, method, options)
        if final is not None:
            journey.jump_to(Position(0, journey.legs[0].steps), final)
        if archive:
            archive.begin(journey, tol)
        checks = None
        if warns and (final is not None or journey.t != schedule.end):
            checks = Checks(journey, psi0, watch, options, step_is_proven=tol is not None)
        return _finish(journey, watch, checks, progress, quantities, keeper, engine)


def _finish(
    journey: Journey,
    watch: Watch,
    checks: Checks | None,
    progress: bool | None,
    quantities: Quantities,
    keeper: Keeper,
    engine: str,
) -> Solution:
    eq, method = journey.eq, journey.method

    def solution() -> Solution:
        return Solution(
            t=journey.t,
            steps=journey.steps,
            scheme=method.name,
            dt=journey.longest_step,
            engine=engine,
            error_estimate=method.error_estimate,
            absorbed=math.nan if eq.absorber else 0.0,
            grid=eq.grid,
            parameters=eq._parameters,
            times=journey.schedule.times[: keeper.kept],
            saved=keeper.saved(),
            _psi=journey.psi,
            _spectral=quantities.spectral,
        )

    try:
        with watch.holding():
            journey.travel(watch, progress, (quantities, keeper), checks.at_stop if checks else None)
            keeper.close(journey)
            left = watch.look(journey.psi, journey.t)
            if checks:
                checks.after_run(progress)
    except BaseException as stop:
        journey.tell_where(stop)
        vars(stop)["solution"] = solution()
        raise
    return replace(solution(), absorbed=watch.initial_probability - left if eq.absorber else 0.0)


def _longest_step(schedule: Schedule, dt: Any, tol: Any, splitting: schemes.Scheme | None) -> float | None:
    if dt is not None and tol is not None:
        raise ValueError(f"Give dt or tol, not both: got dt = {dt} and tol = {tol}.")
    if dt is None:
        if tol is None and splitting:
            raise ValueError(f'{splitting.name} needs a time step. Pass dt=, or tol=, or scheme="chebyshev".')
        return None
    require_feasible(abs(schedule.span) / (longest := schedule.longest_step(dt)))
    return longest


def _require_memory(eq: Dirac, method: Method, options: dict[str, Any], snapshots: int, each: int, copies: int) -> None:
    ranks = eq.grid._ranks
    besides = copies * eq._state_bytes + snapshots * each
    if ranks.max(besides) > ALWAYS_FITS:
        fix = "Save fewer times or only observables, or stream to disk with output=."
        ranks.require_memory(snapshots * each, f"Keeping {snapshots} snapshots", fix)
        threads = thread_count(eq, options["threads"])
        engine = choose_engine(eq, options["engine"], threads)
        Blueprint(eq, 1e-30, method.scheme, engine, threads).require_memory(besides)  # its size does not depend on dt
