"""The names of dimensions and coordinates, for netCDF and xarray alike."""

import re
from typing import Any

import numpy as np

from ..._model.grid import Grid
from ..extras import need
from .files import Variable

_LEADING = {"psi": "component", "current": "axis", "position": "axis", "momentum": "axis", "spin": "spin_axis"}
_RESERVED = {"t", "x", "y", "z", "px", "py", "pz", *_LEADING.values()}


def require_storable(name: str) -> None:
    if name in _RESERVED or not re.fullmatch(r"[^\W\d][^/\x00-\x1f]*(?<! )", name):
        raise ValueError(
            f"The saved name {name!r} cannot go into netCDF: it must start with a letter, hold no slash, "
            f"and not be one of {sorted(_RESERVED)}. Rename it."
        )


def is_field(grid_shape: tuple[int, ...], shape: tuple[int, ...], name: str | None) -> bool:
    return shape[-len(grid_shape) :] == grid_shape and name not in ("position", "momentum", "spin")


def axis_names(ndim: int, name: str | None) -> list[str]:
    return [("p" if name == "momentum_density" else "") + axis for axis in "xyz"[:ndim]]


def dimensions(name: str, ndim: int, grid_ndim: int) -> tuple[str, ...]:
    """Of a saved value with `ndim` axes, the last `grid_ndim` of them the grid's; time comes first."""
    leading = ndim - grid_ndim
    known = leading == 1 and name in _LEADING
    return (
        "t",
        *([_LEADING[name]] if known else (f"{name}_{i}" for i in range(leading))),
        *axis_names(grid_ndim, name),
    )


def coordinates(grid: Grid, delta: float, variables: dict[str, Variable]) -> dict[str, Variable]:
    """The axes that these variables use."""
    used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
    names = axis_names(grid.ndim, None) + axis_names(grid.ndim, "momentum_density")
    return {
        name: ((name,), axis.ravel())
        for name, axis in zip(names, (*grid.coords, *(delta * k for k in grid.wavenumbers)), strict=True)
        if name in used
    }


def to_dataset(sol: Any) -> Any:
    variables = {}
    for name, values in sol.saved.items():
        require_storable(name)
        grid_ndim = sol.grid.ndim * is_field(sol.grid.local_shape, values.shape[1:], name)
        variables[name] = dimensions(name, values.ndim - 1, grid_ndim), np.asarray(values)
    axes = coordinates(sol.grid, sol.parameters["delta"], variables)
    return need("xarray", "storage").Dataset(
        variables, {"t": sol.times} | axes, {**sol.parameters, "scheme": sol.scheme, "dt": sol.dt}
    )
