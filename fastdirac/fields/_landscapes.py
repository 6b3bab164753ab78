"""Smooth shapes on a grid, as arrays for `V` or `mass`. Each edge rises as (1 + tanh(distance/edge))/2."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._domain import LocalGrid, fourier
from .._input import checks
from .._model import Grid, local_grid

NEGLIGIBLE = 1e-17  # an amplitude of the disorder, relative to the largest


def step(grid: Grid, height: float, edge: float, at: float = 0, angle: float = 0) -> np.ndarray:
    """A rise from 0 to `height` at x = `at`, such as a p–n junction.

    With an `angle`, in radians, it is turned about the origin from x towards y. The box is periodic, so the step falls
    back at its faces: keep the state away from them, or use an absorber.
    """
    local, turn = local_grid(grid), checks.real_number("angle", angle)
    if turn and local.ndim == 1:
        raise ValueError(f"A step on a 1D grid cannot be turned, got angle = {angle}. Leave it out.")
    distance = sum(x * part for x, part in zip(local.coords, (math.cos(turn), math.sin(turn)), strict=False))
    rise = np.tanh((distance - checks.real_number("at", at)) / checks.positive_number("edge", edge))
    return np.broadcast_to(checks.real_number("height", height) * (1 + rise) / 2, local.local_shape).copy()


def barrier(grid: Grid, height: float, width: float, edge: float, at: float = 0, angle: float = 0) -> np.ndarray:
    """A `step` up and one down, `width` apart, with their middle at x = `at`. A negative `height` makes a well."""
    middle, half = checks.real_number("at", at), checks.positive_number("width", width) / 2
    return np.asarray(step(grid, height, edge, middle - half, angle) - step(grid, height, edge, middle + half, angle))


def polygon(grid: Grid, height: float, vertices: ArrayLike, edge: float) -> np.ndarray:
    """`height` inside a polygon on a 2D grid, and 0 outside. `vertices` are (x, y) pairs, in order round it.

    It is the sharp polygon blurred, so its corners are as smooth as its sides, and polygons that share a side add up
    without a seam.
    """
    local = local_grid(grid)
    with local.ranks.together():
        corners = _corners(local, vertices)
        blur = np.pi / 2 * checks.positive_number("edge", edge) * np.hypot(*local.wavenumbers) + 1e-100
        spectrum = _polygon_spectrum(local, corners) * 2 * blur * np.exp(-blur) / -np.expm1(-2 * blur)
        return checks.real_number("height", height) / math.prod(local.lengths) * _sum_of_waves(local, spectrum)


def disorder(grid: Grid, rms: float, length: float, seed: int) -> np.ndarray:
    """A periodic random field of mean 0 and this `rms`, whose correlation falls as exp(−r²/(2 length²)).

    One `seed` gives one field on every grid that resolves it in the same box, and on any number of MPI ranks.
    """
    local = local_grid(grid)
    with local.ranks.together():
        size, reach = checks.positive_number("rms", rms, or_zero=True), checks.positive_number("length", length)
        if not max(local.spacing) <= reach <= max(local.lengths):
            raise ValueError(
                f"length must lie between the grid's spacing, {max(local.spacing):g}, and the box's length, "
                f"{max(local.lengths):g}, got {length}. Change it, or the grid."
            )
        squares = sum(k**2 for k in local.wavenumbers)
        amplitudes = np.where(squares, np.exp(-squares * reach**2 / 4), 0)
        field = _sum_of_waves(local, _randomised(local, amplitudes, checks.whole_number("seed", seed, 0)))
        return size * math.sqrt(math.prod(local.lengths)) / local.norm(field) * field


def _sum_of_waves(grid: LocalGrid, amplitudes: np.ndarray) -> np.ndarray:
    """The real part of Σ amplitude exp(ik·r), with r measured from the box's first point."""
    return np.asarray(
        fourier.transform(grid, amplitudes[None], inverse=True)[0].real * math.sqrt(math.prod(grid.shape))
    )


def _corners(grid: LocalGrid, vertices: ArrayLike) -> np.ndarray:
    """Measured from the box's first point."""
    if grid.ndim != 2:
        raise ValueError(f"polygon needs a 2D grid, got a {grid.ndim}D one. Use step or barrier.")
    corners = checks.numeric_array("vertices", vertices)
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3 or corners.dtype.kind == "c":
        raise ValueError(f"vertices must be three or more (x, y) pairs, got {vertices!r}.")
    for corner in corners:
        grid.require_inside("Each vertex", corner)
    return np.asarray(corners - np.array([low for low, _ in grid.bounds]))


def _polygon_spectrum(grid: LocalGrid, corners: np.ndarray) -> np.ndarray:
    """∫ exp(−ik·r) over the polygon, as a sum over its sides by the divergence theorem."""
    (kx, ky), area = grid.wavenumbers, 0.0
    total = np.zeros(grid.local_shape, complex)
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        (dx, dy), (x, y) = end - start, (start + end) / 2
        total += 1j * (kx * dy - ky * dx) * np.sinc((kx * dx + ky * dy) / (2 * np.pi)) * np.exp(-1j * (kx * x + ky * y))
        area += x * dy
    squares = kx**2 + ky**2
    return np.asarray(np.sign(area) * np.where(squares, total / np.where(squares, squares, 1), area))


def _randomised(grid: LocalGrid, amplitudes: np.ndarray, seed: int) -> np.ndarray:
    """Each line of modes has a stream of its own, from low modes to high ones. So the grid does not matter."""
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
