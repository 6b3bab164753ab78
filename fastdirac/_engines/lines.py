"""The sweeps that transform one tile of lines: out of the state, through scratch, and back.

An index along a line is written in mixed radix, one digit for each butterfly. The sweep for a digit
runs its butterfly along that digit and loops over all others, so every address is a sum of strides.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, INVERSE, butterfly, multiply, roots
from .._compiler.bodies.factors import Factor
from .._compiler.cursor import Access
from .._compiler.sweeps import SCRATCH, Operand, Sweep, c_order
from .._precision import Precision, Vector


@lru_cache(maxsize=256)
def _twiddles(radix: int, span: int, sign: int, precision: Precision) -> np.ndarray:
    return roots(np.outer(np.arange(span), np.arange(1, radix)), radix * span, sign, precision)


@dataclass(frozen=True)
class Lines:
    """A tile of `width` vectors of lines, in each of `components`."""

    vector: Vector
    radices: tuple[int, ...]
    width: int
    components: int
    access: Access
    point_stride: int  # of the state, along a line
    state_strides: Mapping[str, int]  # its others: tile, repeat, vector, lane, component
    twist: Operand | None = None  # a factor on the way in and its inverse on the way out, by point
    offset: int = 0  # of the first component

    @property
    def length(self) -> int:
        return math.prod(self.radices)

    @cached_property
    def digits(self) -> dict[str, int]:
        return {f"digit{i}": radix for i, radix in enumerate(self.radices)}

    @property
    def scratch_size(self) -> int:
        return self.width * self._scratch_strides["vector"]

    def only(self, component: int | None) -> "Lines":
        """Of one component; with None, of all."""
        if component is None:
            return self
        return replace(self, components=1, offset=component * self.state_strides["component"])

    def natural(self, stride: int) -> dict[str, int]:
        """Strides by digit of an element's place in its line."""
        return c_order(self.digits, stride)

    def digit_reversed(self, stride: int) -> dict[str, int]:
        """Strides by digit of the index that an element stands for, after all forward butterflies."""
        return c_order(dict(reversed(self.digits.items())), stride)

    def digit_reversed_order(self) -> np.ndarray:
        """That index, for each place."""
        return np.arange(self.length).reshape(self.radices[::-1]).T.ravel()

    def sweeps(
        self, forward: bool, factor: Factor, tables: Mapping[str, Operand], inverse: bool, source: str
    ) -> list[Sweep]:
        """From `source` to "target". Without `forward` or `inverse`, that end is in order of the factor's index."""
        *leading, last = self.digits
        before = [self._butterfly(digit, FORWARD, source) for digit in leading] if forward else []
        after = [self._butterfly(digit, INVERSE, source) for digit in reversed(leading)] if inverse else []
        ends = {"source": None if before else source, "target": None if after else "target"}
        operands = self._operands(last, ends, self.digit_reversed)
        operands |= {name: _along(last, table) for name, table in tables.items()}
        loops = self._loops(last, self.components // factor.components, in_state=False)
        options = {"radix": self.digits[last], "forward": forward, "factor": factor, "inverse": inverse}
        return [*before, Sweep(multiply, options | self._accesses(ends), loops, operands, self.vector), *after]

    def _butterfly(self, digit: str, sign: int, source: str) -> Sweep:
        radix, natural, first = self.digits[digit], self.natural(1), digit == "digit0"
        ends = {
            "source": source if first and sign == FORWARD else None,
            "target": "target" if first and sign == INVERSE else None,
        }
        operands = self._operands(digit, ends, self.natural)
        later = {other: 2 * (radix - 1) * stride for other, stride in natural.items() if stride < natural[digit]}
        operands["twiddles"] = Operand(_twiddles(radix, natural[digit], sign, self.vector.precision), later)
        loops = self._loops(digit, self.components, in_state=first)
        return Sweep(butterfly, {"radix": radix, "sign": sign} | self._accesses(ends), loops, operands, self.vector)

    def _operands(
        self, digit: str, ends: Mapping[str, str | None], order: Callable[[int], dict[str, int]]
    ) -> dict[str, Operand]:
        """The source and the target of a sweep: each a named array in that order, or else scratch."""
        state = {**self.state_strides, **order(self.point_stride)}
        operands = {
            end: Operand(array, state, self.offset) if array else Operand(SCRATCH, self._scratch_strides)
            for end, array in ends.items()
        }
        if self.twist and any(ends.values()):
            operands["twist"] = self.twist._replace(strides={**self.twist.strides, **order(2 * self.vector.lanes)})
        return {name: _along(digit, operand) for name, operand in operands.items()}

    def _accesses(self, ends: Mapping[str, str | None]) -> dict[str, object]:
        return {end: self.access if array else "split" for end, array in ends.items()}

    def _loops(self, digit: str, components: int, in_state: bool) -> dict[str, int]:
        others = {other: radix for other, radix in self.digits.items() if other != digit}
        if in_state and self.access == "packed":  # neighbouring vectors are neighbours in memory
            return {"component": components, **others, "vector": self.width}
        return {"vector": self.width, "component": components, **others}

    @cached_property
    def _scratch_strides(self) -> dict[str, int]:
        (first, *rest), element = self.digits, 2 * self.vector.lanes
        # One spare element after each outermost block keeps a butterfly off a single cache set.
        block = element * (self.length // self.digits[first] + (len(rest) > 0))
        outer = {"vector": self.width, "component": self.components, first: self.digits[first]}
        return c_order(outer, block) | c_order({digit: self.digits[digit] for digit in rest}, element)


def _along(digit: str, operand: Operand) -> Operand:
    """With the elements of a butterfly along that digit."""
    return operand._replace(strides={**operand.strides, "element": operand.strides.get(digit, 0)})
