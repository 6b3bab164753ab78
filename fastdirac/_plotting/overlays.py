"""What is drawn over a field: an equation's potentials and absorber, and the direction of a current."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._model import Dirac, model_of
from .canvas import Style, with_unit
from .frames import Frames, Plane

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

LINES = {"V": ("#56B4E9", "solid"), "mass": ("#7FE0B8", "dashed")}
LEVELS = (0.25, 0.5, 0.75)  # of a potential's range
LAYER_ALPHA, ARROWS, SHORTEST_ARROW = 0.18, 24, 0.06  # the last two: across the picture, and relative to the longest


class Outline:
    """V and the mass profile as contours or, in 1D, as curves on an axis of their own. The absorber is shaded."""

    def __init__(self, eq: Dirac, frames: Frames, ax: Axes, plane: Plane) -> None:
        if not isinstance(eq, Dirac):
            raise TypeError(f"outline must be the Dirac equation of this run, got {eq!r}. Write outline=eq.")
        grid = frames.sol.grid
        if (eq.grid.bounds, eq.grid.shape) != (grid.bounds, grid.shape):
            raise ValueError(f"outline must be an equation on this run's grid, {grid}, got one on {eq.grid}.")
        if frames.spectral or not frames.is_field:
            raise ValueError(f"An outline goes over a field in space, and {frames.name!r} is none. Leave it out.")
        self._model, self._frames, self._ax, self._plane = model_of(eq), frames, ax, plane
        self._twin: Axes | None = None

    def draw(self, t: float) -> list[Artist]:
        artists: list[Artist] = []
        for name, values in self._profiles(t).items():
            (colour, dashes), axes = LINES[name], [self._frames.axes[axis] for axis in self._plane.axes]
            if len(axes) == 2:
                levels = values.min() + np.ptp(values) * np.array(LEVELS)
                artists += [self._ax.contour(*axes, values.T, levels, colors=colour, linestyles=dashes, linewidths=0.7)]
                continue
            self._twin = self._twin or self._ax.twinx()
            self._twin.set_ylabel(with_unit("potential energy", self._frames.units.energy))
            artists += self._twin.plot(axes[0], values, color="0.55", linestyle=dashes, linewidth=1)
        return artists

    def shade_the_absorber(self) -> None:
        if not (layers := self._model.layers):
            return
        ax, limits = self._ax, {"xlim": self._ax.get_xlim(), "ylim": self._ax.get_ylim()}
        for axis, (name, (start, end)) in zip(self._plane.axes, limits.items(), strict=False):
            if axis in layers.axes:
                (low, high), width = self._model.grid.bounds[axis], layers.widths[axis]
                span = ax.axvspan if name == "xlim" else ax.axhspan
                for band in (min(start, low), low + width), (high - width, max(end, high)):
                    span(*band, color="0.7", alpha=LAYER_ALPHA, linewidth=0)
        ax.set(**limits)

    def _profiles(self, t: float) -> dict[str, np.ndarray]:
        """As energies, unless they are flat."""
        model, shape = self._model, self._model.grid.shape
        values = {
            name: each * model.free.energy_scale(name) for name, each in model.fields.at(t).items() if name in LINES
        }
        in_plane = {name: np.broadcast_to(each, shape)[self._plane.indices] for name, each in values.items()}
        return {name: each for name, each in in_plane.items() if np.ptp(each) > 1e-12 * abs(each).max()}


def draw_arrows(ax: Axes, frames: Frames, index: int, plane: Plane) -> list[Artist]:
    """Of the current within the plane. The longest spans almost two of their spacings."""
    axes = [frames.axes[axis] for axis in plane.axes]
    spacing = max(np.ptp(x) for x in axes) / ARROWS
    picks = tuple(slice(step // 2, None, step) for x in axes for step in [max(1, round(spacing / (x[1] - x[0])))])
    x, y = np.meshgrid(*(each[pick] for each, pick in zip(axes, picks, strict=True)), indexing="ij")
    u, v = (part[plane.indices][picks] for part in frames.stack(index)[plane.axes])
    longest = np.hypot(u, v).max()
    if not (seen := np.hypot(u, v) > SHORTEST_ARROW * longest).any():
        return []
    style: Style = {"color": "white", "edgecolor": "black", "linewidth": 0.3, "pivot": "middle", "width": 0.007}
    scaling: Style = {"angles": "xy", "scale_units": "xy", "scale": longest / (1.8 * spacing)}
    return [ax.quiver(x[seen], y[seen], u[seen], v[seen], **style, **scaling)]
