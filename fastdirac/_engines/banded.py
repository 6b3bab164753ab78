"""This is the fused engine in 2D and 3D. Its position pass takes rows or planes, and its spectral pass columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, INVERSE
from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.elements import Access
from .._compiler.sweeps import SCRATCH, Operand, Sweep, c_order
from .._precision import Vector
from . import tuning
from .engine import Block, Modes, cached_method, signed
from .fused import Fused
from .lines import End, Lines, Stream
from .potential_table import PositionFactor


@dataclass(frozen=True)
class Bands:
    """The layout of a block between a call's first pass and its last. The block's columns have `length` points.

    A *band* is what the position pass takes at once of one component: a few rows in 2D, and a plane in 3D. The pass
    reads all of it before it writes any, so it can leave the band in any order. It leaves split vectors, sorted so that
    what one tile of the spectral pass needs is one *run* of neighbours.

    Where the length of a band has a large power of two in it, those runs would compete for a few sets of each cache. So
    the bands are *rotated*: each starts one run later than the band before it, and wraps round.
    """

    vector: Vector
    block: Block
    components: int
    length: int
    rows: int  # in a band
    width: int  # the vectors of columns in a tile of the spectral pass
    may_rotate: bool
    first_radix: int  # of the spectral pass

    @property
    def tiles(self) -> int:
        return self.block.columns // (self.vector.lanes * self.width)

    @property
    def is_rotated(self) -> bool:
        return self.may_rotate and self.tiles % 2 == 0 and 1 in (self.rows, self.width)

    def for_position_pass(self, access: Access, vectors: dict[str, int]) -> End:
        """Return where the position pass finds a band, given the strides of a vector's index within the band."""
        turn = self._run_length * self.is_rotated
        index = np.arange(self.tiles * self._run_length + turn * self.components * self._band_count)
        strides = vectors | {"tile": turn, "component": turn * self._band_count}
        array = Operand("target", {"tile": self.block.band_stride, "component": self.block.component_stride})
        return End(access, array, self._table(self._within_band(index), strides))

    def for_spectral_pass(self, lines: Lines) -> tuple[End, Stream]:
        """Return where the spectral pass finds a tile, and the stream that prefetches the next.

        The table of places is twice as long as a tile, since prefetches may run on.
        """
        strides = c_order({"component": self.components, "point": self.length, "vector": self.width}, 1)
        vectors = self.components * self.length * self.width
        if self.is_rotated:
            # One table serves all tiles: the next one starts a run further on in it, which is a band too far.
            tile, tile_in_table = -self.block.band_stride, self._run_length
            index = np.arange(2 * vectors + self.tiles * self._run_length)
            offsets = index // self._run_length * self.block.band_stride + self._within_band(index)
        else:
            component, point, vector = np.indices((self.components, self.length, self.width)).reshape(3, -1)
            offsets = component * self.block.component_stride + point // self.rows * self.block.band_stride
            offsets = np.tile(offsets + self._within_band(vector * self.rows + point % self.rows), 2)
            tile, tile_in_table = self._run_length * 2 * self.vector.lanes, 0
        array, strides = Operand("target", {"tile": tile}), strides | {"tile": tile_in_table}
        following = self._table(offsets, {"tile": tile_in_table, "element": 1}, tile_in_table)
        return (
            End("split", array, self._table(offsets, strides | lines.natural(self.width))),
            Stream(array._replace(offset=tile), vectors, following),
        )

    @property
    def _band_count(self) -> int:
        """The number of bands in each component."""
        return self.length // self.rows

    @property
    def _run_length(self) -> int:
        """The number of vectors in a run."""
        return self.rows * self.width

    def _within_band(self, index: np.ndarray) -> np.ndarray:
        """Return the offsets in reals, from the start of a band, of the vectors with these indices."""
        run, vector = np.divmod(index, self._run_length)
        if self.is_rotated:  # each run is rotated too, so that the elements of a butterfly fall into different sets
            vector = (vector + run // max(1, self._band_count // self.first_radix)) % self._run_length
        return (run % self.tiles * self._run_length + vector) * 2 * self.vector.lanes

    def _table(self, offsets: np.ndarray, strides: dict[str, int], start: int = 0) -> Operand:
        return Operand(offsets.astype(np.int64, copy=False), strides, start).of_words(self.vector.precision)


class Banded(Fused):
    """The part of the fused engine that 2D and 3D share. `Bands` is the layout of the state between passes."""

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        across = [signed(-index, n) for index, n in zip(self._column_indices(), self.shape[1:], strict=True)]
        return Modes(along, np.array([each.ravel() for each in np.broadcast_arrays(*across)]))

    def _column_indices(self) -> list[np.ndarray]:
        """Return the columns' indices along each axis but the first, by vector and lane.

        One butterfly gives the lanes, so they lie equally far apart.
        """
        return [np.arange(self.shape[-1]).reshape(self.lanes, -1).T]

    def _spectral_lines(self, block: Block) -> Lines:
        return Lines(self.vector, self._column_radices, {"vector": self._bands(block).width}, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        tile, following = self._bands(block).for_spectral_pass(self._spectral_lines(block))
        return tile, [following]

    @property
    def _column_radices(self) -> tuple[int, ...]:
        return tuning.radices(self.shape[0], coupled=self.components)

    def _bands(self, block: Block) -> Bands:
        length, rows = self.shape[0], self.band_rows
        width = tuning.tile_width(self.geometry, length, block.columns, tuning.PLANE_RUN // rows * self._is_large)
        may_rotate = self.holds_whole_grid and self._is_large  # MPI's ranks must lay out their bands alike
        return Bands(self.vector, block, self.components, length, rows, width, may_rotate, self._column_radices[0])


class Rows(Banded):
    """The fused engine in 2D, where a band is a few rows."""

    @cached_property
    def band_rows(self) -> int:
        return self.lanes * (tuning.band_height(self.geometry, self._is_large) if self.holds_whole_grid else 1)

    def _position_lines(self, components: int) -> Lines:
        radices = tuning.radices(self.shape[1], first=self.lanes)
        return Lines(self.vector, radices, {"vector": self.band_rows // self.lanes}, components)

    def _in_state(self) -> End:
        lines = self._position_lines(1)
        rows = c_order({"tile": 0, **lines.batch, "lane": self.lanes}, 2 * self.shape[1])
        return End("rows", Operand("target", rows | lines.digit_reversed(2) | {"component": 2 * self.points}))

    def _in_spectrum(self, lines: Lines) -> End:
        vectors = lines.natural(self.band_rows) | {"vector": self.lanes, "lane": 1}
        return self._bands(self.whole).for_position_pass("blocks", vectors)


class Planes(Banded):
    """The fused engine in 3D, where a band is a plane.

    A plane's middle axis is transformed into scratch, and its rows are transformed from there and back.
    """

    def _middle(self, components: int) -> Lines:
        """Return a plane's lines along the grid's middle axis."""
        radices = tuning.radices(self.shape[1], last=self.lanes)
        return Lines(self.vector, radices, {"column": self.shape[2] // self.lanes}, components, "middle")

    def _position_lines(self, components: int) -> Lines:
        """Return a plane's rows, whose lanes are part of the middle axis's last digit."""
        middle = self._middle(components)
        *leading, last = middle.digits.items()
        batch = dict(leading) | {"vector": last[1] // self.lanes}
        radices = tuning.radices(self.shape[2], first=self.lanes)
        return Lines(self.vector, radices, batch, components, start=middle.scratch_end)

    def _in_state(self) -> End:
        rows = self._with_lanes(self._middle(1).digit_reversed(2 * self.shape[2]))
        strides = rows | self._position_lines(1).digit_reversed(2)
        return End("rows", Operand("target", strides | {"tile": self.whole.band_stride, "component": 2 * self.points}))

    def _in_spectrum(self, lines: Lines) -> End:
        strides = self._middle(lines.components).scratch.array.strides
        return End("blocks", Operand(SCRATCH, self._with_lanes(strides) | lines.natural(strides["column"])))

    def _with_lanes(self, strides: Mapping[str, int]) -> dict[str, int]:
        """Return the strides with the middle axis's last digit split into the axes "vector" and "lane"."""
        *_, last = self._middle(1).digits
        return {**strides, "lane": strides[last], "vector": self.lanes * strides[last]}

    def _position_sweeps(
        self, lines: Lines, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, flows: tuple[Flow, ...]
    ) -> list[Sweep]:
        middle = self._middle(lines.components)
        plane = self._bands(self.whole).for_position_pass("split", c_order(self._band_axes, 1))
        before = middle.butterflies(middle.digits, FORWARD, plane.named("source")) if from_spectrum else []
        after = middle.butterflies(middle.digits, INVERSE, plane) if to_spectrum else []
        return before + super()._position_sweeps(lines, from_spectrum, factor, to_spectrum, flows) + after

    @property
    def _band_axes(self) -> dict[str, int]:
        """The order of a plane's vectors, which is that in which the first butterflies read them."""
        middle = self._middle(1)
        first, *rest = middle.digits.items()
        return {**middle.batch, **dict([*rest, first])}

    def _column_indices(self) -> list[np.ndarray]:
        axes = self._band_axes
        index = dict(zip(axes, np.indices(list(axes.values())).reshape(len(axes), -1), strict=True))
        along_middle = sum(index[digit] * stride for digit, stride in self._middle(1).natural(1).items())
        return [np.asarray(along_middle)[:, None], super()._column_indices()[0][index["column"]]]
