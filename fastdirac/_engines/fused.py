"""The engine for smooth sizes: vector butterflies with the multiplication inside them.

Lanes run across neighbouring lines. In 2D the position pass takes rows and the spectral pass columns.
In 3D the position pass takes whole planes. A 1D line is folded into a 2D array, with a twist between
the passes. The position pass transforms forward with the + sign, so that both passes go down and
then up; the wavenumbers of its axes are mirrored to match.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._compiler.bodies.butterflies import DOWN, roots
from .._compiler.bodies.factors import Factor, Identity
from .._compiler.cursor import Access
from .._compiler.sweeps import Group, Operand, Pass, c_order
from .._host import aligned
from . import tuning
from .engine import Block, Engine, Modes, PositionFactor, by_column, remembered, signed
from .lines import Lines
from .prefetch import with_next_butterfly, with_prefetch

LANES = 4  # the fewest, which decide the sizes that are covered


def covers(shape: tuple[int, ...]) -> bool:
    return all(divides_a_power(n, math.prod(tuning.RADIX_COST)) and n % multiple(len(shape)) == 0 for n in shape)


def multiple(ndim: int, lanes: int = LANES) -> int:
    return lanes**2 if ndim == 1 else lanes


def divides_a_power(n: int, base: int) -> bool:
    """Whether all the prime factors of n are among those of `base`."""
    return pow(base, n.bit_length(), n) == 0


class Fused(Engine):
    name = "fused"

    @cached_property
    def line_length(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else tuning.fold(self.lanes, self.points)

    @remembered
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).bottom_order(), self.line_length)
        if len(self.shape) == 1:
            return Modes(along * self.line_count, -np.arange(self.line_count)[None] % self.line_count)
        return Modes(along, by_column([signed(-np.arange(n), n) for n in self.shape[1:]], self.lanes))

    def potential_layout(self) -> tuple[dict[str, int], dict[str, int], Access]:
        lines = self._position_lines
        strides = {axis: stride // 2 for axis, stride in {**lines.state, **lines.scrambled(lines.point)}.items()}
        return self._position_counts, strides, lines.access

    def _position(self, inverse: bool, factor: PositionFactor, forward: bool) -> list[Pass]:
        counts, lines, groups = self._position_counts, self._position_lines, []
        tables = self.potential_operands(factor)
        middle = self._middle_lines if len(self.shape) == 3 else None
        # From a large state, one component at a time is taken if the factor allows, while the next is fetched.
        apart = factor.components == 1 and len(self.shape) > 1 and (middle or self._large)
        tile = lines.state["tile"]
        for first in range(self.components if apart else 1):
            part: dict[str, Any] = {"components": 1, "offset": 2 * self.points * first} if apart else {}
            source = "target" if middle and inverse else "source"
            steps = [Group(replace(lines, **part).sweeps(inverse, factor, tables, forward, source), counts["repeat"])]
            if middle:
                columns, repeats = replace(middle, **part), self.shape[2] // (self.lanes * middle.width)
                steps[:0] = [Group(columns.sweeps(True, Identity(), {}, False, "source"), repeats)] * inverse
                steps += [Group(columns.sweeps(False, Identity(), {}, True, "target"), repeats)] * forward
            if apart and self._large:
                following = tile if first + 1 == self.components else 2 * self.points * (first + 1)
                ahead = Operand("source", {"tile": tile, "element": self._vector}, following)
                steps = with_prefetch(steps, ahead, tile // self._vector)
            groups += steps
        return [Pass(groups, counts["tile"], scratch=max(lines.scratch_size, (middle or lines).scratch_size))]

    def _spectral(self, factor: Factor, block: Block) -> list[Pass]:
        lines = self._spectral_lines(block)
        tables = self.kinetic_operands(lines.natural(1), {"tile": lines.width, "vector": 1})
        tiles = (block.columns if len(self.shape) > 1 else self.line_count) // (self.lanes * lines.width)
        sweeps = lines.sweeps(True, factor, tables, True, "target")
        if self._fetched_ahead(block) == "row":
            for i, end in ((0, "source"), (-1, "target")):
                sweeps[i] = with_next_butterfly(sweeps[i], end, lines.radices[0], block.row_stride)
        groups = [Group(sweeps)]
        if self._fetched_ahead(block) == "column":
            # If the state is not aligned, the next vector starts in a cache line that this one has fetched.
            ahead = Operand("target", {"tile": self._vector, "element": block.row_stride}, self._vector + 7)
            groups = with_prefetch(groups, ahead, self.components * lines.length)
        return [Pass(groups, tiles, scratch=lines.scratch_size)]

    def _fetched_ahead(self, block: Block) -> str | None:
        if len(self.shape) == 1 or block != self.whole:
            return None
        return tuning.fetched_ahead(self.lanes, self.shape[0], block.columns, self.components)

    @property
    def _vector(self) -> int:
        """Doubles in a vector of complex numbers."""
        return 2 * self.lanes

    @property
    def _large(self) -> bool:
        return 16 * self.components * self.points > tuning.PREFETCHED_STATE[self.lanes]

    @cached_property
    def _position_lines(self) -> Lines:
        if len(self.shape) == 1:
            return self._columns(
                self.line_count, Block(self.line_length, 2 * self.line_length, 2 * self.points), "tile"
            )
        if len(self.shape) == 2:
            return self._rows(self.shape[1], self.local_shape[0], "tile")
        return self._rows(self.shape[2], self.shape[1], "repeat", tile=self.whole.row_stride)

    @cached_property
    def _position_counts(self) -> dict[str, int]:
        lines = self._position_lines
        batches = self.points // (self.lanes * lines.width * lines.length)
        tiles = self.local_shape[0] if len(self.shape) == 3 else batches
        return {"tile": tiles, "repeat": batches // tiles, "vector": lines.width, **lines.digits}

    @cached_property
    def _middle_lines(self) -> Lines:
        plane = Block(self.shape[2], 2 * self.shape[2], 2 * self.points)
        return self._columns(self.shape[1], plane, "repeat", tile=self.whole.row_stride)

    @remembered
    def _spectral_lines(self, block: Block) -> Lines:
        if len(self.shape) > 1:
            lines = self._columns(self.shape[0], block, "tile")
            if self._fetched_ahead(block) == "column":
                lines = replace(lines, width=1, state={**lines.state, "tile": self._vector})
            # Every block must scramble the wavenumbers alike.
            return replace(lines, radices=tuning.radices(self.lanes, self.shape[0], self.whole.row_stride))
        lines = self._rows(self.line_length, self.line_count, "tile")
        twist = Operand(self._twist(), c_order({"tile": 0, "vector": lines.width}, self._vector * lines.length))
        return replace(lines, twist=twist)

    def _twist(self) -> np.ndarray:
        """exp(−2πi k j / N) for line k and point j, as (vector of lines, point, real or imaginary, lane)."""
        n, length = self.points, self.line_length
        table = aligned(2 * n)
        view = table.reshape(-1, length, 2, self.lanes)
        # Two short tables of roots give any root in one product.
        coarse, fine = roots(length * np.arange(self.line_count), n, DOWN), roots(np.arange(length), n, DOWN)
        k = (-np.arange(self.line_count) % self.line_count).reshape(-1, 1, self.lanes)
        for start in range(0, len(view), step := max(1, 4096 // length)):
            high, low = np.divmod(k[start : start + step] * np.arange(length)[:, None], length)
            twist = coarse[high] * fine[low]
            view[start : start + step, :, 0], view[start : start + step, :, 1] = twist.real, twist.imag
        return table

    def _rows(self, length: int, count: int, outer: str, **strides: int) -> Lines:
        width = tuning.tile_width(self.lanes, length, count, self.components, self.threaded)
        vector, radices = length * self._vector, tuning.radices(self.lanes, length, 2, 2 * length)
        strides |= {outer: width * vector, "vector": vector, "lane": 2 * length, "component": 2 * self.points}
        return Lines(self.lanes, radices, width, self.components, "strided", 2, strides)

    def _columns(self, length: int, block: Block, outer: str, **strides: int) -> Lines:
        components, threaded = (self.components, self.threaded) if outer == "tile" else (1, False)
        width = tuning.tile_width(self.lanes, length, block.columns, components, threaded, columns=True)
        radices = tuning.radices(self.lanes, length, block.row_stride)
        strides |= {outer: width * self._vector, "vector": self._vector, "component": block.component_stride}
        return Lines(self.lanes, radices, width, self.components, "packed", block.row_stride, strides)
