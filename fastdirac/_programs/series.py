"""Series in H² as code. Each application of H is one spectral pass and one position pass."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._compiler.bodies import recurrence
from .._compiler.bodies.factors import AMPLITUDES, Summand
from .._compiler.bodies.recurrence import STATES, TERM, FieldNumbers, Frequencies, SeriesFactor, TermNumbers
from .._compiler.sweeps import NUMBERS
from .._engines import Engine, Padded
from .._input import Names
from .._machine import Assembler, Buffer, Place, View
from .._model import Model
from .._precision import Precision, doubles
from .._schemes import MOST_TERMS, Bands, exponential_series, static_bands
from .builder import Draft, StepCode
from .kinetic import kinetic_stages
from .potential import field_buffer
from .sampling import Sampler
from .stencils import around

ROW = len(TermNumbers._fields)


class Series:
    """An emitter of polynomials in H, and of the passes that put the fields into a table. All of A must be in W.

    The recurrence keeps a `mass` term of this frequency apart from T and W, unless it is 0. The table has room for a
    mass profile if it `is_corrected`, and is filled `once` for all calls, or else within each.
    """

    def __init__(self, engine: Engine, sampler: Sampler, mass: float, once: bool, is_corrected: bool = False) -> None:
        model, code = sampler.model, sampler.code
        self.model, self.code, self.engine = model, code, engine
        self._T = kinetic_stages(engine, sampler, code, massless=bool(mass))
        couplings = tuple(dict.fromkeys((*model.W.couplings, *["mass"] * is_corrected)))
        self._frequencies = Frequencies(couplings, is_masked=isinstance(engine, Padded))
        self._table = Buffer("W", len(self._frequencies.entry) * engine.table_points, in_frame=not once)
        size = 2 * model.components * engine.table_points
        self._states: dict[str, Place | View] = {name: Buffer(name, size, in_frame=True) for name in STATES}
        self._mask = {Summand("mask"): field_buffer(model, engine, "mask", np.ones(()))} if engine.work_state else {}

    def fill(self, code: Assembler, summands: Mapping[Summand, Place], numbers: Place | View, amplitudes: View) -> None:
        """Emit the pass that adds up the fields, and writes them to the table."""
        summands = {**summands, **self._mask}
        places = {each.operand: place for each, place in summands.items()} | {AMPLITUDES: amplitudes, NUMBERS: numbers}
        code.run([self.engine.fill_potential(self._frequencies, tuple(summands))], table=self._table, **places)

    def fill_static(self, setup: Assembler, numbers: np.ndarray) -> None:
        fields = self.model.W.static.items()
        summands = {Summand(name): field_buffer(self.model, self.engine, name, values) for name, values in fields}
        self.fill(setup, summands, numbers, amplitudes=View(numbers))

    def polynomial(self, state: Place, rows: Place, turns: int | Place, numbers: Place | View) -> None:
        """Emit state → phase × the series with these `rows`. It has a term for each of its `turns`, and a last one."""
        self._run(recurrence.Opening, state, rows, numbers)
        with self.code.loop(turns, most=MOST_TERMS - 1) as turn:
            for half in (recurrence.FirstHalf, recurrence.SecondHalf):
                self._run(half, state, View(rows, offset=ROW, loop=turn, stride=ROW), numbers)
        self._run(recurrence.Closing, state, rows, numbers)

    def hamiltonian(self, state: Place, factor: float) -> None:
        """Emit state → factor × (T + W) state, as a series of one term."""
        row = np.array(TermNumbers(even=0, odd=factor, scale=0, offset=0, rest=0), self.code.precision.real)
        for kind in (recurrence.Opening, recurrence.Closing):
            self._run(kind, state, row, doubles(FieldNumbers(0, 0, phase_real=0, phase_imag=1)), (TERM,))

    def _run(
        self, kind: type[SeriesFactor], state: Place, row: Place | View, numbers: Place | View, kept: Names = STATES
    ) -> None:
        """Emit a position pass with this kind of factor, after the spectral pass that it needs."""
        if kind is not recurrence.Opening:
            self._T.propagate(None, state, around(0))
        factor = kind(self.model.components, self._frequencies, kept)
        passes = self.engine.position(kind is not recurrence.Opening, factor, kind is not recurrence.Closing)
        places = self._states | {NUMBERS: row, recurrence.FIELD_NUMBERS: numbers}
        self.code.run(passes, source=state, target=state, table=self._table, **places)


def mass_apart(model: Model) -> float:
    """Return the frequency of the mass term, with the middle of any static profile. With a tilt none is kept apart."""
    middle = sum(model.grid.extremes(model.fields.static_part("mass"))) / 2
    return 0.0 if model.free.cone.is_tilted else model.free.rest_frequency + middle / (model.delta * model.free.eps**2)


def field_numbers(
    model: Model, centre: np.ndarray | float, step: float = 0.0, mass: float = 0.0, correction: float = 0.0
) -> np.ndarray:
    """Return the numbers for an exponential over this step, along a last axis if there are several centres."""
    phase, from_profile = np.exp(-1j * step * centre), mass and mass - model.free.rest_frequency
    numbers = FieldNumbers(1 / model.delta, centre, from_profile, correction, phase.real, phase.imag)
    return doubles(np.stack(np.broadcast_arrays(*numbers), axis=-1))


def term_rows(f: np.ndarray, g: np.ndarray, bands: Bands, mass: float, precision: Precision) -> np.ndarray:
    """Lay out Σ (fₙ − i gₙH) Tₙ(u) for the recurrence, with the last term first. `mass` is as in `Series`."""
    scales = np.full(len(f), -4 / (bands.width * (2 * bands.rest + bands.high + bands.low)))
    scales[0] /= 2
    offset = (bands.rest - abs(mass) + bands.low) * (bands.rest + abs(mass) + bands.low)
    columns = np.broadcast_arrays(*TermNumbers(f, g, scales, offset, mass))
    return np.roll(np.column_stack(columns), 1, axis=0).astype(precision.real)


@lru_cache(maxsize=64)
def exponential(bands: Bands, step: float, mass: float, precision: Precision) -> tuple[np.ndarray, int, int]:
    """Return exp(−i step H) as a series' rows, padded to the most that any has, its turns, and how often it repeats."""
    bands = bands.widened(4 * precision.round_off * bands.beyond(mass))  # rounding errors must stay within them
    repeats = bands.repeats(step)
    own = term_rows(*exponential_series(bands, step / repeats, precision), bands, mass, precision)
    rows = np.zeros((MOST_TERMS, ROW), precision.real)
    rows[: len(own)] = own
    return rows, len(own) - 1, repeats


def chebyshev_steps(draft: Draft) -> StepCode:
    """Emit the steps. One may take long, so it works on a copy, and an interrupt need not wait for its end."""
    model, dt, engine, code, setup, _ = draft
    (centre, bands), mass = static_bands(model), mass_apart(model)
    rows, turns, repeats = exponential(bands, dt, mass, code.precision)
    numbers = field_numbers(model, centre, dt / repeats, mass)
    sampler = Sampler(model, dt, code, engine.points, lag=0, on_the_grid=True)
    series = Series(engine, sampler, mass, once=True)
    series.fill_static(setup, numbers)

    work, first_step = Buffer("work state", code.psi.size, in_frame=True), code.position
    draft.pointwise.copy(code.psi, work)
    with code.loop(repeats):
        series.polynomial(work, rows, turns, numbers)
    draft.pointwise.copy(work, code.psi)
    code.count_step(code.psi)
    code.next_step(first_step)
    return StepCode(sampler, [], 4 * repeats * (turns + 1), has_work_states=True)
