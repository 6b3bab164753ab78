"""This is the fused engine in 1D. It folds the line into a 2D array, with a twist between the two transforms.

The position pass takes columns. It leaves each square of as many rows and columns as there are lanes transposed, in
split vectors. The spectral pass takes rows, and finds their elements through a table of places.
"""

from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, roots
from .._compiler.cursor import packed_order
from .._compiler.sweeps import Operand, c_order
from .._precision import Vector
from . import tuning
from .engine import Block, Modes, cached_method, signed
from .fused import Fused
from .lines import End, Lines, Stream, next_tile, strip_stream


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
        rows = np.arange(self.components * self.line_count) * self._row
        return [strip_stream("source", rows, self._position_lines(1).batch["vector"], self.vector)]

    def _spectral_lines(self, block: Block) -> Lines:
        batch = {"vector": tuning.tile_width(self.geometry, self.line_length, self.line_count)}
        return Lines(self.vector, tuning.radices(self.line_length, coupled=self.components), batch, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        lines, vector, component = self._spectral_lines(block), 2 * self.lanes, 2 * self.points
        tiles = {"tile": 0, **lines.batch}
        rows = Operand("target", c_order(tiles, self.lanes * self._row) | {"component": component})
        square, lane = np.divmod(np.arange(self.line_length, dtype=np.int64), self.lanes)
        places = Operand(square * vector + np.argsort(packed_order(self.vector))[lane] * self._row, lines.natural(1))
        table = twist(self.vector, self.points, lines, self.modes().across)
        arrays = [*(rows._replace(offset=c * component) for c in range(self.components)), table]
        return End("split", rows, places.of_words(self.precision), table), [next_tile(x, self.vector) for x in arrays]

    @property
    def _row(self) -> int:
        """The number of reals in a row."""
        return 2 * self.line_length

    def _columns(self, lines: Lines) -> dict[str, int]:
        """Return the strides of the tiles, vectors and components of the position pass's columns."""
        return c_order({"tile": 0, **lines.batch}, 2 * self.lanes) | {"component": 2 * self.points}


def twist(vector: Vector, n: int, lines: Lines, modes: np.ndarray) -> Operand:
    """Return the table of exp(−2πi kj/n), for the mode k of each line in lane order and each point j of a line."""
    length, k = lines.length, modes.reshape(-1, 1, vector.lanes)
    table = vector.precision.empty(2 * length * k.size)
    view = table.reshape(-1, length, 2, vector.lanes)
    # Two short tables of roots give any root in one product.
    coarse, fine = roots(np.arange(0, n, length), n, FORWARD), roots(np.arange(length), n, FORWARD)
    for start in range(0, len(view), step := max(1, 4096 // length)):
        high, low = np.divmod(k[start : start + step] * np.arange(length)[:, None], length)
        phases = coarse[high] * fine[low]
        view[start : start + step, :, 0], view[start : start + step, :, 1] = phases.real, phases.imag
    return Operand(table, c_order({"tile": 0, **lines.batch, **lines.digits}, 2 * vector.lanes))
