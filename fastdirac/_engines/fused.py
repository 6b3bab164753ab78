"""The engine for smooth sizes: vector butterflies with the multiplication inside them.

Lanes run across neighbouring lines. In 2D the position pass takes rows and the spectral pass columns.
In 3D the position pass takes whole planes. A 1D line is folded into a 2D array, with a twist between
the passes.

Both passes run forward butterflies, then their factor, then inverse butterflies. So along its own axes the position
pass leaves Fourier space with the − sign and enters it with the + sign. Their wavenumbers are mirrored to match.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, roots
from .._compiler.bodies.factors import Identity
from .._compiler.sweeps import Group, Operand, c_order
from .._machine.passes import Pass
from . import tuning
from .engine import (
    Block,
    Engine,
    Modes,
    PositionFactor,
    PotentialLayout,
    SpectralFactor,
    by_column,
    cached_method,
    position_name,
    signed,
)
from .lines import Lines
from .prefetch import with_next_butterfly, with_prefetch

FEWEST_LANES = 4  # they decide the sizes that are covered


def covers(shape: tuple[int, ...]) -> bool:
    return all(divides_a_power(n, math.prod(tuning.RADIX_COST)) and n % multiple(len(shape)) == 0 for n in shape)


def multiple(ndim: int, lanes: int = FEWEST_LANES) -> int:
    """Each axis must have a multiple of this many points."""
    return lanes**2 if ndim == 1 else lanes


def divides_a_power(n: int, base: int) -> bool:
    """Whether all the prime factors of n are among those of `base`."""
    return pow(base, n.bit_length(), n) == 0


class Fused(Engine):
    name = "fused"

    @cached_property
    def line_length(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else tuning.fold(self.vector, self.points)

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        if len(self.shape) == 1:
            return Modes(along * self.line_count, -np.arange(self.line_count)[None] % self.line_count)
        return Modes(along, by_column([signed(-np.arange(n), n) for n in self.shape[1:]], self.lanes))

    def potential_layout(self) -> PotentialLayout:
        lines = self._position_lines
        state = {**lines.state_strides, **lines.digit_reversed(lines.point_stride)}
        return PotentialLayout(self._position_counts, {axis: n // 2 for axis, n in state.items()}, lines.access)

    def _position(self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool) -> list[Pass]:
        lines, middle = self._position_lines, self._middle_lines
        # From a large state, one component at a time is taken if the factor allows, while the next is fetched.
        apart = factor.components == 1 and len(self.shape) > 1 and (middle or self._is_large)
        groups, tile = [], lines.state_strides["tile"]
        for component in range(self.components) if apart else [None]:
            own = self._position_groups(from_spectrum, factor, to_spectrum, component)
            if component is not None and self._is_large:
                following = tile if component + 1 == self.components else 2 * self.points * (component + 1)
                ahead = Operand("source", {"tile": tile, "element": self._vector_reals}, following)
                own = with_prefetch(own, ahead, tile // self._vector_reals)
            groups += own
        scratch = max(lines.scratch_size, (middle or lines).scratch_size)
        return [Pass(position_name(from_spectrum, to_spectrum), groups, self._position_counts["tile"], scratch=scratch)]

    def _position_groups(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, component: int | None
    ) -> list[Group]:
        """For one component, or for all. In 3D a plane's middle axis is transformed before its rows, and after."""
        lines, middle = self._position_lines.only(component), self._middle_lines
        source = "target" if middle and from_spectrum else "source"
        sweeps = lines.sweeps(from_spectrum, factor, self.potential_operands(factor), to_spectrum, source)
        rows = Group(sweeps, self._position_counts["repeat"])
        if not middle:
            return [rows]
        columns, repeats = middle.only(component), self.shape[2] // (self.lanes * middle.width)
        before = Group(columns.sweeps(True, Identity(), {}, False, "source"), repeats)
        after = Group(columns.sweeps(False, Identity(), {}, True, "target"), repeats)
        return [before] * from_spectrum + [rows] + [after] * to_spectrum

    def _spectral(self, factor: SpectralFactor, block: Block) -> list[Pass]:
        lines, vector = self._spectral_lines(block), self._vector_reals
        tables = self.kinetic_operands(factor, lines.natural(1), {"tile": lines.width, "vector": 1})
        tiles = self.lines_in(block) // (self.lanes * lines.width)
        sweeps = lines.sweeps(True, factor, tables, True, "target")
        if self._fetched_ahead(block) == "row":
            for i, end in ((0, "source"), (-1, "target")):
                sweeps[i] = with_next_butterfly(sweeps[i], end, lines.radices[0], block.row_stride)
        groups = [Group(sweeps)]
        if self._fetched_ahead(block) == "column":
            # If the state is not aligned, the next vector starts in a cache line that this one has fetched.
            beyond = vector + self.precision.reals_per_line - 1
            ahead = Operand("target", {"tile": vector, "element": block.row_stride}, beyond)
            groups = with_prefetch(groups, ahead, self.components * lines.length)
        return [Pass("spectral", groups, tiles, scratch=lines.scratch_size)]

    def _refilled(self, fill: Pass, passes: list[Pass]) -> list[Pass]:
        """Each tile fills its own part of the table, which thus never leaves the cache."""
        return [each.after(fill, through="table") if "table" in each.parameters else each for each in passes]

    def _fetched_ahead(self, block: Block) -> str | None:
        if len(self.shape) == 1 or block != self.whole:
            return None
        return tuning.fetched_ahead(self.vector, self.shape[0], block.columns, self.components)

    @property
    def _vector_reals(self) -> int:
        """In a vector of complex numbers."""
        return 2 * self.lanes

    @property
    def _is_large(self) -> bool:
        return tuning.prefetch_pays(self.vector, self.precision.complex_bytes * self.components * self.points)

    @cached_property
    def _position_lines(self) -> Lines:
        if len(self.shape) == 1:
            folded = Block(self.line_length, 2 * self.line_length, 2 * self.points)
            return self._columns(self.line_count, folded, "tile")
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
    def _middle_lines(self) -> Lines | None:
        if len(self.shape) < 3:
            return None
        plane = Block(self.shape[2], 2 * self.shape[2], 2 * self.points)
        return self._columns(self.shape[1], plane, "repeat", tile=self.whole.row_stride)

    @cached_method
    def _spectral_lines(self, block: Block) -> Lines:
        if len(self.shape) > 1:
            lines = self._columns(self.shape[0], block, "tile")
            if self._fetched_ahead(block) == "column":
                lines = replace(lines, width=1, state_strides={**lines.state_strides, "tile": self._vector_reals})
            # Every block must order the wavenumbers alike.
            return replace(lines, radices=tuning.radices(self.vector, self.shape[0], self.whole.row_stride))
        lines = self._rows(self.line_length, self.line_count, "tile")
        strides = c_order({"tile": 0, "vector": lines.width}, self._vector_reals * lines.length)
        return replace(lines, twist=Operand(self._twist(), strides))

    def _twist(self) -> np.ndarray:
        """exp(−2πi k j / N) for line k and point j, as (vector of lines, point, real or imaginary, lane)."""
        n, length = self.points, self.line_length
        table = self.precision.empty(2 * n)
        view = table.reshape(-1, length, 2, self.lanes)
        # Two short tables of roots give any root in one product.
        coarse, fine = roots(length * np.arange(self.line_count), n, FORWARD), roots(np.arange(length), n, FORWARD)
        k = (-np.arange(self.line_count) % self.line_count).reshape(-1, 1, self.lanes)
        for start in range(0, len(view), step := max(1, 4096 // length)):
            high, low = np.divmod(k[start : start + step] * np.arange(length)[:, None], length)
            twist = coarse[high] * fine[low]
            view[start : start + step, :, 0], view[start : start + step, :, 1] = twist.real, twist.imag
        return table

    def _rows(self, length: int, count: int, outer: str, **strides: int) -> Lines:
        """Lines whose points are neighbours in memory. Tiles of them follow each other along the axis `outer`."""
        width = tuning.tile_width(self.vector, length, count, self.components, self.threaded)
        vector, radices = length * self._vector_reals, tuning.radices(self.vector, length, 2, 2 * length)
        strides |= {outer: width * vector, "vector": vector, "lane": 2 * length, "component": 2 * self.points}
        return Lines(self.vector, radices, width, self.components, "strided", 2, strides)

    def _columns(self, length: int, block: Block, outer: str, **strides: int) -> Lines:
        """Lines that are neighbours in memory."""
        components, threaded = (self.components, self.threaded) if outer == "tile" else (1, False)
        width = tuning.tile_width(self.vector, length, block.columns, components, threaded, columns=True)
        vector, radices = self._vector_reals, tuning.radices(self.vector, length, block.row_stride)
        strides |= {outer: width * vector, "vector": vector, "component": block.component_stride}
        return Lines(self.vector, radices, width, self.components, "packed", block.row_stride, strides)
