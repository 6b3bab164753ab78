"""The reusable stepper."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._host import TooLargeError
from .._machine import interpreter as machine
from .._machine.call import Run
from .._machine.interpreter import MAX_STEPS, Status
from .._model import arrays, checks, schemes
from .._model.equation import Dirac, require_equation
from .._programs.builder import Blueprint
from .._programs.series import chebyshev_range
from .choice import choose_engine, pass_work, thread_count
from .plan import CInterface, make_plan

WORK_BETWEEN_SIGNALS = 2**23  # about 0.05 s of passes


def require_feasible(steps: float, what: str = "steps") -> None:
    if not steps <= MAX_STEPS:
        raise TooLargeError(
            f"This would take {steps:.3g} {what}, and the limit is {MAX_STEPS:.0e}. Use a longer dt or a shorter time."
        )


def require_forwards(eq: Dirac, duration: float) -> None:
    if eq.absorber and duration < 0:
        raise ValueError(
            "An equation with an absorber cannot run backwards: the layer would amplify noise. Leave the absorber out."
        )


def tell_where(stop: Any, t: float, steps: int) -> None:
    stop.t, stop.steps = t, steps
    if steps:
        stop.add_note(f"The run stands at t = {t!r}, after {steps} steps: see this exception's .t and .steps.")


class Stepper:
    """Steps of one length `dt`, which may be negative. The tables are built once, here.

    `threads` is a ceiling; by default it is what the host allows, or one for a small state. `engine` is
    "fused", "general" or None for the fastest. The attributes of those names tell what runs. Threads may
    share a stepper.
    """

    def __init__(
        self, eq: Dirac, dt: float, scheme: Any = "S4c", threads: int | None = None, engine: str | None = None
    ) -> None:
        require_equation(eq)
        with eq.grid._ranks.together():
            self._eq, self._dt, self._scheme = eq, checks.time_step(dt), schemes.select(scheme, eq)
            self._threads = thread_count(eq, threads)
            self._engine = choose_engine(eq, engine, self._threads)
            require_forwards(eq, self._dt)
        eq.grid._ranks.require_same("dt, the scheme and the engine", self._dt, self._scheme, self._engine.name)
        self._terms = 0.0 if self._scheme else abs(self._dt) * chebyshev_range(eq)[1]
        require_feasible(self._terms, "Chebyshev terms")
        blueprint = Blueprint(eq, self._dt, self._scheme, self._engine, self._threads)
        blueprint.require_memory(besides=eq._state_bytes)
        self._program, self._changes_from = blueprint.build(), blueprint.changes_from
        self._shape = (eq.components, *eq.grid.local_shape)
        self._passes_at_once = max(1, WORK_BETWEEN_SIGNALS // (pass_work(eq) + 256))
        self._arguments = eq, dt, scheme, threads, engine

    def __reduce__(self) -> Any:
        return Stepper, self._arguments

    def __repr__(self) -> str:
        return f"Stepper(dt={self.dt}, scheme={self.scheme!r}, engine={self.engine!r}, threads={self.threads})"

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def scheme(self) -> str:
        return self._scheme.name if self._scheme else schemes.CHEBYSHEV

    @property
    def engine(self) -> str:
        return self._engine.name

    @property
    def threads(self) -> int:
        return self._threads

    @cached_property
    def plan(self) -> np.ndarray:
        """An opaque handle for `fd.kernels.advance`. It keeps the tables alive, in this process only."""
        return make_plan(self._program)

    @property
    def c_interface(self) -> CInterface:
        """The addresses that C and Fortran need; see fastdirac.h. Its `plan` keeps the tables alive."""
        return CInterface.of(self.plan)

    def advance(self, psi: np.ndarray, steps: int, t: float = 0.0) -> float:
        """Advance `psi` in place by `steps` steps from time `t`, and return the time reached.

        If Ctrl-C or a failing potential ends the call, `psi` is left at a whole step, and the exception
        has that step's time as `.t` and the number of steps taken as `.steps`.
        """
        run = self._start(psi, steps, t)
        try:
            self._complete(run)
        except BaseException as stop:
            tell_where(stop, run.t + run.done * self._dt, run.done)
            raise
        return run.t + run.done * self._dt

    def _start(self, psi: np.ndarray, steps: int, t: float, end: float | None = None) -> Run:
        ranks = self._eq.grid._ranks
        with ranks.together():
            self._require_in_place(psi)
            steps, t = checks.whole_number("steps", steps, 0), checks.real_number("t", t)
            require_feasible(steps)
            require_feasible(steps * self._terms, "Chebyshev terms")
        ranks.require_same("steps and t", steps, t)
        return Run(self._program, psi, steps, t, t + steps * self._dt if end is None else end)

    def _complete(self, run: Run, report: Callable[[int], None] | None = None) -> None:
        """Whatever ends it, the state is left after `run.done` whole steps."""
        if run.frame[machine.STEPS] == 0:
            self._eq._read(run.psi)
            return
        try:
            status = run.drive(self._passes_at_once, report)
        except BaseException as stop:
            # A signal reaches each rank at another step, so ranks cannot finish one together.
            if run.position >= self._changes_from and (self._eq.grid._ranks.size == 1 or isinstance(stop, Exception)):
                run.frame[machine.STEPS] = 1
                run.drive(machine.FOREVER)
            raise
        self._raise_for(status, run)

    def _raise_for(self, status: int, run: Run) -> None:
        if status == Status.BAD_STATE:
            self._eq._read(run.psi)
            raise ValueError("psi is too large: its norm overflows. Scale it down.")
        if status == Status.DIVERGED:
            raise FloatingPointError(
                f"The state turned non-finite by t = {run.t + run.done * self._dt:g}. "
                "Look for a potential or an absorber that is too strong for this dt."
            )
        if status != Status.OK:
            raise MemoryError("A Fourier transform ran out of memory, and the state is lost. Use a smaller grid.")

    def _require_in_place(self, psi: Any) -> None:
        fix = "Make one with psi = eq.state(psi), or use fd.solve, which copies."
        if not isinstance(psi, np.ndarray) or psi.dtype != np.complex128 or isinstance(psi, np.ma.MaskedArray):
            got = f"dtype {psi.dtype.str} ({psi.dtype.name})" if type(psi) is np.ndarray else type(psi).__name__
            raise TypeError(f"advance works in place, so psi must be a native complex128 array, got {got}. {fix}")
        if psi.shape != self._shape:
            raise arrays.wrong_shape("psi", psi.shape, self._shape)
        if not psi.flags.carray:
            got = "read-only" if not psi.flags.writeable else "strided, Fortran-ordered or unaligned"
            raise ValueError(
                f"advance works in place, so psi must be writeable and C-contiguous, got a {got} array. {fix}"
            )


def kinetic_plan(eq: Dirac, dt: float, threads: int | None = None) -> np.ndarray:
    """The plan for `fd.kernels.kinetic_step`: exp(dt T) for this equation, without its potentials."""
    require_equation(eq)
    free = Dirac(eq.grid, eps=eq.eps, delta=eq.delta, nu=eq.nu, components=eq.components)
    return make_plan(Stepper(free, dt, "S1", threads)._program, kinetic=True)
