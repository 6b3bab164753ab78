"""Approximate inverses of (H − σ)².

Each tells apart energies that differ by about its `softness`, and costs as much as `degree` applications of H.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from .._domain import abs_squared, squares_by_row
from .._model import Model, mean_values
from .._precision import DOUBLE, SINGLE
from .._programs import ShiftedHamiltonian
from .._stepping import SINGLE_FREQUENCY
from .._terms import FURTHER

FLOOR = 1e-3  # of the least kinetic energy in the box: the softness without any potential
SPREAD = 0.3  # of the range of the levels that are sought, which adds to it
DAMPING = 2.0  # a polynomial's degree, over ‖H − σ‖/softness


class ByModes:
    """A preconditioner that is a function of the free operator, and so is not slowed by a rest energy or a fine grid.

    It suits states like these, whose energies lie from `nearest` to `furthest` off σ. It takes the fields at their
    means over those states, and is softened by how far they stray from that.
    """

    def __init__(self, H: ShiftedHamiltonian, states: np.ndarray, nearest: float, furthest: float) -> None:
        model, grid, fields = H.model, H.model.grid, H.model.fields
        density = abs_squared(states.reshape(-1, *grid.shape))
        density /= grid.integral(density)
        means, weights = mean_values(model, fields.static, density), (density + 1 / math.prod(grid.lengths)) / 2
        means = {**means, **dict.fromkeys(FURTHER, 0.0)}  # which the free operator lacks
        strays = (model.free.energy_scale(name) * (field - means[name]) for name, field in fields.static.items())
        softness = math.sqrt(sum(grid.integral(weights * stray**2) for stray in strays))
        self.softness = softness = softness + SPREAD * (furthest - nearest) + FLOOR * least_energy(model)
        self.apply, self.degree = H.resolvent(means, nearest**2, softness * (softness + 2 * nearest)), 1


class ByPolynomial:
    """A preconditioner from Chebyshev's iteration for 1/((H − σ)² + softness²). It heeds all fields, a strong A too."""

    def __init__(self, H: ShiftedHamiltonian, softness: float) -> None:
        self.softness, terms, soft = softness, max(2, math.ceil(DAMPING / 2 * H.norm / softness)), softness / H.norm

        def inverse(u: np.ndarray) -> np.ndarray:
            """Evaluate the polynomial at u = 2x² − 1. Its error is the largest even T, over that T at x² = −soft²."""
            error = np.cos(terms * np.arccos(-u)) / math.cosh(2 * terms * math.asinh(soft))
            return (1 - error) / ((u + 1) / 2 + soft**2)

        # It is only an approximation, so single precision will do, which is twice as fast.
        self._precision = SINGLE if 1 / SINGLE_FREQUENCY < H.norm / H.model.delta < SINGLE_FREQUENCY else DOUBLE
        self._polynomial = H.even_polynomial(chebyshev.chebinterpolate(inverse, terms - 1), self._precision)
        self.degree = 2 * terms

    def apply(self, rows: np.ndarray) -> None:
        """Precondition the rows in place. Each is scaled too, which does not matter to its direction."""
        rows /= np.sqrt(squares_by_row(rows))[:, None] + 1e-300
        self._polynomial(rounded := rows.astype(self._precision.complex))
        rows[:] = rounded


def least_energy(model: Model) -> float:
    """Return the least kinetic energy of any motion in the box."""
    return float(model.free.kinetic_energy(model.grid.lowest_wavenumber))
