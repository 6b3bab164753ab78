"""The names of dimensions and coordinates, for netCDF and xarray alike."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from types import EllipsisType
from typing import TYPE_CHECKING

import numpy as np

from ..._model.grid import local_grid
from ..._model.local_grid import LocalGrid
from ..by_face import ByFace
from ..extras import need
from .files import Variable

if TYPE_CHECKING:
    import xarray

    from ..solution import Solution

_LEADING = {"psi": "component", "current": "axis", "position": "axis", "momentum": "axis", "spin": "spin_axis"}
_RESERVED = {"t", "x", "y", "z", "px", "py", "pz", *_LEADING.values()}
BY_FACE = "<by face>"  # stands for the name of a value whose last axis runs over an absorber's faces
_LEADING[BY_FACE] = "face"


def require_storable(name: str, members: int | None, has_faces: bool) -> None:
    reserved = _RESERVED.union(["member"] * bool(members), ["face"] * has_faces)
    if name in reserved or not re.fullmatch(r"[^\W\d][^/\x00-\x1f]*(?<! )", name):
        raise ValueError(
            f"The saved name {name!r} cannot go into netCDF: it must start with a letter, hold no slash, "
            f"and not be one of {sorted(reserved)}. Rename it."
        )


def is_field(grid_shape: tuple[int, ...], shape: tuple[int, ...], name: str | None) -> bool:
    return shape[-len(grid_shape) :] == grid_shape and name not in ("position", "momentum", "spin", BY_FACE)


def axis_names(ndim: int, spectral: bool) -> list[str]:
    return [("p" if spectral else "") + axis for axis in "xyz"[:ndim]]


def dimensions(name: str, ndim: int, grid_ndim: int, spectral: bool, members: int | None) -> tuple[str, ...]:
    """Of a saved value with `ndim` axes, the last `grid_ndim` of them the grid's; time is first, then any members."""
    leading = ndim - grid_ndim - bool(members)
    known = leading == 1 and name in _LEADING
    return (
        "t",
        *["member"] * bool(members),
        *([_LEADING[name]] if known else (f"{name}_{i}" for i in range(leading))),
        *axis_names(grid_ndim, spectral),
    )


def ascending(shape: Sequence[int], rows: slice) -> tuple[EllipsisType | np.ndarray, ...]:
    """The index that takes these rows of a spectrum from the FFT's order to that of rising momenta."""
    first, *others = (np.fft.fftfreq(n) for n in shape)
    return (..., *np.ix_(*map(np.argsort, (first[rows], *others))))


def coordinates(grid: LocalGrid, delta: float, variables: dict[str, Variable]) -> dict[str, Variable]:
    """The axes that these variables use."""
    used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
    names = axis_names(grid.ndim, False) + axis_names(grid.ndim, True)
    axes = *grid.coords, *(np.sort(delta * k, axis=None) for k in grid.wavenumbers)
    return {name: ((name,), axis.ravel()) for name, axis in zip(names, axes, strict=True) if name in used}


def to_dataset(sol: Solution, over_momenta: Collection[str]) -> xarray.Dataset:
    variables, grid = {}, local_grid(sol.grid)
    faces = next(({"face": list(each.faces)} for each in sol.saved.values() if isinstance(each, ByFace)), {})
    for name, values in sol.saved.items():
        require_storable(name, sol.members, bool(faces))
        kind = BY_FACE if isinstance(values, ByFace) else name
        grid_ndim = grid.ndim * is_field(grid.local_shape, values.shape[1 + bool(sol.members) :], kind)
        spectral = bool(grid_ndim) and name in over_momenta
        order = ascending(grid.shape, grid.rows) if spectral else ...
        variables[name] = dimensions(kind, values.ndim - 1, grid_ndim, spectral, sol.members), np.asarray(values)[order]
    axes = coordinates(grid, sol.parameters["delta"], variables)
    return need("xarray", "storage").Dataset(
        variables, {"t": sol.times} | axes | faces, {**sol.parameters, "scheme": sol.scheme, "dt": sol.dt}
    )
