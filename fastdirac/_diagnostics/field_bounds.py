"""Bounds on the fields of the whole grid: their slopes, their jumps at the faces, and the speeds that they give."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._domain import LocalGrid
from .._input import FieldValues
from .._model import Model
from .._terms import A_NAMES


def whole_line(grid: LocalGrid, field: np.ndarray, axis: int, index: tuple[int, ...], rank: int) -> np.ndarray:
    """Return the field's line along `axis` through the point that `index` names on `rank`."""
    if axis and grid.ranks.rank != rank:
        line = np.empty(0)
    else:
        at = [min(i, n - 1) for i, n in zip(index, field.shape, strict=True)]
        line = field[(*at[:axis], slice(None), *at[axis + 1 :])]
        line = np.broadcast_to(line, grid.local_shape[axis])
    pieces = grid.ranks.all(line)
    return np.asarray(pieces[rank]) if axis else np.concatenate(pieces)


class Steepest(NamedTuple):
    change: float  # from one point to the next
    line: np.ndarray  # the values along the axis, through that place


def steepest(grid: LocalGrid, field: np.ndarray, axis: int, below: float = np.inf) -> Steepest:
    """Find where the field changes fastest, the faces aside, next to a point at which it is `below` a level."""
    ranks, extended = grid.ranks, field
    if axis == 0 and ranks.size > 1:
        following = ranks.from_next(field[:1])
        if ranks.rank < ranks.size - 1:
            shape = np.broadcast_shapes(field.shape[1:], following.shape[1:])
            extended = np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in (field, following)])
    change, index = 0.0, (0,) * grid.ndim
    if extended.shape[axis] > 1:
        left, right = (extended[(*[slice(None)] * axis, part)] for part in (slice(-1), slice(1, None)))
        changes = right - left
        np.abs(changes, out=changes)
        if below < np.inf:
            changes *= (left <= below) | (right <= below)
        index = tuple(map(int, np.unravel_index(changes.argmax(), changes.shape)))
        change = float(changes[index])
    change, rank, index = max(ranks.all((change, ranks.rank, index)))
    return Steepest(change, whole_line(grid, field, axis, index, rank))


class FaceJump(NamedTuple):
    size: float
    sloped: bool  # as a linear field is; a step that the user means is flat on both sides

    def describe(self, name: str, axis: int) -> str:
        where = f"at the faces of the box along {'xyz'[axis]}, which are one place since the box is periodic"
        return f"{name} jumps by {self.size:.3g} {where}"


def face_jump(grid: LocalGrid, field: np.ndarray, axis: int) -> FaceJump | None:
    """Return the largest jump from the box's last point to its first, unless a smooth periodic field has it too."""
    ranks = grid.ranks
    last, first = field.take([-1], axis), field.take([0], axis)
    across = abs((ranks.from_next(first) if axis == 0 else first) - last)
    size = float(across.max()) * (axis > 0 or ranks.rank == ranks.size - 1)
    index = tuple(map(int, np.unravel_index(across.argmax(), across.shape)))
    size, rank, index = max(ranks.all((size, ranks.rank, index)))
    changes = abs(np.diff(line := whole_line(grid, field, axis, index, rank)))
    beside = max(changes[:2].max(), changes[-2:].max())
    if size <= max(3 * beside, 1e-9 * abs(line).max()):
        return None
    return FaceJump(size, sloped=bool(beside * len(line) > size / 4))


class FieldBounds:
    """Bounds on the forces, speeds and jumps that the fields give at the time `t`."""

    def __init__(self, model: Model, t: float, are_for_levels: bool = False) -> None:
        self.model, self.t, self.are_for_levels = model, t, are_for_levels
        self._fields: FieldValues | None = None
        self._forces: dict[int, tuple[float, float]] = {}
        self._jumps: dict[tuple[str, int], FaceJump | None] = {}
        # Nothing on this grid is faster. Far below the speed of light, a state needs far fewer inspections.
        self.top_speed = self._speed(math.pi / min(model.grid.spacing), gain=0.0)

    @property
    def when(self) -> str:
        """The words that give the time in a message."""
        return "" if self.are_for_levels else f" at t = {self.t:g}"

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
            for name, field in self.potentials.items():
                scale, (low, high) = free.energy_scale(name), grid.extremes(field)
                slope = scale * steepest(grid, field, axis).change / grid.spacing[axis] if high > low else 0
                if name in A_NAMES:  # it acts in proportion to the speed
                    force, swing = force + slope * self.top_speed / free.light_speed, swing + scale * (high - low)
                else:
                    force, drop = force + slope, drop + scale * (high - low)
            reach = free.wavenumber_at(drop) + replace(free, nu=0).wavenumber_at(swing)
            self._forces[axis] = force, reach
        return self._forces[axis]

    def is_a_strip_along(self, axis: int) -> bool:
        """Tell whether an absorber leaves this axis out and no field varies along it, so the state may wrap round."""
        model = self.model
        if not model.layers or axis in model.layers.axes or model.cubic or model.W.depend_on_time:
            return False
        return not self.force_and_reach(axis)[0]

    def face_jump(self, axis: int, any_kind: bool) -> tuple[str, FaceJump] | None:
        """Return a field's name and its jump. A step with flat sides may be meant, and counts only for `any_kind`."""
        for name, field in self.potentials.items():
            if (name, axis) not in self._jumps:
                self._jumps[name, axis] = face_jump(self.model.grid, field, axis)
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
    def potentials(self) -> FieldValues:
        self._fields = self._fields or self.model.fields.at(self.t)
        return {name: field for name, field in self._fields.items() if name != "absorption"}
