"""A few numbers that stand for a field, and for the course of the time-dependent fields."""

import math
from typing import Any

import numpy as np

from .equation import Dirac
from .grid import Grid

MOST_TIMES, FEWEST_TIMES, SCANNED_POINTS = 4096, 64, 2**25


def pattern(indices: np.ndarray, seed: float) -> np.ndarray:
    """Weights that have no symmetry."""
    return np.cos(seed * (indices % 4099) ** 2 + indices + seed)


def signature(grid: Grid, field: np.ndarray) -> list[float]:
    """Its l2 norm, and its sums against two patterns."""
    field = np.broadcast_to(field, grid.local_shape)
    indices = grid._mesh([np.arange(n) for n in grid.shape])
    sums = []
    for seed in (1.0, 2.0):
        total = field
        for axis in reversed(range(grid.ndim)):
            total = np.einsum("...i,i", total, pattern(indices[axis].ravel(), seed + axis / 3))
        sums.append(total.real + total.imag * seed)
    return [grid.norm(field) / math.sqrt(grid.cell_volume), *map(float, grid._ranks.sum(np.array(sums)))]


def affordable_times(eq: Dirac) -> int:
    """At how many times `signals` may be asked for."""
    if not any(source.function for source in eq._sources):
        return MOST_TIMES
    return min(MOST_TIMES, max(FEWEST_TIMES, SCANNED_POINTS // math.prod(eq.grid.shape)))


def signals(eq: Dirac, times: np.ndarray) -> np.ndarray:
    """A row for each time: the envelopes of driven fields, and three moments of each other varying field."""
    grid, columns = eq.grid, []
    weights: Any = math.prod(1.5 + pattern(index, 1.0) for index in grid._mesh([np.arange(n) for n in grid.shape]))
    for source in eq._sources:
        with grid._ranks.together():
            rows = [
                [
                    moment
                    for f in source.at(t).values()
                    for moment in _moments(np.broadcast_to(f, weights.shape), weights)
                ]
                if source.function
                else source.envelopes(t)
                for t in times.tolist()
            ]
        columns.append(grid._ranks.sum(np.array(rows)) if source.function else np.array(rows))
    return np.hstack(columns)


def _moments(field: np.ndarray, weights: np.ndarray) -> list[float]:
    weighted = field * weights
    return [weighted.sum(), (weighted * weights).sum(), (weighted * field).sum()]
