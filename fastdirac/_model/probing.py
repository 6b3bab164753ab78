"""A few numbers that stand for a field, and for the course of the time-dependent fields."""

import math

import numpy as np

from .._domain import LocalGrid
from .._input import at_once
from .fields import Fields
from .sources import Source

MOST_TIMES, FEWEST_TIMES, SCANNED_POINTS = 4096, 64, 2**25
BLOCK_POINTS = 2**14  # of several times, that are summed at once
MANY_TIMES, SOME_POINTS = 2**17, 32


def pattern(indices: np.ndarray, seed: float) -> np.ndarray:
    """Weights that have no symmetry."""
    return np.cos(seed * (indices % 4099) ** 2 + indices + seed)


def signature(grid: LocalGrid, field: np.ndarray) -> list[float]:
    """Its l2 norm, and its sums against two patterns."""
    field = np.broadcast_to(field, grid.local_shape)
    indices = grid.mesh([np.arange(n) for n in grid.shape])
    sums = []
    for seed in (1.0, 2.0):
        total = field
        for axis in reversed(range(grid.ndim)):
            total = np.einsum("...i,i", total, pattern(indices[axis].ravel(), seed + axis / 3))
        sums.append(total.real + total.imag * seed)
    return [grid.norm(field) / math.sqrt(grid.cell_volume), *map(float, grid.ranks.sum(np.array(sums)))]


def affordable_times(fields: Fields) -> int:
    """At how many times `signals` may be asked for."""
    if not fields.are_costly_to_sample:
        return MOST_TIMES
    return min(MOST_TIMES, max(FEWEST_TIMES, SCANNED_POINTS // math.prod(fields.grid.shape)))


def signals(fields: Fields, times: np.ndarray) -> np.ndarray:
    """A row for each time: the envelopes of driven fields, and three moments of each other varying field."""
    return np.hstack([source_signals(source, times) for source in fields.sources])


def source_signals(source: Source, times: np.ndarray) -> np.ndarray:
    grid = source.grid
    grid.ranks.check_in()
    if not source.function:
        return np.array([source.envelopes(t) for t in times.tolist()])
    indices = grid.mesh([np.arange(n) for n in grid.shape])
    weights = np.asarray(math.prod(1.5 + pattern(index, 1.0) for index in indices))
    blocks = np.array_split(times, math.ceil(len(times) / max(1, BLOCK_POINTS // weights.size)))
    return grid.ranks.sum(np.concatenate([_moments(source, block, weights) for block in blocks]))


def cheap_times(source: Source, trial: np.ndarray) -> int:
    """At how many times `cheap_signals` may be asked for: at very many if the functions take arrays of times."""
    if source.function:
        return MANY_TIMES // 4 * all(source.grid.ranks.all(at_some_points(source, trial) is not None))
    takes_arrays = all(at_once(envelope, trial) is not None for envelope, _ in source.terms)
    return MANY_TIMES if all(source.grid.ranks.all(takes_arrays)) else 4 * MOST_TIMES


def cheap_signals(source: Source, times: np.ndarray) -> np.ndarray:
    """A row for each time: the envelopes, or a `TimeDependent` at a few points."""
    source.grid.ranks.check_in()
    blocks = np.array_split(times, len(times) // (2**12 if source.function else 2**15) + 1)
    values = [_summed(source, block) if source.function else source.heights(block) for block in blocks]
    return source.grid.ranks.first(np.concatenate(values))


def _summed(source: Source, times: np.ndarray) -> np.ndarray:
    if (values := at_some_points(source, times)) is None:  # not finite, say: let the usual way name the cause
        return np.array([[field.sum() for field in source.at(t).values()] for t in times.tolist()])
    return np.einsum("tpc,p->tc", values, 1.5 + pattern(np.arange(SOME_POINTS), 1.0))


def at_some_points(source: Source, times: np.ndarray) -> np.ndarray | None:
    """A `TimeDependent` by time, point and component, if one call gives that."""
    if not (source.function and source.field_function.may_be_probed):
        return None
    points = scattered_points(source.grid.shape, SOME_POINTS)
    coords = (axis[indices] for axis, indices in zip(source.grid.axes(), points, strict=True))
    return at_once(source.function, times[:, None], *coords)


def scattered_points(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, ...]:
    """The indices of points that cover a box evenly, the first at its centre, and keep time with no lattice."""
    strides = np.sqrt([2, 3, 5])[: len(shape), None]
    return tuple((((0.5 + strides * np.arange(count)) % 1) * np.array(shape)[:, None]).astype(int))


def _moments(source: Source, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A row for each time, with three for each field."""
    values = np.empty((len(times), len(source.names), *weights.shape))
    for row, t in zip(values, times.tolist(), strict=True):
        for i, field in enumerate(source.at(t).values()):
            row[i] = field
    weighted, points = values * weights, tuple(range(2, values.ndim))
    sums = [weighted.sum(points), (weighted * weights).sum(points), (weighted * values).sum(points)]
    return np.stack(sums, axis=-1).reshape(len(times), -1)
