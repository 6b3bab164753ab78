"""The transposition between slabs and columns, by MPI's all-to-all.

Each rank owns some of the columns in the spectral pass. They come and go a piece at a time, through
a buffer that stays in cache. So no rank holds a second copy of its slab, and no message is large.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._engines.engine import Block, Engine
from .._machine.assembler import Assembler
from .._machine.call import Call
from .._machine.places import Buffer, Place
from .._model.model import Model
from .._model.ranks import Parts, shares

PIECE_BYTES = 2**22


class Piece(NamedTuple):
    """Columns for a spectral pass."""

    place: Place
    block: Block
    first_column: int  # among this rank's


class Transposition:
    def __init__(self, model: Model, engine: Engine) -> None:
        self.ranks, self.components, self.columns = model.ranks, model.components, engine.line_count
        self.row_edges, self.rows, height = np.array(model.grid.slabs), model.grid.local_shape[0], model.grid.shape[0]
        self.edges = np.array(shares(self.columns, self.ranks.size, engine.lanes))
        self.counts = np.diff(self.edges)
        self.my_columns = int(self.edges[self.ranks.rank]), int(self.counts[self.ranks.rank])
        unit, column_bytes = 8 * engine.lanes, engine.precision.complex_bytes * self.components * height
        self.width = int(min(max(1, PIECE_BYTES // (column_bytes * unit)) * unit, self.counts.max()))
        # A piece is (row, component, column); the outgoing one is (rank, my row, component, column).
        row_reals = 2 * self.components * self.width
        self.piece = Buffer("piece", height * row_reals, in_frame=True)
        self.outgoing = Buffer("outgoing piece", self.ranks.size * self.rows * row_reals, in_frame=True)

    def pieces(self, code: Assembler, state: Place) -> Iterator[Piece]:
        """Emit the exchanges round each piece that the caller handles."""
        for place in (state, self.piece, self.outgoing):
            code.register(place)
        for start in range(0, self.counts.max(), self.width):
            widths = np.clip(self.counts - start, 0, self.width)
            code.callback(f"fetch columns from {start} on", partial(self._exchange, state, start, widths, True))
            if mine := int(widths[self.ranks.rank]):
                yield Piece(self.piece, Block(mine, 2 * self.components * mine, 2 * mine), start)
            code.callback("return the columns", partial(self._exchange, state, start, widths, False))

    def _exchange(self, state: Place, start: int, widths: np.ndarray, to_columns: bool, call: Call) -> None:
        me, C = self.ranks.rank, self.components
        slab = call.complex_view(state).reshape(C, self.rows, -1).swapaxes(0, 1)
        starts = self.rows * C * self.width * np.arange(self.ranks.size)
        outgoing = Parts(call.complex_view(self.outgoing), self.rows * C * widths, starts)
        per_row = C * widths[me]
        piece = Parts(call.complex_view(self.piece), np.diff(self.row_edges) * per_row, self.row_edges[:-1] * per_row)
        pairs = []
        for rank, first in enumerate(self.edges[:-1] + start):
            array, sizes, offsets = piece if rank == me else outgoing  # this rank's own part needs no message
            packed = array[offsets[rank] :][: sizes[rank]].reshape(self.rows, C, widths[rank])
            pairs.append((slab[..., first : first + widths[rank]], packed))
        outgoing.sizes[me] = piece.sizes[me] = 0
        if to_columns:
            for part, packed in pairs:
                packed[:] = part
            self.ranks.exchange(outgoing, piece)
        else:
            self.ranks.exchange(piece, outgoing)
            for part, packed in pairs:
                part[:] = packed
