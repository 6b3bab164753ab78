"""The Coulomb potential, without the wavenumbers that a grid cannot hold."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._host import need
from .._input import checks
from .._model import Grid, local_grid
from .._precision import DOUBLE

WORK_FIELDS = 6


def coulomb(grid: Grid, charge: float, center: ArrayLike = 0) -> np.ndarray:
    """V = −charge/r round `center`, as an array, cut off at the wavenumber K = π/h of the coarsest axis.

    In 3D that is −(2 charge/π) Si(Kr)/r, and in 2D −charge ∫J₀(kr) dk from 0 to K. It is finite on a node. r is the
    distance to the nearest periodic image. `charge` is Z in atomic units, and Zα in natural ones.
    """
    local, special = local_grid(grid), need("scipy.special", "levels")
    with local.ranks.together():
        if local.ndim == 1:
            raise ValueError(
                "coulomb needs a 2D or 3D grid: on a line, 1/|x| has no finite cut-off form. Use a soft core such as "
                "V=lambda x: -1 / np.sqrt(x**2 + 2)."
            )
        strength, place = checks.real_number("charge", charge), checks.per_axis("center", center, local.ndim)
        local.require_inside("center", place)
        needed = WORK_FIELDS * DOUBLE.real_bytes * math.prod(local.local_shape)
        local.ranks.require_memory(needed, f"A Coulomb potential on {local.shape}", "Use a smaller grid.")
        highest = np.pi / max(local.spacing)
        x = highest * np.sqrt(sum(offset**2 for offset in local.offsets_from(place)))
        if local.ndim == 3:
            x = np.maximum(x, 1e-100)
            return np.asarray(-strength * highest * 2 / np.pi * special.sici(x)[0] / x)
        j0, j1 = special.j0(x), special.j1(x)  # with Struve's functions, since SciPy's integral of J₀ loses digits
        return np.asarray(
            -strength * highest * (j0 + np.pi / 2 * (j1 * special.struve(0, x) - j0 * special.struve(1, x)))
        )
