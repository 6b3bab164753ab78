"""A tolerance for a run that `until` ends early. The error is proven for the part that is run, not for all of t."""

from collections.abc import Callable

import numpy as np

from .._input import alerts, copy
from .._integrators import Integrator, Magnus, Splitting
from .._model import Model
from .._running import Integration, Method, Observer, Schedule, Until
from .._stepping import EngineOptions
from . import forecast, long_steps

SCOUT, SCOUT_STEPS = "S4RK", 3  # a scheme for any equation, and its steps over the fewest that make sense
MARGIN = 1.1  # on the span that the last rehearsal reached


class ProvenSpan(Observer):
    """This warns if a run that is resumed with another `until` goes further than its tolerance was proven for."""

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
    """A coarse run finds the end roughly. The method for that span must then end within it, in a rehearsal."""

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
