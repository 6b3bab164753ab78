"""The driver. It checks the request, opens the store, finds the method and integrates."""

import math
from contextlib import ExitStack
from functools import partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._diagnostics import AccuracyMonitor, RunChecks
from .._input import alerts, checks
from .._integrators import default_integrator, select
from .._model import Dirac, Model, StateLike, check_start, face_names, model_of, new_state, shared_out
from .._running import Integration, Method, Position, Schedule, SnapshotStore, Until, UntilLike, with_end_limits
from .._saving import Quantities, SaveLike, by_name, with_faces
from .._schemes import schemes
from .._stepping import EngineOptions, choose
from .._storage import Archive
from .._tolerance import ToleranceSearch, Trial, method_until
from ..units import system_of
from .request import Request
from .solution import Solution


@alerts.once_for_each_cause()
def solve(
    eq: Dirac,
    psi0: StateLike,
    t: ArrayLike,
    dt: float | None = None,
    scheme: str | schemes.Scheme | None = None,
    *,
    tol: float | None = None,
    save_at: ArrayLike | None = None,
    save: SaveLike | None = None,
    until: UntilLike | None = None,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    threads: int | None = None,
    engine: str | None = None,
    progress: bool | None = None,
    dtype: DTypeLike = np.complex128,
) -> Solution:
    """Evolve `psi0`, which is left untouched, to the time `t`, or over `t = (start, end)` in either direction.

    Give `dt`, the longest step, or `tol`, the relative l2 error in time; "chebyshev" needs neither.
    `scheme` is a name in `fd.SCHEMES` or an `fd.Scheme`. It defaults to "S4c", or to "S4RK" where cubic terms need
    that, or with `tol` to the cheapest. The cost of "chebyshev" and of "magnus" does not grow with the speed of light.

    `psi0` may be an ensemble: an array of shape (count, components, *grid.shape), or a list of states. Its members
    take the same steps, `tol` holds for each, and all that is saved gets their axis after that of the time.

    At each time in `save_at` (by default the end), what `save` names is kept (by default "psi"). `save` is
    a list of names, or a dict of names and functions of (psi, t). With `output` it streams to that folder,
    and `resume=True` goes on from the folder's last checkpoint.

    The run ends early once `until(psi, t)` is true, for every member of an ensemble. It is asked at each save time, and
    at least every eighth step. Without `save_at`, what `save` names is then kept at that end; with it, only at the
    times that were reached. With `tol` the run is rehearsed, so `until` must have no memory of earlier calls.

    An `fd.AccuracyWarning` tells of a step, grid or box that is too coarse. A step in doubt is checked by running
    again, unless those warnings are ignored.

    `threads`, `engine` and `dtype` are as in `Stepper`. `progress` forces the bar on or off.
    If Ctrl-C or an error ends the run, the exception has the whole step reached as `.psi`, `.t` and
    `.steps`, and, once saving has begun, all that was saved as `.solution`.
    """
    model = model_of(eq)
    with model.ranks.together(), ExitStack() as cleanup:
        if dt is not None and tol is not None:
            raise ValueError(f"Give dt or tol, not both: got dt = {dt} and tol = {tol}.")
        schedule, options = Schedule.read(t, save_at), EngineOptions(threads, engine, checks.precision(dtype))
        model = model.with_a_in_t(schedule.probes())
        members = None if (given := model.members(psi0)) is None else len(given)
        request = Request(
            schedule=schedule,
            members=members,
            integrator=default_integrator(model) if scheme is None else select(scheme, model),
            scheme_is_named=scheme is not None,
            dt=None if dt is None else schedule.longest_step(dt),
            tol=None if tol is None else checks.positive_number("tol", tol),
            quantities=Quantities(eq, model, save, options, len(schedule.times), members),
            has_save_at=save_at is not None,
            until=None if until is None else Until(model, until),
            output=output,
            resume=resume,
            options=options,
            engine_name=choose(model, options)[0].name,
            progress=progress,
        )
        request.check(model)
        psi = new_state(eq, options.precision, psi0)
        check_start(model_of(eq), psi, schedule.start)
        monitor = _start_monitor(request, model, psi)
        if output is None:
            integration, store = _begin_in_memory(request, model, psi, monitor)
        else:
            integration, store = _begin_on_disk(request, output, model, psi, monitor, cleanup)
        return _integrate(request, eq, psi0, integration, monitor, store)


def _start_monitor(request: Request, model: Model, psi: np.ndarray) -> AccuracyMonitor:
    """With the other checks that need the initial state."""
    monitor = AccuracyMonitor(model, psi, request.schedule.start)
    request.quantities.start_from(psi, monitor.initial_probability, request.schedule.start)
    request.check_saved_functions(model, psi)
    return monitor


def _begin_in_memory(
    request: Request, model: Model, psi: np.ndarray, monitor: AccuracyMonitor
) -> tuple[Integration, SnapshotStore]:
    model, store = with_end_limits(model, request.schedule), SnapshotStore(len(request.schedule.times))
    method, trial = _find_method(request, model, psi, monitor)
    integration = Integration(model, psi, request.schedule, method, request.options, tallies=True)
    # The trial that met the tolerance is the answer, unless the run has to stop on its way.
    if trial and not request.has_save_at:
        integration.jump_to(Position(0, integration.intervals[0].steps), trial.end)
        monitor.adopt(trial.monitor)
    return integration, store


def _begin_on_disk(
    request: Request,
    output: str | PathLike[str],
    model: Model,
    psi: np.ndarray,
    monitor: AccuracyMonitor,
    cleanup: ExitStack,
) -> tuple[Integration, SnapshotStore]:
    """A new run, or a stored one from its checkpoint on."""
    archive = cleanup.enter_context(Archive(output, request, model, psi))
    model = with_end_limits(archive.model, request.schedule)
    if archive.resumed:
        method = archive.stored_method(request.method(monitor))
    else:
        method = _find_method(request, model, psi, monitor)[0]
    integration = Integration(model, psi, request.schedule, method, request.options, tallies=True)
    archive.begin(integration)
    return integration, archive


def _find_method(
    request: Request, model: Model, psi: np.ndarray, monitor: AccuracyMonitor
) -> tuple[Method, Trial | None]:
    """With the trial that proved it, if that made the whole run."""
    if (tol := request.tol) is None:
        return request.method(monitor), None

    def search_for(schedule: Schedule) -> tuple[Method, Trial | None]:
        search = ToleranceSearch(model, psi, schedule, monitor, request.options, request.progress, bool(request.until))
        return search.run(tol, request.integrator, request.scheme_is_named), search.successful

    if not request.until:
        return search_for(request.schedule)
    method = method_until(
        request.until, lambda part: search_for(part)[0], model, psi, request.schedule, request.options
    )
    return method, None


def _integrate(
    request: Request,
    eq: Dirac,
    psi0: StateLike,
    integration: Integration,
    monitor: AccuracyMonitor,
    store: SnapshotStore,
) -> Solution:
    model, run_checks = integration.model, None
    # A stored run that is complete was checked when it ran.
    is_new = integration.t != request.schedule.end or (request.output is None and integration.steps > 0)
    if is_new and not model.ranks.first(alerts.are_ignored()):
        run_checks = RunChecks(
            integration,
            psi0,
            partial(new_state, eq, request.options.precision),
            monitor,
            step_is_proven=request.tol is not None,
        )

    def measure(psi: np.ndarray, t: float) -> dict[str, np.ndarray]:
        if run_checks:
            run_checks.at_stop(psi, t)
        request.quantities.drained = integration.drained
        return request.quantities.measure(psi, t)

    try:
        with monitor.holding():
            integration.run(monitor, request.progress, measure, store, until=request.until)
            if not (request.has_save_at or store.times):  # it has ended early
                store.keep(0, integration.t, measure(integration.psi, integration.t), final=True)
            _check_proven_span(integration)
            store.close(integration)
            left = monitor.inspect(integration.psi, integration.t)
            if run_checks:
                run_checks.after_run(request.progress)
        model.ranks.check_in()  # so that a warning which is an error carries the state on every rank
    except BaseException as stop:
        integration.tell_where(stop)
        vars(stop)["solution"] = _solution(
            request, eq, integration, store, absorbed=math.nan * monitor.initial_probability
        )
        raise
    return _solution(request, eq, integration, store, absorbed=monitor.initial_probability - left)


def _check_proven_span(integration: Integration) -> None:
    """A run that is resumed with another `until` may go further than the search for its tolerance did."""
    method = integration.method
    if abs(integration.t - integration.schedule.start) > method.proven_span:
        integration.method = method._replace(error_estimate=None)
        alerts.warn(
            integration.model.ranks,
            f"This run's step was chosen for tol over a time of {method.proven_span:g}, where until first ended it, "
            "but the run has now gone further. Solve again, into a new folder, to have tol hold at the new end.",
        )


def _solution(
    request: Request, eq: Dirac, integration: Integration, store: SnapshotStore, absorbed: np.ndarray
) -> Solution:
    absorbed = absorbed if eq.absorber else np.zeros_like(absorbed)
    faces = face_names(integration.model)
    return Solution(
        t=integration.t,
        steps=integration.steps,
        scheme=integration.method.name,
        dt=integration.longest_step,
        engine=request.engine_name,
        error_estimate=integration.method.error_estimate,
        absorbed=absorbed if absorbed.ndim else float(absorbed),
        grid=eq.grid,
        parameters=integration.model.parameters,
        times=np.array(store.times),
        saved=with_faces(store.saved(), request.quantities.by_face, faces),
        _psi=integration.psi,
        _spectral=request.quantities.spectral,
        members=request.members,
        _spectrum_basis=request.quantities.spectrum_basis,
        _absorbed_by=by_name(faces, shared_out(absorbed, integration.drained)),
        _units=system_of(eq.delta),
    )
