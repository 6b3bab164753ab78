"""The free modes that pairs are counted against."""

import numpy as np

from .._model.energy_sign import couplings_at, mean_values
from .._model.local_grid import abs_squared
from .._model.model import Model


class Modes:
    """Plane waves of either energy sign, for A and the mass profile at their means over the box at the time `t`."""

    def __init__(self, model: Model, t: float) -> None:
        couplings, self._model = couplings_at(model, t), model
        self.means = mean_values(model, couplings, np.ones(model.grid.shape))
        self.left_out = [name for name in couplings if name not in model.fields.uniform(couplings)]

    def spinors(self, sign: int) -> np.ndarray:
        """Orthonormal ones for each wavevector, of shape (spins, components, *grid.shape)."""
        model = self._model
        at_rest = np.eye(model.components).reshape(2, -1, model.components, *(1,) * model.grid.ndim)
        # With a negative mass the other half of the components is the larger.
        is_upper = sign * (model.free.mass_energy(self.means.get("mass", 0.0)) or 1) > 0
        boosted = (
            model.free.projected(model.grid.wavenumbers, each * np.ones(model.grid.shape, complex), sign, self.means)
            for each in at_rest[0 if is_upper else 1]
        )
        return np.array([each / np.sqrt(abs_squared(each)) for each in boosted])
