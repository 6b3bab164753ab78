"""The functions that gave an equation's static fields, kept for use at other points."""

import pickle
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from .._domain import LocalGrid
from .._input import Names, entry_count
from .potentials import FieldsLike


class Formulas(dict[Names, Callable[..., object]]):
    """By the fields that each gives. A pickle holds them if it can."""

    @classmethod
    def find(cls, grid: LocalGrid, names: Names, value: object) -> "Formulas":
        if callable(value):
            return cls({names: value})
        parts = value if isinstance(value, list | tuple) and entry_count(grid, names) else ()
        return cls({(name,): part for name, part in zip(names, parts, strict=False) if callable(part)})

    def as_given(self, names: Names, fields: Mapping[str, object]) -> FieldsLike:
        """The potential in a form for any grid: its functions, and its other fields as they are."""
        parts = [self.get((name,), fields.get(name, 0)) for name in names]
        parts = [part.item() if isinstance(part, np.ndarray) and part.size == 1 else part for part in parts]
        whole = (function for key, function in self.items() if len(key) > 1)
        return cast(FieldsLike, next(whole, parts if len(names) > 1 else parts[0]))

    def __reduce__(self) -> tuple[object, ...]:
        from numba import cloudpickle

        try:
            return unpickled_formulas, (cloudpickle.dumps(dict(self)),)
        except Exception:  # one may refer to an open file, say
            return Formulas, ()


def unpickled_formulas(pickled: bytes) -> Formulas:
    try:
        return Formulas(pickle.loads(pickled))
    except Exception:  # this process may lack a function's module
        return Formulas()
