"""These are the jitted functions that users call. Each checks its shapes, since Numba checks no bounds."""

from __future__ import annotations

import numpy as np

from .._compiler.jit import helper, public, taking_lists
from .._compiler.pointers import call
from .._machine import Status
from ._arguments import Dtype, Field, VectorField, accepts_fields
from ._boxes import components_in_box, count_runs, field_in_box, run_of, state_in_box
from ._closed_form import rotate, shift_phase
from ._handle import ENTRY, ITSELF, KINETIC, PROGRAM, SINGLE_WORDS, WORDS
from ._refusals import ArgumentError, posted
from ._types import can_update, components_of, require_updatable


@helper
def _is_plan(plan: np.ndarray) -> bool:
    return bool(WORDS <= plan.size <= SINGLE_WORDS and plan[ITSELF] == plan.ctypes.data)


@helper
def _has_its_type(plan: np.ndarray, psi: np.ndarray) -> bool:
    """Tell whether `psi` is a writeable array of the plan's complex type."""
    return can_update(psi, np.complex64) if plan.size == SINGLE_WORDS else can_update(psi, None)


@helper
def _require_in_place(psi: np.ndarray, dtype: Dtype) -> None:
    require_updatable(psi, dtype)
    if not psi.flags.c_contiguous:
        raise ValueError("psi must be C-contiguous, to be updated in place. Make a copy with eq.state(psi).")


@public
def try_advance(plan: np.ndarray, psi: np.ndarray, steps: int) -> int:
    """Advance `psi` in place as `advance` does, but return a status instead of raising an error.

    Parameters
    ----------
    plan
        A stepper's `.plan` itself, not a copy. Each call has work space of its own, so a `prange` may share one plan.
    psi
        A state of shape (components, *grid.shape), or an ensemble of shape (count, components, *grid.shape). It must
        be writeable, C-contiguous and of the stepper's dtype.
    steps
        The number of steps, from 0 to 1e10. Each takes the stepper's dt.

    Returns
    -------
    A status of fastdirac.h, which is 1 for success. After -1, -2, -3 and -6, `psi` is untouched.

    - -1: `psi` has the wrong shape, type or layout.
    - -2: `steps` is no whole number from 0 to 1e10.
    - -3: `psi` is not finite.
    - -4: `psi` turned non-finite on the way.
    - -5: there is no memory for the work space.
    - -6: the plan is void, as a copy of one is.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-8, 8), 32), V=lambda x: 0.1 * x**2)
    >>> plan = fd.Stepper(eq, 0.01, "S2").plan
    >>> psi = np.ones((2, 32), complex)
    >>> fd.kernels.try_advance(plan, psi, 10)
    1
    >>> fd.kernels.try_advance(plan, np.ones((2, 16), complex), 10)
    -1
    """
    if not _is_plan(plan):
        return Status.NULL_POINTER.value
    if not (_has_its_type(plan, psi) and psi.flags.c_contiguous):
        return Status.BAD_SHAPE.value
    shape = np.array(psi.shape)
    whole = int(steps) if steps == int(steps) else -1
    status = call(plan[ENTRY], plan[PROGRAM], psi.ctypes.data, len(shape), shape.ctypes.data, whole)
    return status if shape.size else Status.BAD_SHAPE.value  # using `shape` here keeps it alive during the call


@public
def advance(plan: np.ndarray, psi: np.ndarray, steps: int) -> None:
    """Advance `psi` by `steps` steps of a stepper's plan, from Python or inside `@njit`.

    It works in place and returns nothing. Bad arguments raise an error, for which `try_advance` returns a status.

    Parameters
    ----------
    plan
        A stepper's `.plan` itself, not a copy. Each call has work space of its own, so a `prange` may share one plan.
    psi
        A state of shape (components, *grid.shape), or an ensemble of shape (count, components, *grid.shape). It must
        be writeable, C-contiguous and of the stepper's dtype.
    steps
        The number of steps, from 0 to 1e10. Each takes the stepper's dt.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-8, 8), 32), V=lambda x: 0.1 * x**2)
    >>> plan = fd.Stepper(eq, 0.01, "S2").plan
    >>> psi = np.ones((2, 32), complex)
    >>> fd.kernels.advance(plan, psi, 10)
    >>> bool(np.allclose(psi, 1)), round(float(np.mean(abs(psi) ** 2)), 9)
    (False, 1.0)
    """
    status = try_advance(plan, psi, steps)
    if status == Status.OK.value or posted(psi):
        return
    if status == Status.NULL_POINTER.value:
        raise ValueError("plan must be a stepper's .plan itself: a copy or a pickle of one is void.")
    if plan.size == SINGLE_WORDS:
        _require_in_place(psi, np.complex64)
    else:
        _require_in_place(psi, None)
    if status == Status.BAD_SHAPE.value:
        raise ArgumentError(
            "psi must have the plan's shape, (components, *grid.shape), or (count, *that), got {}.", psi.shape
        )
    if status == Status.BAD_STEPS.value:
        # A sum, since Numba 0.60 mixes up the constants that different calls raise.
        raise ArgumentError("steps must be a whole number from 0 to 1e10, got {}.", steps + 0)
    if status == Status.BAD_STATE.value:
        raise ValueError("psi must be finite, got NaN or infinity. stepper.advance tells where.")
    if status == Status.DIVERGED.value:
        raise FloatingPointError("The state turned non-finite. Look for a potential that is too strong for this dt.")
    raise MemoryError("There is no memory for the work space. Advance fewer states at once.")


@public
def kinetic_step(plan: np.ndarray, psi: np.ndarray) -> None:
    """Apply the exact free step ψ → exp(dt T) ψ, with its Fourier transforms.

    It works in place and returns nothing.

    Parameters
    ----------
    plan
        What `fd.kinetic_plan(eq, dt)` returned, which fixes dt in the equation's units. A stepper's plan is refused.
    psi
        A state of shape (components, *grid.shape), or an ensemble of shape (count, components, *grid.shape). It must
        be writeable, C-contiguous and of the plan's dtype.

    Examples
    --------
    A particle at rest only turns its phase, at the rate of its mass.

    >>> plan = fd.kinetic_plan(fd.Dirac(fd.Grid((-8, 8), 32)), 0.5)
    >>> psi = np.array([np.ones(32), np.zeros(32)], complex)
    >>> fd.kernels.kinetic_step(plan, psi)
    >>> bool(np.allclose(psi[0], np.exp(-0.5j)))
    True
    """
    if plan.size >= WORDS and plan[KINETIC]:
        advance(plan, psi, 1)
    elif not posted(psi):
        raise ValueError("kinetic_step needs the plan from fd.kinetic_plan(eq, dt), not a stepper's.")


@taking_lists
@public
def potential_step(
    psi: np.ndarray, dt: float, V: Field = None, A: VectorField = None, mass: Field = None, dtype: Dtype = None
) -> None:
    """Apply ψ → exp(−i dt (V − A·α + mass β)) ψ at each point, on one thread.

    It works in place and returns nothing. The units are natural ones: for δ or ε other than 1, pass dt/δ and m/ε².

    Parameters
    ----------
    psi
        A writeable, C-contiguous complex array of shape (components, *grid.shape).
        There are two or four components in 1D and 2D, and four in 3D.
    dt
        The length of the step, in units of time. It may be negative.
    V
        The potential energy: a real array that broadcasts to the grid, a number, or None for zero.
    A
        The vector potential, as an energy: a tuple or a stack with such an array or number for each axis, or None for
        zero. As in `fd.Dirac`, further entries are for the directions across the grid, and in 1D A₁ may stand alone.
    mass
        The coefficient of β, as an energy: a real array that broadcasts to the grid, a number, or None for zero.
    dtype
        The type of `psi`. None means np.complex128, so a complex64 array needs `dtype=np.complex64`.

    Examples
    --------
    >>> psi, V = np.ones((2, 16), complex), np.linspace(0, 1, 16)
    >>> fd.kernels.potential_step(psi, 0.1, V)
    >>> bool(np.allclose(psi, np.exp(-0.1j * V)))
    True
    """
    if not (can_update(psi, dtype) and psi.flags.c_contiguous):
        if not posted(psi):
            _require_in_place(psi, dtype)
    elif accepts_fields(psi, dt, V, A, mass, dtype):
        box = state_in_box(psi)
        v, a, m = field_in_box(V, box), components_in_box(components_of(A, psi), box), field_in_box(mass, box)
        for index in range(count_runs(box)):
            shift_phase(box, run_of(box, index), dt, v)
            if A is not None or mass is not None:
                rotate(box, run_of(box, index), dt, a, m, -1.0)
