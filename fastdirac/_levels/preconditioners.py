"""Approximate inverses of (H − σ)². Each tells apart energies that differ by about its `softness`."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from .._model.energy_sign import mean_values
from .._model.local_grid import abs_squared
from .._model.model import Model
from .._programs.hamiltonian import ShiftedHamiltonian
from .._running.extras import need
from .._spinor import dirac

FLOOR = 1e-3  # of the least kinetic energy in the box: the softness without any potential
SPREAD = 0.3  # of the range of the levels that are sought, which adds to it
DAMPING = 2.0  # a polynomial's degree, over ‖H − σ‖/softness


class ByModes:
    """A function of the free operator, for states like these, whose energies lie from `nearest` to `furthest` off σ.

    It takes the fields at their means over those states, and is softened by how far they stray from that. It is not
    slowed by a large rest energy or a fine grid.
    """

    def __init__(
        self, model: Model, sigma: float, states: np.ndarray, nearest: float, furthest: float, threads: int
    ) -> None:
        grid, free, fields = model.grid, model.free, model.fields
        self._model, self._threads = model, threads
        density = abs_squared(states.reshape(-1, *grid.shape))
        density /= grid.integral(density)
        means, weights = mean_values(model, fields.static, density), (density + 1 / math.prod(grid.lengths)) / 2
        strays = (fields.energy_scale(name) * (field - means[name]) for name, field in fields.static.items())
        softness = math.sqrt(sum(grid.integral(weights * stray**2) for stray in strays))
        self.softness = softness = softness + SPREAD * (furthest - nearest) + FLOOR * least_energy(model)

        energy = np.sqrt(free.energy_squared(grid.wavenumbers, means))
        middle = means["V"] + free.tilt_energy(grid.wavenumbers, means)
        upper, lower = (
            1 / (abs((middle + sign * energy - sigma) ** 2 - nearest**2) + softness * (softness + 2 * nearest))
            for sign in (1, -1)
        )
        self._symbol = free.symbol(grid.wavenumbers, means)
        self._even, self._odd = (upper + lower) / 2, (upper - lower) / (2 * np.where(energy, energy, 1))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """It may overwrite them."""
        fft, axes = need("scipy.fft", "levels"), range(2, 1 + len(self._model.state_shape))
        spectra = fft.fftn(self._model.stacked(rows), axes=axes, overwrite_x=True, workers=self._threads)
        components = spectra.swapaxes(0, 1)
        for own, mixed in zip(components, dirac(*self._symbol, components), strict=True):
            own *= self._even
            own += self._odd * mixed
        return np.asarray(fft.ifftn(spectra, axes=axes, overwrite_x=True, workers=self._threads).reshape(rows.shape))


class ByPolynomial:
    """Chebyshev's iteration for 1/((H − σ)² + softness²). It knows all of the fields, such as a strong A."""

    def __init__(self, H: ShiftedHamiltonian, softness: float) -> None:
        self.softness, terms, soft = softness, math.ceil(DAMPING / 2 * H.norm / softness), softness / H.norm

        def inverse(u: np.ndarray) -> np.ndarray:
            """At u = 2x² − 1 = T₂(x). Its error is that of the largest even T, beside its value at x² = −soft²."""
            error = np.cos(terms * np.arccos(-u)) / math.cosh(2 * terms * math.asinh(soft))
            return np.asarray((1 - error) / ((u + 1) / 2 + soft**2))

        self._apply = H.even_polynomial(chebyshev.chebinterpolate(inverse, terms - 1))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        self._apply(rows)
        return rows


def least_energy(model: Model) -> float:
    """Of any motion in the box."""
    return float(model.free.kinetic_energy(model.grid.lowest_wavenumber))
