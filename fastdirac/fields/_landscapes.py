"""Smooth shapes on a grid, as arrays for `V` or `mass`. Each edge rises as (1 + tanh(distance/edge))/2."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._domain import LocalGrid, fourier
from .._host import require_at_most
from .._input import Primitive, alerts, array_of, checks
from .._model import Grid, local_grid
from .._spinor import Number

NEGLIGIBLE = 1e-17  # an amplitude of the disorder, relative to the largest
MOST_PAIRS = 1e10  # of a polygon's side with a point or another side
RINGING = 0.01  # of a polygon's height: an overshoot that is worth a word


def step(grid: Grid, height: float, edge: float, at: float = 0, angle: float = 0) -> np.ndarray:
    """Return a rise from 0 to `height`, such as a p–n junction.

    The box is periodic, so the step falls back at its faces: keep the state away from them, or use an absorber.

    Parameters
    ----------
    grid
        An `fd.Grid`.
    height
        The value beyond the step: an energy for `V`, or a mass for `mass`.
    edge
        The length over which it rises, as (1 + tanh(distance/edge))/2.
    at
        The x of its middle.
    angle
        The angle, in radians, by which it is turned about the origin from x towards y.

    Returns
    -------
    An array of the grid's shape, which keeps its formula.

    Examples
    --------
    >>> V = fd.fields.step(fd.Grid((-8, 8), 8), height=2, edge=0.5)
    >>> V.round(2).tolist()
    [0.0, 0.0, 0.0, 0.0, 1.0, 2.0, 2.0, 2.0]
    """
    return _steps(local_grid(grid), "step", height, edge, angle, checks.real_number("at", at))


def barrier(grid: Grid, height: float, width: float, edge: float, at: float = 0, angle: float = 0) -> np.ndarray:
    """Return a step up and a step down. A negative `height` makes a well.

    Parameters
    ----------
    grid
        An `fd.Grid`.
    height
        The value between the two steps: an energy for `V`, or a mass for `mass`.
    width
        The distance between the middles of the two steps.
    edge
        The length over which each step rises, as (1 + tanh(distance/edge))/2.
    at
        The x of the barrier's middle.
    angle
        The angle, in radians, by which it is turned about the origin from x towards y.

    Returns
    -------
    An array of the grid's shape, which keeps its formula.

    Examples
    --------
    >>> V = fd.fields.barrier(fd.Grid((-8, 8), 8), height=2, width=4, edge=0.5)
    >>> V.round(2).tolist()
    [0.0, 0.0, 0.0, 1.0, 2.0, 1.0, 0.0, 0.0]
    """
    middle, half = checks.real_number("at", at), checks.positive_number("width", width) / 2
    return _steps(local_grid(grid), "barrier", height, edge, angle, middle - half, middle + half)


def polygon(grid: Grid, height: float, vertices: ArrayLike, edge: float) -> np.ndarray:
    """Return `height` inside a polygon, and 0 outside.

    It is the sharp polygon blurred, so its corners are as smooth as its sides, and polygons that share a side add up
    without a seam.

    Parameters
    ----------
    grid
        A 2D `fd.Grid`.
    height
        The value inside: an energy for `V`, or a mass for `mass`.
    vertices
        Three or more (x, y) pairs within the box, in their order round the polygon. No two sides may cross.
    edge
        The length over which it rises across a side, as in `step`. It should be no less than the grid's spacing.

    Returns
    -------
    An array of the grid's shape, which keeps its formula.

    Examples
    --------
    >>> grid = fd.Grid([(-16, 16)] * 2, 64)
    >>> V = fd.fields.polygon(grid, height=1, vertices=[(0, 0), (8, 0), (0, 6)], edge=1)
    >>> round(float(V.sum()) * grid.cell_volume, 6)
    24.0
    """
    local = local_grid(grid)
    with local.ranks.together():
        sizes = checks.real_number("height", height), checks.positive_number("edge", edge)
        corners = np.array(checks.numeric_array("vertices", vertices))
        return array_of(local, Primitive(partial(_polygon, *sizes, corners), is_pointwise=False))


def disorder(grid: Grid, rms: float, length: float, seed: int) -> np.ndarray:
    """Return a periodic random field of mean 0, whose correlation falls as exp(−r²/(2 length²)).

    Parameters
    ----------
    grid
        An `fd.Grid`.
    rms
        The field's root mean square: an energy for `V`, or a mass for `mass`.
    length
        The correlation length, between the grid's spacing and the length of the box.
    seed
        A whole number. One seed gives one field on every grid that resolves it in the same box, and on any number of
        MPI ranks.

    Returns
    -------
    An array of the grid's shape, which keeps its formula.

    Examples
    --------
    >>> V = fd.fields.disorder(fd.Grid([(0, 20)] * 2, 64), rms=0.1, length=2, seed=1)
    >>> round(float(V.std()), 6)
    0.1
    """
    local = local_grid(grid)
    with local.ranks.together():
        sizes = checks.positive_number("rms", rms, or_zero=True), checks.positive_number("length", length)
        if not max(local.spacing) <= length <= max(local.lengths):
            raise ValueError(
                f"length must lie between the grid's spacing, {max(local.spacing):g}, and the box's length, "
                f"{max(local.lengths):g}, got {length}. Change it, or the grid."
            )
        function = partial(_disorder, *sizes, checks.whole_number("seed", seed, 0, math.inf))
        return array_of(local, Primitive(function, is_pointwise=False))


def _steps(grid: LocalGrid, name: str, height: float, edge: float, angle: float, *places: float) -> np.ndarray:
    """Return a step up at the first of these distances from the origin, and one down at any second."""
    turn, sizes = (
        checks.real_number("angle", angle),
        (checks.real_number("height", height), checks.positive_number("edge", edge)),
    )
    if turn and grid.ndim == 1:
        raise ValueError(f"A {name} on a 1D grid cannot be turned, got angle = {angle}. Leave it out.")
    normal = math.cos(turn), math.sin(turn)
    check = partial(_check_box, name, normal, places)
    return array_of(grid, Primitive(partial(_rise_and_fall, *sizes, normal, places), is_pointwise=True, check=check))


def _check_box(name: str, normal: Sequence[float], places: Sequence[float], grid: LocalGrid) -> None:
    low, high = np.sum([sorted(np.multiply(n, ends)) for n, ends in zip(normal, grid.bounds, strict=False)], axis=0)
    slack = 1e-9 * (high - low) * (1 if len(places) == 2 else -1)  # a barrier may end at a face, and a step may not
    if places[0] < low - slack or places[-1] > high + slack:
        alerts.warn(
            grid.ranks,
            f"The {name} lies at {' to '.join(f'{x:g}' for x in places)} along its normal, but the box reaches only "
            f"from {low:g} to {high:g}, so some or all of it is lost. Move it with at=, or enlarge the box.",
        )


def _rise_and_fall(
    height: float, edge: float, normal: Sequence[float], places: Sequence[float], *coords: np.ndarray
) -> np.ndarray:
    distance = sum(x * part for x, part in zip(coords, normal, strict=False) if part)
    rise, *fall = (height * (1 + np.tanh((distance - place) / edge)) / 2 for place in places)
    return rise - fall[0] if fall else rise


def _polygon(height: float, edge: float, vertices: np.ndarray, grid: LocalGrid) -> np.ndarray:
    corners, blur = _corners(grid, vertices), np.pi / 2 * edge * np.hypot(*grid.wavenumbers) + 1e-100
    spectrum = _polygon_spectrum(grid, corners) * 2 * blur * np.exp(-blur) / -np.expm1(-2 * blur)
    inside = _sum_of_waves(grid, spectrum) / math.prod(grid.lengths)
    low, high = grid.extremes(inside)
    if (overshoot := max(-low, high - 1)) > 0.5 or high <= 0 or _sides_cross(corners):
        raise ValueError(
            f"vertices must go once round an area, got sides that cross or enclose nothing: {vertices.tolist()}. List "
            "the corners in their order along the outline."
        )
    if overshoot > RINGING:
        alerts.warn(
            grid.ranks,
            f"The polygon overshoots by {overshoot:.0%} of its height, since the grid cannot hold edge = {edge:g}. Use "
            f"edge={max(grid.spacing):g} or more, or more points.",
            alerts.GridWarning,
        )
    return height * inside


def _sides_cross(corners: np.ndarray) -> bool:
    """Tell whether the two ends of any side lie clearly on either side of another, and that one's on either of it."""
    starts = corners[:, 0] + 1j * corners[:, 1]
    ends, rounding = np.roll(starts, -1), 1e-12 * abs(starts).max() ** 2

    def straddle(start: Number, end: Number, first: Number, second: Number) -> np.ndarray:
        sides = [((point - start) * np.conj(end - start)).imag for point in (first, second)]
        return np.asarray((np.minimum(*sides) < -rounding) & (np.maximum(*sides) > rounding))

    return any(
        (straddle(*side, starts, ends) & straddle(starts, ends, *side)).any() for side in zip(starts, ends, strict=True)
    )


def _disorder(rms: float, length: float, seed: int, grid: LocalGrid) -> np.ndarray:
    if length < max(grid.spacing):
        message = f"The grid's spacing exceeds the disorder's length, {length:g}. Use more points."
        alerts.warn(grid.ranks, message, alerts.GridWarning)
    squares = sum(k**2 for k in grid.wavenumbers)
    field = _sum_of_waves(grid, _randomised(grid, np.where(squares, np.exp(-squares * length**2 / 4), 0), seed))
    return rms * math.sqrt(math.prod(grid.lengths)) / grid.norm(field) * field


def _sum_of_waves(grid: LocalGrid, amplitudes: np.ndarray) -> np.ndarray:
    """Return the real part of Σ amplitude exp(ik·r), with r measured from the box's first point."""
    return np.asarray(
        fourier.transform(grid, amplitudes[None], inverse=True)[0].real * math.sqrt(math.prod(grid.shape))
    )


def _corners(grid: LocalGrid, corners: np.ndarray) -> np.ndarray:
    """Check the vertices, and return them as measured from the box's first point."""
    if grid.ndim != 2:
        raise ValueError(f"polygon needs a 2D grid, got a {grid.ndim}D one. Use step or barrier.")
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3 or corners.dtype.kind == "c":
        raise ValueError(f"vertices must be three or more (x, y) pairs, got {corners.tolist()}.")
    what = f"a polygon's corners × (corners + points), here with {len(corners):,} corners on {grid.shape},"
    pairs = len(corners) * (len(corners) + math.prod(grid.shape) / grid.ranks.size)
    require_at_most(pairs, MOST_PAIRS, what, "Use fewer corners: detail below the length `edge` is blurred anyway.")
    for corner in corners:
        grid.require_inside("Each vertex", corner)
    return np.asarray(corners - np.array([low for low, _ in grid.bounds]))


def _polygon_spectrum(grid: LocalGrid, corners: np.ndarray) -> np.ndarray:
    """Return ∫ exp(−ik·r) over the polygon, as a sum over its sides by the divergence theorem."""
    (kx, ky), area = grid.wavenumbers, 0.0
    total = np.zeros(grid.local_shape, complex)
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        (dx, dy), (x, y) = end - start, (start + end) / 2
        total += 1j * (kx * dy - ky * dx) * np.sinc((kx * dx + ky * dy) / (2 * np.pi)) * np.exp(-1j * (kx * x + ky * y))
        area += x * dy
    squares = kx**2 + ky**2
    return np.asarray(np.sign(area) * np.where(squares, total / np.where(squares, squares, 1), area))


def _randomised(grid: LocalGrid, amplitudes: np.ndarray, seed: int) -> np.ndarray:
    """Multiply by random numbers that do not depend on the grid: each line of modes has a stream of its own."""
    modes = [
        np.rint(k.ravel() * length / (2 * np.pi)).astype(int)
        for k, length in zip(grid.wavenumbers, grid.lengths, strict=True)
    ]
    *across, along = (2 * abs(mode) - (mode > 0) for mode in modes)  # 0, 1, −1, 2, … are numbered 0, 1, 2, 3, …
    stream, result = np.random.RandomState(), np.zeros(amplitudes.shape, complex)  # its values never change
    for line in map(tuple, np.argwhere(amplitudes.max(axis=-1) > NEGLIGIBLE)):
        stream.seed([*divmod(seed % 2**64, 2**32), *(int(numbers[i]) for numbers, i in zip(across, line, strict=True))])
        result[line] = amplitudes[line] * stream.standard_normal(2 * along.max() + 2).view(complex)[along]
    return result
