"""This is the fused engine in 2D and 3D. Its position pass takes rows or planes, and its spectral pass columns."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, INVERSE
from .._compiler.bodies.cubic import Flow
from .._compiler.sweeps import SCRATCH, Operand, Sweep, c_order
from . import tuning
from .bands import Bands
from .engine import Block, Modes, cached_method, signed
from .fused import Fused
from .lines import End, Lines
from .potential_table import PositionFactor
from .prefetch import Stream, dense_stream


class Banded(Fused):
    """The part of the fused engine that 2D and 3D share. bands.py has the layout of the state between passes."""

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

    def _source_streams(self, components: range) -> list[Stream]:
        _, band, component = self.whole
        starts = (c // self.components * band + c % self.components * component for c in components)
        return [dense_stream(Operand("source", {"tile": band}, start), band, self.vector) for start in starts]

    def _spectral_lines(self, block: Block) -> Lines:
        return Lines(self.vector, self._column_radices, {"vector": self._bands(block).width}, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        tile, following = self._bands(block).for_spectral_pass(self._spectral_lines(block))
        return tile, [following]

    @property
    def _column_radices(self) -> tuple[int, ...]:
        return tuning.radices(self.shape[0], coupled=self.components)

    @property
    def _holds_whole_grid(self) -> bool:
        """True if this process holds the whole grid.

        Otherwise MPI ranks exchange parts of their bands, and must lay them out alike.
        """
        return self.local_shape == self.shape

    def _bands(self, block: Block) -> Bands:
        length, rows = self.shape[0], self.band_rows
        width = tuning.tile_width(self.geometry, length, block.columns, tuning.PLANE_RUN // rows * self._is_large)
        may_rotate = self._holds_whole_grid and self._is_large
        return Bands(self.vector, block, self.components, length, rows, width, may_rotate, self._column_radices[0])


class Rows(Banded):
    """The fused engine in 2D, where a band is a few rows."""

    @cached_property
    def band_rows(self) -> int:
        return self.lanes * (tuning.band_height(self.geometry, self._is_large) if self._holds_whole_grid else 1)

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
