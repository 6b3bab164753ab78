"""This is the fused engine for *ragged* grids, whose lines do not fill whole vectors.

The state stays an array of complex numbers between the passes. Lines that are neighbours in it are loaded as packed
vectors, and the others are gathered lane by lane, so any radix may come first. overlap.py makes the vectors whole.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.factors import Identity
from .._compiler.cursor import packed_order
from .._compiler.sweeps import Operand, Sweep, c_order
from . import tuning
from .engine import Block, Modes, cached_method, signed
from .folded import twist
from .fused import Fused
from .lines import End, Lines, Stream, next_tile, strip_stream
from .overlap import Overlap
from .potential_table import PositionFactor

NEIGHBOURS = 2  # the stride from one complex number to the next


class RaggedRows(Fused):
    """The engine for a ragged grid in 2D. Its position pass takes rows, and its spectral pass columns."""

    @property
    def line_count(self) -> int:
        return self._spectral_lanes.size

    def lines_in(self, block: Block) -> int:
        return self._spectral_overlap(block).line_in_lane.size

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        *others, last = np.unravel_index(self._spectral_lanes[..., packed_order(self.vector)].ravel(), self.shape[1:])
        indices = *others, self._index_between_passes[last]
        return Modes(along, np.array([signed(-index, n) for index, n in zip(indices, self.shape[1:], strict=True)]))

    @property
    def _index_between_passes(self) -> np.ndarray:
        """The index of the mode that the position pass leaves at each place of its lines."""
        return np.argsort(self._position_lines(1).digit_reversed_order())

    @cached_property
    def _spectral_lanes(self) -> np.ndarray:
        """The line in each lane of the spectral pass. MPI's pieces have room for spare lanes, and need no overlap."""
        if self.holds_whole_grid:
            return self._spectral_overlap(self.whole).line_in_lane
        return np.arange(self.columns + -self.columns % self.lanes).reshape(-1, self.lanes) % self.columns

    @cached_property
    def _position_overlap(self) -> Overlap:
        return self._overlap(*self.local_shape)

    @cached_method
    def _spectral_overlap(self, block: Block) -> Overlap:
        return self._overlap(block.columns, self.shape[0], tuning.RAGGED_RUN)

    def _overlap(self, lines: int, length: int, run: int = 0) -> Overlap:
        return Overlap(self.vector, lines, tuning.ragged_width(self.geometry, length, lines, run * self._is_large))

    def _position_lines(self, components: int) -> Lines:
        return Lines(self.vector, tuning.radices(self.shape[-1]), {"vector": self._position_overlap.width}, components)

    def _in_state(self) -> End:
        return self._position_tile(self._position_lines(1).digit_reversed(1))

    def _in_spectrum(self, lines: Lines) -> End:
        """Return the same places as in the state. There the first butterfly's elements share their cache lines."""
        return self._in_state()

    def _position_tile(self, digits: Mapping[str, int]) -> End:
        return self._tile(self._position_overlap, digits, between_lines=2 * self.shape[-1], between_elements=NEIGHBOURS)

    def _spectral_lines(self, block: Block) -> Lines:
        radices = tuning.radices(self.line_length, coupled=self.components)
        return Lines(self.vector, radices, {"vector": self._spectral_overlap(block).width}, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        overlap, digits = self._spectral_overlap(block), self._spectral_lines(block).natural(1)
        tile = self._tile(overlap, digits, NEIGHBOURS, block.band_stride, component=block.component_stride)
        component, row = np.indices((self.components, self.shape[0]))
        rows = component * block.component_stride + row * block.band_stride
        return tile, [strip_stream("target", rows, overlap.width, self.vector)]

    def _tile(
        self, overlap: Overlap, digits: Mapping[str, int], between_lines: int, between_elements: int, **others: int
    ) -> End:
        """Return where a tile lies. The strides of the `digits` count elements, and all other strides count reals."""
        strides = c_order({"tile": 0, "vector": overlap.width}, self.lanes * between_lines)
        strides |= {digit: stride * between_elements for digit, stride in digits.items()}
        strides |= {"component": 2 * self.points, **others}
        if between_lines == NEIGHBOURS:
            return End("packed", Operand("target", strides), overlap=overlap)
        return End("gathered", Operand("target", strides | {"lane": between_lines}), overlap=overlap)


class RaggedPlanes(RaggedRows):
    """The engine for a ragged grid in 3D. A plane's middle axis is transformed in place, before and after its rows."""

    @cached_property
    def _position_overlap(self) -> Overlap:
        return self._in_one_tile(self.shape[1])

    def _in_one_tile(self, lines: int) -> Overlap:
        return Overlap(self.vector, lines, -(-lines // self.lanes))

    @property
    def _position_tiles(self) -> int:
        return self.local_shape[0]

    def _position_tile(self, digits: Mapping[str, int]) -> End:
        return self._tile(self._position_overlap, digits, 2 * self.shape[2], NEIGHBOURS, tile=self.whole.band_stride)

    def _middle(self, components: int) -> Lines:
        """Return a plane's lines along the grid's middle axis."""
        batch = {"vector": self._in_one_tile(self.shape[2]).width}
        return Lines(self.vector, tuning.radices(self.shape[1]), batch, components, "middle")

    def _position_scratch(self, lines: Lines) -> int:
        return max(lines.scratch_end, self._middle(lines.components).scratch_end)

    def _position_sweeps(
        self, lines: Lines, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, flows: tuple[Flow, ...]
    ) -> list[Sweep]:
        middle, columns = self._middle(lines.components), self._in_one_tile(self.shape[2])
        modes, points = (
            self._tile(columns, digits, NEIGHBOURS, 2 * self.shape[2], tile=self.whole.band_stride)
            for digits in (middle.natural(1), middle.digit_reversed(1))
        )
        sweeps = super()._position_sweeps(lines, from_spectrum, factor, to_spectrum, flows)
        if from_spectrum:
            rows = [each.with_operands(lambda operand: operand.renamed(source="target")) for each in sweeps]
            sweeps = middle.sweeps(modes.named("source"), True, Identity(), {}, False, points) + rows
        return sweeps + (middle.sweeps(points, False, Identity(), {}, True, modes) if to_spectrum else [])


class RaggedLine(RaggedRows):
    """The engine for a ragged line, which is folded as in folded.py: the two passes trade their rows and columns."""

    @cached_property
    def line_length(self) -> int:
        return tuning.ragged_fold(self.vector, self.points)

    @property
    def _rows(self) -> int:
        return self.points // self.line_length

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        # The two parts must add up to the modes of `fftfreq`. Those along an odd row are centred, so these are too.
        across = -self._index_between_passes[self._spectral_lanes.reshape(1, -1)]
        return Modes(along * self._rows, signed(across, self._rows) if self.line_length % 2 else across % self._rows)

    @cached_property
    def _position_overlap(self) -> Overlap:
        return self._overlap(self.line_length, self._rows, tuning.RAGGED_RUN)

    @cached_method
    def _spectral_overlap(self, block: Block) -> Overlap:
        return self._overlap(self._rows, self.line_length)

    def _position_lines(self, components: int) -> Lines:
        return Lines(self.vector, tuning.radices(self._rows), {"vector": self._position_overlap.width}, components)

    def _position_tile(self, digits: Mapping[str, int]) -> End:
        return self._tile(self._position_overlap, digits, NEIGHBOURS, between_elements=2 * self.line_length)

    def _source_streams(self, components: range) -> list[Stream]:
        rows = np.arange(self.components * self._rows) * 2 * self.line_length
        return [strip_stream("source", rows, self._position_overlap.width, self.vector)]

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        lines = self._spectral_lines(block)
        tile = self._tile(self._spectral_overlap(block), lines.natural(1), 2 * self.line_length, NEIGHBOURS)
        table = twist(self.vector, self.points, lines, self.modes().across)
        arrays = [*(tile.array._replace(offset=2 * c * self.points) for c in range(self.components)), table]
        return tile._replace(twist=table), [next_tile(each, self.vector) for each in arrays]
