"""Potentials that change with time, and absorbing layers."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks, damping
from .grid import Grid


class HoldsFunctions:
    """Pickles its functions by value, so that a lambda reaches another process too."""

    def __getstate__(self) -> bytes:
        from numba import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class TimeDependent(HoldsFunctions):
    """A potential given as `function(t, *coords)`; for A it returns one entry for each axis."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"TimeDependent needs a function of (t, *coords), got {function!r}. Pass a static potential bare."
            )
        self.function = function


class Driven(HoldsFunctions):
    """The potential static + Σ envelope(t) × profile, from (envelope, profile) pairs.

    `static` and the profiles take any form that a static V or A takes. They are evaluated once,
    which makes this the fast way to drive an equation.
    """

    def __init__(self, *terms: tuple[Callable[[float], float], Any], static: Any = None) -> None:
        if not terms or not all(
            isinstance(term, tuple | list) and len(term) == 2 and callable(term[0]) for term in terms
        ):
            raise TypeError(
                f"Driven needs (envelope, profile) pairs, got {terms!r}. Write fd.Driven((np.sin, profile), static=V0)."
            )
        self.terms, self.static = terms, static


@dataclass(frozen=True)
class Absorber:
    """Layers of this `width` inside each face of the box, or of the given `axes`, that damp ψ.

    By default they leave under 1e-6 of a packet whose wavelength is at most a quarter of the width, at any
    speed. With `strength`, the damping rate rises as sin⁴ to that value at the face; 14 v/width suits the speed v.
    """

    width: Any
    strength: float | None = None
    axes: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for width in np.atleast_1d(np.array(checks.without_units("The absorber's width", self.width), dtype=object)):
            checks.positive_number("The absorber's width", width)
        if self.strength is not None:
            checks.positive_number("The absorber's strength", self.strength)

    def _axes(self, grid: Grid) -> list[int]:
        axes = list(range(grid.ndim)) if self.axes is None else np.atleast_1d(self.axes).tolist()
        if not axes or not set(axes) <= set(range(grid.ndim)):
            raise ValueError(f"The absorber's axes must be among {tuple(range(grid.ndim))}, got {self.axes!r}.")
        return sorted(set(map(int, axes)))

    def _stops(self, speed: float) -> bool:
        """Whether it has half the strength that this speed asks for, at least."""
        return self.strength is None or self.strength * float(np.min(self.width)) >= damping.DEFAULT_DEPTH / 2 * speed

    def _depths(self, grid: Grid) -> dict[int, tuple[float, np.ndarray]]:
        """For each axis, the layer's width and the fraction of it that each point has passed."""
        widths, depths = checks.per_axis("The absorber's width", self.width, grid.ndim), {}
        for axis in self._axes(grid):
            (low, high), x, width, h = grid.bounds[axis], grid.coords[axis], widths[axis], grid.spacing[axis]
            if not 2 * h <= width < (high - low) / 2:
                raise ValueError(
                    f"The absorber's width must lie between two cells ({2 * h:g}) and half the box "
                    f"({(high - low) / 2:g}) on axis {axis}, got {width:g}. Change the width, or leave that axis out "
                    "with axes=."
                )
            depths[axis] = width, np.maximum(0, 1 - np.minimum(x - low, high - x) / width)
        return depths

    def _rate(self, grid: Grid, eps: float, compton: np.ndarray) -> np.ndarray:
        """`compton` is the wavenumber mc/δ at each point."""
        with grid._ranks.together():
            depths, rate = self._depths(grid), np.zeros((1,) * grid.ndim)
        for axis, (width, depth) in depths.items():
            if self.strength:
                rate = rate + self.strength * damping.rise(depth)
                continue
            masses, inside = np.broadcast_arrays(compton, depth > 0)
            local = [masses.max(where=inside, initial=0), -masses.min(where=inside, initial=math.inf)]
            heaviest, minus_lightest = grid._ranks.max(local)
            longest, shortest = 2 * np.pi * damping.WAVELENGTHS / width, np.pi / grid.spacing[axis]
            speeds = longest / math.hypot(longest, heaviest), shortest / math.hypot(shortest, minus_lightest)
            rate = rate + damping.DEFAULT_DEPTH / (eps * width) * damping.for_all_speeds(depth, *speeds)
        return rate


def __getattr__(name: str) -> type:
    """Pickles of release 96ae06a look for `Source` here."""
    if name != "Source":
        raise AttributeError(name)
    from .fields import Source

    return Source
