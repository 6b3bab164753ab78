"""The free operator T in a program: its tables, and its passes on one process or on slabs."""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._compiler.bodies.factors import CONVOLUTION_ENTRY, Convolution, Identity, Kinetic, KineticNumbers
from .._engines.engine import Engine
from .._engines.padded import Padded
from .._machine.assembler import Assembler
from .._machine.places import Buffer, Place, View
from .._model.model import Model
from .transposition import Piece, Transposition


class KineticStages(ABC):
    def __init__(self, model: Model, engine: Engine, code: Assembler) -> None:
        self.model, self.engine, self.code = model, engine, code
        self._tables: dict[float | None, Buffer] = {}

    @abstractmethod
    def propagate(self, step: float | None, state: Place) -> None:
        """exp(step T), or with None T itself, between two position passes."""

    def apply(self, source: Place, target: Place) -> None:
        """target = T source."""
        self.code.run(self.engine.position(False, Identity(), True), source=source, target=target)
        self.propagate(None, target)
        self.code.run(self.engine.position(True, Identity(), False), source=target, target=target)


def kinetic_stages(model: Model, engine: Engine, code: Assembler, setup: Assembler) -> KineticStages:
    return _ByConvolution(model, engine, code) if isinstance(engine, Padded) else _ByMode(model, engine, code, setup)


class _ByMode(KineticStages):
    def __init__(self, model: Model, engine: Engine, code: Assembler, setup: Assembler) -> None:
        super().__init__(model, engine, code)
        self.setup = setup
        self._slabs = Transposition(model, engine) if model.ranks.size > 1 else None
        self._first_line, self._lines = self._slabs.my_columns if self._slabs else (0, engine.line_count)

        modes, (first_use, self._rows) = engine.modes(), engine.folding()
        per_mode = np.array(model.free.frequencies([2 * np.pi / length for length in model.grid.lengths]))
        self._along = engine.precision.array(per_mode[0] * modes.along)
        self._along_by_row = self._along[first_use]
        self._across = engine.precision.array(per_mode[-len(modes.across) :, None] * modes.across)
        self._numbers = self._numbers_for(step=0.0)  # only filling a table needs the step

    def propagate(self, step: float | None, state: Place) -> None:
        engine, table = self.engine, self._numbers if step is None else self._table(step)  # T itself reads none
        factor = Kinetic(self.model.components, self.model.grid.ndim, generator=step is None)
        pieces = self._slabs.pieces(self.code, state) if self._slabs else [Piece(state, engine.whole, 0)]
        for target, block, line in pieces:
            self.code.run(
                engine.spectral(factor, block),
                target=target,
                numbers=self._numbers,
                along=self._along,
                rows=self._rows,
                across=View(self._across, self._first_line + line),
                table=View(table, line * engine.table_reals_per_line),
            )

    def _table(self, step: float) -> Buffer:
        if step not in self._tables:
            self._tables[step] = Buffer(f"exp({step:.4g} T)", self._lines * self.engine.table_reals_per_line)
            self.setup.run(
                [self.engine.fill_kinetic(self._lines)],
                numbers=self._numbers_for(step),
                along=self._along_by_row,
                across=View(self._across, self._first_line),
                table=self._tables[step],
            )
        return self._tables[step]

    def _numbers_for(self, step: float) -> np.ndarray:
        mass, points = self.model.free.rest_frequency, math.prod(self.model.grid.shape)
        return self.engine.precision.array(KineticNumbers(mass=mass, step=step, points=points, per_point=1 / points))


class _ByConvolution(KineticStages):
    engine: Padded

    def propagate(self, step: float | None, state: Place) -> None:
        engine, free, grid = self.engine, self.model.free, self.model.grid
        table = Buffer(
            "T" if step is None else f"exp({step:.4g} T)",
            len(CONVOLUTION_ENTRY) * engine.points,
            make=lambda: engine.table(free.line_propagator(grid.wavenumbers[0], step)),
        )
        passes = engine.spectral(Convolution(self.model.components), engine.whole)
        self.code.run(passes, table=self._tables.setdefault(step, table))
