"""The periodic box and its points."""

import math
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .ranks import Ranks, shares

_COMM = property(lambda grid: grid._ranks.comm)


@dataclass(frozen=True, init=False)
class Grid:
    """A uniform periodic grid in 1D, 2D or 3D. The right endpoint of each axis is left out.

    `bounds` holds (low, high) for each axis and `shape` the numbers of points; in 1D one pair and
    one number will do. With an mpi4py `comm`, each rank holds a slab of the first axis: `coords`
    and states then have `local_shape`, while `shape` stays that of the whole grid.
    """

    bounds: tuple[tuple[float, float], ...]
    shape: tuple[int, ...]
    comm: InitVar[Any] = _COMM  # so that dataclasses.replace keeps it

    def __init__(self, bounds: Any, shape: Any, comm: Any = None) -> None:
        self._ranks: Ranks
        self._slabs: list[int]
        ranks = Ranks(comm)
        with ranks.together():
            box = _box(bounds)
            points = _points(shape, len(box))
            slabs = _slabs(points, ranks)
        ranks.require_same("The bounds and shape", box, points)
        vars(self).update(bounds=box, shape=points, _ranks=ranks, _slabs=slabs)

    def __reduce__(self) -> Any:
        # Unpickling must not be a collective call, and the cached arrays can be made again.
        return object.__new__, (Grid,), {name: vars(self)[name] for name in ("bounds", "shape", "_ranks", "_slabs")}

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple((high - low) / n for (low, high), n in zip(self.bounds, self.shape, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @cached_property
    def local_shape(self) -> tuple[int, ...]:
        return (self._rows.stop - self._rows.start, *self.shape[1:])

    @cached_property
    def coords(self) -> tuple[np.ndarray, ...]:
        """One read-only array for each axis; they broadcast against each other, in "ij" order."""
        return self._mesh(self._axes())

    @cached_property
    def wavenumbers(self) -> tuple[np.ndarray, ...]:
        """Like `coords`, in the order of `numpy.fft.fftfreq`."""
        return self._mesh(self._wave_axes())

    def norm(self, f: Any) -> float:
        """√(cell volume × Σ|f|²) of a field, or of a stack of fields such as a state."""
        with self._ranks.together():
            f = checks.numbers("f", f)
            if f.shape[-self.ndim :] != self.local_shape:
                raise ValueError(f"f must end in the grid's shape {self.local_shape}, got {f.shape}.")
        return math.sqrt(self._sum_of_squares(f))

    def gather(self, f: np.ndarray) -> np.ndarray | None:
        """The whole array on rank 0 and None elsewhere. Without MPI, `f` itself."""
        ranks, f = self._ranks, np.asarray(f)
        with ranks.together():
            if f.shape[-self.ndim :] != self.local_shape:
                raise ValueError(
                    f"gather needs an array that ends in this rank's shape {self.local_shape}, got {f.shape}."
                )
        if ranks.size == 1:
            return f
        stack, dtype = f.shape[: -self.ndim], np.result_type(*ranks.all(f.dtype))
        needed = math.prod(stack + self.shape) * dtype.itemsize * (ranks.rank == 0)
        ranks.require_memory(needed, "The whole array", "Write it with output= instead.")
        whole = np.empty(stack + self.shape, dtype) if ranks.rank == 0 else None
        # Counting in rows keeps the counts small, however large the message.
        from mpi4py import MPI

        row = MPI.BYTE.Create_contiguous(math.prod(self.shape[1:]) * dtype.itemsize).Commit()
        for index in np.ndindex(stack):
            into = None if whole is None else [whole[index], (np.diff(self._slabs), self._slabs[:-1]), row]
            ranks.comm.Gatherv([np.ascontiguousarray(f[index], dtype), self.local_shape[0], row], into)
        row.Free()
        return whole

    @property
    def _rows(self) -> slice:
        return slice(*self._slabs[self._ranks.rank : self._ranks.rank + 2])

    def _is_same(self, other: "Grid") -> bool:
        return self == other and self._ranks.comm == other._ranks.comm

    def _axes(self) -> list[np.ndarray]:
        return [low + h * np.arange(n) for (low, _), h, n in zip(self.bounds, self.spacing, self.shape, strict=True)]

    def _wave_axes(self) -> list[np.ndarray]:
        return [2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(self.shape, self.spacing, strict=True)]

    def _mesh(self, axes: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        mesh = np.ix_(axes[0][self._rows], *axes[1:])
        for axis in mesh:
            axis.flags.writeable = False
        return mesh

    def _sum_of_squares(self, f: np.ndarray) -> float:
        """∫|f|². Not by BLAS, whose threads would go on spinning beside the stepper's."""
        reals = np.ascontiguousarray(f, complex if f.dtype.kind == "c" else float).view(float)
        return self._integral(np.einsum("...i,...i", reals, reals))

    def _extremes(self, f: np.ndarray) -> tuple[float, float]:
        high, minus_low = self._ranks.max([f.max(), -f.min()])
        return -float(minus_low), float(high)

    def _integral(self, f: np.ndarray) -> float:
        return float(self._ranks.sum(f.sum())) * self.cell_volume


def abs_squared(stack: np.ndarray) -> np.ndarray:
    """Σ|·|² over the first axis, in blocks that stay in cache: no temporary is as large as the result."""
    flat = stack.reshape(len(stack), -1)
    total = np.empty(flat.shape[1])
    for start in range(0, len(total), block := 8192):
        squares = np.square(np.ascontiguousarray(flat[:, start : start + block], complex).view(float)).sum(axis=0)
        np.add(squares[::2], squares[1::2], out=total[start : start + block])
    return total.reshape(stack.shape[1:])


def _box(bounds: Any) -> tuple[tuple[float, float], ...]:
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
    counts = [shape] * ndim if np.ndim(shape) == 0 else list(shape)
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
