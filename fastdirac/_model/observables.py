"""The observables of a state, or of its density rho. The methods of `Dirac` say what each one means."""

import math
from collections.abc import Iterable

import numpy as np

from .._domain import LocalGrid, abs_squared, fourier
from .._input import FieldValues, arrays, checks
from .._spinor import pauli, real_product, self_fields
from .._terms import VALLEYS, coupled
from .model import Model


def density(model: Model, psi: np.ndarray) -> np.ndarray:
    return abs_squared(psi)


def current(model: Model, psi: np.ndarray) -> np.ndarray:
    return np.array([flow(model, psi, axis) for axis in range(model.grid.ndim)])


def flow(model: Model, psi: np.ndarray, axis: int) -> np.ndarray:
    """Return the current along one axis."""
    return np.asarray(real_product(psi, model.free.velocity(axis, psi)))


def probability(model: Model, rho: np.ndarray, mask: np.ndarray | None) -> float:
    return model.grid.integral(rho if mask is None else rho * mask)


def probability_by_valley(model: Model, psi: np.ndarray) -> np.ndarray:
    return np.array([sum(model.grid.sum_of_squares(psi[c]) for c in components) for components in VALLEYS.values()])


def energy(model: Model, psi: np.ndarray, values: FieldValues) -> float:
    spectrum, energies = fourier.transform(model.grid, psi), energies_on(model, psi, values, share=0.5)
    free = real_product(spectrum, model.free.hamiltonian(model.grid.wavenumbers, spectrum))
    return model.grid.integral(free + real_product(psi, coupled(energies, psi)) + energies["V"] * abs_squared(psi))


def hamiltonian(model: Model, psi: np.ndarray, values: FieldValues) -> np.ndarray:
    grid, energies = model.grid, energies_on(model, psi, values, share=1)
    free = np.array(model.free.hamiltonian(grid.wavenumbers, fourier.transform(grid, psi)))
    result = fourier.transform(grid, free, inverse=True)
    for total, own, mixed in zip(result, psi, coupled(energies, psi), strict=True):
        total += energies["V"] * own + mixed
    return result


def energies_on(model: Model, psi: np.ndarray, values: FieldValues, share: float) -> FieldValues:
    """Return the energies of these fields, with this share of those that the state makes for itself."""
    energies = model.free.energies(values)
    if not model.cubic:
        return energies
    v, b1, m = self_fields(psi, model.cubic)
    own = {"V": v, "A1": b1, "mass": m}
    return energies | {name: energies.get(name, 0.0) + share * field for name, field in own.items()}


def overlap(model: Model, bra: np.ndarray, ket: np.ndarray) -> complex:
    total = sum(np.sum(x.conj() * y, dtype=complex) for x, y in zip(bra, ket, strict=True))
    return complex(model.ranks.sum(total)) * model.grid.cell_volume


def position(model: Model, rho: np.ndarray) -> np.ndarray:
    return _means(model.grid, (x * rho for x in model.grid.coords), rho)


def momentum(model: Model, rho: np.ndarray) -> np.ndarray:
    """Return the mean momentum, from the density over momenta."""
    return _means(model.grid, (model.delta * k * rho for k in model.grid.wavenumbers), rho)


def momentum_density(model: Model, psi: np.ndarray) -> np.ndarray:
    return density_over_momenta(model, fourier.transform(model.grid, psi))


def density_over_momenta(model: Model, spectrum: np.ndarray) -> np.ndarray:
    momentum_cell = math.prod(2 * np.pi * model.delta / length for length in model.grid.lengths)
    return abs_squared(spectrum) * (model.grid.cell_volume / momentum_cell)


def spin(model: Model, psi: np.ndarray) -> np.ndarray:
    pairs = psi.reshape(-1, 2, *psi.shape[1:])
    moments = (np.asarray(sum(real_product(pair, pauli(axis, *pair)) for pair in pairs)) for axis in np.eye(3))
    return _means(model.grid, moments, abs_squared(psi))


def region_mask(grid: LocalGrid, region: object) -> np.ndarray:
    """Return the mask of a region in any form that `Dirac.probability` takes."""
    grid.ranks.check_in()
    if callable(region) or (arrays.is_labelled(region) and np.asarray(region).dtype == bool):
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


def _means(grid: LocalGrid, moments: Iterable[np.ndarray], rho: np.ndarray) -> np.ndarray:
    total = require_probability(grid.integral(rho))
    return np.array([grid.integral(moment) / total for moment in moments])
