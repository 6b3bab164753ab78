"""The damping rate across an absorbing layer.

It must be gentle where a slow wave enters, or it reflects, and strong enough overall to stop a wave at the
speed of light. So its rise is set by the slowest wave that the layer is meant for, and a steep core near the
face, which that wave never reaches, stops the faster ones. The constants come from transfer-matrix sums.
"""

import numpy as np

DEFAULT_DEPTH = 14  # strength × width / speed
WAVELENGTHS = 4  # of the slowest wave, in the layer
FAST = 0.3  # of the speed of light: from here up the rise alone serves all waves
CORE_AREA, CORE_VOLUME = 0.4, 0.05
CEILING = 8  # times the strength that the grid's fastest wave needs


def rise(depth: np.ndarray) -> np.ndarray:
    """From 0 where the layer begins to 1 at the face."""
    return np.sin(np.pi / 2 * depth) ** 4


def for_all_speeds(depth: np.ndarray, slowest: float, fastest: float) -> np.ndarray:
    """The rate in units of DEFAULT_DEPTH × c / width, for speeds in units of c."""
    if (gentle := slowest / FAST) >= 1:
        return rise(depth)
    core = (CORE_VOLUME * gentle) ** (1 / 3)
    steep = CORE_AREA / core / (1 + ((1 - depth) / core) ** 4)
    return np.minimum(rise(depth) * (gentle + (1 - gentle) * steep), CEILING * max(slowest, fastest))
