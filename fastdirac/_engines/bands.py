"""This module lays out a 2D or 3D state of the fused engine between a call's first pass and its last.

A *band* is what the position pass takes at once of one component: a few rows in 2D, and a plane in 3D. The pass reads
all of it before it writes any, so it can leave the band in any order. It leaves split vectors, sorted so that what one
tile of the spectral pass needs is one *run* of neighbours.

Where the length of a band has a large power of two in it, those runs would compete for a few sets of each cache. So
the bands are *rotated*: each starts one run later than the band before it, and wraps round.
"""

from dataclasses import dataclass

import numpy as np

from .._compiler.bodies.elements import Access
from .._compiler.sweeps import Operand, c_order
from .._precision import Vector
from .engine import Block
from .lines import End, Lines
from .prefetch import Stream


@dataclass(frozen=True)
class Bands:
    """The layout in bands of a block whose columns have `length` points."""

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
