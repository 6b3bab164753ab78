"""The jitted functions that users call. Each checks its shapes, since Numba checks no bounds."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .. import _spinor
from .._compiler.jit import helper, public
from .._compiler.pointers import call
from .._machine.interpreter import Status
from ._handle import ENTRY, ITSELF, KINETIC, PROGRAM, WORDS
from ._refusals import posted

for _algebra in (_spinor.pauli, _spinor.dirac2, _spinor.dirac4):
    register_jitable(_algebra)


def _can_update(psi: Any) -> bool:
    """Whether the type of `psi` is a writeable complex128 array, as a constant of compiled code."""
    raise NotImplementedError("only compiled code calls this")


@overload(_can_update)
def _typed_can_update(psi):  # type: ignore[no-untyped-def]
    answer = isinstance(psi, types.Array) and psi.dtype == types.complex128 and psi.mutable
    return lambda psi: answer


@helper
def _in_place(psi: np.ndarray) -> bool:
    return _can_update(psi) and psi.flags.c_contiguous


@helper
def _require_in_place(psi: np.ndarray) -> None:
    if not _can_update(psi):
        raise TypeError("psi must be a writeable complex128 array. Make one with eq.state(psi).")
    if not psi.flags.c_contiguous:
        raise ValueError("psi must be C-contiguous, to be updated in place. Make a copy with eq.state(psi).")


@public
def try_advance(plan: np.ndarray, psi: np.ndarray, steps: int) -> int:
    """As `advance`, but it raises nothing and returns a status of fastdirac.h: 1 for success.

    -1: psi has the wrong shape, type or layout; -2: steps is bad; -3: psi is not finite; -6: the plan is void.
    After those psi is untouched. -4: psi turned non-finite on the way; -5: there is no memory.
    """
    if plan.size != WORDS or plan[ITSELF] != plan.ctypes.data:
        return Status.NULL_POINTER.value
    if not _in_place(psi):
        return Status.BAD_SHAPE.value
    shape = np.array(psi.shape)
    whole = int(steps) if steps == int(steps) else -1
    status = call(plan[ENTRY], plan[PROGRAM], psi.ctypes.data, len(shape), shape.ctypes.data, whole)
    return status if shape.size else Status.BAD_SHAPE.value  # using `shape` here keeps it alive during the call


@public
def advance(plan: np.ndarray, psi: np.ndarray, steps: int) -> None:
    """Advance `psi` in place by `steps` steps of `stepper.plan`.

    Each call has work space of its own, so a `prange` may share one plan between its states.
    """
    status = try_advance(plan, psi, steps)
    if status == Status.OK.value or posted(psi):
        return
    if status == Status.NULL_POINTER.value:
        raise ValueError("plan must be a stepper's .plan itself: a copy or a pickle of one is void.")
    _require_in_place(psi)
    if status == Status.BAD_SHAPE.value:
        raise ValueError("psi must have the plan's shape, (components, *grid.shape). Its shape is:", psi.shape)
    if status == Status.BAD_STEPS.value:
        raise ValueError("steps must be a whole number from 0 to 1e10, got", steps)
    if status == Status.BAD_STATE.value:
        raise ValueError("psi must be finite, got NaN or infinity. stepper.advance tells where.")
    if status == Status.DIVERGED.value:
        raise FloatingPointError("The state turned non-finite. Look for a potential that is too strong for this dt.")
    raise MemoryError("There is no memory for the work space. Advance fewer states at once.")


@public
def kinetic_step(plan: np.ndarray, psi: np.ndarray) -> None:
    """ψ → exp(dt T) ψ in place, the exact free step, with the plan from `fd.kinetic_plan(eq, dt)`."""
    if plan.size == WORDS and plan[KINETIC]:
        advance(plan, psi, 1)
    elif not posted(psi):
        raise ValueError("kinetic_step needs the plan from fd.kinetic_plan(eq, dt), not a stepper's.")


def _is_absent(field: Any) -> bool:
    return isinstance(field, types.NoneType | types.Omitted) or field is None


def _holds_reals(field: Any) -> bool:
    return isinstance(getattr(field, "dtype", field), types.Float | types.Integer)


def _is_real(field: Any) -> bool:
    """Whether the type of `field` is a real array, a real number or None, as a constant of compiled code."""
    raise NotImplementedError("only compiled code calls this")


@overload(_is_real)
def _typed_is_real(field):  # type: ignore[no-untyped-def]
    answer = _is_absent(field) or _holds_reals(field)
    return lambda field: answer


def _flat(field: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A field of this shape as a flat array, a number or None as one entry, and anything else as none."""
    raise NotImplementedError("only compiled code calls this")


@overload(_flat)
def _typed_flat(field, shape):  # type: ignore[no-untyped-def]
    if _is_absent(field):
        return lambda field, shape: np.zeros(1)
    if not _holds_reals(field):
        return lambda field, shape: np.zeros(0)
    if not isinstance(field, types.Array):
        return lambda field, shape: np.full(1, float(field))
    return lambda field, shape: field.ravel()[: field.size * (field.shape == shape)]


@public
def potential_step(psi: np.ndarray, dt: float, V: Any = None, A: Any = None, mass: Any = None) -> None:
    """ψ → exp(−i dt (V − A·α + mass β)) ψ in place, point by point, for two or four components.

    V and mass have the grid's shape, and A has the shape (d, *grid's); each may be None, and a scalar
    field a number. For δ or ε other than 1, pass dt/δ and m/ε².
    """
    d = psi.ndim - 1
    v, a, m = _flat(V, psi.shape[1:]), _flat(A, (d, *psi.shape[1:])), _flat(mass, psi.shape[1:])
    is_state = 1 <= d <= 3 and (len(psi) == 4 or (len(psi) == 2 and d < 3))
    fields_fit = min(len(v), len(a), len(m)) > 0 and (len(a) >= d or a[0] == 0)
    if not (_in_place(psi) and is_state and fields_fit and np.isfinite(dt + v.sum() + a.sum() + m.sum())):
        if posted(psi):
            return
        _require_in_place(psi)
        if not is_state:
            raise ValueError("psi must have shape (2, ...) in 1D or 2D, or (4, ...) in 1D to 3D. Got", psi.shape)
        if not (_is_real(V) and _is_real(A) and _is_real(mass)):
            raise TypeError(
                "V, A and mass must be real arrays, real numbers or None. Stack the components of A in one array."
            )
        if not fields_fit:
            raise ValueError(
                "V and mass must have the shape psi.shape[1:], and A the shape (d, *psi.shape[1:]), where psi has",
                psi.shape,
            )
        raise ValueError("dt, V, A and mass must be finite, got NaN or infinity.")
    u = psi.reshape(len(psi), -1)
    n = u.shape[1]
    for i in range(n):
        b = (-_entry(a, i), -_entry(a, n + i) if d > 1 else 0.0, -_entry(a, 2 * n + i) if d > 2 else 0.0)
        mi = _entry(m, i)
        r = np.sqrt(b[0] ** 2 + b[1] ** 2 + b[2] ** 2 + mi**2)
        phase = np.exp(-1j * dt * _entry(v, i))
        cos, sinc = phase * np.cos(dt * r), -1j * phase * (np.sin(dt * r) / r if r else dt)
        if len(u) == 2:
            for c, mixed in enumerate(_spinor.dirac2(b, mi, (u[0, i], u[1, i]))):
                u[c, i] = cos * u[c, i] + sinc * mixed
        else:
            for c, mixed in enumerate(_spinor.dirac4(b, mi, (u[0, i], u[1, i], u[2, i], u[3, i]))):
                u[c, i] = cos * u[c, i] + sinc * mixed


@helper
def _entry(field: np.ndarray, i: int) -> float:
    return float(field[i if len(field) > 1 else 0])
