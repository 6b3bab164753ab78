"""What the inspections of a state need to know of the fields. It is found once, however many states ask."""

import math
from dataclasses import replace

from ..._model.input.components import FieldValues
from ..._model.model import Model
from ..._spinor import A_NAMES
from . import slopes


class FieldSurvey:
    """Of the fields at the time `t`."""

    def __init__(self, model: Model, t: float) -> None:
        self.model, self.t = model, t
        self._fields: FieldValues | None = None
        self._forces: dict[int, tuple[float, float]] = {}
        self._jumps: dict[tuple[str, int], slopes.FaceJump | None] = {}
        self.top_speed = _top_speed(model)  # far below the speed of light, a state needs far fewer inspections

    def move_to(self, t: float) -> None:
        self.t = t
        if self.model.fields.depend_on_time:
            self._fields, self._forces, self._jumps = None, {}, {}

    def force_and_drop(self, axis: int) -> tuple[float, float]:
        """Bounds on the force along an axis, and on the energy that the potentials can give."""
        if axis not in self._forces:
            grid, force, drop = self.model.grid, 0.0, 0.0
            for name, field in self._potentials.items():
                scale, (low, high) = self.model.fields.energy_scale(name), grid.extremes(field)
                slope = slopes.steepest(grid, field, axis).change / grid.spacing[axis] if high > low else 0
                force += scale * slope * (self.top_speed / self.model.free.light_speed if name in A_NAMES else 1)
                drop += scale * (high - low)
            self._forces[axis] = force, drop
        return self._forces[axis]

    def is_a_strip_along(self, axis: int) -> bool:
        """Whether an absorber leaves this axis out, and no field varies along it. Then the state may wrap round."""
        model = self.model
        if not model.layers or axis in model.layers.axes or model.cubic or model.W.depend_on_time:
            return False
        return not self.force_and_drop(axis)[0]

    def face_jump(self, axis: int, any_kind: bool) -> tuple[str, slopes.FaceJump] | None:
        """With the field's name. A step with flat sides may be meant, and counts only for `any_kind`."""
        for name, field in self._potentials.items():
            if (name, axis) not in self._jumps:
                self._jumps[name, axis] = slopes.face_jump(self.model.grid, field, axis)
            if (jump := self._jumps[name, axis]) and (any_kind or jump.sloped):
                return name, jump
        return None

    @property
    def _potentials(self) -> FieldValues:
        self._fields = self._fields or self.model.fields.at(self.t)
        return {name: field for name, field in self._fields.items() if name != "absorption"}


def _top_speed(model: Model) -> float:
    """Bound the speed of anything on this grid. A adds to the momentum, and a mass profile may lighten the particle."""
    free, fields = model.free, model.fields
    if model.cubic or fields.couplings_depend_on_time:
        return free.light_speed
    ranges = {name: model.grid.extremes(fields.static[name]) for name in fields.couplings}
    lightest = max(0.0, free.nu + ranges.pop("mass", (0.0,))[0])
    A = math.hypot(*(fields.energy_scale(name) * max(high, -low) for name, (low, high) in ranges.items()))
    boost = A / (free.delta * max(map(abs, free.velocities)))
    return replace(free, nu=lightest).group_speed(math.pi / min(model.grid.spacing) + boost)
