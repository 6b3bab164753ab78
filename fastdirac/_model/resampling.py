"""States, fields and equations on another grid over the same box."""

import math
from collections.abc import Callable
from functools import reduce
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._domain import TOP_BAND, LocalGrid, shares, transform
from .._input import checks
from .._precision import DOUBLE
from .equation import Dirac, model_of
from .fields import Potential
from .grid import Grid, local_grid
from .potentials import Driven, FieldsLike


def resample(f: ArrayLike, grid: Grid, new_grid: Grid) -> np.ndarray:
    """A field on `grid`, or a stack of fields such as a state, at the points of `new_grid`, by its Fourier series.

    A finer grid keeps every mode, and a coarser one drops those that it cannot hold. The box must be the same, and `f`
    smooth and periodic on it. Real values stay real. An axis of length 1, along which `f` is constant, stays so.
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
        if not np.isfinite(values).all():
            raise ValueError("f must be finite, got NaN or infinity. One such value would spread to every point.")
        needed = 3 * DOUBLE.complex_bytes * values.size // np.prod(own) * np.prod(new.local_shape, dtype=float)
        old.ranks.require_memory(needed, f"Resampling to {new.shape}", "Use a smaller grid.")
        is_complex = old.ranks.max(np.iscomplexobj(values))
        result = _resampled(values.astype(complex, copy=False), old, new)
        return np.array(result if is_complex else result.real, order="C")


def on_another_grid(eq: Dirac, grid: Grid) -> Dirac:
    """Its functions are evaluated again, and its arrays are resampled."""

    def moved(name: str, field: np.ndarray) -> np.ndarray | float:
        low, high = local_grid(eq.grid).extremes(field)
        return high if low == high else resample(field, eq.grid, grid)  # rounding must not hide that an A is uniform

    return eq.replace(grid=grid, **_with_arrays_changed(eq, moved))


def unresolved_arrays(eq: Dirac) -> dict[str, float]:
    """For V, A and the mass profile, the energy in the highest modes of what was given as arrays."""
    grid, found = local_grid(eq.grid), dict[str, float]()
    top = reduce(
        np.logical_or, (abs(k) * h > TOP_BAND * np.pi for k, h in zip(grid.wavenumbers, grid.spacing, strict=True))
    )

    def measured(name: str, field: np.ndarray) -> np.ndarray:
        if np.ptp(grid.extremes(field)):
            spectrum = transform(grid, np.broadcast_to(field, grid.local_shape)[None])
            size = grid.norm(spectrum * top) / math.sqrt(math.prod(grid.lengths))
            found[name] = max(found.get(name, 0.0), size * model_of(eq).fields.energy_scale(name))
        return field

    _with_arrays_changed(eq, measured)
    return found


def _with_arrays_changed(eq: Dirac, change: Callable[[str, np.ndarray], object]) -> dict[str, object]:
    """The arguments V, A and mass. A number counts as an array, since on a slab of one row it may be one."""

    def changed(name: str, given: object) -> FieldsLike:
        if isinstance(given, Driven):
            terms = ((envelope, changed(name, profile)) for envelope, profile in given.terms)
            given = Driven(*terms, static=changed(name, given.static))
        elif isinstance(given, list):
            given = [changed(name, each) for each in given]
        elif isinstance(given, np.ndarray | float | int):
            given = change(name, np.array(given, ndmin=eq.grid.ndim))
        return cast(FieldsLike, given)

    return {name: changed(name, cast(Potential, getattr(eq, name)).as_given()) for name in ("V", "A", "mass")}


def _resampled(values: np.ndarray, old: LocalGrid, new: LocalGrid) -> np.ndarray:
    ranks, first = old.ranks, -old.ndim
    # The axes along which it is no constant. A slab of one row cannot tell alone.
    lengths, full = np.transpose(ranks.all((values.shape[first:], old.local_shape)), (1, 0, 2))
    spans = (lengths > 1).any(axis=0) | (lengths == full).all(axis=0)
    shape = [n if spans[axis] else 1 for axis, n in enumerate(old.local_shape)]
    values = np.broadcast_to(values, (*values.shape[:first], *shape))
    for axis in range(ranks.size > 1, old.ndim):
        if spans[axis]:
            values = _along(values, first + axis, new.shape[axis])
    if ranks.size == 1 or not spans[0]:
        return values
    slab = np.moveaxis(values, first, 0)
    pieces = np.hsplit(slab.reshape(len(slab), -1), shares(slab[0].size, ranks.size)[1:-1])
    columns = _along(np.vstack(ranks.all_to_all(pieces)), 0, new.shape[0])
    rows = np.hstack(ranks.all_to_all(np.vsplit(columns, new.slabs[1:-1])))
    return np.moveaxis(rows.reshape(-1, *slab.shape[1:]), 0, first)


def _along(values: np.ndarray, axis: int, points: int) -> np.ndarray:
    """The highest mode of an even count is a cosine: half of it has each sign of k."""
    if (count := values.shape[axis]) == points:
        return values
    spectrum = np.moveaxis(np.fft.fft(values, axis=axis, norm="forward"), axis, 0)
    if count % 2 == 0 and count < points:
        spectrum[count // 2] /= 2
    result, top = np.zeros((points, *spectrum.shape[1:]), complex), min(count, points) // 2
    result[: top + 1] = spectrum[: top + 1]
    result[points - top :] += spectrum[count - top :]
    return np.fft.ifft(np.moveaxis(result, 0, axis), axis=axis, norm="forward")
