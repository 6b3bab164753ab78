"""Arrays whose dimensions have names, as xarray's do."""

import re
from collections.abc import Container
from typing import Any

import numpy as np

from .._domain import LocalGrid
from . import checks

MISPLACED = 1e-3  # of a cell: how far a coordinate may lie from its node


def is_labelled(value: Any) -> bool:
    return type(value) is not np.ndarray and hasattr(value, "dims") and hasattr(value, "transpose")


def _axes_by_label(grid: LocalGrid, value: Any) -> dict[Any, int]:
    """A plane labelled (x, z), or a line labelled z, has its axes in the alphabet's order."""
    matches = {label: re.match(r"([xyz])([\W_]|$)", str(label).lower()) for label in value.dims}  # x, X or x_nm
    letters = {label: "xyz".index(match[1]) for label, match in matches.items() if match}
    if len(set(letters.values())) < len(letters):
        return {}
    if max(letters.values(), default=0) < grid.ndim:
        return letters
    return {label: i for i, label in enumerate(sorted(letters, key=letters.__getitem__)) if len(letters) == grid.ndim}


def components_first(grid: LocalGrid, value: Any, counts: Container[int]) -> Any:
    """A labelled state or A as a list of its components, wherever their dimension stands."""
    if not is_labelled(value):
        return value
    others = [label for label in value.dims if label not in _axes_by_label(grid, value)]
    if len(others) == 1 and value.ndim > 1 and value.sizes[others[0]] in counts:
        return list(value.transpose(others[0], ...))
    return value


def by_member(value: Any) -> list[Any]:
    """The states of a labelled ensemble: along the dimension "member", or else along the first."""
    if "t" in value.dims:
        raise ValueError(
            f"A state must not have the dimension t, got {value.dims}. Pick one time with .isel(t=-1), or rename it "
            '"member" for an ensemble.'
        )
    return list(value.transpose("member", ...) if "member" in value.dims else value)


def arranged(grid: LocalGrid, name: str, value: Any) -> np.ndarray:
    """A labelled field with each dimension on its axis. Other names than x, y and z count by position."""
    array, axes = checks.numeric_array(name, value.data), _axes_by_label(grid, value)
    if not axes or array.ndim > grid.ndim:
        return array
    for label, axis in axes.items():
        if label in getattr(value, "coords", ()) and len(str(label)) == 1:
            _require_nodes(grid, name, label, axis, checks.numeric_array(name, value.coords[label].data))
    free = [axis for axis in range(grid.ndim) if axis not in axes.values()]
    places = [axes[label] if label in axes else free.pop() for label in reversed(value.dims)][::-1]
    return np.moveaxis(array.reshape(array.shape + (1,) * (grid.ndim - array.ndim)), range(array.ndim), places)


def _require_nodes(grid: LocalGrid, name: str, label: Any, axis: int, given: np.ndarray) -> None:
    whole, mine = grid.axes()[axis], grid.coords[axis].ravel()
    nodes = mine if len(given) == len(mine) else whole
    slack = MISPLACED * grid.spacing[axis] + np.spacing(abs(given).max(initial=0))
    if len(given) != 1 and (len(given) != len(nodes) or not abs(given - nodes).max() <= slack):
        raise ValueError(
            f"The coordinate {label} of {name} must be the grid's, {len(whole)} points from {whole[0]:g} to "
            f"{whole[-1]:g}, got {len(given)} from {given[0]:g} to {given[-1]:g}. Interpolate it with "
            f".interp({label}=grid.coords[{axis}].ravel())."
        )
