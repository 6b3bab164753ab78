"""Coordinates that note what a user's function does with them.

A function that works point by point gives the same field on sparse coordinates, on full ones and on a slab.
One call on traced arrays shows whether it does, at the cost of a call on plain ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

POINTWISE = {"where", "select", "piecewise", "clip", "interp", "polyval", "sinc", "i0", "real", "imag", "angle"}
POINTWISE |= {"round", "around", "isclose", "nan_to_num", "copy", "broadcast_arrays", "ndim", "iscomplexobj"}
POINTWISE |= {"zeros_like", "ones_like", "full_like", "empty_like", "result_type"}
EXTREMES = {"min", "max", "amin", "amax", "ptp", "any", "all"}  # repeating a row changes none of these
FLATTENING = {"ravel", "flatten", "flat", "squeeze", "reshape", "size", "T", "transpose", "repeat", "dot"}
FLATTENING |= {"meshgrid", "outer", "kron", "tile", "unique", "einsum"}
INDEXING = {"assign", "shape", "item", "take", "put", "tolist", "nonzero", "argmin", "argmax"}
SUMS = {"sum", "norm", "vdot"}
MIXING = {"sum", "mean", "std", "var", "prod", "cumsum", "cumprod"}


class Notes:
    """Of one call. It is made for each, so its defaults lie in the class."""

    pointwise = True
    truncated = False  # np.vectorize forced its results into the type of the first
    # What was done to an array that was not full, and might come out otherwise on a full one.
    uses: frozenset[str] = frozenset()
    flattened: frozenset[tuple[int, ...]] = frozenset()  # the shapes of those arrays

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape  # of the full arrays

    def add(self, use: str, array: np.ndarray) -> None:
        self.pointwise = False
        if (shape := _shape(array)) == self.shape or use in EXTREMES:
            return
        self.uses |= {use}
        if use in FLATTENING:
            self.flattened |= {shape}


_NOBODYS = Notes(())
_shape: Callable[[np.ndarray], tuple[int, ...]] = vars(np.ndarray)["shape"].__get__


class Traced(np.ndarray):
    """Ufuncs keep the subclass by themselves, so only the other operations need a hook."""

    notes = _NOBODYS

    def __array_finalize__(self, source: Any) -> None:
        if type(source) is Traced:
            self.notes = source.notes
            if source.dtype.hasobject and not self.dtype.hasobject:
                self.notes.truncated |= not np.can_cast(np.array(np.asarray(source).tolist()).dtype, self.dtype)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        found: list[Traced] = []
        arguments, keywords = untraced(arguments, found), {key: untraced(each, found) for key, each in keywords.items()}
        if function.__name__ not in POINTWISE or (function is np.where and len(arguments) == 1):
            for array in found:
                array.notes.add(function.__name__, array)
        result = function(*arguments, **keywords)
        if type(result) in (list, tuple):
            return type(result)(traced(each, self.notes) for each in result)
        return traced(result, self.notes)

    def __getitem__(self, key: Any) -> Any:
        self._note_key("item", key)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._note_key("assign", key)
        super().__setitem__(key, value)

    def __len__(self) -> int:
        self.notes.add("shape", self)
        return super().__len__()

    def _note_key(self, use: str, key: Any) -> None:
        if not (isinstance(key, Traced) and key.dtype == bool and _shape(key) == _shape(self)):
            self.notes.add(use, self)


def _noted(name: str) -> property:
    plain = vars(np.ndarray)[name]

    def get(array: Traced) -> Any:
        array.notes.add(name, array)
        return plain.__get__(array)

    return property(get, getattr(plain, "__set__", None))


for _name in (EXTREMES | FLATTENING | INDEXING | MIXING) & set(vars(np.ndarray)):
    setattr(Traced, _name, _noted(_name))


def traced(array: Any, notes: Notes) -> Any:
    if type(array) is not np.ndarray:
        return array
    view = array.view(Traced)
    view.notes = notes
    return view


def untraced(value: Any, found: list[Traced]) -> Any:
    """With plain arrays for the traced ones, which are added to `found`."""
    if type(value) in (list, tuple):
        return type(value)(untraced(each, found) for each in value)
    if isinstance(value, Traced):
        found.append(value)
        return value.view(np.ndarray)
    return value
