"""Arrays that remember the formula that gave them, through sums and multiples.

No edit of an array can be seen as it happens. So each formula carries a checksum, which is linear in the values and
follows sums and multiples without reading them. An array that no longer has its checksum counts as a plain one.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Self, TypeGuard

import numpy as np

from .._domain import Bounds, LocalGrid, Ranks, pattern
from .._host import require_memory

OPERATORS: dict[np.ufunc, Callable[..., Formula]] = {np.add: operator.add, np.subtract: operator.sub}
OPERATORS |= {np.multiply: operator.mul, np.divide: operator.truediv, np.negative: operator.neg}
OPERATORS |= {np.positive: lambda formula: formula}
POINTWISE_BYTES, SPECTRAL_BYTES = 16, 48  # the least that a primitive of either kind takes for each point
ROUNDING = 1e-13  # of a checksum, over that of the absolute values


class Linear:
    """A base class that derives the other arithmetic operators from a subclass's sum and real multiple."""

    __array_ufunc__ = None  # so that an array leaves the sum to this class

    def __add__(self, other: Any) -> Any:
        raise NotImplementedError

    def __mul__(self, factor: float) -> Self:
        raise NotImplementedError

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __rmul__(self, factor: float) -> Self:
        return self * factor

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / divisor)

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Any) -> Self:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other


@dataclass(frozen=True, eq=False)
class Primitive:
    """One field of `fd.fields`, as a function of the coordinates if it `is_pointwise`, or else of the grid."""

    function: Callable[..., np.ndarray]
    is_pointwise: bool
    check: Callable[[LocalGrid], None] | None = None  # warns if a grid does not suit it

    def on(self, grid: LocalGrid) -> np.ndarray:
        if self.check:
            self.check(grid)
        return self.function(*grid.coords) if self.is_pointwise else self.function(grid)


@dataclass(eq=False)
class Formula(Linear):
    """The field offset + Σ coefficient × primitive, with what identifies the array that was made from it."""

    coefficients: Mapping[Primitive, float]
    offset: float
    made_on: tuple[Bounds, tuple[int, ...]]  # a grid's bounds and shape
    checksum: float  # without the offset
    size: float  # a bound on the checksum of the absolute values

    def __add__(self, other: Formula | float) -> Formula:
        if not isinstance(other, Formula):
            return Formula(self.coefficients, self.offset + other, self.made_on, self.checksum, self.size)
        if other.made_on != self.made_on:
            return NotImplemented
        both = {part: self.coefficients.get(part, 0.0) + c for part, c in other.coefficients.items()}
        sums = self.checksum + other.checksum, self.size + other.size
        return Formula({**self.coefficients, **both}, self.offset + other.offset, self.made_on, *sums)

    def __mul__(self, factor: float) -> Formula:
        if isinstance(factor, Formula):
            return NotImplemented
        scaled = {part: factor * c for part, c in self.coefficients.items()}
        return Formula(scaled, factor * self.offset, self.made_on, factor * self.checksum, abs(factor) * self.size)

    def on(self, grid: LocalGrid) -> np.ndarray:
        offset = np.full((1,) * grid.ndim, self.offset)
        return sum((c * part.on(grid) for part, c in self.coefficients.items()), offset)

    def pointwise_part(self, *coords: np.ndarray) -> np.ndarray | float:
        """Evaluate the offset and the pointwise primitives. The others are made of the grid's own modes."""
        parts = (c * part.function(*coords) for part, c in self.coefficients.items() if part.is_pointwise)
        return sum(parts, self.offset)

    def gave(self, values: np.ndarray) -> bool:
        """Tell whether these values are still those of the formula."""
        weight = _checksum(np.broadcast_to(1.0, values.shape)) if self.offset else 0.0
        error = abs(_checksum(values) - self.checksum - self.offset * weight)
        return bool(error <= ROUNDING * (self.size + abs(self.offset) * weight))


def _checksum(values: np.ndarray) -> float:
    for seed, n in enumerate(reversed(values.shape), 1):
        values = np.einsum("...i,i", values, 1.5 + pattern(np.arange(n), seed))
    return float(values)


class FormulaArray(np.ndarray):
    """An array with its `formulas`: one for a scalar field, or one for each component of a vector potential."""

    formulas: tuple[Formula, ...] = ()

    def __array_finalize__(self, source: np.ndarray | None) -> None:
        if isinstance(source, FormulaArray) and (source.shape, source.dtype) == (self.shape, self.dtype):
            self.formulas = source.formulas

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **options: Any) -> Any:
        is_linear = method == "__call__" and ufunc in OPERATORS and not options
        if is_linear and any(map(is_vector, inputs)) and (rows := _by_component(inputs)):
            is_sum = ufunc in (np.add, np.subtract)  # only there is a missing component zero
            pairs = zip_longest(*rows, fillvalue=0.0) if is_sum else zip(*rows, strict=True)
            result = stacked([ufunc(*pair) for pair in pairs])
            if out:
                np.copyto(out[0], result, casting="same_kind")
                result = remembering(np.asarray(out[0]), *getattr(result, "formulas", ()))
        else:
            formula = _combined(ufunc, inputs) if is_linear else None  # before an operand is overwritten
            if out or options:
                options = {name: _plain(x) for name, x in options.items()}
                options |= {"out": tuple(map(_plain, out))} if out else {}
            result = getattr(ufunc, method)(*map(_plain, inputs), **options)
            if formula and type(result) is np.ndarray and result.shape == self.shape and result.dtype == self.dtype:
                result = remembering(result, formula)
        if len(out) == 1 and isinstance(out[0], FormulaArray):
            out[0].formulas = getattr(result, "formulas", ())
            return out[0]
        return result

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return remembering(np.asarray(part), self.formulas[key]) if type(key) is int and is_vector(self) else part

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[object, ...]:
        return remembering, (np.asarray(self), *self.formulas)


def remembering(values: np.ndarray, *formulas: Formula) -> FormulaArray:
    array = values.view(FormulaArray)
    array.formulas = formulas
    return array


def array_of(grid: LocalGrid, part: Primitive) -> FormulaArray:
    """Evaluate a primitive at all of the grid's points."""
    needed = (POINTWISE_BYTES if part.is_pointwise else SPECTRAL_BYTES) * math.prod(grid.local_shape)
    with Ranks().together():  # of this rank alone, since a pointwise field is no collective call
        require_memory(needed, f"A field on {grid.shape}", "Use a smaller grid.")
        values = np.broadcast_to(part.on(grid), grid.local_shape).copy()
        sums = _checksum(values), _checksum(abs(values))
    return remembering(values, Formula({part: 1.0}, 0.0, (grid.bounds, grid.shape), *sums))


def stacked(components: Sequence[Any]) -> np.ndarray:
    """Stack the components of a vector potential. It has formulas if each has one, or is a number."""
    values, operands = np.stack(np.broadcast_arrays(*map(_plain, components))), list(map(_operand, components))
    first = next((each for each in operands if isinstance(each, Formula)), None)
    if first is None or None in operands or values.ndim != 1 + len(first.made_on[1]):
        return values
    zero = Formula({}, 0.0, first.made_on, 0.0, 0.0)
    return remembering(values, *(each if isinstance(each, Formula) else zero + each for each in operands))


def is_vector(value: object) -> TypeGuard[FormulaArray]:
    """Tell whether a value is a vector potential with its formulas."""
    return isinstance(value, FormulaArray) and bool(value.formulas) and value.ndim > len(value.formulas[0].made_on[1])


def formula_of(value: object) -> Formula | None:
    """Return the formula of a scalar field, unless its array has been edited."""
    formula = _operand(value)
    return formula if isinstance(formula, Formula) and formula.gave(np.asarray(value)) else None


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, FormulaArray) else value


def _operand(value: Any) -> Any:
    """Return the formula of a scalar field, a real number as a float, and None for all else.

    A plain array passes for its first value. Unless it is uniform, the checksum will show that.
    """
    if isinstance(value, FormulaArray):
        return value.formulas[0] if value.formulas and not is_vector(value) else None
    if type(value) is np.ndarray and value.size:
        value = value.item(0)
    return float(value) if isinstance(value, (float, int, np.floating, np.integer)) else None


def _combined(ufunc: np.ufunc, inputs: Sequence[Any]) -> Formula | None:
    """Return the formula of the result, unless that is no sum or multiple."""
    try:
        formula = OPERATORS[ufunc](*map(_operand, inputs))
    except (TypeError, ZeroDivisionError):
        return None
    return formula if isinstance(formula, Formula) else None


def _by_component(inputs: Sequence[Any]) -> list[Sequence[Any]] | None:
    """Split the operands of a vector potential into components. A pair such as (0, 0.1) is a uniform vector."""
    vector, rows = next(filter(is_vector, inputs)), list[Sequence[Any]]()
    for each in inputs:
        is_array = type(each) is np.ndarray and each.ndim in (1, vector.ndim)
        if is_vector(each):
            rows.append(list(each))
        elif (is_array or isinstance(each, list | tuple)) and 1 < len(each) <= 3 < vector.shape[-1]:
            rows.append(each)
        elif isinstance(_operand(each), float) and np.ndim(each) < vector.ndim:
            rows.append([each] * len(vector))
        else:
            return None
    return rows
