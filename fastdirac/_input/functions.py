"""The evaluation of a user's function of the coordinates, however it is written.

The field is what the function gives on full `meshgrid` arrays of the whole grid. Sparse coordinates are far
cheaper, so they come first, and their result stands if the function's trace shows that it is the same, or
that the function was written for them. A function that takes no arrays is called point by point.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._domain import LocalGrid, Ranks
from . import alerts, checks, introspection
from .tracing import INDEXING, MISFITS, SUMS, Attempt, FullyTraced, Traced, Usage, outcome, traced

Mesh = Sequence[np.ndarray]  # sparse coordinates
WHOLE_GRID_BYTES = 128  # for each point: the coordinates, the result and some temporaries


class FieldFunction:
    """A user's `function(*time, *coords)`, which gives one field or, with `count`, up to that many.

    `time` holds the time t, or nothing for a static field.
    """

    def __init__(self, grid: LocalGrid, name: str, function: Callable[..., object], count: int = 0) -> None:
        self.grid, self.name, self.function, self.count = grid, name, function, count
        self._sparse_suits: set[tuple[int, ...]] = set()  # the shapes on which that was found: the slab's, the whole's
        self._tracer: type[Traced] = FullyTraced
        # If so, it is written for a slab, and all ranks must call it alike.
        self._communicates = grid.ranks.size > 1 and introspection.names_a_collective(function)
        self._slab_is_right = grid.ranks.size == 1

    def __call__(self, *time: float) -> Any:
        """Return the result on this rank's points, for `arrays` to check."""
        if type(self.function) is np.ufunc:
            self._require_arity(self.function, time)
        with np.errstate(divide="ignore", invalid="ignore"):  # a division by zero is reported later, with its place
            if type(self.function) is np.vectorize and not (self.function.otypes or self.function.signature):
                return self._point_by_point(self.grid.coords, time, Attempt(Usage(())))
            attempt = self._on_arrays(self.grid.coords, time)
            if not (self._slab_is_right or self._communicates or attempt.is_pointwise or attempt.wants_numbers):
                attempt = self._on_whole_grid(attempt, time)
            if attempt.needs_points:
                return self._point_by_point(self.grid.coords, time, attempt)
        if self._tracer is FullyTraced and time and attempt.is_pointwise and attempt.has_arrays and attempt.varies:
            self._tracer = Traced  # the cheaper one, for all later times
        return attempt.value

    def off_grid(self, points: Mesh, *time: float) -> list[np.ndarray]:
        """Return the fields at other points than the grid's."""
        attempt = self._call(points, time)
        if not (attempt.is_pointwise or attempt.wants_numbers or attempt.usage.flattened):
            attempt = self._on_full_arrays(points, time)
        if attempt.needs_points:
            attempt = outcome(self._point_by_point(points, time, attempt), attempt.usage, self.count)
        is_stacked = self.count and np.ndim(attempt.parts[0]) > len(attempt.usage.shape)
        parts = attempt.parts[0] if is_stacked else attempt.parts
        return [np.broadcast_to(np.real(part), attempt.usage.shape).astype(float) for part in parts]

    def draws_random_numbers(self, *time: float) -> bool:
        return self._draws.happen(*time, *self.grid.coords)

    @cached_property
    def may_communicate(self) -> bool:
        """Whether the function might wait for other ranks, if one rank called it alone."""
        return self.grid.ranks.size > 1 and introspection.names_a_collective(self.function, ours_too=True)

    def _on_arrays(self, mesh: Mesh, time: Sequence[float]) -> Attempt:
        """Call the function on sparse coordinates, and on full ones too if the result is in doubt."""
        check_ins, sparse = Ranks.check_ins, self._call(mesh, time)
        self._communicates |= Ranks.check_ins != check_ins
        if sparse.usage.computed and sparse.is_pointwise and not sparse.has_arrays:
            sparse.usage.collapsed = not sparse.agrees_with(self._at_one_point(mesh, time))
        if sparse.wants_numbers or (sparse.fits and not self._in_doubt(sparse, time)):
            return sparse
        if not sparse.fits:
            full = self._on_full_arrays(mesh, time)
            if sparse.error and full.fits and not full.has_arrays:
                return sparse  # it reduced the coordinates to a number, as np.linalg.norm([x, y]) does
            return full if full.fits or (sparse.error and (full.parts or full.error)) else sparse
        if sparse.usage.flattened:
            return self._for_flattened(sparse, mesh, time)
        full = self._on_full_arrays(mesh, time)
        if full.fits and not full.agrees_with(sparse):
            return sparse if self._was_meant_sparse(sparse) else full
        # An index may move with time, so agreement now says nothing of later.
        if not full.fits or (sparse.varies and not sparse.usage.uses & INDEXING):
            self._sparse_suits.add(sparse.usage.shape)
        return sparse

    def _was_meant_sparse(self, sparse: Attempt) -> bool:
        """Tell whether to keep the sparse result where full arrays give another. Warn if either may be meant."""
        uses = sparse.usage.uses
        if uses and uses <= SUMS:
            self._warn_of_two_meanings("sums over", keeps_sparse=sparse.is_full)
            return sparse.is_full  # a product of normalised factors
        if first_column := "assign at 0" in uses and "assign across" not in uses:
            self._warn_of_two_meanings("assigns to index 0 across", keeps_sparse=True)
        return first_column

    def _in_doubt(self, sparse: Attempt, time: Sequence[float]) -> bool:
        """Tell whether full arrays might give another field than the sparse coordinates did."""
        if self.grid.ndim == 1 or self._communicates or sparse.usage.shape in self._sparse_suits:
            return False
        if sparse.usage.uses:
            drawn_as_meant = sparse.usage.flattened or len(sparse.usage.measured) == self.grid.ndim
            return not (drawn_as_meant and self.draws_random_numbers(*time))
        return sparse.escaped and not sparse.is_full

    def _for_flattened(self, sparse: Attempt, mesh: Mesh, time: Sequence[float]) -> Attempt:
        """Decide whether x.ravel() means the axis or a list of all points. Only an axis suits unequal sides."""
        corner = _corner(mesh)
        if self._call(_full(corner), time).fits:
            lists_points = not self._call(corner, time).fits
            if lists_points or (not sparse.is_full and (sparse.escaped or "assign across" in sparse.usage.uses)):
                full = self._call(_full(mesh), time)
                if full.fits and lists_points:
                    return full
                if full.fits and not full.agrees_with(sparse):
                    self._warn_of_two_meanings("flattens", keeps_sparse=True)
        self._sparse_suits.add(sparse.usage.shape)
        return sparse

    def _warn_of_two_meanings(self, does: str, keeps_sparse: bool) -> None:
        alerts.warn(
            self.grid.ranks,
            f"{self.name} {does} its coordinates, and gives one field on the sparse grid.coords and another on full "
            f"arrays. The {'first' if keeps_sparse else 'second'} is used. Pass the array that is meant in place of "
            "the function.",
        )

    def _on_full_arrays(self, mesh: Mesh, time: Sequence[float]) -> Attempt:
        """Call on full arrays, unless a small trial shows that the result outgrows the grid, as np.outer's does."""
        if self.grid.ndim > 1 and not self.draws_random_numbers(*time):
            trial = self._call(_full(_corner(mesh)), time)
            if any(math.prod(trial.usage.shape) in np.shape(part) for part in trial.parts):
                return Attempt(trial.usage)
        return self._call(_full(mesh), time)

    def _on_whole_grid(self, slab: Attempt, time: Sequence[float]) -> Attempt:
        """Take an index, a sum or a maximum over the whole grid, unless the function only suits a slab."""
        grid, ranks = self.grid, self.grid.ranks
        if slab.fits and self.draws_random_numbers(*time) and "assign" not in slab.usage.uses:
            return slab  # each rank draws its own
        if WHOLE_GRID_BYTES * math.prod(grid.shape) > ranks.memory():
            if not slab.usage.pointwise:
                alerts.warn(
                    ranks,
                    f"{self.name} reads the shape, an index or a sum of its coordinates, but sees only a rank's slab: "
                    "the whole grid does not fit. Write it with arithmetic and masks on the coordinates alone.",
                )
            self._slab_is_right = True
            return slab
        whole = self._on_arrays(np.ix_(*grid.axes()), time)
        if not whole.fits:
            self._slab_is_right = slab.fits
            return slab
        parts = [_rows(np.asarray(checks.without_units(self.name, part)), grid) for part in whole.parts]
        cut = outcome(parts if whole.parts[0] is not whole.value else parts[0], whole.usage, self.count)
        self._slab_is_right = slab.usage.pointwise and slab.fits and slab.varies and slab.agrees_with(cut)
        return cut

    def _point_by_point(self, mesh: Mesh, time: Sequence[float], on_arrays: Attempt) -> Any:
        function = getattr(self.function, "pyfunc", self.function)  # np.vectorize's own
        points, rows = np.broadcast_arrays(*mesh), []
        try:
            for start in range(0, points[0].size, block := 2**14):
                values: list[Any] = []
                for point in zip(*(x.flat[start : start + block] for x in points), strict=True):
                    values.append(function(*time, *point))
                rows.append(checks.numeric_array(self.name, values))
        except MISFITS as error:
            if on_arrays.usage.truncated and on_arrays.fits:
                raise TypeError(
                    f"{self.name} uses np.vectorize, which cut its results down to the type of the first. Pass "
                    "otypes=[float], or otypes=[complex], to np.vectorize."
                ) from error
            if rows or values or on_arrays.wants_numbers or not on_arrays.error:
                error.add_note(f"{self.name} takes no arrays, so it was called at each point, last at {_place(point)}.")
                raise
            raise checks.explained(self.name, self._takes(time), on_arrays.error) from None
        result = np.concatenate(rows)
        return result.T.reshape(*result.shape[:0:-1], *points[0].shape)

    def _at_one_point(self, mesh: Mesh, time: Sequence[float]) -> Attempt:
        return self._call([x.ravel()[x.size // 2] for x in mesh], time)

    def _call(self, mesh: Mesh, time: Sequence[float]) -> Attempt:
        usage = Usage(self.grid.local_shape if mesh is self.grid.coords else np.broadcast(*mesh).shape)
        try:
            return outcome(self.function(*time, *[traced(x, usage, self._tracer) for x in mesh]), usage, self.count)
        except MISFITS as error:
            return Attempt(usage, error=error)

    @cached_property
    def _draws(self) -> introspection.RandomDraws:
        return introspection.RandomDraws(self.function)

    def _require_arity(self, ufunc: np.ufunc, time: Sequence[float]) -> None:
        """Refuse a ufunc of the wrong number of arguments, which would take a spare coordinate for its output."""
        if ufunc.nin != len(time) + self.grid.ndim:
            raise TypeError(
                f"{self.name} must be a function of {self._takes(time)}, got {ufunc.__name__}, which takes "
                f"{ufunc.nin}. Wrap it in a lambda."
            )

    def _takes(self, time: Sequence[float]) -> str:
        names = ", ".join(["t"] * len(time) + list("xyz"[: self.grid.ndim]))
        return f"({names})" + ("" if time else " (wrap a potential that depends on time in fd.TimeDependent)")


def _full(mesh: Mesh) -> Mesh:
    return [x.copy() for x in np.broadcast_arrays(*mesh)]


def _corner(mesh: Mesh) -> Mesh:
    """Return a few points: on each axis another number of them, and in all a number that no axis of the mesh has."""
    options = (range(least, least + len(mesh)) for least in range(3, 7))
    counts = next(counts for counts in options if all(x.size != math.prod(counts) for x in mesh))
    return np.ix_(*(np.resize(x, n) for x, n in zip(mesh, counts, strict=True)))


def _rows(part: np.ndarray, grid: LocalGrid) -> np.ndarray:
    if part.ndim < grid.ndim or part.shape[-grid.ndim] == 1:
        return part
    return part.take(range(grid.rows.start, grid.rows.stop), axis=-grid.ndim)


def _place(point: Sequence[float]) -> str:
    return ", ".join(f"{axis} = {x:g}" for axis, x in zip("xyz", point, strict=False))
