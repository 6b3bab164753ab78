"""The jitted functions that users call. Each checks its shapes, since Numba checks no bounds."""

import numpy as np

from .._compiler.jit import helper, public
from .._compiler.pointers import call
from .._machine.layouts import Status
from ._arguments import Dtype, Field, accepts_fields
from ._boxes import components_in_box, field_in_box, state_in_box
from ._closed_form import propagate
from ._handle import ENTRY, ITSELF, KINETIC, PROGRAM, SINGLE_WORDS, WORDS
from ._refusals import posted
from ._types import can_update, require_updatable


@helper
def _is_plan(plan: np.ndarray) -> bool:
    return bool(WORDS <= plan.size <= SINGLE_WORDS and plan[ITSELF] == plan.ctypes.data)


@helper
def _has_its_type(plan: np.ndarray, psi: np.ndarray) -> bool:
    return can_update(psi, np.complex64) if plan.size == SINGLE_WORDS else can_update(psi, None)


@helper
def _require_in_place(psi: np.ndarray, dtype: Dtype) -> None:
    require_updatable(psi, dtype)
    if not psi.flags.c_contiguous:
        raise ValueError("psi must be C-contiguous, to be updated in place. Make a copy with eq.state(psi).")


@public
def try_advance(plan: np.ndarray, psi: np.ndarray, steps: int) -> int:
    """As `advance`, but it raises nothing and returns a status of fastdirac.h: 1 for success.

    -1: psi has the wrong shape, type or layout; -2: steps is bad; -3: psi is not finite; -6: the plan is void.
    After those psi is untouched. -4: psi turned non-finite on the way; -5: there is no memory.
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
    """Advance `psi` in place by `steps` steps of `stepper.plan`.

    `psi` is a state or an ensemble of them. Each call has work space of its own, so a `prange` may share one plan.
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
        raise ValueError(
            "psi must have the plan's shape, (components, *grid.shape), or (count, *that). Its shape is:", psi.shape
        )
    if status == Status.BAD_STEPS.value:
        # A sum, since Numba 0.60 mixes up the constants that different calls raise.
        raise ValueError("steps must be a whole number from 0 to 1e10, got", steps + 0)
    if status == Status.BAD_STATE.value:
        raise ValueError("psi must be finite, got NaN or infinity. stepper.advance tells where.")
    if status == Status.DIVERGED.value:
        raise FloatingPointError("The state turned non-finite. Look for a potential that is too strong for this dt.")
    raise MemoryError("There is no memory for the work space. Advance fewer states at once.")


@public
def kinetic_step(plan: np.ndarray, psi: np.ndarray) -> None:
    """ψ → exp(dt T) ψ in place, the exact free step, with the plan from `fd.kinetic_plan(eq, dt)`."""
    if plan.size >= WORDS and plan[KINETIC]:
        advance(plan, psi, 1)
    elif not posted(psi):
        raise ValueError("kinetic_step needs the plan from fd.kinetic_plan(eq, dt), not a stepper's.")


@public
def potential_step(
    psi: np.ndarray, dt: float, V: Field = None, A: Field = None, mass: Field = None, dtype: Dtype = None
) -> None:
    """ψ → exp(−i dt (V − A·α + mass β)) ψ in place, point by point, for two or four components.

    V and mass have the grid's shape, and A has the shape (d, *grid's); each may be None, and a scalar
    field a number. For δ or ε other than 1, pass dt/δ and m/ε². A complex64 `psi` needs `dtype=np.complex64`.
    """
    if not (can_update(psi, dtype) and psi.flags.c_contiguous):
        if not posted(psi):
            _require_in_place(psi, dtype)
    elif accepts_fields(psi, dt, V, A, mass, dtype):
        box = state_in_box(psi)
        v, m, (a1, a2, a3) = field_in_box(V, box), field_in_box(mass, box), components_in_box(A, box)
        for point in np.ndindex(v.shape):
            propagate(box, point, dt, v[point], (-1.0 * a1[point], -1.0 * a2[point], -1.0 * a3[point]), m[point])
