"""The tallies of an absorber's faces in a program."""

import math

import numpy as np

from .._compiler.bodies.drains import DRAIN_NUMBERS, MEANS, PROFILES, TALLIES, Drain, DrainNumbers
from .._engines import Engine
from .._machine import Assembler, Call, Place, Slot
from .._model import Model
from .._schemes import Correction


class Drains:
    """The tallies of what an absorber's faces take. Making this object emits the code that gives each call its own.

    The stages that damp the state may also hold fields that turn the current, as A and a mass profile can.
    """

    def __init__(self, model: Model, dt: float, engine: Engine, code: Assembler, turns_the_current: bool) -> None:
        assert model.layers
        self._turns_the_current, self.pieces = turns_the_current, max(MEANS) if model.mixes_valleys_in_layers else 1
        self._model, self._dt, self._precision, table = model, dt, engine.precision, engine.potential_table()
        tables = {axis: table.along(axis) for axis in model.layers.axes}
        self._axes, self._in_lanes = tuple(tables), tuple(axis for axis in tables if tables[axis].in_lanes)
        # A bundle has a member in each lane. Otherwise all lanes belong to one.
        self._shape = (table.tiles, len(model.faces), engine.bundle, engine.lanes // engine.bundle)
        size = math.prod(self._shape) * engine.precision.reals_per_word
        self._tallies = Slot(TALLIES, size, member_stride=size // engine.bundle)
        self._places: dict[str, Place] = {TALLIES: self._tallies}
        for axis, each in tables.items():
            profiles = model.layers.face_profiles(axis, model.fields.static["absorption"])
            self._places[PROFILES[axis]] = each.filled(profiles)
        code.callback("clear the tallies", self._begin)

    def of_stage(self, weight: float, correction: Correction) -> tuple[Drain, dict[str, Place]]:
        """Return the drain of a W stage, and the places that it needs."""
        sides = self._numbers(weight, correction)
        has_flux, valleys = any(each.slope for each in sides), self._model.free.valleys
        drain = Drain(self._axes, self._in_lanes, any(correction), has_flux, valleys, self.pieces)
        return drain, self._places | {DRAIN_NUMBERS: np.array(sides, self._precision.real) / self._model.free.eps}

    def _numbers(self, weight: float, correction: Correction) -> list[DrainNumbers]:
        """Return the weights that correct the tallies before a stage and after it.

        K = 2 ∂P + 2 J·∇(ΓG), where ∂P is P's rate of change under W. That is −2Γ J·∇G if W only damps J.
        """
        dt, sides = self._dt, [(correction.before, correction.flux_before), (correction.after, correction.flux_after)]
        turns_the_current = self._turns_the_current and weight
        change = 2 * (correction.before + correction.after) / weight if turns_the_current else 0.0
        damped = 4 if turns_the_current else -4
        return [
            DrainNumbers(2 * (flux + sign * change) * dt**2, damped * k * dt**3, 4 * k * dt**3)
            for sign, (k, flux) in zip((-1, 1), sides, strict=True)
        ]

    def _begin(self, call: Call) -> None:
        members = len(self._model.stacked(call.psi))
        call.tallies = np.zeros((-(-members // self._shape[2]), *self._shape))
        call.jump(call.frame.position + 1, {self._tallies: call.tallies})


def drained_in(call: Call, model: Model) -> np.ndarray | float:
    """Return the probability that each face took during a call; for an ensemble, by member and face."""
    if call.tallies is None:
        return 0.0
    sums, members = call.tallies.sum(axis=(1, 4)).swapaxes(1, 2), call.psi.shape[: -len(model.state_shape)]
    by_member = sums.reshape(-1, sums.shape[2])[: math.prod(members)].reshape(*members, -1)
    return model.ranks.sum(by_member) * model.grid.cell_volume
