"""The free operator T in a program: its tables, and its passes on one process or on slabs."""

import math

import numpy as np

from .._model.equation import Dirac
from ..kernels._factors import Identity, Kinetic
from .assembler import Assembler, Buffer, Place, Within
from .engine import Engine
from .slabs import Transposition


def kinetic_radius(eq: Dirac) -> float:
    """The spectral radius of T."""
    return math.hypot(*(math.pi / (h * eq.eps) for h in eq.grid.spacing), eq.nu / (eq.delta * eq.eps**2))


class KineticStages:
    def __init__(self, eq: Dirac, engine: Engine, code: Assembler, setup: Assembler) -> None:
        self.eq, self.engine, self.code, self.setup = eq, engine, code, setup
        self._mass, self._points = eq.nu / (eq.delta * eq.eps**2), math.prod(eq.grid.shape)
        self._tables: dict[float, Buffer] = {}
        self._slabs = Transposition(eq, engine) if eq.grid._ranks.size > 1 else None
        self._first_line, self._lines = self._slabs.my_columns if self._slabs else (0, engine.line_count)

        modes, (first_use, row) = engine.modes(), engine.folding()
        unit = np.array([2 * np.pi / ((high - low) * eq.eps) for low, high in eq.grid.bounds])
        self._along = unit[0] * modes.along
        self._along_by_row, self._rows = self._along[first_use], row * 2 * engine.lanes
        self._across = np.ascontiguousarray(unit[-len(modes.across) :, None] * modes.across)

    def propagate(self, step: float, register: Place) -> None:
        """exp(step T), between two position passes."""
        if step not in self._tables:
            table = self._tables[step] = Buffer(2 * self._lines * self.engine.table_rows)
            self.setup.run(
                [self.engine.fill_kinetic(self._lines)],
                numbers=np.array([self._mass, step, self._points]),
                along=self._along_by_row,
                across=Within(self._across, self._first_line),
                table=table,
            )
        self._spectral(register, np.array([self._mass]), self._tables[step])

    def apply(self, source: Place, target: Place) -> None:
        """target = T source."""
        self.code.run(self.engine.position(False, Identity(), True), source=source, target=target)
        self._spectral(target, np.array([self._mass, 1 / self._points]), None)
        self.code.run(self.engine.position(True, Identity(), False), source=target, target=target)

    def _spectral(self, register: Place, numbers: np.ndarray, table: Buffer | None) -> None:
        engine = self.engine
        factor = Kinetic(self.eq.components, self.eq.grid.ndim, generator=table is None)
        pieces = self._slabs.pieces(self.code, register) if self._slabs else [(register, engine.whole, 0)]
        for target, block, line in pieces:
            self.code.run(
                engine.spectral(factor, block),
                target=target,
                numbers=numbers,
                along=self._along,
                rows=self._rows,
                across=Within(self._across, self._first_line + line),
                table=Within(table, 2 * line * engine.table_rows) if table else numbers,
            )
