"""Series in H² as code. Each application of H is one spectral pass and one position pass."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._compiler.bodies.factors import HEIGHTS, Summand
from .._compiler.bodies.recurrence import (
    FIELD_NUMBERS,
    STATES,
    TERM,
    Closing,
    FieldNumbers,
    FirstHalf,
    Frequencies,
    Opening,
    SecondHalf,
    SeriesFactor,
    TermNumbers,
)
from .._compiler.sweeps import NUMBERS
from .._engines.engine import Engine
from .._engines.padded import Padded
from .._machine.assembler import Assembler
from .._machine.places import Buffer, Place, View
from .._model.bands import MOST_TERMS, Bands, exponential_series
from .._model.input.components import Names
from .._model.model import Model
from .._precision import Precision, doubles
from .kinetic import kinetic_stages
from .potential import field_buffer
from .sampling import Sampler
from .shifts import around

ROW = len(TermNumbers._fields)


class Series:
    """It emits polynomials in H, and the passes that put the fields into their table. All of A must be in W.

    `rest` is the frequency of the mass term that the recurrence keeps apart from T: all of it, or 0. The table has
    room for a mass profile if it `is_corrected`, and is filled `once` for all calls, or else within each.
    """

    def __init__(self, engine: Engine, sampler: Sampler, rest: float, once: bool, is_corrected: bool = False) -> None:
        self.model, self.code, self.engine = model, code, _ = sampler.model, sampler.code, engine
        self._T = kinetic_stages(engine, sampler, code, massless=bool(rest))
        couplings = tuple(dict.fromkeys((*model.W.couplings, *["mass"] * is_corrected)))
        self._frequencies = Frequencies(couplings, is_masked=isinstance(engine, Padded))
        self._table = Buffer("W", len(self._frequencies.entry) * engine.points, in_frame=not once)
        size = 2 * model.components * engine.points
        self._states: dict[str, Place | View] = {name: Buffer(name, size, in_frame=True) for name in STATES}
        self._mask = {Summand("mask"): field_buffer(model, engine, "mask", np.ones(()))} if engine.work_state else {}

    def fill(self, code: Assembler, summands: Mapping[Summand, Place], numbers: Place | View, heights: View) -> None:
        """Emit the pass that adds up the fields, and writes them to the table."""
        summands = {**summands, **self._mask}
        places = {each.operand: place for each, place in summands.items()} | {HEIGHTS: heights, NUMBERS: numbers}
        code.run([self.engine.fill_potential(self._frequencies, tuple(summands))], table=self._table, **places)

    def fill_static(self, setup: Assembler, numbers: np.ndarray) -> None:
        fields = self.model.W.static.items()
        summands = {Summand(name): field_buffer(self.model, self.engine, name, values) for name, values in fields}
        self.fill(setup, summands, numbers, heights=View(numbers))

    def polynomial(self, state: Place, rows: Place, turns: int | Place, numbers: Place | View) -> None:
        """Emit state → phase × the series with these `rows`. It has a term for each of its `turns`, and a last one."""
        self._run(Opening, state, rows, numbers)
        with self.code.loop(turns, most=MOST_TERMS - 1) as turn:
            for half in (FirstHalf, SecondHalf):
                self._run(half, state, View(rows, offset=ROW, loop=turn, stride=ROW), numbers)
        self._run(Closing, state, rows, numbers)

    def hamiltonian(self, state: Place, factor: float) -> None:
        """Emit state → factor × (T + W) state, as a series of one term."""
        row = np.array(TermNumbers(even=0, odd=factor, scale=0, offset=0, rest=0), self.code.precision.real)
        for kind in (Opening, Closing):
            self._run(kind, state, row, doubles(FieldNumbers(0, 0, 0, phase_real=0, phase_imag=1)), (TERM,))

    def _run(
        self, kind: type[SeriesFactor], state: Place, row: Place | View, numbers: Place | View, kept: Names = STATES
    ) -> None:
        """Emit a position pass with this kind of factor, after the spectral pass that it needs."""
        if kind is not Opening:
            self._T.propagate(None, state, around(0))
        factor = kind(self.model.components, self._frequencies, kept)
        passes = self.engine.position(kind is not Opening, factor, kind is not Closing)
        places = self._states | {NUMBERS: row, FIELD_NUMBERS: numbers}
        self.code.run(passes, source=state, target=state, table=self._table, **places)


def rest_apart(model: Model) -> float:
    """Return the rest frequency, if the recurrence can keep it apart. A tilt does not anticommute with it."""
    return 0.0 if model.free.cone.is_tilted else model.free.rest_frequency


def field_numbers(model: Model, centre: np.ndarray | float, step: float = 0.0, correction: float = 0.0) -> np.ndarray:
    """Return the numbers for an exponential over this step, along a last axis if there are several centres."""
    phase = np.exp(-1j * step * centre)
    numbers = FieldNumbers(
        1 / model.delta, model.fields.energy_scale("mass"), centre, correction, phase.real, phase.imag
    )
    return doubles(np.stack(np.broadcast_arrays(*numbers), axis=-1))


def term_rows(f: np.ndarray, g: np.ndarray, bands: Bands, rest: float, precision: Precision) -> np.ndarray:
    """Lay out Σ (fₙ − i gₙH) Tₙ(u) for the recurrence, with the last term first. `rest` is as in `Series`."""
    scales = np.full(len(f), -4 / (bands.width * (2 * bands.rest + bands.high + bands.low)))
    scales[0] /= 2
    offset = (bands.rest - rest + bands.low) * (bands.rest + rest + bands.low)
    columns = np.broadcast_arrays(*TermNumbers(f, g, scales, offset, rest))
    return np.roll(np.column_stack(columns), 1, axis=0).astype(precision.real)


@lru_cache(maxsize=64)
def exponential_rows(bands: Bands, step: float, rest: float, precision: Precision) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of exp(−i step H), padded to the most that any has, and the count of its loop's turns."""
    if rest != bands.rest:  # then H² is formed whole, and its rounding errors must stay within the bands
        slack = 4 * precision.round_off * bands.rest
        bands = Bands(bands.rest, max(bands.low - slack, -bands.rest), bands.high + slack)
    own = term_rows(*exponential_series(bands, step, precision), bands, rest, precision)
    rows = np.zeros((MOST_TERMS, ROW), precision.real)
    rows[: len(own)] = own
    return rows, np.array([len(own) - 1], np.int64)
