"""How a field changes along an axis, across the slabs of MPI too."""

from typing import NamedTuple

import numpy as np

from .._domain import LocalGrid


def spans(grid: LocalGrid, field: np.ndarray, axis: int) -> bool:
    """Whether the field's array extends along the axis. A slab of one row cannot tell alone."""
    return bool(grid.ranks.max(field.shape[axis] > 1))


def whole_line(grid: LocalGrid, field: np.ndarray, axis: int, index: tuple[int, ...], rank: int) -> np.ndarray:
    """The line along `axis` through the point that `index` names on `rank`."""
    if axis and grid.ranks.rank != rank:
        line = np.empty(0)
    else:
        at = [min(i, n - 1) for i, n in zip(index, field.shape, strict=True)]
        line = field[(*at[:axis], slice(None), *at[axis + 1 :])]
        line = np.broadcast_to(line, grid.local_shape[axis])
    pieces = grid.ranks.all(line)
    return np.asarray(pieces[rank]) if axis else np.concatenate(pieces)


class Steepest(NamedTuple):
    change: float  # from one point to the next
    line: np.ndarray  # the values along the axis, through that place


def steepest(grid: LocalGrid, field: np.ndarray, axis: int, below: float = np.inf) -> Steepest:
    """Where the field changes fastest, the faces aside, next to a point at which it is `below` a level."""
    ranks, extended = grid.ranks, field
    if axis == 0 and ranks.size > 1:
        following = ranks.from_next(field[:1])
        if ranks.rank < ranks.size - 1:
            shape = np.broadcast_shapes(field.shape[1:], following.shape[1:])
            extended = np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in (field, following)])
    change, index = 0.0, (0,) * grid.ndim
    if extended.shape[axis] > 1:
        left, right = (extended[(*[slice(None)] * axis, part)] for part in (slice(-1), slice(1, None)))
        changes = right - left
        np.abs(changes, out=changes)
        if below < np.inf:
            changes *= (left <= below) | (right <= below)
        index = tuple(map(int, np.unravel_index(changes.argmax(), changes.shape)))
        change = float(changes[index])
    change, rank, index = max(ranks.all((change, ranks.rank, index)))
    return Steepest(change, whole_line(grid, field, axis, index, rank))


class FaceJump(NamedTuple):
    size: float
    sloped: bool  # as a linear field is; a step that the user means is flat on both sides


def face_jump(grid: LocalGrid, field: np.ndarray, axis: int) -> FaceJump | None:
    """The largest jump from the box's last point to its first, if that is no part of a smooth periodic field."""
    ranks = grid.ranks
    last, first = field.take([-1], axis), field.take([0], axis)
    across = abs((ranks.from_next(first) if axis == 0 else first) - last)
    size = float(across.max()) * (axis > 0 or ranks.rank == ranks.size - 1)
    index = tuple(map(int, np.unravel_index(across.argmax(), across.shape)))
    size, rank, index = max(ranks.all((size, ranks.rank, index)))
    changes = abs(np.diff(line := whole_line(grid, field, axis, index, rank)))
    beside = max(changes[:2].max(), changes[-2:].max())
    if size <= max(3 * beside, 1e-9 * abs(line).max()):
        return None
    return FaceJump(size, sloped=bool(beside * len(line) > size / 4))
