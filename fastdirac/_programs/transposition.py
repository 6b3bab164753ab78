"""The transposition between slabs and columns, by MPI's all-to-all.

Each rank owns some of the columns in the spectral pass. They come and go a piece at a time, through
a buffer that stays in cache. So no rank holds a second copy of its slab, and no message is large.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._engines.engine import Block, Engine
from .._machine.assembler import Assembler, Buffer, Place
from .._machine.call import Run
from .._model.equation import Dirac
from .._model.ranks import shares

PIECE_BYTES = 2**22


class Transposition:
    def __init__(self, eq: Dirac, engine: Engine) -> None:
        self.ranks, self.components, self.columns = eq.grid._ranks, eq.components, engine.line_count
        self.row_edges, self.rows, height = np.array(eq.grid._slabs), eq.grid.local_shape[0], eq.grid.shape[0]
        self.edges = np.array(shares(self.columns, self.ranks.size, engine.lanes))
        self.counts = np.diff(self.edges)
        self.my_columns = int(self.edges[self.ranks.rank]), int(self.counts[self.ranks.rank])
        unit = 8 * engine.lanes
        self.width = int(min(max(1, PIECE_BYTES // (16 * self.components * height * unit)) * unit, self.counts.max()))
        # A piece is (row, component, column); the outgoing one is (rank, my row, component, column).
        self.piece = Buffer(2 * height * self.components * self.width, in_frame=True)
        self.outgoing = Buffer(2 * self.ranks.size * self.rows * self.components * self.width, in_frame=True)

    def pieces(self, code: Assembler, register: Place) -> Iterator[tuple[Place, Block, int]]:
        """Emit the exchanges round each piece that the caller handles: (where, layout, first column)."""
        for place in (register, self.piece, self.outgoing):
            code.index(place)
        for start in range(0, self.counts.max(), self.width):
            widths = np.clip(self.counts - start, 0, self.width)
            code.host(partial(self._exchange, register, start, widths, True))
            if mine := int(widths[self.ranks.rank]):
                yield self.piece, Block(mine, 2 * self.components * mine, 2 * mine), start
            code.host(partial(self._exchange, register, start, widths, False))

    def _exchange(self, register: Any, start: int, widths: np.ndarray, to_columns: bool, run: Run) -> None:
        me, C = self.ranks.rank, self.components
        slab = (
            run.view(register, 2 * C * self.rows * self.columns).view(complex).reshape(C, self.rows, -1).swapaxes(0, 1)
        )
        piece, outgoing = (run.view(buffer, buffer.size).view(complex) for buffer in (self.piece, self.outgoing))
        sizes, offsets = self.rows * C * widths, self.rows * C * self.width * np.arange(self.ranks.size)
        piece_sizes, piece_offsets = np.diff(self.row_edges) * C * widths[me], self.row_edges[:-1] * C * widths[me]
        pairs = []
        for rank, first in enumerate(self.edges[:-1] + start):
            packed = piece[piece_offsets[me] :] if rank == me else outgoing[offsets[rank] :]
            pairs.append(
                (slab[..., first : first + widths[rank]], packed[: sizes[rank]].reshape(self.rows, C, widths[rank]))
            )
        sizes[me] = piece_sizes[me] = 0  # this rank's own part goes straight into the piece
        sides = [outgoing, (sizes, offsets)], [piece, (piece_sizes, piece_offsets)]
        if to_columns:
            for part, packed in pairs:
                packed[:] = part
            self.ranks.comm.Alltoallv(*sides)
        else:
            self.ranks.comm.Alltoallv(*sides[::-1])
            for part, packed in pairs:
                part[:] = packed
