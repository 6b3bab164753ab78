"""The arguments of `solve`, checked before anything large is allocated."""

import math
from dataclasses import dataclass
from os import PathLike

import numpy as np

from .._diagnostics import AccuracyMonitor
from .._host import ALWAYS_FITS
from .._integrators import Integrator
from .._model import Model
from .._programs import Draft, ProgramBuilder
from .._running import Method, Schedule, Until, method_of, rounding
from .._saving import Quantities
from .._stepping import EngineOptions, choose, require_feasible, require_forwards
from .._tolerance import forecast

STATES_WITH_DT, STATES_WITH_TOL = 2, 7  # that a run holds at once
MOST_OVERHEAD = 50  # times those states: no program needs as much
WORTH_A_TRIAL = 2**24  # snapshots × points, from which the size of what a user's function saves is measured


@dataclass(frozen=True)
class Request:
    schedule: Schedule
    integrator: Integrator
    scheme_is_named: bool  # or else it is the default, which a tolerance replaces
    dt: float | None  # the longest step
    tol: float | None
    quantities: Quantities
    until: Until | None
    output: str | PathLike[str] | None
    resume: bool
    options: EngineOptions
    engine_name: str  # of the one that those options give
    progress: bool | None

    def method(self, monitor: AccuracyMonitor) -> Method:
        """Return the method, as far as the arguments tell it."""
        method = method_of(self.integrator, self.schedule, self.dt, monitor.longest_step, is_watched=bool(self.until))
        return self.quantities.spectra.with_short_steps(method)

    def check(self, model: Model) -> None:
        """Refuse arguments that do not go together, differ between ranks, or need too much time or memory."""
        schedule, dt, tol = self.schedule, self.dt, self.tol
        require_forwards(model, schedule.span)
        if dt is None and tol is None and not self.integrator.is_exact:
            series = ', or scheme="chebyshev"' * model.suits_chebyshev
            raise ValueError(f"{self.integrator.name} needs a time step. Pass dt=, or tol={series}.")
        require_feasible(abs(schedule.span) / (dt or math.inf))
        if self.resume and self.output is None:
            raise ValueError("resume=True needs the folder to resume from. Pass output= as well.")
        times, stored = (schedule.start, schedule.end, schedule.times.tolist()), self.output is not None
        shared = dt, tol, self.integrator, bool(self.until), self.resume, stored, self.options.precision.complex.name
        model.ranks.require_same("The times, dt, tol, the scheme, until, resume and dtype", times, *shared)
        if tol is not None:
            forecast.require_above_round_off(model, schedule.cut_at(schedule.start) if self.until else schedule, tol)
            if tol < (floor := rounding.of_stages(self.options.precision, 1)):
                raise rounding.out_of_reach(tol, floor)
        method_of(self.integrator, schedule, dt)  # a series may be refused as too long
        states = STATES_WITH_DT if tol is None else STATES_WITH_TOL
        closes_a_copy = stored or bool(self.until or self.quantities.spectra)
        states += closes_a_copy and self.integrator.lag > 0
        states += self.quantities.autocorrelation is not None
        self._require_memory(model, states, self.quantities.snapshot_bytes())

    def check_saved_functions(self, model: Model, psi: np.ndarray) -> None:
        """Refuse a run whose snapshots do not fit in memory, once users' functions can be sized on a state."""
        many = self._snapshots_in_memory * (self.quantities.members or 1) * math.prod(model.grid.shape) > WORTH_A_TRIAL
        if many and any(map(callable, self.quantities.wanted.values())):
            self._require_memory(model, STATES_WITH_DT, self.quantities.snapshot_bytes(psi, self.schedule.start))

    @property
    def _snapshots_in_memory(self) -> int:
        """The number of snapshots that are kept in memory besides the final state."""
        return len(self.schedule.times) if self.schedule.times_are_given and self.output is None else 0

    def _require_memory(self, model: Model, states: int, snapshot_bytes: int) -> None:
        count, members = self._snapshots_in_memory, self.quantities.members or 1
        besides = states * members * model.state_bytes(self.options.precision) + count * snapshot_bytes
        besides += self.quantities.spectra.bytes
        if model.ranks.max(besides > ALWAYS_FITS and MOST_OVERHEAD * besides > model.ranks.memory()):
            fix = "Save fewer times or only observables, or stream to disk with output=."
            model.ranks.require_memory(count * snapshot_bytes, f"Keeping {count} snapshots", fix)
            if members > 1:
                model.ranks.require_memory(besides, f"An ensemble of {members} states", "Solve for fewer at once.")
            any_dt = 1e-30  # the program's size does not depend on it
            model = self.integrator.prepared(model)
            draft = Draft.begin("", model, any_dt, *choose(model, self.options, self.integrator.lag))
            ProgramBuilder(draft, self.integrator.emit).require_memory(besides)
