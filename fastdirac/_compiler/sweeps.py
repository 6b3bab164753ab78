"""This module describes loops over memory as data.

A *sweep* is a nest of loops round one kernel body, with a stride for each operand and loop, as in a
NumPy ufunc. Sizes and strides are run-time values, so a new grid seldom compiles anything.
"""

from collections.abc import Callable, Mapping
from ctypes import c_double
from typing import Annotated, NamedTuple

import numpy as np

from .._precision import Precision, Vector
from .records import Record, record

SCRATCH = "scratch"  # the base of an operand in the running thread's own work space
SUMS = "sums"  # the base of that thread's `Sums`
NUMBERS = "numbers"  # the usual name of the operand that holds a body's coefficients
START = " start"  # the operand "x start" is a table of offsets, which say where "x" begins in each turn
SUM_LANES = 16
USUAL_DEPTH = 3  # a nest of two loops is padded to this depth, to share the code for three


@record
class Sums(Record):
    """The squared norms that a thread has added up so far."""

    term: Annotated[list[float], c_double * SUM_LANES]
    state: Annotated[list[float], c_double * SUM_LANES]


class Operand(NamedTuple):
    """An operand is an input or output of a body.

    Its `base` is a constant array, SCRATCH, SUMS or a name that the program binds.
    """

    base: str | np.ndarray
    strides: Mapping[str, int] = {}  # in reals, by axis name; 0 where missing
    offset: int = 0

    def of_words(self, precision: Precision) -> "Operand":
        """Return the operand with its strides and its offset converted from words of 64 bits to reals."""
        size = precision.reals_per_word
        return Operand(self.base, scaled(self.strides, size), self.offset * size)

    def lies_in(self, name: str) -> bool:
        return isinstance(self.base, str) and self.base == name

    def renamed(self, **names: str) -> "Operand":
        """Return the operand with another base, if its own is among those given as old=new."""
        return self._replace(base=names.get(self.base, self.base)) if isinstance(self.base, str) else self


class Sweep(NamedTuple):
    """A sweep runs `body(cursors, **options)` inside `loops`, of which the outermost comes first.

    A `native` body holds its own loops: `body(precision, **options)` returns the address of its kernel. Where the
    body loads a vector from an operand that is `broadcast`, it gets that vector's first lane in all lanes.
    """

    body: Callable[..., int | None]
    options: Mapping[str, object]
    loops: Mapping[str, int]
    operands: Mapping[str, Operand]
    vector: Vector
    native: bool = False
    broadcast: tuple[str, ...] = ()

    def with_operands(self, change: Callable[[Operand], Operand]) -> "Sweep":
        return self._replace(operands={name: change(operand) for name, operand in self.operands.items()})

    def with_fewest_loops(self) -> "Sweep":
        """Return the sweep with loops of one turn dropped, and neighbours joined if every operand's strides allow."""
        if self.native:
            return self
        loops: list[tuple[str, int]] = []
        paces = [operand.strides for operand in self.operands.values()]
        for axis, count in self.loops.items():
            if count == 1:
                continue
            if loops and all(pace.get(loops[-1][0], 0) == count * pace.get(axis, 0) for pace in paces):
                count *= loops.pop()[1]
            loops.append((axis, count))
        padding = USUAL_DEPTH - len(loops) if len(loops) > 1 else 0
        return self._replace(loops={f"once{i}": 1 for i in range(padding)} | dict(loops))


def scaled(strides: Mapping[str, int], factor: int) -> dict[str, int]:
    return {axis: stride * factor for axis, stride in strides.items()}


def c_order(counts: Mapping[str, int], innermost: int) -> dict[str, int]:
    """Return the strides of a dense array with these axes, whose last axis has the stride `innermost`."""
    strides = {}
    for axis, count in reversed(list(counts.items())):
        strides[axis] = innermost
        innermost *= count
    return strides
