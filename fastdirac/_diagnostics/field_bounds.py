"""What the inspections of a state need to know of the fields. It is found once, however many states ask."""

import math
from dataclasses import replace
from functools import cached_property

from .._input import FieldValues
from .._model import Model
from .._terms import A_NAMES
from . import slopes


class FieldBounds:
    """Of the fields at the time `t`."""

    def __init__(self, model: Model, t: float) -> None:
        self.model, self.t = model, t
        self._fields: FieldValues | None = None
        self._forces: dict[int, tuple[float, float]] = {}
        self._jumps: dict[tuple[str, int], slopes.FaceJump | None] = {}
        # Of anything on this grid. Far below the speed of light, a state needs far fewer inspections.
        self.top_speed = self._speed(math.pi / min(model.grid.spacing), gain=0.0)

    def reachable_speed(self, wavenumber: float) -> float:
        """Bound the speed that a wave can get to. Static fields can give it no more energy than V's range."""
        if self.model.fields.depend_on_time:
            return self.top_speed
        return min(self.top_speed, self._speed(wavenumber, gain=self._range_of_v))

    def move_to(self, t: float) -> None:
        self.t = t
        if self.model.fields.depend_on_time:
            self._fields, self._forces, self._jumps = None, {}, {}

    def force_and_reach(self, axis: int) -> tuple[float, float]:
        """Bound the force along an axis, and the wavenumber that the potentials can give."""
        if axis not in self._forces:
            grid, free, force, drop, swing = self.model.grid, self.model.free, 0.0, 0.0, 0.0
            for name, field in self._potentials.items():
                scale, (low, high) = self.model.free.energy_scale(name), grid.extremes(field)
                slope = scale * slopes.steepest(grid, field, axis).change / grid.spacing[axis] if high > low else 0
                if name in A_NAMES:  # it acts in proportion to the speed
                    force, swing = force + slope * self.top_speed / free.light_speed, swing + scale * (high - low)
                else:
                    force, drop = force + slope, drop + scale * (high - low)
            reach = free.wavenumber_at(drop) + replace(free, nu=0).wavenumber_at(swing)
            self._forces[axis] = force, reach
        return self._forces[axis]

    def is_a_strip_along(self, axis: int) -> bool:
        """Whether an absorber leaves this axis out, and no field varies along it. Then the state may wrap round."""
        model = self.model
        if not model.layers or axis in model.layers.axes or model.cubic or model.W.depend_on_time:
            return False
        return not self.force_and_reach(axis)[0]

    def face_jump(self, axis: int, any_kind: bool) -> tuple[str, slopes.FaceJump] | None:
        """With the field's name. A step with flat sides may be meant, and counts only for `any_kind`."""
        for name, field in self._potentials.items():
            if (name, axis) not in self._jumps:
                self._jumps[name, axis] = slopes.face_jump(self.model.grid, field, axis)
            if (jump := self._jumps[name, axis]) and (any_kind or jump.sloped):
                return name, jump
        return None

    def _speed(self, wavenumber: float, gain: float) -> float:
        """Bound the speed of a wave whose kinetic energy has had this gain. A adds to its momentum."""
        free, fields = self.model.free, self.model.fields
        if self.model.cubic or fields.couplings_depend_on_time or not set(fields.couplings) <= set(A_NAMES):
            return free.light_speed
        fastest = wavenumber + self._wavenumber_of_a
        gained = free.wavenumber_at(free.kinetic_energy(fastest) + gain) if gain else fastest
        return free.group_speed(gained) if gained < math.inf else free.light_speed

    @cached_property
    def _wavenumber_of_a(self) -> float:
        fields, free = self.model.fields, self.model.free
        sizes = (free.energy_scale(A) * max(map(abs, fields.grid.extremes(fields.static[A]))) for A in fields.couplings)
        return math.hypot(*sizes) / (free.delta * min(map(abs, free.velocities)))

    @cached_property
    def _range_of_v(self) -> float:
        low, high = self.model.grid.extremes(self.model.free.energies(self.model.fields.static)["V"])
        return high - low

    @property
    def _potentials(self) -> FieldValues:
        self._fields = self._fields or self.model.fields.at(self.t)
        return {name: field for name, field in self._fields.items() if name != "absorption"}
