"""This is the fused engine in 1D. It folds the line into a 2D array, with a twist between the two transforms.

The position pass takes columns. It leaves each square of as many rows and columns as there are lanes transposed, in
split vectors. The spectral pass takes rows, and finds their elements through a table of places.
"""

from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, roots
from .._compiler.cursor import packed_order
from .._compiler.sweeps import Operand, c_order
from . import tuning
from .engine import Block, Modes, cached_method, signed
from .fused import Fused
from .lines import End, Lines, Stream, next_tile


class Folded(Fused):
    @cached_property
    def line_length(self) -> int:
        return tuning.fold(self.vector, self.points)

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        return Modes(along * self.line_count, -self._lines_by_lane()[None] % self.line_count)

    def _lines_by_lane(self) -> np.ndarray:
        """Return the index of the row in each lane, vector by vector.

        The lanes hold modes of the columns that lie equally far apart, since one butterfly gives those.
        """
        return np.arange(self.line_count).reshape(self.lanes, -1).T.ravel()

    def _position_lines(self, components: int) -> Lines:
        width = tuning.tile_width(self.geometry, self.line_count, self.line_length, tuning.FOLDED_RUN * self._is_large)
        return Lines(self.vector, tuning.radices(self.line_count, first=self.lanes), {"vector": width}, components)

    def _in_state(self) -> End:
        lines = self._position_lines(1)
        return End("packed", Operand("target", self._columns(lines) | lines.digit_reversed(self._row)))

    def _in_spectrum(self, lines: Lines) -> End:
        rows = lines.natural(self.lanes * self._row) | {"lane": self._row}
        return End("blocks", Operand("target", self._columns(lines) | rows))

    def _source_streams(self, components: range) -> list[Stream]:
        columns = self._columns(self._position_lines(1))
        rows = np.arange(self.components * self.line_count, dtype=np.int64) * self._row
        places = np.add.outer(rows, np.arange(0, columns["tile"], columns["vector"])).ravel()
        table = Operand(np.tile(places, 2), {"element": 1}).of_words(self.precision)
        return [Stream(Operand("source", {"tile": columns["tile"]}, columns["tile"]), len(places), table)]

    def _spectral_lines(self, block: Block) -> Lines:
        batch = {"vector": tuning.tile_width(self.geometry, self.line_length, self.line_count)}
        return Lines(self.vector, tuning.radices(self.line_length, coupled=self.components), batch, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        lines, vector, component = self._spectral_lines(block), 2 * self.lanes, 2 * self.points
        tiles = {"tile": 0, **lines.batch}
        rows = Operand("target", c_order(tiles, self.lanes * self._row) | {"component": component})
        square, lane = np.divmod(np.arange(self.line_length, dtype=np.int64), self.lanes)
        places = Operand(square * vector + np.argsort(packed_order(self.lanes))[lane] * self._row, lines.natural(1))
        twist = Operand(self._twist(), c_order(tiles | lines.digits, vector))
        arrays = [*(rows._replace(offset=c * component) for c in range(self.components)), twist]
        return End("split", rows, places.of_words(self.precision), twist), [next_tile(x, self.vector) for x in arrays]

    @property
    def _row(self) -> int:
        """The number of reals in a row."""
        return 2 * self.line_length

    def _columns(self, lines: Lines) -> dict[str, int]:
        """Return the strides of the tiles, vectors and components of the position pass's columns."""
        return c_order({"tile": 0, **lines.batch}, 2 * self.lanes) | {"component": 2 * self.points}

    def _twist(self) -> np.ndarray:
        """Return exp(−2πi k j / N) for line k and point j, as (vector of lines, point, real or imaginary, lane)."""
        n, length = self.points, self.line_length
        table = self.precision.empty(2 * n)
        view = table.reshape(-1, length, 2, self.lanes)
        # Two short tables of roots give any root in one product.
        coarse, fine = roots(length * np.arange(self.line_count), n, FORWARD), roots(np.arange(length), n, FORWARD)
        k = self.modes().across.reshape(-1, 1, self.lanes)
        for start in range(0, len(view), step := max(1, 4096 // length)):
            high, low = np.divmod(k[start : start + step] * np.arange(length)[:, None], length)
            twist = coarse[high] * fine[low]
            view[start : start + step, :, 0], view[start : start + step, :, 1] = twist.real, twist.imag
        return table
