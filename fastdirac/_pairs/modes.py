"""The free modes that pairs are counted against."""

import numpy as np

from .._model.energy_sign import couplings_at, mean_values
from .._model.local_grid import abs_squared
from .._model.model import Model


def spinors(model: Model, t: float, sign: int) -> np.ndarray:
    """Of the plane waves of this energy sign, for A and the mass profile at their means over the box at the time `t`.

    They are orthonormal at each wavevector, and have the shape (spins, components, *grid.shape).
    """
    grid, free = model.grid, model.free
    means = mean_values(model, couplings_at(model, t), np.ones(grid.shape))
    at_rest = np.eye(model.components).reshape(2, -1, model.components, *(1,) * grid.ndim)
    # With a negative mass the other half of the components is the larger.
    is_upper = sign * (free.mass_energy(means.get("mass", 0.0)) or 1) > 0
    boosted = (
        free.projected(grid.wavenumbers, each * np.ones(grid.shape, complex), sign, means)
        for each in at_rest[0 if is_upper else 1]
    )
    return np.array([each / np.sqrt(abs_squared(each)) for each in boosted])
