"""What can be measured on a state or on its density rho. The methods of `Dirac` say what each one means."""

import math
from collections.abc import Iterable

import numpy as np

from .._spinor import Spinor, pauli
from . import fourier
from .input import arrays, checks, labelled
from .input.components import FieldValues
from .local_grid import LocalGrid, abs_squared
from .model import Model


def density(model: Model, psi: np.ndarray) -> np.ndarray:
    return abs_squared(psi)


def current(model: Model, psi: np.ndarray) -> np.ndarray:
    return np.array([_product(psi, model.free.velocity(axis, psi)) for axis in range(model.grid.ndim)])


def probability(model: Model, rho: np.ndarray, region: object) -> float:
    return model.grid.integral(rho if region is None else rho * region_mask(model.grid, region))


def energy(model: Model, psi: np.ndarray, values: FieldValues) -> float:
    spectrum = fourier.transform(model.grid, psi)
    free = _product(spectrum, model.free.hamiltonian(model.grid.wavenumbers, spectrum))
    coupling = _product(psi, model.fields.coupling(values, psi))
    return model.grid.integral(free + coupling + values["V"] * abs_squared(psi))


def position(model: Model, rho: np.ndarray) -> np.ndarray:
    return _means(model.grid, (x * rho for x in model.grid.coords), rho)


def momentum(model: Model, rho: np.ndarray) -> np.ndarray:
    """From the density over momenta."""
    return _means(model.grid, (model.delta * k * rho for k in model.grid.wavenumbers), rho)


def momentum_density(model: Model, psi: np.ndarray) -> np.ndarray:
    momentum_cell = math.prod(2 * np.pi * model.delta / length for length in model.grid.lengths)
    return abs_squared(fourier.transform(model.grid, psi)) * (model.grid.cell_volume / momentum_cell)


def spin(model: Model, psi: np.ndarray) -> np.ndarray:
    pairs = psi.reshape(-1, 2, *psi.shape[1:])
    moments = (np.asarray(sum(_product(pair, pauli(axis, *pair)) for pair in pairs)) for axis in np.eye(3))
    return _means(model.grid, moments, abs_squared(psi))


def region_mask(grid: LocalGrid, region: object) -> np.ndarray:
    """From any form that `Dirac.probability` takes."""
    grid.ranks.check_in()
    if callable(region) or (labelled.is_labelled(region) and np.asarray(region).dtype == bool):
        return arrays.real_field(grid, "region", region)
    if (given := checks.numeric_array("region", region)).dtype == bool:
        return arrays.real_field(grid, "region", given)
    box = np.atleast_2d(given)
    if box.shape != (grid.ndim, 2) or not np.all(box[:, 0] < box[:, 1]):
        raise ValueError(f"region must be a boolean mask, a function or {grid.ndim} (low, high) pairs, got {region!r}.")
    return np.asarray(math.prod((low <= x) & (x < high) for x, (low, high) in zip(grid.coords, box, strict=True)))


def require_probability(total: float) -> float:
    if total == 0:
        raise ValueError("A mean needs a state with some probability, got one that is zero everywhere.")
    return total


def _product(a: Spinor, b: Spinor) -> np.ndarray:
    """Re a*b at each point."""
    return np.asarray(sum(x.real * y.real + x.imag * y.imag for x, y in zip(a, b, strict=True)))


def _means(grid: LocalGrid, moments: Iterable[np.ndarray], rho: np.ndarray) -> np.ndarray:
    total = require_probability(grid.integral(rho))
    return np.array([grid.integral(moment) / total for moment in moments])
