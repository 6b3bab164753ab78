"""Coordinates that note what a user's function does with them.

A function that works point by point gives the same field on sparse coordinates, on full ones and on a slab.
One call on traced arrays shows whether it does, at the cost of a call on plain ones.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numba import NumbaError

from .formulas import FormulaArray

POINTWISE = {"where", "select", "piecewise", "clip", "interp", "polyval", "sinc", "i0", "real", "imag", "angle"}
POINTWISE |= {"round", "around", "isclose", "nan_to_num", "copy", "broadcast_arrays", "ndim", "iscomplexobj"}
POINTWISE |= {"zeros_like", "ones_like", "full_like", "empty_like", "result_type"}
EXTREMES = {"min", "max", "amin", "amax", "ptp", "any", "all"}  # repeating a row changes none of these
FLATTENING = {"ravel", "flatten", "flat", "squeeze", "reshape", "size", "T", "transpose", "repeat", "dot", "item"}
FLATTENING |= {"meshgrid", "outer", "kron", "tile", "unique", "einsum"}
INDEXING = {"shape", "index", "take", "put", "tolist", "nonzero", "argmin", "argmax"}
INDEXING |= {"assign", "assign across", "assign at 0"}
SUMS = {"sum", "norm", "vdot", "count_nonzero"}
MIXING = {"sum", "mean", "std", "var", "prod", "cumsum", "cumprod"}

# What a function raises on arguments of a form that it was not written for.
MISFITS = (ValueError, TypeError, IndexError, AttributeError, AssertionError, NumbaError)
WANTS_NUMBERS = ("truth value of an array", "can be converted to Python scalars")


class Usage:
    """A record of what one call did with its coordinates. Each call makes one, so the defaults lie in the class."""

    pointwise = True
    truncated = False  # np.vectorize forced its results into the type of the first
    computed = False  # whether anything was computed from the coordinates; only `FullyTraced` tells
    collapsed = False  # and then summed to one number out of sight, as in np.sum([f(x), g(x)])
    # What was done to an array that was not full, and might come out otherwise on a full one.
    uses: frozenset[str] = frozenset()
    flattened: frozenset[tuple[int, ...]] = frozenset()  # the shapes of those arrays
    measured: frozenset[int] = frozenset()  # the axes whose lengths were read

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape  # of the full arrays

    def add(self, use: str, array: np.ndarray) -> None:
        self.pointwise = False
        if (shape := _shape(array)) == self.shape or use in EXTREMES:
            return
        self.uses |= {use}
        if use == "shape":
            self.measured |= {axis for axis, n in enumerate(shape) if n > 1}
        if use in FLATTENING:
            self.flattened |= {shape}


_UNREAD = Usage(())
_shape: Callable[[np.ndarray], tuple[int, ...]] = vars(np.ndarray)["shape"].__get__


class Traced(np.ndarray):
    """An array that notes its uses in `usage`. Ufuncs keep the subclass, so only other operations need a hook."""

    usage = _UNREAD

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, Traced):
            self.usage = source.usage
            if source.dtype.hasobject and not self.dtype.hasobject:
                self.usage.truncated |= not np.can_cast(np.array(np.asarray(source).tolist()).dtype, self.dtype)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        found: list[Traced] = []
        given = (*arguments, *keywords.values())
        arguments, keywords = untraced(arguments, found), {key: untraced(each, found) for key, each in keywords.items()}
        if function.__name__ not in POINTWISE or (function is np.where and len(arguments) == 1):
            for array in found:
                array.usage.add(function.__name__, array)
        self._note_untraced(given)
        result = function(*arguments, **keywords)
        if type(result) in (list, tuple):
            return type(result)(traced(each, self.usage, type(self)) for each in result)
        return traced(result, self.usage, type(self))

    def __getitem__(self, key: Any) -> Any:
        self._note_key("index", key)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._note_key(_assignment(key, _shape(self)), key)
        super().__setitem__(key, value)

    def __len__(self) -> int:
        self.usage.add("shape", self)
        return super().__len__()

    def _note_untraced(self, operands: Any) -> None:
        """Do nothing: only `FullyTraced` notes the plain arrays among the operands."""

    def _note_key(self, use: str, key: Any) -> None:
        if not (isinstance(key, Traced) and key.dtype == bool and _shape(key) == _shape(self)):
            self.usage.add(use, self)


class FullyTraced(Traced):
    """A costlier `Traced` that also notes plain operands, which may have left the trace by np.array(x)."""

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        self.usage.computed = True
        self._note_untraced(context[1] if context else ())
        return super().__array_wrap__(result, context, return_scalar)

    def _note_untraced(self, operands: Any) -> None:
        for each in operands:
            if type(each) in (np.ndarray, FormulaArray) and each.ndim == len(self.usage.shape):
                self.usage.add("untraced operand", each)


def _assignment(key: Any, shape: tuple[int, ...]) -> str:
    """Classify an assignment by its index on axes of one point: 0 suits sparse arrays, and others only full ones."""
    across = [each for each, n in zip(key if type(key) is tuple else [key], shape, strict=False) if n == 1]
    across = [each for each in across if not (each is Ellipsis or (isinstance(each, slice) and each == slice(None)))]
    if not across:
        return "assign"
    return "assign at 0" if all(type(each) is int and each == 0 for each in across) else "assign across"


def _noted(name: str) -> property:
    plain = vars(np.ndarray)[name]

    def get(array: Traced) -> Any:
        array.usage.add(name, array)
        return plain.__get__(array)

    return property(get, getattr(plain, "__set__", None))


for _name in (EXTREMES | FLATTENING | INDEXING | MIXING) & set(vars(np.ndarray)):
    setattr(Traced, _name, _noted(_name))


def traced(array: Any, usage: Usage, kind: type[Traced] = Traced) -> Any:
    if type(array) is not np.ndarray:
        return array
    view = array.view(kind)
    view.usage = usage
    return view


def untraced(value: Any, found: list[Traced]) -> Any:
    """Return `value` with plain arrays in place of the traced ones, which are added to `found`."""
    if type(value) in (list, tuple):
        return type(value)(untraced(each, found) for each in value)
    if isinstance(value, Traced):
        found.append(value)
        return value.view(np.ndarray)
    return value


@dataclass(slots=True)
class Attempt:
    """The outcome of one call."""

    usage: Usage
    value: Any = None
    error: Exception | None = None
    parts: Sequence[Any] = ()  # the value's components, if it lists them
    fits: bool = False  # whether they broadcast to the mesh
    escaped: bool = False  # whether one is an array that the trace did not see being made

    @property
    def is_full(self) -> bool:
        shape = self.usage.shape
        return all(np.shape(part)[-len(shape) :] == shape for part in self.parts if np.ndim(part))

    @property
    def has_arrays(self) -> bool:
        return any(map(np.ndim, self.parts))

    @property
    def is_pointwise(self) -> bool:
        return self.fits and self.usage.pointwise and not self.escaped

    @property
    def varies(self) -> bool:
        return all(np.size(part) == 1 or np.any(part != np.ravel(part)[0]) for part in self.parts)

    @property
    def wants_numbers(self) -> bool:
        return self.usage.collapsed or (bool(self.error) and any(words in str(self.error) for words in WANTS_NUMBERS))

    @property
    def needs_points(self) -> bool:
        """Whether only a call at each point can give what was meant."""
        return bool(self.error or self.usage.truncated or self.usage.collapsed)

    def agrees_with(self, other: "Attempt") -> bool:
        with suppress(*MISFITS):
            return all(np.allclose(a, b, rtol=1e-13, atol=0) for a, b in zip(self.parts, other.parts, strict=True))
        return False


def outcome(value: Any, usage: Usage, count: int) -> Attempt:
    listed = isinstance(value, (list, tuple)) and 0 < len(value) <= count
    parts, fits, escaped, ndim = [], True, False, len(usage.shape)
    for part in value if listed else [value]:
        if isinstance(part, Traced):
            escaped = escaped or part.usage is not usage
            shape = (part := np.asarray(part)).shape
        else:
            shape = () if type(part) in (int, float, np.float64) else np.shape(part)
            escaped = escaped or bool(shape)
        if len(usage.flattened) == 1 == len(shape) and shape[0] == math.prod(axis := min(usage.flattened)):
            part = np.reshape(part, shape := axis)  # it lies along the axis that it came from
        fits = fits and len(shape) <= ndim + (count > 0) and broadcasts(shape[-ndim:], usage.shape)
        parts.append(part)
    return Attempt(usage, parts if listed else parts[0], None, parts, fits, escaped)


@lru_cache(maxsize=256)
def broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return len(shape) <= len(to) and all(n in (1, want) for n, want in zip(shape[::-1], to[::-1], strict=False))
