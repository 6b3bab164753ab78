"""Magnus steps as code: two exponentials of H, with the kicks and an absorber's stages round them.

Each field is a sum of *parts*: static arrays, the profiles of a `Driven`, or a `TimeDependent` at the step's nodes.
Python gives only the *heights* of those parts, for many steps at once if it can, and the passes add them up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiler.bodies.cone import CONE
from .._compiler.bodies.factors import HEIGHTS, Potential, PotentialNumbers, Summand
from .._compiler.bodies.recurrence import DIFFERENCES, FieldNumbers
from .._compiler.sweeps import NUMBERS
from .._machine.places import Buffer, Place, View
from .._model import magnus
from .._model.bands import MOST_TERMS, centre_and_bands, repeats_of, static_bands
from .._model.drain_corrections import NO_CORRECTION, Correction
from .._model.magnus import DAMPINGS, NODES
from .._model.model import Model
from .._precision import Precision, doubles
from .._spinor import A_NAMES
from .builder import Draft, StepCode
from .drains import Drains
from .potential import field_buffer, field_parts
from .sampling import Sampler, Samples
from .series import ROW, Series, exponential_rows, field_numbers, rest_apart

# The absorber's stages are those of S4c, whose gradient term only the tallies feel.
TALLY_CORRECTIONS = (NO_CORRECTION, Correction(1 / 144, 1 / 144), NO_CORRECTION)
# A step's heights have a row for each of these. A half reads its own and the next.
FIRST_HALF, SECOND_HALF, FIRST_KICK, LAST_KICK = 0, 2, 4, 5
COMBINATIONS = 6


class Part(NamedTuple):
    """An array that is part of a field. It is static unless it has an envelope, or is a sample at a node."""

    field: str
    extremes: tuple[float, float] = (0.0, 0.0)  # unless it is a sample
    envelope: int | None = None
    node: int | None = None

    @property
    def is_a_changing_a(self) -> bool:
        return self.field in A_NAMES and (self.envelope, self.node) != (None, None)


def magnus_steps(draft: Draft) -> StepCode:
    model, dt, engine, code, *_ = draft
    sampler = Sampler(model, dt, code, engine.points, lag=0, on_the_grid=False)
    parts, places = _parts(draft, sampler)
    numbers = _StepNumbers(model, dt, parts, magnus.gap_frequency(model), code.precision)
    changing = [i for i, part in enumerate(parts) if part.is_a_changing_a and numbers.gap]
    summands = {Summand(part.field, i): places[i] for i, part in enumerate(parts)}
    summands |= {Summand(DIFFERENCES[A_NAMES.index(parts[i].field)], len(parts) + i): places[i] for i in changing}
    kicks = {Summand(parts[i].field, i): places[i] for i in changing}
    series = Series(engine, sampler, rest_apart(model), once=False, is_corrected=bool(changing))
    ends, word = _PointwiseStages(draft), code.precision.reals_per_word

    sampler.need_heights(NODES)
    by_step = {HEIGHTS: COMBINATIONS * len(parts), "field numbers": 2 * len(FieldNumbers._fields)}
    shared = {"terms": MOST_TERMS * ROW // word, "turns": 1, "repeats": 1}
    heights, of_halves, rows, turns, repeats = sampler.derive(by_step | shared, numbers.derive, by_step)

    def heights_of(combination: int) -> View:
        return sampler.of_this_step(heights, by_step[HEIGHTS], combination * len(parts))

    def half(index: int, combination: int) -> None:
        own = sampler.of_this_step(of_halves, by_step["field numbers"], index * len(FieldNumbers._fields))
        series.fill(code, summands, own, heights_of(combination))
        with code.loop(repeats):
            series.polynomial(code.psi, rows, turns, own)

    sampler.sample()
    start = code.position
    ends.emit(0, kicks, heights_of(FIRST_KICK))
    half(0, FIRST_HALF)
    ends.emit(1, {}, heights_of(FIRST_KICK))
    half(1, SECOND_HALF)
    ends.emit(2, kicks, heights_of(LAST_KICK))
    mid_step = range(start, code.position)
    code.count_step(code.psi)
    sampler.next_step(start)
    return StepCode(sampler, [mid_step], 40 + 2 * int(abs(dt) * static_bands(model)[1].width), True)


def _parts(draft: Draft, sampler: Sampler) -> tuple[list[Part], list[Place]]:
    """Return the parts of all fields but the absorption, and where each lies."""
    model, parts, places = draft.model, list[Part](), list[Place]()
    for summand, values in field_parts(sampler).items():
        if summand.field != "absorption":
            parts.append(Part(summand.field, model.grid.extremes(values), envelope=summand.height))
            places.append(field_buffer(model, draft.engine, summand.operand, values))
    for node, clock in enumerate(NODES):
        for name, slot in sampler.slots(clock).items():
            parts.append(Part(name, node=node))
            places.append(slot)
    return parts, places


class _PointwiseStages:
    """The three stages round the exponentials. A kick and the damping commute, so one pass does both."""

    def __init__(self, draft: Draft) -> None:
        self._draft, (model, dt, engine, code, _, tallies) = draft, draft
        self._drains = Drains(model, dt, engine, code, turns_the_current=False) if tallies and model.layers else None
        self._damping: dict[Summand, Place] = {}
        if model.layers:
            rate = model.W.static["absorption"]
            self._damping[Summand("absorption")] = field_buffer(model, engine, "absorption", rate)
        largest = Potential(1, A_NAMES)
        self._table = Buffer("exp(W)", len(largest.entry) * engine.points, in_frame=True)

    def emit(self, index: int, kicks: dict[Summand, Place], heights: View) -> None:
        model, dt, engine, code, *_ = self._draft
        if not (summands := kicks | self._damping):
            return
        couplings = tuple(name for name in A_NAMES if any(each.field == name for each in kicks))
        drain, places = self._drains.of_stage(DAMPINGS[index], TALLY_CORRECTIONS[index]) if self._drains else (None, {})
        factor = Potential(model.components if couplings or drain else 1, couplings, drain=drain)
        numbers = PotentialNumbers(step=dt / model.delta, mass_step=0.0, gradient=0.0, decay_step=DAMPINGS[index] * dt)
        cone = model.free.cone  # A's tilt term commutes with the mass, and needs no kick
        places |= {each.operand: place for each, place in summands.items()} | {NUMBERS: doubles(numbers)}
        places[CONE] = doubles([cone.velocity, (0.0, 0.0, 0.0) if kicks else cone.tilt])
        passes = engine.position(False, factor, False, tuple(summands))
        code.run(passes, source=code.psi, target=code.psi, table=self._table, **places, **{HEIGHTS: heights})


@dataclass(frozen=True)
class _StepNumbers:
    """It finds all that the passes of the next steps read. `gap` is the frequency M/δ."""

    model: Model
    dt: float
    parts: Sequence[Part]
    gap: float
    precision: Precision

    def derive(self, samples: Samples) -> list[np.ndarray]:
        """Return each step's heights and the numbers of its halves; and a series, with its counts, that serves all."""
        model, phase = self.model, 2 * self.gap * self.dt
        kicks = magnus.kick_weight(phase) * magnus.SLOPES * [[1], [-1]]
        weights = np.array([magnus.HALVES[0], magnus.DIFFERENCE, magnus.HALVES[1], magnus.DIFFERENCE, *kicks])
        heights = weights @ self._at_nodes(samples)
        heights[:, [FIRST_HALF + 1, SECOND_HALF + 1]] *= self._velocities
        correction = -magnus.correction_weight(phase) / (24 * self.gap * model.delta**2) if self.gap else 0.0

        centres, bands = centre_and_bands(model.free, model.grid.spacing, self._ranges(samples, heights, correction))
        bands = bands.rounded_outwards()
        repeats = repeats_of(bands, self.dt / 2)
        step = self.dt / (2 * repeats)
        rows, turns = exponential_rows(bands, step, rest_apart(model), self.precision)
        numbers = field_numbers(model, centres, step, correction)
        return [heights, numbers, rows, turns, np.array([repeats], np.int64)]

    @property
    def _velocities(self) -> list[float]:
        by_name = dict(zip(A_NAMES, self.model.free.cone.velocity, strict=True))
        return [by_name.get(part.field, 0.0) for part in self.parts]

    def _at_nodes(self, samples: Samples) -> np.ndarray:
        """Return the height of each part, by step, node and part."""
        envelopes = np.stack([samples.heights[clock] for clock in NODES], axis=1) if samples.heights else None
        heights = np.ones((1 if envelopes is None else len(envelopes), len(NODES), len(self.parts)))
        for i, part in enumerate(self.parts):
            if envelopes is not None and part.envelope is not None:
                heights[..., i] = envelopes[..., part.envelope]
            elif part.node is not None:
                heights[..., i] = np.arange(len(NODES)) == part.node
        return heights

    def _ranges(
        self, samples: Samples, heights: np.ndarray, correction: float
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Bound each field, by step and half."""
        model, names = self.model, ("V", *A_NAMES, "mass")
        sampled = [samples.fields(clock) for clock in NODES]
        low, high = np.transpose(
            [x.extremes if x.node is None else model.grid.extremes(sampled[x.node][x.field]) for x in self.parts]
        )
        belongs = np.array([[part.field == name for name in names] for part in self.parts], float)
        middles, spreads = (heights * (high + low) / 2) @ belongs, (abs(heights) * (high - low) / 2) @ belongs
        halves = [FIRST_HALF, SECOND_HALF]
        lows, highs = (middles - spreads)[:, halves], (middles + spreads)[:, halves]
        squares = ((abs(middles) + spreads)[:, FIRST_HALF + 1] ** 2).sum(axis=-1, keepdims=True)
        gain = correction * model.delta / model.fields.energy_scale("mass") * squares
        (highs if correction > 0 else lows)[..., -1] += gain
        return {name: (lows[..., i], highs[..., i]) for i, name in enumerate(names)}
