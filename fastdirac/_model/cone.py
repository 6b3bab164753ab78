"""The shape of a Dirac cone: H = Σ (vⱼαⱼ + wⱼ)(pⱼ/ε − Aⱼ) + …, with the velocities v and the tilt w."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._input import checks

PerDirection: TypeAlias = float | tuple[float, ...]  # as a user gave it


@dataclass(frozen=True)
class Cone:
    """It has an entry for x, y and z, whether or not the grid has that axis. Both are in units of 1/ε."""

    velocity: tuple[float, ...] = (1.0, 1.0, 1.0)
    tilt: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, velocity: PerDirection, tilt: PerDirection) -> "Cone":
        """A bare velocity stands for all directions, and a bare tilt for x."""
        velocities = (*velocity, 1.0, 1.0) if isinstance(velocity, tuple) else (velocity,) * 3
        tilts = (*tilt, 0.0, 0.0) if isinstance(tilt, tuple) else (tilt, 0.0, 0.0)
        return cls(velocities[:3], tilts[:3])

    @property
    def is_tilted(self) -> bool:
        return any(self.tilt)

    def top_speed(self, direction: int) -> float:
        return abs(self.velocity[direction]) + abs(self.tilt[direction])

    def leaning(self, ndim: int) -> float:
        """Within a grid's axes. From 1 on the cone is *overtilted*: its two bands overlap in energy."""
        return math.hypot(*(w / v for v, w in zip(self.velocity[:ndim], self.tilt, strict=False)))


def read_velocity(given: object, ndim: int, components: int) -> PerDirection:
    velocity = _per_direction("velocity", given, ndim, components)
    if not all(1e-50 < abs(v) < 1e50 for v in np.ravel(velocity)):
        raise ValueError(
            f"Each velocity must be nonzero, and within 1e±50 in size, got {given!r}. A cone needs a slope along every "
            "axis: leave a flat axis out of the grid."
        )
    return velocity


def read_tilt(given: object, ndim: int, components: int) -> PerDirection:
    tilt = _per_direction("tilt", given, ndim, components)
    if ndim > 1 and tilt and not isinstance(tilt, tuple):
        raise ValueError(f"tilt must have {ndim} entries, one for each axis, got {given!r}. Give 0 for a level axis.")
    return tilt


def directions(components: int) -> int:
    """As many as there are matrices α."""
    return 2 if components == 2 else 3


def _per_direction(name: str, given: Any, ndim: int, components: int) -> PerDirection:
    if not isinstance(checks.without_units(name, given), list | tuple) and np.ndim(given) == 0:
        return checks.real_number(name, given)
    if not ndim <= len(given) <= (most := directions(components)):
        further = f", and up to {most} with those across the grid" * (most > ndim)
        raise ValueError(f"{name} must have {ndim} entries, one for each axis{further}, got {len(given)}: {given!r}.")
    return tuple(checks.real_number(name, entry) for entry in given)
