"""The sweeps that transform one tile of lines: out of the state, through scratch, and back.

An index along a line is written in mixed radix, one digit for each butterfly. The sweep for a digit
runs its butterfly along that digit and loops over all others, so every address is a sum of strides.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._compiler.bodies.butterflies import DOWN, UP, bottom, roots, stage
from .._compiler.bodies.factors import Factor
from .._compiler.cursor import Access
from .._compiler.sweeps import SCRATCH, SUMS, Operand, Sweep, c_order


@lru_cache(maxsize=256)
def _twiddles(radix: int, span: int, sign: int) -> np.ndarray:
    return roots(np.outer(np.arange(span), np.arange(1, radix)), radix * span, sign)


@dataclass(frozen=True)
class Lines:
    """A tile of `width` vectors of lines, in each of `components`."""

    lanes: int
    radices: tuple[int, ...]
    width: int
    components: int
    access: Access
    point: int  # the state's stride along a line
    state: Mapping[str, int]  # its other strides: tile, repeat, vector, lane, component
    twist: Operand | None = None  # a factor on the way in and its inverse on the way out, by point
    offset: int = 0  # of the first component

    @property
    def length(self) -> int:
        return math.prod(self.radices)

    @cached_property
    def digits(self) -> dict[str, int]:
        return {f"digit{i}": radix for i, radix in enumerate(self.radices)}

    @cached_property
    def _bottom(self) -> str:
        return list(self.digits)[-1]

    @cached_property
    def _scratch(self) -> dict[str, int]:
        first, *rest = self.digits
        # One spare element after each outermost block keeps a butterfly off a single cache set.
        block = 2 * self.lanes * (self.length // self.digits[first] + (len(rest) > 0))
        outer = {"vector": self.width, "component": self.components, first: self.digits[first]}
        return c_order(outer, block) | c_order({digit: self.digits[digit] for digit in rest}, 2 * self.lanes)

    @property
    def scratch_size(self) -> int:
        return self.width * self._scratch["vector"]

    def natural(self, stride: int) -> dict[str, int]:
        """Strides by digit of the index that an element has at the top, or of its place at the bottom."""
        return c_order(self.digits, stride)

    def scrambled(self, stride: int) -> dict[str, int]:
        """Strides by digit of the index that an element at the bottom stands for."""
        return c_order(dict(reversed(self.digits.items())), stride)

    def bottom_order(self) -> np.ndarray:
        """That index, for each place at the bottom."""
        return np.arange(self.length).reshape(self.radices[::-1]).T.ravel()

    def sweeps(self, down: bool, factor: Factor, tables: Mapping[str, Operand], up: bool, source: str) -> list[Sweep]:
        """From `source` to "target". Without `down` or `up`, that end has the bottom's index, in order."""
        upper = list(self.digits)[:-1]
        falling = [self._stage(digit, DOWN, source) for digit in upper] if down else []
        rising = [self._stage(digit, UP, source) for digit in reversed(upper)] if up else []
        ends = [None if falling else source, None if rising else "target"]
        operands, accesses = self._ends(self._bottom, ends, self.scrambled)
        operands |= {name: self._along(self._bottom, table) for name, table in tables.items()}
        loops = self._loops(self._bottom, self.components // factor.components, in_state=False)
        options = (self.digits[self._bottom], down, factor, up, *accesses)
        return [*falling, Sweep(bottom, options, loops, operands, self.lanes), *rising]

    def _stage(self, digit: str, sign: int, source: str) -> Sweep:
        radix, natural = self.digits[digit], self.natural(1)
        top = digit == "digit0"
        ends = [source if top and sign == DOWN else None, "target" if top and sign == UP else None]
        operands, accesses = self._ends(digit, ends, self.natural)
        lower = {other: 2 * (radix - 1) * stride for other, stride in natural.items() if stride < natural[digit]}
        operands["twiddles"] = Operand(_twiddles(radix, natural[digit], sign), lower)
        loops = self._loops(digit, self.components, in_state=top)
        return Sweep(stage, (radix, sign, *accesses), loops, operands, self.lanes)

    def _ends(
        self, digit: str, arrays: list[str | None], order: Callable[[int], dict[str, int]]
    ) -> tuple[dict[str, Operand], list[Access]]:
        """The source and the target of a sweep: each a named array in that order, or else scratch."""
        operands = {
            end: Operand(array, {**self.state, **order(self.point)}, self.offset)
            if array
            else Operand(SCRATCH, self._scratch, SUMS)
            for end, array in zip(("source", "target"), arrays, strict=True)
        }
        if self.twist and any(arrays):
            operands["twist"] = self.twist._replace(strides={**self.twist.strides, **order(2 * self.lanes)})
        accesses: list[Access] = [self.access if array else "split" for array in arrays]
        return {name: self._along(digit, operand) for name, operand in operands.items()}, accesses

    def _loops(self, digit: str, components: int, in_state: bool) -> dict[str, int]:
        others = {other: radix for other, radix in self.digits.items() if other != digit}
        if in_state and self.access == "packed":  # neighbouring vectors are neighbours in memory
            return {"component": components, **others, "vector": self.width}
        return {"vector": self.width, "component": components, **others}

    @staticmethod
    def _along(digit: str, operand: Operand) -> Operand:
        return operand._replace(strides={**operand.strides, "element": operand.strides.get(digit, 0)})
