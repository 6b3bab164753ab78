"""These functions inspect the types of a kernel's arguments, so their answers are constants of the compiled code.

A kernel compiles for arguments of any type, so that it can refuse them with a plain message.
"""

import numpy as np
from numba import types
from numba.extending import overload

from .._numba import strided

COMPILED_ONLY = "only compiled code calls this"


def _is_state(kind: types.Type) -> bool:
    return bool(isinstance(kind, types.Array) and isinstance(kind.dtype, types.Complex) and kind.mutable)


def _is_absent(kind: types.Type | None) -> bool:
    return isinstance(kind, types.NoneType | types.Omitted) or kind is None


def _holds_reals(kind: types.Type) -> bool:
    number = kind.dtype if isinstance(kind, types.Array) else kind
    return isinstance(number, types.Float | types.Integer | types.Boolean)


def _entries(kind: types.Type) -> tuple[types.Type, ...] | None:
    """Return the types in a tuple or a list, or None for any other type."""
    return tuple(kind) if isinstance(kind, types.BaseTuple) else (kind.dtype,) if isinstance(kind, types.List) else None


def _type_fault(psi: types.Type, dtype: types.Type | None) -> str | None:
    """Return the message that says why `psi` cannot be updated as `dtype`, or None if it can."""
    wanted = types.complex128 if _is_absent(dtype) else getattr(dtype, "dtype", None)
    if not isinstance(wanted, types.Complex):
        return f"dtype must be np.complex128 or np.complex64, got a value of the type {dtype}."
    if _is_state(psi) and psi.dtype == wanted:
        return None
    got = f"{'a' if psi.mutable else 'a read-only'} {psi.dtype} one" if isinstance(psi, types.Array) else psi
    return (
        f"psi must be a writeable {wanted} array, got {got}. Make one with eq.state(psi, np.{wanted}). Only a plan or "
        "a call with dtype=np.complex64 works in single precision."
    )


def can_update(psi: object, dtype: object) -> bool:
    """Tell whether `psi` is a writeable array of the complex type `dtype`, where None means complex128."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(can_update)
def _can_update(psi, dtype):  # type: ignore[no-untyped-def]
    answer = not _type_fault(psi, dtype)
    return lambda psi, dtype: answer


def require_updatable(psi: object, dtype: object) -> None:
    """Raise a TypeError unless `can_update(psi, dtype)` holds."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(require_updatable)
def _require_updatable(psi, dtype):  # type: ignore[no-untyped-def]
    def refuse(psi, dtype):  # type: ignore[no-untyped-def]
        raise TypeError(fault)

    return refuse if (fault := _type_fault(psi, dtype)) else lambda psi, dtype: None


def is_real(field: object) -> bool:
    """Tell whether the field is a real array, a real number or None."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(is_real)
def _is_real(field):  # type: ignore[no-untyped-def]
    answer = _is_absent(field) or _holds_reals(field)
    return lambda field: answer


def count_of_reals(values: object) -> int:
    """Return the length of a tuple or a list of real arrays and numbers, or 0 for anything else."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(count_of_reals)
def _count_of_reals(values):  # type: ignore[no-untyped-def]
    entries = _entries(values)
    return (lambda values: len(values)) if entries and all(map(_holds_reals, entries)) else (lambda values: 0)


def as_state(psi: object) -> np.ndarray:
    """Return `psi` if it is a writeable complex array, and otherwise an empty one."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(as_state)
def _as_state(psi):  # type: ignore[no-untyped-def]
    return (lambda psi: psi) if _is_state(psi) and psi.ndim else (lambda psi: np.zeros((0, 0), np.complex128))


def with_axes(array: np.ndarray, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """Return a view with more axes of length 1. It keeps the type of a C-contiguous array, whose loops vectorise."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(with_axes)
def _with_axes(array, shape, strides):  # type: ignore[no-untyped-def]
    if array.layout == "C":
        return lambda array, shape, strides: array.reshape(shape)
    return lambda array, shape, strides: strided(array, shape, strides)


def as_array(field: object) -> np.ndarray:
    """Return a real array as it is, and a number as an array without axes. None and all that is not real give 0."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(as_array)
def _as_array(field):  # type: ignore[no-untyped-def]
    if _is_absent(field) or not _holds_reals(field):
        return lambda field: np.zeros(())
    return (lambda field: field) if isinstance(field, types.Array) else (lambda field: np.full((), float(field)))


def components_of(A: object, psi: np.ndarray) -> tuple[np.ndarray | float, ...] | np.ndarray:
    """Return A with an entry for each of its components. A bare number is A₁, and so are the values on a line."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(components_of)
def _components_of(A, psi):  # type: ignore[no-untyped-def]
    def of_row(A, psi):  # type: ignore[no-untyped-def]
        if psi.shape[-1] == len(A) and psi.ndim == 2:
            return strided(A, (1, len(A)), (0, A.strides[0]))
        return strided(A, (len(A), 1), (A.strides[0], 0))

    axes = A.ndim if isinstance(A, types.Array) and _holds_reals(A) else 0
    if axes == 1:
        return of_row
    is_listed = axes or ((entries := _entries(A)) and all(map(_holds_reals, entries)))
    return (lambda A, psi: A) if is_listed else (lambda A, psi: (as_array(A),))


def three_arrays(vector: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three components of a vector field, each by `as_array`, with zeros for those that it lacks."""
    raise NotImplementedError(COMPILED_ONLY)


@overload(three_arrays)
def _three_arrays(vector):  # type: ignore[no-untyped-def]
    def of_tuple(vector):  # type: ignore[no-untyped-def]
        padded = vector + (0.0, 0.0, 0.0)  # noqa: RUF005
        return as_array(padded[0]), as_array(padded[1]), as_array(padded[2])

    def of_sequence(vector):  # type: ignore[no-untyped-def]
        first, count = as_array(vector[0]), len(vector)
        zero = strided(np.zeros(1, first.dtype), first.shape, zero_strides)
        return first, as_array(vector[1]) if count > 1 else zero, as_array(vector[2]) if count > 2 else zero

    if isinstance(vector, types.BaseTuple):
        return of_tuple
    if isinstance(vector, types.Array | types.List) and _holds_reals(vector.dtype) and getattr(vector, "ndim", 1):
        is_array = isinstance(vector, types.Array)
        zero_strides = (0,) * (vector.ndim - 1 if is_array else getattr(vector.dtype, "ndim", 0))
        return of_sequence
    return lambda vector: (as_array(vector), as_array(None), as_array(None))
