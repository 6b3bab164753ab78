"""The public `Grid`: the periodic box and its points."""

from __future__ import annotations

import math
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._domain import Bounds, LocalGrid, Ranks, shares
from .._input import checks

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_COMM = property(lambda grid: grid._local.ranks.comm)


@dataclass(frozen=True, init=False)
class Grid:
    """A uniform periodic grid in 1D, 2D or 3D. The right endpoint of each axis is left out.

    Parameters
    ----------
    bounds
        A (low, high) pair of lengths for each axis. In 1D one pair will do.
    shape
        The number of points on each axis, or one number for all.
    comm
        An mpi4py communicator, in 2D or 3D. Each rank then holds a slab of the first axis: `coords` and states have
        `local_shape`, while `shape` stays that of the whole grid.

    Examples
    --------
    >>> grid = fd.Grid((0, 2), 4)
    >>> grid.coords[0].tolist(), grid.spacing
    ([0.0, 0.5, 1.0, 1.5], (0.5,))
    >>> [x.shape for x in fd.Grid([(-4, 4), (0, 1)], (16, 8)).coords]
    [(16, 1), (1, 8)]
    """

    bounds: Bounds
    shape: tuple[int, ...]
    comm: InitVar[Any] = _COMM  # so that dataclasses.replace keeps it

    def __init__(self, bounds: ArrayLike, shape: ArrayLike, comm: Intracomm | None = None) -> None:
        self._local: LocalGrid
        ranks = Ranks(comm)
        with ranks.together():
            box = _box(bounds)
            points = _points(shape, len(box))
            slabs = _slabs(points, ranks)
            ranks.require_same("The bounds and shape", box, points)
        vars(self).update(bounds=box, shape=points, _local=LocalGrid(box, points, ranks, slabs))

    def __reduce__(self) -> tuple[object, ...]:
        # Unpickling must not be a collective call. These keys are those of every release's pickles.
        state = {"bounds": self.bounds, "shape": self.shape, "_ranks": self._local.ranks, "_slabs": self._local.slabs}
        return object.__new__, (Grid,), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        local = LocalGrid(state["bounds"], state["shape"], state["_ranks"], state["_slabs"])
        vars(self).update(bounds=local.bounds, shape=local.shape, _local=local)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbouring points, for each axis."""
        return self._local.spacing

    @property
    def cell_volume(self) -> float:
        """The product of the spacings, which turns a sum over the points into an integral."""
        return self._local.cell_volume

    @property
    def local_shape(self) -> tuple[int, ...]:
        """The shape of this rank's slab. Without MPI it equals `shape`."""
        return self._local.local_shape

    @property
    def coords(self) -> tuple[np.ndarray, ...]:
        """The coordinates, as one read-only array for each axis. They broadcast against each other, in "ij" order."""
        return self._local.coords

    @property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """The angular wavenumbers k, shaped like `coords` and in the order of `numpy.fft.fftfreq`."""
        return self._local.wavenumbers

    def norm(self, f: ArrayLike) -> float:
        """Return the L² norm √(cell volume × Σ|f|²).

        Parameters
        ----------
        f
            A field, or a stack of fields such as a state, of shape (..., *local_shape).

        Returns
        -------
        A float: the norm of the whole stack, over all ranks.

        Examples
        --------
        >>> fd.Grid((0, 4), 8).norm(np.ones(8))
        2.0
        """
        with self._local.ranks.together():
            f = checks.numbers("f", f)
            if f.shape[-self.ndim :] != self.local_shape:
                raise ValueError(f"f must end in the grid's shape {self.local_shape}, got {f.shape}.")
            return self._local.norm(f)

    def gather(self, f: np.ndarray) -> np.ndarray | None:
        """Join the ranks' slabs of an array on rank 0.

        Parameters
        ----------
        f
            This rank's part of a field or of a stack of fields, of shape (..., *local_shape).

        Returns
        -------
        The whole array of shape (..., *shape) on rank 0, and None elsewhere. Without MPI, `f` itself.

        Examples
        --------
        >>> fd.Grid((0, 4), 8).gather(np.ones((2, 8))).shape
        (2, 8)
        """
        with self._local.ranks.together():
            checks.require_room("f", f)
            f = np.asarray(f)
            if f.shape[-self.ndim :] != self.local_shape:
                raise ValueError(
                    f"gather needs an array that ends in this rank's shape {self.local_shape}, got {f.shape}."
                )
            return self._local.gather(f)


def local_grid(grid: Grid) -> LocalGrid:
    """Return the `LocalGrid` behind a public `Grid`."""
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, got {type(grid).__name__}. Make one with fd.Grid(bounds, shape).")
    return grid._local


def _box(bounds: ArrayLike) -> Bounds:
    pairs = np.atleast_2d(np.array(checks.without_units("bounds", bounds), dtype=object))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not 1 <= len(pairs) <= 3:
        raise ValueError(f"bounds must be one (low, high) pair for each of 1 to 3 axes, got {bounds!r}.")
    box = tuple((checks.real_number("A bound", low), checks.real_number("A bound", high)) for low, high in pairs)
    for axis, (low, high) in enumerate(box):
        if not 0 < high - low < math.inf:
            raise ValueError(
                f"bounds must be (low, high) with low < high, got ({low}, {high}) on axis {axis}. Swap or widen them."
            )
    return box


def _points(shape: Any, ndim: int) -> tuple[int, ...]:
    checks.require_room("shape", shape)
    counts = [shape] * ndim if np.ndim(shape) == 0 else checks.listed("shape", shape)
    if len(counts) != ndim:
        raise ValueError(f"shape must have one entry for each of the {ndim} pairs in bounds, got {shape!r}.")
    return tuple(checks.whole_number("Each entry of shape", n, 1) for n in counts)


def _slabs(shape: tuple[int, ...], ranks: Ranks) -> list[int]:
    if ranks.comm is not None and len(shape) == 1:
        raise ValueError("A 1D grid cannot be split over MPI ranks: slabs need 2D or 3D. Leave out comm=.")
    if ranks.size > shape[0]:
        raise ValueError(
            f"There are more ranks ({ranks.size}) than slabs: the first axis has {shape[0]} points. "
            f"Use at most {shape[0]} ranks, or put the longest axis first."
        )
    # The fused engine takes the rows of a 2D grid four at a time.
    in_fours = len(shape) == 2 and shape[0] % 4 == 0 and shape[0] >= 4 * ranks.size
    return shares(shape[0], ranks.size, 4 if in_fours else 1)
