"""The free operator T in a program: its tables, and its passes on one process or on slabs."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from .._compiler.bodies.factors import Convolution, Identity, Kinetic
from .._engines.engine import Engine
from .._engines.padded import Padded
from .._host import aligned
from .._machine.assembler import Assembler, Buffer, Place, Within
from .._model.equation import Dirac
from .transposition import Transposition


def kinetic_radius(eq: Dirac) -> float:
    """The spectral radius of T."""
    return math.hypot(*(math.pi / (h * eq.eps) for h in eq.grid.spacing), eq.nu / (eq.delta * eq.eps**2))


class KineticStages(ABC):
    def __init__(self, eq: Dirac, engine: Engine, code: Assembler) -> None:
        self.eq, self.engine, self.code = eq, engine, code
        self._mass = eq.nu / (eq.delta * eq.eps**2)
        self._tables: dict[float | None, Buffer] = {}

    @abstractmethod
    def propagate(self, step: float | None, register: Place) -> None:
        """exp(step T), or with None T itself, between two position passes."""

    def apply(self, source: Place, target: Place) -> None:
        """target = T source."""
        self.code.run(self.engine.position(False, Identity(), True), source=source, target=target)
        self.propagate(None, target)
        self.code.run(self.engine.position(True, Identity(), False), source=target, target=target)


def kinetic_stages(eq: Dirac, engine: Engine, code: Assembler, setup: Assembler) -> KineticStages:
    return _ByConvolution(eq, engine, code) if isinstance(engine, Padded) else _ByMode(eq, engine, code, setup)


class _ByMode(KineticStages):
    def __init__(self, eq: Dirac, engine: Engine, code: Assembler, setup: Assembler) -> None:
        super().__init__(eq, engine, code)
        self.setup, self._points = setup, math.prod(eq.grid.shape)
        self._slabs = Transposition(eq, engine) if eq.grid._ranks.size > 1 else None
        self._first_line, self._lines = self._slabs.my_columns if self._slabs else (0, engine.line_count)

        modes, (first_use, row) = engine.modes(), engine.folding()
        unit = np.array([2 * np.pi / ((high - low) * eq.eps) for low, high in eq.grid.bounds])
        self._along = unit[0] * modes.along
        self._along_by_row, self._rows = self._along[first_use], row * 2 * engine.lanes
        self._across = np.ascontiguousarray(unit[-len(modes.across) :, None] * modes.across)

    def propagate(self, step: float | None, register: Place) -> None:
        engine, table = self.engine, None if step is None else self._table(step)
        factor = Kinetic(self.eq.components, self.eq.grid.ndim, generator=step is None)
        numbers = np.array([self._mass, 1 / self._points])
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

    def _table(self, step: float) -> Buffer:
        if step not in self._tables:
            table = self._tables[step] = Buffer(2 * self._lines * self.engine.table_rows)
            self.setup.run(
                [self.engine.fill_kinetic(self._lines)],
                numbers=np.array([self._mass, step, self._points]),
                along=self._along_by_row,
                across=Within(self._across, self._first_line),
                table=table,
            )
        return self._tables[step]


class _ByConvolution(KineticStages):
    engine: Padded

    def propagate(self, step: float | None, register: Place) -> None:
        engine = self.engine
        table = Buffer(Convolution.entries * engine.points, make=partial(self._table, step))
        passes = engine.spectral(Convolution(self.eq.components), engine.whole)
        self.code.run(passes, table=self._tables.setdefault(step, table))

    def _table(self, step: float | None, size: int) -> np.ndarray:
        k = self.eq.grid.wavenumbers[0] / self.eq.eps
        r = np.hypot(k, self._mass)
        cos, sinc = (0 * r, r**0) if step is None else (np.cos(step * r), np.sin(step * r) / np.where(r, r, 1))
        entries, table = self.engine.table(np.array([cos, sinc * k, sinc * self._mass])), aligned(size)
        table.reshape(entries.shape)[:] = entries
        return table
