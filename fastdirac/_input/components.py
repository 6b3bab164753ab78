"""The splitting of a potential, as it was given, into one value for each of its fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._domain import LocalGrid
from .._terms import A_NAMES, TERMS
from . import arrays, checks
from .formulas import FormulaArray, is_vector
from .functions import FieldFunction
from .tracing import broadcasts

FieldValues = dict[str, np.ndarray]  # by name; each array broadcasts to the grid
Names = tuple[str, ...]  # of one potential's fields: one name, or for A one for each direction


def split_into_fields(grid: LocalGrid, names: Names, value: Any) -> Mapping[str, Any]:
    """Return the entry of `value` for each name. A has one for each axis, and may have one for each further name."""
    if not entry_count(grid, names):
        return {names[0]: value}
    if is_vector(value):
        value = list(value)
    elif type(value) is not list:
        value = arrays.components_first(grid, checks.without_units("A", value), range(grid.ndim, len(A_NAMES) + 1))
    listed = isinstance(value, list | tuple) or np.ndim(value) > 0
    if grid.ndim == 1 and not (listed and _lists_components(value, grid.shape[0])):
        return {names[0]: value}
    if listed and grid.ndim <= len(value) <= len(names):
        return dict(zip(names, value, strict=False))
    if not listed and isinstance(value, int | float) and value == 0:
        return dict.fromkeys(names[: grid.ndim], value)
    expected = f"{grid.ndim} components, one for each axis" if grid.ndim > 1 else "1 component"
    further = f", or up to {len(names)} with those across the grid" * (len(names) > grid.ndim)
    got, fix = f"{len(value)} entries" if listed else repr(value), "Give 0 for one that is absent."
    if listed and len(value) > len(names):
        lacks_z = len(value) == len(A_NAMES) and len(names) == 2
        fix = "Two-component spinors couple to no A along z: use components=4." if lacks_z else "Leave the others out."
    raise ValueError(f"A must have {expected}{further}, got {got}. {fix}")


def _lists_components(value: Any, points: int) -> bool:
    """Tell whether a list holds the components of A, and not the values of A₁ at the points of a line."""
    if len(value) == 1 or (len(value) <= len(A_NAMES) and len(value) != points):
        return True
    return len(value) <= len(A_NAMES) + 1 and not all(np.isscalar(each) for each in value)


def entry_count(grid: LocalGrid, names: Names) -> int:
    """Return the most entries that a whole A may have, or 0 for a single field."""
    return len(A_NAMES) if names[0] == "A1" and len(names) >= grid.ndim else 0


def label(grid: LocalGrid, names: Names) -> str:
    """Return what messages call these fields: "A" for a whole A, or else the field's own name."""
    return TERMS[names[0]].argument if entry_count(grid, names) else names[0]


def sampled(function: FieldFunction, names: Names, t: float) -> FieldValues:
    """Return a function's fields at a time. This runs for each stage, so a clean array skips the general checks."""
    grid, fields = function.grid, {}
    for name, part in split_into_fields(grid, names, function(t)).items():
        if type(part) in (int, float, np.float64):
            part = np.full((1,) * grid.ndim, part, float)
        elif type(part) is FormulaArray:
            part = np.asarray(part)
        clean = type(part) is np.ndarray and part.dtype == float and part.ndim == grid.ndim
        if clean and broadcasts(part.shape, grid.local_shape) and np.count_nonzero(np.isfinite(part)) == part.size:
            fields[name] = part.copy()
            fields[name].setflags(write=False)
        else:
            fields[name] = arrays.real_field(grid, f"{name} at t = {t:.15g}", part)
    return fields
