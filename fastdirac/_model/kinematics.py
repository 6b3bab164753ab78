"""The canonical momentum of a particle that is known by its kinetic momentum, or by its energy and direction."""

import math

import numpy as np

from .._terms import A_NAMES
from .free import FreeOperator, Uniform


def canonical(free: FreeOperator, kinetic: np.ndarray, fields: Uniform) -> np.ndarray:
    return kinetic + free.eps * np.array([fields.get(name, 0.0) for name in A_NAMES[: free.ndim]])


def kinetic_momentum(
    free: FreeOperator, energy: float, direction: np.ndarray, fields: Uniform
) -> tuple[np.ndarray, int]:
    """With the sign of its band. `energy` includes the "V" of the `fields`, and `direction` is the group velocity's.

    In terms of b = v × momentum/ε and u = w/v, the energy is u·b ± r with r² = b² + gap², and the velocity is
    v (u ± b/r). Setting that to speed × direction gives a quadratic for the speed.
    """
    if free.is_overtilted:
        raise ValueError(
            "In an overtilted cone, an energy and a direction do not fix a momentum. Give wave_packet the momentum."
        )
    across = {name: fields[name] for name in A_NAMES[free.ndim :] if name in fields}
    tip, gap = fields["V"] + free.tilt_energy([0.0] * free.ndim, across), float(free.gap_energy(fields))
    v = np.array(free.cone.velocity[: free.ndim])
    u, n, E = free.cone.tilt[: free.ndim] / v, direction / v, energy - tip
    upright, lean = 1 - u @ u, u @ n
    if (excess := E**2 - upright * gap**2) <= 0:
        edge = math.sqrt(upright) * gap
        raise ValueError(
            f"energy must lie above {tip + edge:g} or below {tip - edge:g}, where the bands are at the packet's "
            f"center, got {energy:g}. It includes V and the rest energy."
        )
    leading = E**2 * (n @ n) + (gap * lean) ** 2
    speed = (lean * excess + math.sqrt((lean * excess) ** 2 + upright * excess * leading)) / leading
    return free.eps * E / (upright + speed * lean) * (speed * n - u) / v, 1 if E > 0 else -1
