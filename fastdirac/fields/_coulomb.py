"""The Coulomb potential, without the wavenumbers that a grid cannot hold."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._domain import LocalGrid
from .._host import need
from .._input import Primitive, array_of, checks
from .._model import Grid, local_grid
from .._precision import DOUBLE

WORK_FIELDS = 8
FAR, TERMS, NODES = 40, 18, 24  # beyond this x a series of so many terms is exact, and within it a sum over the nodes


def coulomb(grid: Grid, charge: float, center: ArrayLike = 0) -> np.ndarray:
    """Return V = −charge/r, cut off at the wavenumber K = π/h of the grid's coarsest axis.

    In 3D that is −(2 charge/π) Si(Kr)/r, and in 2D −charge ∫J₀(kr) dk from 0 to K, so it is finite on a node. r is the
    distance to the nearest periodic image of the center. It needs the extra `levels`.

    Parameters
    ----------
    grid
        A 2D or 3D `fd.Grid`.
    charge
        An energy times a length: Z in atomic units, and Zα in natural ones.
    center
        The place of the nucleus, with an entry for each axis. A bare number stands for all axes.

    Returns
    -------
    An array of the grid's shape, for `V`. On another grid, an equation computes it again with that grid's cut-off.

    Examples
    --------
    >>> V = fd.coulomb(fd.Grid([(-8, 8)] * 3, 32), charge=1)
    >>> round(float(V[16, 16, 16]), 6), round(float(V[24, 16, 16]), 2)
    (-4.0, -0.24)
    """
    local = local_grid(grid)
    with local.ranks.together():
        strength, place = checks.real_number("charge", charge), checks.per_axis("center", center, local.ndim)
        return array_of(local, Primitive(partial(_coulomb, strength, place), is_pointwise=False))


def _coulomb(strength: float, place: np.ndarray, grid: LocalGrid) -> np.ndarray:
    special = need("scipy.special", "levels")
    if grid.ndim == 1:
        raise ValueError(
            "coulomb needs a 2D or 3D grid: on a line, 1/|x| has no finite cut-off form. Use a soft core such as "
            "V=lambda x: -1 / np.sqrt(x**2 + 2)."
        )
    grid.require_inside("center", place)
    needed = WORK_FIELDS * DOUBLE.real_bytes * math.prod(grid.local_shape)
    grid.ranks.require_memory(needed, f"A Coulomb potential on {grid.shape}", "Use a smaller grid.")
    highest = np.pi / max(grid.spacing)
    x = highest * np.sqrt(sum(offset**2 for offset in grid.offsets_from(place)))
    if grid.ndim == 3:
        x = np.maximum(x, 1e-100)
        return np.asarray(-strength * highest * 2 / np.pi * special.sici(x)[0] / x)
    return -strength * highest * _mean_of_j0(x)


def _mean_of_j0(x: np.ndarray) -> np.ndarray:
    """Return the mean of J₀ from 0 to x. SciPy's integral loses digits, and its Struve functions fail near zeros."""
    special, far = need("scipy.special", "levels"), np.maximum(x, FAR)
    odd, u = np.arange(1.0, 2 * TERMS, 2), -1 / far**2
    squares = np.cumprod(odd**2)
    of_j1, of_j0 = (np.polynomial.polynomial.polyval(u, squares / odd**power) for power in (2, 1))
    means = np.asarray((1 + special.j1(far) * of_j1 - special.j0(far) * of_j0 / far) / far)
    sines = np.sin(np.pi / 2 * (np.arange(NODES) + 0.5) / NODES)  # J₀(x) is the mean of cos(x sin θ)
    means[x < FAR] = sum(np.sinc(x[x < FAR] * sine / np.pi) for sine in sines) / NODES
    return means
