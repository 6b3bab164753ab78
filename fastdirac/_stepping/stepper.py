"""The public `Stepper`, which hands its work to a `Propagator`, and the handles by which compiled code reaches it."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._input import alerts, arrays, checks
from .._integrators import default_integrator, select
from .._machine import Program, entry_address
from .._model import Dirac, model_of
from .._precision import SINGLE
from .._schemes import schemes
from ..kernels._handle import ENTRY, PROGRAM, make_handle
from .choice import EngineOptions
from .propagator import Propagator, tell_where

PROBED_STEPS = (0.37, 2.9, 23.3, 187.1)  # at which a `TimeDependent` A is tried, to see whether it is uniform


def make_plan(propagator: Propagator, kinetic: bool = False) -> np.ndarray:
    if (program := propagator.program).callbacks:
        raise ValueError(
            "Time-dependent potentials and MPI need Python between the passes, so there is no plan. Use "
            "stepper.advance."
        )
    bundled = propagator.bundled
    program.header.bundled = bundled.address if bundled else 0
    return make_handle(entry_address(), program.address, kinetic, program.precision == SINGLE, owner=(program, bundled))


class _OwningAddress(int):
    """An address that keeps alive what it points to, however it is taken out of its tuple."""

    owner: np.ndarray

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)

    def __deepcopy__(self, memo: object) -> _OwningAddress:
        return self


class CInterface(NamedTuple):
    """The addresses through which C and Fortran call a stepper, as `Stepper.c_interface` gives them.

    Attributes
    ----------
    function
        The address of the compiled function, of the type `fastdirac_advance` in fastdirac.h.
    plan
        The address to pass as that function's first argument. This integer object keeps the tables alive.
    include
        The folder that holds fastdirac.h.

    Examples
    --------
    >>> from pathlib import Path
    >>> interface = fd.Stepper(fd.Dirac(fd.Grid((-8, 8), 32)), dt=0.1).c_interface
    >>> Path(interface.include, "fastdirac.h").exists()
    True
    """

    function: int  # a fastdirac_advance
    plan: int  # its first argument
    include: str  # the folder of fastdirac.h

    @classmethod
    def of(cls, plan: np.ndarray) -> CInterface:
        program = _OwningAddress(plan[PROGRAM])
        program.owner = plan
        return cls(int(plan[ENTRY]), program, str(Path(__file__).parents[1] / "include"))


class _Unnamed(str):
    """The default scheme, where the caller named none."""


_S4C = _Unnamed("S4c")


class Stepper:
    """Steps of one length, which advance states in place. The tables are built once, here.

    Threads may share a stepper. The attributes `scheme`, `threads` and `engine` tell what runs.

    Parameters
    ----------
    eq
        The `Dirac` equation.
    dt
        The time step, in the equation's units. It may be negative, unless there is an absorber.
    scheme
        A name from `fd.SCHEMES`, or a `Scheme`. The default gives way to S4RK as it does in `fd.solve`.
        With "magnus", a `dt` that is in resonance with the rest energy gets a warning, which names a good one.
    threads
        The most threads to use. By default it is what the host allows, or one for a small state alone.
    engine
        "fused", "general", or None for the fastest.
    dtype
        The type of the states: `np.complex128`, or `np.complex64` to work in single precision.

    Examples
    --------
    >>> stepper = fd.Stepper(fd.Dirac(fd.Grid((-8, 8), 32)), dt=0.1)
    >>> stepper.scheme, stepper.engine, stepper.threads
    ('S4c', 'fused', 1)
    """

    def __init__(
        self,
        eq: Dirac,
        dt: float,
        scheme: str | schemes.Scheme = _S4C,
        threads: int | None = None,
        engine: str | None = None,
        dtype: DTypeLike = np.complex128,
    ) -> None:
        model = model_of(eq)
        with model.ranks.together():
            step, options = checks.time_step(dt), EngineOptions(threads, engine, checks.precision(dtype))
            model = model.with_uniform_A_in_kinetic([step * steps for steps in PROBED_STEPS])
            scheme = default_integrator(model).name if scheme is _S4C else scheme
            self._propagator = Propagator(model, step, select(scheme, model), options)
            if fault := self._propagator.integrator.fault_of_step(step):
                alerts.warn(model.ranks, fault, alerts.StepWarning)
        self._arguments = eq, dt, scheme, threads, engine, self.dtype.name

    def __reduce__(self) -> tuple[object, ...]:
        return Stepper, self._arguments

    def __repr__(self) -> str:
        single = "" if self.dtype == np.complex128 else f", dtype={self.dtype.name!r}"
        return f"Stepper(dt={self.dt}, scheme={self.scheme!r}, engine={self.engine!r}, threads={self.threads}{single})"

    @property
    def dt(self) -> float:
        """The length of one step."""
        return self._propagator.dt

    @property
    def scheme(self) -> str:
        """The name of the scheme that runs."""
        return self._propagator.integrator.name

    @property
    def engine(self) -> str:
        """The name of the engine that runs."""
        return self._propagator.engine.name

    @property
    def threads(self) -> int:
        """The number of threads that share the passes of one state."""
        return self._propagator.threads

    @property
    def dtype(self) -> np.dtype:
        """The type of the states that `advance` takes."""
        return self._propagator.program.precision.complex

    @cached_property
    def plan(self) -> np.ndarray:
        """An opaque handle for `fd.kernels.advance`. It keeps the tables alive, in this process only."""
        return make_plan(self._propagator)

    @property
    def c_interface(self) -> CInterface:
        """The addresses that C and Fortran need; see fastdirac.h. Its `plan` keeps the tables alive."""
        return CInterface.of(self.plan)

    def advance(self, psi: np.ndarray, steps: int, t: float = 0.0) -> float:
        """Advance a state in place, and return the time reached.

        For a scheme with an opening, each call is a run of its own, so one long call is cheaper than many short ones.

        If Ctrl-C or a failing potential ends the call, `psi` is left at a whole step, and the exception has that
        step's time as `.t` and the number of steps taken as `.steps`.

        Parameters
        ----------
        psi
            A state of shape (components, *grid.shape), or an ensemble of shape (count, components, *grid.shape), whose
            members share the cores. It must be writeable, C-contiguous and of the stepper's `dtype`, as `Dirac.state`
            makes it.
        steps
            The number of steps, which may be 0.
        t
            The time at which the first step starts.

        Returns
        -------
        The time t + steps × dt, as a float.

        Examples
        --------
        A particle at rest only turns its phase, at the rate of its mass.

        >>> eq = fd.Dirac(fd.Grid((-8, 8), 32))
        >>> psi = eq.state([1, 0])
        >>> fd.Stepper(eq, dt=0.25).advance(psi, steps=8)
        2.0
        >>> np.allclose(psi[0], np.exp(-2j))
        True
        """
        propagator = self._propagator
        with propagator.model.ranks.together():
            _require_in_place(psi, propagator.program)
            steps, t = checks.whole_number("steps", steps, 0), checks.real_number("t", t)
            if not psi.size:
                return t + steps * self.dt
            call = propagator.start(psi, steps, t)
            try:
                propagator.complete(call)
            except BaseException as stop:
                propagator.close_early(call, stop)
                tell_where(stop, propagator.time_reached(call), call.frame.done)
                raise
            return propagator.time_reached(call)


def _require_in_place(psi: object, program: Program) -> None:
    dtype = program.precision.complex
    asked = "" if dtype == np.complex128 else f", dtype=np.{dtype}"
    fix = f"Make one with psi = eq.state(psi{asked}), or use fd.solve, which copies."
    if not isinstance(psi, np.ndarray) or psi.dtype != dtype or isinstance(psi, np.ma.MaskedArray):
        got = f"dtype {psi.dtype.str} ({psi.dtype.name})" if type(psi) is np.ndarray else type(psi).__name__
        if isinstance(psi, np.ndarray) and psi.dtype == np.complex64 != dtype:
            fix += " For single precision, give the Stepper dtype=np.complex64."
        raise TypeError(f"advance works in place, so psi must be a native {dtype} array, got {got}. {fix}")
    if (shape := psi.shape[psi.ndim > len(program.shape) :]) != program.shape:
        raise arrays.wrong_shape("psi" if shape == psi.shape else "Each member of psi", shape, program.shape)
    if not psi.flags.carray:
        got = "read-only" if not psi.flags.writeable else "strided, Fortran-ordered or unaligned"
        raise ValueError(f"advance works in place, so psi must be writeable and C-contiguous, got a {got} array. {fix}")


def kinetic_plan(eq: Dirac, dt: float, threads: int | None = None, dtype: DTypeLike = np.complex128) -> np.ndarray:
    """Return the plan with which `fd.kernels.kinetic_step` applies the exact free step exp(dt T).

    Parameters
    ----------
    eq
        The `Dirac` equation, on a grid without MPI. Its potentials, absorber and cubic terms are left out.
    dt
        The time step, in the equation's units. It may be negative.
    threads
        The most threads to use, as in `Stepper`.
    dtype
        The type of the states: `np.complex128`, or `np.complex64` to work in single precision.

    Returns
    -------
    An opaque array. It keeps the tables alive, in this process only.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-8, 8), 32), V=5)
    >>> psi = eq.state([1, 0])
    >>> fd.kernels.kinetic_step(fd.kinetic_plan(eq, dt=0.5), psi)
    >>> np.allclose(psi[0], np.exp(-0.5j))  # the phase of the mass, without that of V
    True
    """
    parameters = model_of(eq).parameters
    free = Dirac(eq.grid, **parameters)
    return make_plan(Stepper(free, dt, "S1", threads, dtype=dtype)._propagator, kinetic=True)
