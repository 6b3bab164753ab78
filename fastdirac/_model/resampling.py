"""States, fields and equations on another grid over the same box."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._domain import TOP_BAND, fourier, modes_within, transform
from .._input import checks
from .._precision import DOUBLE
from .._terms import ARGUMENTS, TERMS
from .equation import Dirac, held_terms, model_of
from .grid import Grid, local_grid


def resample(f: ArrayLike, grid: Grid, new_grid: Grid) -> np.ndarray:
    """Return a field or a state at the points of another grid, by its Fourier series.

    A finer grid keeps every mode, and a coarser one drops those that it cannot hold.

    Parameters
    ----------
    f
        A field, or a stack of fields such as a state, of shape (..., *grid.shape). It must be smooth and periodic on
        the box. An axis along which it is constant may have the length 1.
    grid
        The `Grid` on which `f` is given.
    new_grid
        A `Grid` with the same bounds and communicator.

    Returns
    -------
    A new array of shape (..., *new_grid.shape). Real values stay real, and an axis of length 1 stays so.

    Examples
    --------
    >>> coarse, fine = fd.Grid((0, 2 * np.pi), 8), fd.Grid((0, 2 * np.pi), 32)
    >>> np.allclose(fd.resample(np.sin(coarse.coords[0]), coarse, fine), np.sin(fine.coords[0]))
    True
    """
    old, new = local_grid(grid), local_grid(new_grid)
    with old.ranks.together():
        if (old.bounds, old.ranks.comm) != (new.bounds, new.ranks.comm):
            raise ValueError(
                f"Both grids must have the same bounds and comm, got {old.bounds} and {new.bounds}. Make the new one "
                "with fd.Grid(grid.bounds, shape, grid.comm)."
            )
        values = checks.numbers("f", f)
        own = values.shape[-old.ndim :]
        if len(own) < old.ndim or any(n not in (1, full) for n, full in zip(own, old.local_shape, strict=True)):
            raise ValueError(f"f must end in the first grid's shape {old.local_shape}, got {values.shape}.")
        points = max(math.prod(own), 3 * math.prod(new.local_shape))
        needed = DOUBLE.complex_bytes * values.size // math.prod(own) * points
        old.ranks.require_memory(needed, f"Resampling from {old.shape} to {new.shape}", "Use a smaller grid.")
        if not np.isfinite(values).all():
            raise ValueError("f must be finite, got NaN or infinity. One such value would spread to every point.")
        is_complex = old.ranks.max(np.iscomplexobj(values))
        result = fourier.resampled(values.astype(complex, copy=False), old, new)
        return np.array(result if is_complex else result.real, order="C")


def on_another_grid(eq: Dirac, grid: Grid) -> Dirac:
    """Return the equation with its functions and formulas evaluated again, and its arrays resampled."""

    def moved(name: str, field: np.ndarray) -> np.ndarray | float:
        low, high = local_grid(eq.grid).extremes(field)
        return high if low == high else resample(field, eq.grid, grid)  # rounding must not hide that an A is uniform

    changes = {argument: getattr(eq, argument).as_given(moved) for argument in ARGUMENTS}
    if terms := held_terms(eq):
        changes["terms"] = [(matrix, field.as_given(moved)) for matrix, field in terms]
    return eq.replace(grid=grid, **changes)


def unresolved_arrays(eq: Dirac) -> dict[str, float]:
    """Return, for each argument of `Dirac` that was given as arrays, the energy in their highest modes."""
    model, found = model_of(eq), dict[str, float]()
    grid, top = model.grid, ~modes_within(model.grid, TOP_BAND)

    def measure(name: str, field: np.ndarray) -> None:
        if np.ptp(grid.extremes(field)):
            spectrum = transform(grid, np.broadcast_to(field, grid.local_shape)[None])
            argument = TERMS[name].argument if name in TERMS else name
            size = grid.norm(spectrum * top) / math.sqrt(math.prod(grid.lengths))
            found[argument] = max(found.get(argument, 0.0), size * model.energy_scale(name))

    for potential in (*(getattr(eq, argument) for argument in ARGUMENTS), *(field for _, field in held_terms(eq))):
        potential.as_given(measure)
    return found
