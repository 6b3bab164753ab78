"""Loops over memory, described as data.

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
SUM_LANES = 16
USUAL_DEPTH = 3  # two loops are padded to this depth, to share their code


@record
class Sums(Record):
    """The squared norms that a thread has added up so far."""

    term: Annotated[list[float], c_double * SUM_LANES]
    state: Annotated[list[float], c_double * SUM_LANES]


class Operand(NamedTuple):
    """`base` is a constant array, SCRATCH, SUMS or a name that the program binds."""

    base: str | np.ndarray
    strides: Mapping[str, int] = {}  # in reals, by axis name; 0 where missing
    offset: int = 0

    def of_words(self, precision: Precision) -> "Operand":
        """If its strides and its offset were meant to count words of 64 bits."""
        size = precision.reals_per_word
        return Operand(self.base, scaled(self.strides, size), self.offset * size)


class Sweep(NamedTuple):
    """`body(cursors, **options)` under `loops`, outermost first.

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
        """Loops of one turn are dropped, and neighbours that every operand crosses at one pace are joined."""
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
    """The strides of a dense array with these axes."""
    strides = {}
    for axis, count in reversed(list(counts.items())):
        strides[axis] = innermost
        innermost *= count
    return strides
