"""The transposition between slabs and columns, by MPI's all-to-all.

Each rank owns some of the columns in the spectral pass. They come and go a piece at a time, through
a buffer that stays in cache. So no rank holds a second copy of its slab, and no message is large.
A piece holds whole vectors, so the last one of a ragged grid has a few spare columns, which nobody reads.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._domain import Parts, shares
from .._engines import Block, Engine
from .._machine import Assembler, Buffer, Call, Place
from .._model import Model

PIECE_BYTES = 3 * 2**20


class Piece(NamedTuple):
    """Columns for a spectral pass."""

    place: Place
    block: Block
    first_column: int  # among this rank's


class Transposition:
    """This rank's share of the columns, and the buffers through which they come and go."""

    def __init__(self, model: Model, engine: Engine) -> None:
        self.ranks, self.components, self.columns = model.ranks, model.components, engine.line_count
        self.band_rows, all_rows = engine.band_rows, model.grid.shape[0]
        self.row_edges, self.rows = np.array(model.grid.slabs), model.grid.local_shape[0]
        self.edges = np.array(shares(self.columns, self.ranks.size, engine.lanes))
        self.counts = np.diff(self.edges)
        self.my_columns = int(self.edges[self.ranks.rank]), int(self.counts[self.ranks.rank])
        unit, column_bytes = 4 * engine.lanes, engine.precision.complex_bytes * self.components * all_rows
        units = max(0, PIECE_BYTES // (column_bytes * unit) - 1) | 1  # an odd count keeps the rows off one cache set
        self.width = int(min(units * unit, self.counts.max()))
        # A piece is (band, component, column, row in the band); the outgoing one has such a part for each rank.
        row_reals = 2 * self.components * self.width
        self.piece = Buffer("piece", all_rows * row_reals, in_frame=True)
        self.outgoing = Buffer("outgoing piece", self.ranks.size * self.rows * row_reals, in_frame=True)

    def pieces(self, code: Assembler, state: Place) -> Iterator[Piece]:
        """Emit the exchanges round each piece that the caller handles."""
        for place in (state, self.piece, self.outgoing):
            code.register(place)
        for start in range(0, self.counts.max(), self.width):
            exchange = _Exchange(self, state, start)
            code.callback(f"fetch columns from {start} on", partial(exchange.run, True), per_member=True)
            if mine := exchange.width:
                block = Block(mine, 2 * self.components * mine * self.band_rows, 2 * mine * self.band_rows)
                yield Piece(self.piece, block, start)
            code.callback("return the columns", partial(exchange.run, False), per_member=True)


class _Exchange:
    """The messages and copies for the piece that begins at the column `start` of each rank's share."""

    def __init__(self, slabs: Transposition, state: Place, start: int) -> None:
        self._slabs, self._state, me = slabs, state, slabs.ranks.rank
        widths, per_column = np.clip(slabs.counts - start, 0, slabs.width), slabs.rows * slabs.components
        self.width, per_row = int(widths[me]), slabs.components * widths[me]
        self._outgoing = per_column * widths, per_column * slabs.width * np.arange(slabs.ranks.size)
        self._piece = np.diff(slabs.row_edges) * per_row, slabs.row_edges[:-1] * per_row
        self._copies = []  # for each rank, its columns of the slab, and where they are packed
        for rank, first in enumerate(slabs.edges[:-1] + start):
            sizes, offsets = self._piece if rank == me else self._outgoing
            columns = slice(first * slabs.band_rows, (first + widths[rank]) * slabs.band_rows)
            self._copies.append((columns, slice(offsets[rank], offsets[rank] + sizes[rank])))
        self._outgoing[0][me] = self._piece[0][me] = 0  # this rank's own part needs no message

    def run(self, to_columns: bool, call: Call) -> None:
        slabs, ranks = self._slabs, self._slabs.ranks
        bands = slabs.rows // slabs.band_rows
        slab = call.complex_view(self._state).reshape(slabs.components, bands, -1).swapaxes(0, 1)
        outgoing = Parts(call.complex_view(slabs.outgoing), *self._outgoing)
        piece = Parts(call.complex_view(slabs.piece), *self._piece)
        if not to_columns:
            ranks.exchange(piece, outgoing)
        for rank, (columns, place) in enumerate(self._copies):
            part = slab[..., columns]
            room = (piece if rank == ranks.rank else outgoing).array[place]
            packed = room.reshape(bands, slabs.components, columns.stop - columns.start)[..., : part.shape[2]]
            source, target = (part, packed) if to_columns else (packed, part)
            target[:] = source
        if to_columns:
            ranks.exchange(outgoing, piece)
