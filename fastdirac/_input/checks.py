"""Checks of the plain values that users pass. Each error says what was expected, what came, and the fix."""

import math
from collections.abc import Callable, Iterable, Sized
from contextlib import suppress
from itertools import islice
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._host import require_at_most, require_memory
from .._precision import DOUBLE, SINGLE, Precision

Given = TypeVar("Given")
PLAIN = {float, int, bool, complex, np.ndarray, np.float64, np.complex128}
MOST_ENTRIES = 10**7  # of a range, the save times or the members of an ensemble: each takes some work in Python
MOST_PARTS = 10**5  # of any other list, such as a scheme's stages
LARGEST_WHOLE = 1e100  # so that a product of three still is a float


def without_units(name: str, value: Given) -> Given:
    """Return `value`, but refuse a quantity of astropy, pint or their like: NumPy would drop the unit unseen.

    This is the first look at most arguments, so it also refuses a sequence that is too large to look at.
    """
    if type(value) in PLAIN:
        return value
    require_room(name, value)
    if isinstance(value, list | tuple):
        for each in value if not PLAIN.issuperset(map(type, value)) else ():
            without_units(name, each)
    elif hasattr(value, "dims") and hasattr(value, "data"):  # xarray may wrap one
        without_units(name, value.data)
    elif (unit := _unit_of(value)) not in ("", "dimensionless"):
        raise TypeError(
            f"{name} must be plain numbers in the equation's units, got a quantity in {unit}. Convert it, as in "
            'q.to_value("eV") with astropy or q.m_as("eV") with pint; fd.units names the units.'
        )
    return value


def require_room(name: str, value: object) -> None:
    """Refuse a sequence that is too large to become an array. A range or a repeated row takes no room yet."""
    count = 1
    for _ in range(8):  # a list may hold itself
        if not (isinstance(value, list | tuple) and value):
            break
        count, value = count * len(value), value[0]
    if isinstance(value, range):
        count *= max(0, -((value.start - value.stop) // value.step))  # `len` overflows
        require_at_most(count, MOST_ENTRIES, f"the numbers of a range in {name}", "Pass fewer.")
    require_memory(count * DOUBLE.real_bytes, f"An array of {name}", "Pass fewer values.")


def listed(name: str, values: Iterable[Given], most: int = MOST_PARTS) -> list[Given]:
    """Return the entries of an iterable, but refuse more than `most`, since an iterator may have no end."""
    require_room(name, values)
    entries = values if isinstance(values, Sized) else list(islice(values, most + 1))
    endless = "" if entries is values else " No more were read, since an iterator may have no end."
    require_at_most(len(entries), most, f"the entries of {name}", f"Pass fewer.{endless}")
    return entries if isinstance(entries, list) else list(values)


def _unit_of(value: object) -> str:
    return str(getattr(value, "unit", None) or getattr(value, "units", None) or "")


def real_number(name: str, value: object) -> float:
    without_units(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.asarray(value).item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, (float, int, Real)):
        raise TypeError(f"{name} must be a real number, got {value!r}. Pass a float.")
    if isinstance(value, int):
        require_at_most(abs(value), 1e308, name, "Pass a smaller value.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}. Check how it was computed.")
    return float(value)


def positive_number(name: str, value: object, or_zero: bool = False) -> float:
    number = real_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}positive, got {value}. Pass a larger value.")
    return number


def whole_number(name: str, value: object, least: int, most: float = LARGEST_WHOLE) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {value!r}. Round it with round().")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}. Pass a larger value.")
    require_at_most(int(value), most, name[0].lower() + name[1:], "Pass a smaller value.")
    return int(value)


def time_step(dt: object) -> float:
    if (step := real_number("dt", dt)) == 0:
        raise ValueError("dt must not be zero. Pass the length of one step, such as dt=0.01.")
    return step


def per_axis(name: str, value: Any, ndim: int) -> np.ndarray:
    """Return one real number for each axis. A bare number stands for all."""
    values = [value] * ndim if np.ndim(without_units(name, value)) == 0 else listed(name, value)
    if len(values) != ndim:
        raise ValueError(f"{name} must have {ndim} entries, one for each axis, got {len(values)}: {value!r}.")
    return np.array([real_number(name, entry) for entry in values])


def precision(dtype: DTypeLike | None) -> Precision:
    with suppress(TypeError, ValueError):
        dtype = np.dtype(complex if dtype is None else dtype)
    for each in (DOUBLE, SINGLE):
        if isinstance(dtype, np.dtype) and dtype == each.complex:
            return each
    raise ValueError(f"dtype must be np.complex128, or np.complex64 for single precision, got {dtype!s}.")


def called(name: str, takes: str, function: Callable[..., object], *arguments: object) -> object:
    """Call a user's function. If it cannot take the arguments, say which it must."""
    try:
        return function(*arguments)
    except TypeError as error:
        raise explained(name, takes, error) from error.__cause__


def explained(name: str, takes: str, error: Exception) -> Exception:
    """Return the error of a call, reworded if the function was never entered."""
    if not isinstance(error, TypeError) or (error.__traceback__ and error.__traceback__.tb_next):
        return error
    return TypeError(f"{name} must be a function of {takes}, but calling it failed: {error}.")


def numeric_array(name: str, value: object) -> np.ndarray:
    return numbers(name, without_units(name, value))


def numbers(name: str, value: object) -> np.ndarray:
    """Return `value` as an array of numbers, in whatever unit they are."""
    require_room(name, value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries, and every grid point needs a value. Use its .filled().")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers, got ragged rows. Give all one length.") from error
    if array.dtype.kind not in "biufc":
        got = "None (is a return missing?)" if value is None else f"{type(value).__name__} of dtype {array.dtype}"
        raise TypeError(f"{name} must be a number, an array of numbers or a function that returns one, got {got}.")
    return array
