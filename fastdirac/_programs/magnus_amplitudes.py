"""What Python works out for Magnus steps: the amplitudes of the fields' parts, and a series that suits their sums."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._compiler.bodies.recurrence import SLOPES
from .._precision import Precision
from .._schemes import DIFFERENCE, HALVES, NODES, RATES, MagnusStep, Ranges, centre_and_bands
from .._terms import A_NAMES, TERMS
from .sampling import Samples
from .series import exponential, field_numbers, mass_apart

FIELDS = (*TERMS, *SLOPES)
_ARE_A, _ARE_SLOPES = np.isin(FIELDS, A_NAMES), np.isin(FIELDS, SLOPES)


class Part(NamedTuple):
    """An array that is part of a field. It is static unless it has an envelope, or is a sample at a node."""

    field: str
    extremes: tuple[float, float] = (0.0, 0.0)  # unless it is a sample
    envelope: int | None = None
    node: int | None = None

    @property
    def is_kicked(self) -> bool:
        """Whether it is an A that changes, or an absorber's slope, which acts as one."""
        return self.field in SLOPES or (self.field in A_NAMES and (self.envelope, self.node) != (None, None))


class Row(IntEnum):
    """A step has an amplitude for each part in each of these rows."""

    FIRST_HALF = 0
    FIRST_DIFFERENCE = 1
    SECOND_HALF = 2
    SECOND_DIFFERENCE = 3
    FIRST_KICK = 4
    LAST_KICK = 5


class MagnusAmplitudes:
    def __init__(self, step: MagnusStep, parts: Sequence[Part], precision: Precision) -> None:
        self._step, self._model, self._parts, self._precision = step, step.model, parts, precision
        self._mass = mass_apart(step.model)
        self._belongs = np.array([[part.field == name for name in FIELDS] for part in parts], float)
        # The share of each node's amplitude that goes into each row, by row, node and part.
        rows = np.array([HALVES[0], DIFFERENCE, HALVES[1], DIFFERENCE, step.kick * RATES[0], -step.kick * RATES[1]])
        self._weights = np.repeat(rows[..., None], len(parts), axis=2)
        for i, part in enumerate(parts):
            if part.field in A_NAMES:
                velocity = step.model.free.cone.velocity[A_NAMES.index(part.field)]
                self._weights[[Row.FIRST_DIFFERENCE, Row.SECOND_DIFFERENCE], :, i] *= velocity
            elif part.field in SLOPES:  # it grows evenly with time, by itself between the outer nodes
                self._weights[..., i] *= math.sqrt(3) * np.array(NODES)
            elif part.field == "absorption":
                self._weights[..., i] = 1 / len(NODES)

    def derive(self, samples: Samples) -> list[np.ndarray]:
        """Return each step's amplitudes and the numbers of its halves; and one series for all, with its two counts."""
        model, dt = self._model, self._step.dt
        amplitudes = np.einsum("rnp,snp->srp", self._weights, self._at_nodes(samples), order="C")
        centres, bands = centre_and_bands(model.free, model.grid.spacing, self._ranges(samples, amplitudes))
        rows, turns, repeats = exponential(bands.rounded_outwards(), dt / 2, self._mass, self._precision)
        numbers = field_numbers(model, centres, dt / (2 * repeats), self._mass, self._step.correction)
        return [amplitudes, numbers, rows, *np.array([[turns], [repeats]], np.int64)]

    def _at_nodes(self, samples: Samples) -> np.ndarray:
        """Return the amplitude of each part, by step, node and part."""
        envelopes = np.stack([samples.amplitudes.get(clock, np.ones((1, 0))) for clock in NODES], axis=1)
        amplitudes = np.ones((len(envelopes), len(NODES), len(self._parts)))
        for i, part in enumerate(self._parts):
            if part.envelope is not None:
                amplitudes[..., i] = envelopes[..., part.envelope]
            elif part.node is not None:
                amplitudes[..., i] = np.arange(len(NODES)) == part.node
        return amplitudes

    def _ranges(self, samples: Samples, amplitudes: np.ndarray) -> Ranges:
        """Bound each field, by step and half. The mass has its correction."""
        model, sampled = self._model, [samples.fields(clock) for clock in NODES]
        low, high = np.transpose(
            [x.extremes if x.node is None else model.grid.extremes(sampled[x.node][x.field]) for x in self._parts]
        )
        middles = (amplitudes * ((high + low) / 2)) @ self._belongs
        spreads = (abs(amplitudes) * ((high - low) / 2)) @ self._belongs
        halves = slice(Row.FIRST_HALF, Row.SECOND_HALF + 1, 2)
        lows, highs = (middles - spreads)[:, halves], (middles + spreads)[:, halves]
        ranges = {name: (lows[..., i], highs[..., i]) for i, name in enumerate(FIELDS) if name not in SLOPES}
        squares = (abs(middles) + spreads)[:, Row.FIRST_DIFFERENCE, None] ** 2
        per_square = self._step.correction * model.delta / model.free.energy_scale("mass")
        gains = per_square * squares @ _ARE_A, -per_square * squares @ _ARE_SLOPES
        return ranges | {"mass": (ranges["mass"][0] + np.minimum(*gains), ranges["mass"][1] + np.maximum(*gains))}
