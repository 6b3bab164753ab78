"""A program for steps of one length, run so that whatever ends a call leaves the state at a whole step."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from .._engines import Engine
from .._fields import NotUniformError
from .._host import TooLargeError
from .._integrators import Integrator
from .._machine import MAX_STEPS, Call, CallInTurns, EnsembleCall, Program, Status, bundles_pay
from .._model import Model
from .._precision import DOUBLE, Precision
from .._programs import Draft, ProgramBuilder, drained_in
from .choice import EngineOptions, allowed_threads, choose, for_bundles, pass_work

WORK_BETWEEN_SIGNALS = 2**23  # about 0.05 s of passes
WORK_BETWEEN_MEETINGS = 2**26  # of an ensemble's members, for each thread
CACHED_STEPS = 4  # that repay the fetching of a small member
SINGLE_FREQUENCY = 1e12


class Propagator:
    """The program for steps of one length, and the ways to call it. One stands behind each `Stepper`.

    If it is made for runs of so many `steps` alone, it leaves out the code that only shorter ones need. With
    `tallies`, it counts what an absorber's faces take.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        integrator: Integrator,
        options: EngineOptions,
        steps: int | None = None,
        tallies: bool = False,
    ) -> None:
        self.model = model = integrator.prepared(model)
        self.dt, self.integrator, self.options, self._tallies = dt, integrator, options, tallies
        self.lag = integrator.lag
        self.engine, self.threads = choose(model, options, self.lag)
        require_forwards(model, dt)
        model.ranks.require_same(
            "dt, the scheme, the engine and dtype", dt, integrator, self.engine.name, options.precision.complex.name
        )
        require_in_range(model, options.precision)
        require_feasible_run(integrator, dt, steps=1)
        self._short_runs = [count for count in range(1, 2 * self.lag) if steps in (None, count)]
        builder = self._builder(self.engine, self.threads)
        builder.require_memory(besides=model.state_bytes(options.precision))
        self.program, code = builder.build(pass_work(model), allowed_threads(model, options.threads)), builder.steps
        self._mid_steps = {self.program: code.mid_step}
        self._has_work_states = code.has_work_states
        self._step_work = pass_work(model) * code.passes_per_step
        self._sampled_steps = code.sampler.most_steps if code.sampler.is_needed else MAX_STEPS
        self.found_A_not_uniform = False  # whether a call had to go on with A in W
        self._passes_at_once = max(1, WORK_BETWEEN_SIGNALS // (pass_work(model) + 256))

    @cached_property
    def bundled(self) -> Program | None:
        """The twin of `program` that takes ensembles in bundles, if there is one."""
        if self._has_work_states or not (engine := for_bundles(self.engine)):
            return None
        builder = self._builder(engine, threads=1)
        program = builder.build(pass_work(self.model), self.program.header.ensemble_threads)
        self._mid_steps[program] = builder.steps.mid_step
        return program

    def serves(self, steps: int) -> bool:
        """Tell whether the program can take a state through a whole run of so many steps."""
        return steps >= 2 * self.lag or steps in self._short_runs

    def start(
        self,
        psi: np.ndarray,
        steps: int,
        t: float,
        end: float | None = None,
        is_open: bool = False,
        stays_open: bool = False,
        checks: tuple[bool, bool] = (True, True),
    ) -> Call:
        """Return a call that has yet to run. `end` is the exact time of its last step's end, if that is known.

        A run that is cut into several calls keeps its state open between them, if the scheme has an opening. It
        needs no `checks` of the norm there, at a call's start or end, since each step on one process looks for a NaN.
        """
        require_feasible_run(self.integrator, self.dt, steps)
        members = psi.shape[: psi.ndim - len(self.program.shape)]
        self.model.ranks.require_same("steps, t and the number of states", steps, t, *members)
        span = t, t + steps * self.dt if end is None else end
        checks = checks if self.model.ranks.size == 1 else (True, True)
        if not members:
            return Call(self.program, psi, steps, span, is_open, stays_open, checks)
        kind = EnsembleCall if self.model.ranks.size == 1 else CallInTurns
        threads = self.program.header.ensemble_threads
        bundled = bundles_pay(self.engine.lanes, threads, len(psi), psi[0].nbytes, steps) and self.bundled
        at_once = self._steps_at_once(len(psi))
        return kind(bundled or self.program, psi, steps, span, is_open, stays_open, checks[0], at_once)

    def complete(self, call: Call, report: Callable[[int], None] | None = None) -> np.ndarray | float:
        """Run a call, and return what each face of an absorber took, or 0 if that is not tallied.

        Whatever ends the call, the state is left after `call.frame.done` whole steps. It may then need `close_early`.
        """
        if call.frame.steps == 0 and not call.frame.is_open:
            self._require_finite(call.psi)
            return 0.0
        steps = call.frame.steps
        try:
            self._run(call, report)
        except NotUniformError:
            if self.lag or self.integrator.refusal(self.model.with_all_A_in_potential()):
                raise
            return drained_in(call, self.model) + self._go_on_with_A_in_W(call, steps - call.frame.done, report)
        return drained_in(call, self.model)

    def close_early(self, call: Call, stop: BaseException) -> None:
        """Close the state, if `stop` has left it open."""
        frame, ranks = call.frame, self.model.ranks
        if not frame.is_open or (ranks.size > 1 and not isinstance(stop, Exception)):
            return
        closing = self.start(call.psi, 0, self.time_reached(call), is_open=True)
        with suppress(Exception):
            self.complete(closing)
        if closing.frame.is_open:
            frame.done -= self.lag
            stop.add_note("The scheme's closing stages could not be run, so the state is only of second order in dt.")
        frame.is_open = False

    def time_reached(self, call: Call) -> float:
        return call.span[0] + call.frame.done * self.dt

    def _builder(self, engine: Engine, threads: int) -> ProgramBuilder:
        name = f"{self.integrator.name} with dt = {self.dt:g}"
        draft = Draft.begin(name, self.model, self.dt, engine, threads, self._tallies)
        return ProgramBuilder(draft, partial(self.integrator.emit, short_runs=self._short_runs))

    def _steps_at_once(self, members: int) -> int:
        """Count the steps between two meetings of an ensemble. All ranks must meet at the same steps."""
        if self.model.ranks.size > 1:
            return 1
        affordable = WORK_BETWEEN_MEETINGS * self.program.header.ensemble_threads // (members * self._step_work)
        fewest = CACHED_STEPS if self.threads == 1 and not self._has_work_states else 1
        return min(self._sampled_steps, max(fewest, affordable))

    def _run(self, call: Call, report: Callable[[int], None] | None) -> None:
        ranks = self.model.ranks
        failures: list[Exception] = []
        if report and ranks.size > 1:  # only one rank reports, and it must not fall out of step with the others
            report = partial(_keeping_failures, report, failures)
        try:
            with ranks.together():
                status = call.run(self._passes_at_once, report)
        except BaseException as stop:
            self._finish_step(call, stop)
            raise
        if failures:
            raise failures[0]
        if status != Status.OK:
            call.frame.is_open = False  # there is nothing left to close
            self._raise_for(status, call)

    @cached_property
    def _with_A_in_W(self) -> "Propagator":
        model = self.model.with_all_A_in_potential()
        return Propagator(model, self.dt, self.integrator, self.options, tallies=self._tallies)

    def _go_on_with_A_in_W(self, call: Call, steps: int, report: Callable[[int], None] | None) -> np.ndarray | float:
        self.found_A_not_uniform = True
        rest = self._with_A_in_W.start(call.psi, steps, self.time_reached(call), call.span[1])
        before = call.frame.done
        try:
            return self._with_A_in_W.complete(rest, report and (lambda done: report(before + done)))
        finally:
            call.frame.done += rest.frame.done

    def _finish_step(self, call: Call, stop: BaseException) -> None:
        """Finish the step that `stop` broke into. Ranks cannot after a signal, which reaches each at another place."""
        ranks, frame = self.model.ranks, call.frame
        if ranks.size > 1 and not isinstance(stop, Exception):
            return
        if not any(ranks.all(any(frame.position in stretch for stretch in self._mid_steps[call.program]))):
            return
        if len(set(ranks.all((frame.done, call.callbacks_done)))) == 1:  # positions differ with a rank's share
            frame.steps, frame.stays_open = 1, True
            call.run()
        else:
            call.psi[:], frame.is_open = np.nan, False
            stop.add_note("The ranks stopped at different places within a step, so the state is lost, and set to NaN.")

    def _require_finite(self, psi: np.ndarray) -> None:
        """Raise on all ranks if the state is not finite, with an error that names the place."""
        self.model.for_each_member(partial(self.model.as_state, single_will_do=True), psi)
        self.model.ranks.check_in()

    def _raise_for(self, status: int, call: Call) -> None:
        if status == Status.BAD_STATE:
            self._require_finite(call.psi)
            raise ValueError("psi is too large: its norm overflows. Scale it down.")
        if status == Status.DIVERGED:
            raise diverged(self.time_reached(call), self._first_lost(call.psi))
        raise MemoryError("A Fourier transform ran out of memory, and the state is lost. Use a smaller grid.")

    def _first_lost(self, psi: np.ndarray) -> int | None:
        """Return the index of the first member of an ensemble that is not finite, or None."""
        if psi.shape == self.program.shape:
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            return next((i for i, each in enumerate(psi) if not math.isfinite(self.model.grid.norm(each))), None)


def _keeping_failures(report: Callable[[int], None], failures: list[Exception], done: int) -> None:
    try:
        if not failures:
            report(done)
    except Exception as error:
        failures.append(error)


def diverged(t: float, member: int | None = None) -> FloatingPointError:
    state = "The state" if member is None else f"Member {member} of the ensemble"
    return FloatingPointError(
        f"{state} turned non-finite by t = {t:g}. Look for a potential or an absorber that is too strong for this dt."
    )


def require_feasible(steps: float, what: str = "steps") -> None:
    if not steps <= MAX_STEPS:
        raise TooLargeError(
            f"This would take {steps:.3g} {what}, and the limit is {MAX_STEPS:.0e}. Use a longer dt or a shorter time."
        )


def require_feasible_run(integrator: Integrator, dt: float, steps: float) -> None:
    require_feasible(steps)
    require_feasible(steps * integrator.terms(dt), "Chebyshev terms")


def require_in_range(model: Model, precision: Precision) -> None:
    """Refuse frequencies at which T's table, or products of T and W, would leave single precision's range."""
    if precision != DOUBLE and not 1 / SINGLE_FREQUENCY < model.kinetic_radius < SINGLE_FREQUENCY:
        raise ValueError(
            f"In single precision the grid's highest frequency must lie within 1e±{math.log10(SINGLE_FREQUENCY):g}, "
            f"got {model.kinetic_radius:.1e}. Rescale the units, or leave out dtype=."
        )


def require_forwards(model: Model, duration: float) -> None:
    if model.layers and duration < 0:
        raise ValueError(
            "An equation with an absorber cannot run backwards: the layer would amplify noise. Leave the absorber out."
        )


def tell_where(stop: BaseException, t: float, steps: int) -> None:
    """Give an exception the time and the count of steps at which it stopped the run."""
    vars(stop).update(t=t, steps=steps)
    if steps:
        stop.add_note(f"The run stands at t = {t!r}, after {steps} steps: see this exception's .t and .steps.")
