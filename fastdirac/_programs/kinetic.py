"""The free operator T in a program: its tables, and its passes on one process or on slabs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from .._compiler.bodies.factors import (
    CONVOLUTION_ENTRY,
    Convolution,
    Identity,
    Kinetic,
    KineticNumbers,
    Resolvent,
    ResolventNumbers,
)
from .._compiler.sweeps import NUMBERS
from .._engines import WORK_STATE, Engine, Padded
from .._machine import Assembler, Buffer, Place, View
from .._model import Model
from .._precision import doubles
from .sampling import Sampler, Samples
from .stencils import Stencil, around
from .transposition import Piece, Transposition


class KineticStages(ABC):
    """An emitter of T stages. Each takes a `Stencil`, which says what value a uniform A(t) has in it."""

    def __init__(self, model: Model, engine: Engine, sampler: Sampler) -> None:
        self.model, self.code, self.engine, self.sampler = model, sampler.code, engine, sampler
        self._tables: dict[float | None, Buffer] = {}
        if engine.work_state:
            self.code.always[WORK_STATE] = Buffer("work state", engine.work_state, in_frame=True, members=engine.bundle)

    @abstractmethod
    def propagate(self, step: float | None, state: Place, shift: Stencil, tabled: bool = True) -> None:
        """Emit exp(step T), or for None T itself, between two position passes."""

    def apply(self, source: Place, target: Place, shift: Stencil) -> None:
        """Emit target = T source."""
        with self._transformed(source, target):
            self.propagate(None, target, shift)

    @contextmanager
    def _transformed(self, source: Place, target: Place) -> Iterator[None]:
        self.code.run(self.engine.position(False, Identity(), True), source=source, target=target)
        yield
        self.code.run(self.engine.position(True, Identity(), False), source=target, target=target)


def kinetic_stages(engine: Engine, sampler: Sampler, setup: Assembler, massless: bool = False) -> KineticStages:
    model = replace(sampler.model, free=replace(sampler.model.free, nu=0)) if massless else sampler.model
    if isinstance(engine, Padded):
        return _ByConvolution(model, engine, sampler)
    return ByMode(model, engine, sampler, setup)


class ByMode(KineticStages):
    """T stages that multiply each Fourier mode by its factor."""

    def __init__(self, model: Model, engine: Engine, sampler: Sampler, setup: Assembler) -> None:
        super().__init__(model, engine, sampler)
        self.setup, self._tilted = setup, model.free.cone.is_tilted * model.free.valleys
        self._slabs = Transposition(model, engine) if model.ranks.size > 1 else None
        self._first_line, self._lines = self._slabs.my_columns if self._slabs else (0, engine.line_count)

        modes, self._layout = engine.modes(), engine.kinetic_layout(model.shift.count)
        lowest = 2 * np.pi / np.array(model.grid.lengths)
        per_mode, tilt = np.array(model.free.frequencies(lowest)), model.free.drifts * lowest
        self._tilt = tilt[0] * modes.along, (tilt[-len(modes.across) :, None] * modes.across).sum(axis=0)
        self._tilt_factors: dict[float | None, tuple[np.ndarray, np.ndarray]] = {}
        self._along = doubles(per_mode[0] * modes.along)
        self._along_by_row = self._along[self._layout.first_use]
        self._across = doubles(per_mode[-len(modes.across) :, None] * modes.across)
        most_lines = self._slabs.width if self._slabs else self._lines
        self._refilled = Buffer("exp(T)", most_lines * self._layout.reals_per_line, in_frame=True)

    def propagate(self, step: float | None, state: Place, shift: Stencil, tabled: bool = True) -> None:
        model, engine, varies = self.model, self.engine, self.model.shift.depends_on_time
        factor = Kinetic(model.components, model.grid.ndim, step is None, model.shift.count, self._tilted)
        self.sampler.need_shift(shift)
        rows = partial(_numbers, model, step, shift)
        numbers = self.sampler.row(NUMBERS, len(KineticNumbers._fields), rows) if varies else rows(Samples(model))
        table: Place
        if step is None:
            table, per_line = self._along, 0  # T itself reads no table
        elif tabled and not varies and engine.tables_pay:
            table, per_line = self._table(step, numbers), self._layout.reals_per_line
        else:
            table, per_line = self._refilled, 0
        self._spectral(factor, step, state, numbers, table, per_line)

    def resolvent(self, state: Place, own: ResolventNumbers) -> None:
        """Emit state → `Resolvent` state, in double precision and for a static shift."""
        model = self.model
        factor = Resolvent(model.components, model.grid.ndim, True, model.shift.count, self._tilted)
        numbers = np.append(_numbers(model, None, around(0, value=1), Samples(model)), own)
        with self._transformed(state, state):
            self._spectral(factor, None, state, numbers, self._along, per_line=0)

    def _spectral(
        self, factor: Kinetic, step: float | None, state: Place, numbers: Place | View, table: Place, per_line: int
    ) -> None:
        engine = self.engine
        pieces = self._slabs.pieces(self.code, state) if self._slabs else [Piece(state, engine.whole, 0)]
        tilt_along, across = self._with_tilt(step) if factor.tilted else (self._along, self._across)
        for target, block, line in pieces:
            self.code.run(
                engine.spectral(factor, block, table is self._refilled),
                target=target,
                numbers=numbers,
                along=self._along,
                along_by_row=self._along_by_row,
                rows=self._layout.offsets,
                across=self._from_line(across, line),
                tilt_along=tilt_along,
                table=View(table, line * per_line),
            )

    def _with_tilt(self, step: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the tilt's factor along the lines, and "across" with two more rows for the factor there."""
        if step not in self._tilt_factors:
            along, across = (_tilt_factor(self.model, step, frequencies) for frequencies in self._tilt)
            rows = doubles(np.vstack([self._across, across.real, across.imag]))
            self._tilt_factors[step] = along.astype(self.engine.precision.complex), rows
        return self._tilt_factors[step]

    def _from_line(self, across: np.ndarray, line: int) -> View:
        return View(across, (self._first_line + line) * self.engine.precision.reals_per_word)

    def _table(self, step: float, numbers: Place | View) -> Buffer:
        if step not in self._tables:
            self._tables[step] = Buffer(f"exp({step:.4g} T)", self._lines * self._layout.reals_per_line)
            self.setup.run(
                [self.engine.fill_kinetic(self.model.shift.count, self._lines)],
                numbers=numbers,
                along_by_row=self._along_by_row,
                across=self._from_line(self._across, 0),
                table=self._tables[step],
            )
        return self._tables[step]


def _numbers(model: Model, step: float | None, shift: Stencil, samples: Samples) -> np.ndarray:
    """Return a row of `KineticNumbers` for each step."""
    points, (scalar, shifts) = math.prod(model.grid.shape), model.free.shifts(samples.shift(shift).T)
    rows = np.array([KineticNumbers(model.free.rest_frequency, step or 0.0, points, 1 / points)]).repeat(len(scalar), 0)
    tilt = _tilt_factor(model, step, -scalar)
    rows.T[KineticNumbers._fields.index("shift1") :] = *shifts, tilt.real, tilt.imag
    return rows


def _tilt_factor(model: Model, step: float | None, frequencies: np.ndarray) -> np.ndarray:
    """Return the scalar by which the tilt multiplies exp(step T), or for None its term of T, as `Kinetic` takes it."""
    return -1j * frequencies / math.prod(model.grid.shape) if step is None else np.exp(-1j * step * frequencies)


class _ByConvolution(KineticStages):
    """T stages on a padded line. Tables are slow to refill, so each stage has one, and the shift must be static."""

    engine: Padded

    def propagate(self, step: float | None, state: Place, shift: Stencil, tabled: bool = True) -> None:
        engine, free, grid, A = self.engine, self.model.free, self.model.grid, self.model.shift_at(0.0)
        table = Buffer(
            "T" if step is None else f"exp({step:.4g} T)",
            len(CONVOLUTION_ENTRY) * engine.points,
            make=lambda: engine.table(free.line_propagator(grid.wavenumbers[0], step, A)),
        )
        passes = engine.spectral(Convolution(self.model.components), engine.whole)
        self.code.run(passes, table=self._tables.setdefault(step, table))
