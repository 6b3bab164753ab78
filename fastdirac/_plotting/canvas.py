"""What all pictures share: axes, their labels, and a field as a line or a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host import need

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.lines import Line2D

Style = dict[str, Any]  # keywords for matplotlib

MAP_STYLE: Style = {"cmap": "magma", "shading": "nearest", "rasterized": True}
VISIBLE = 2e-3  # of a spectrum's highest peak


def axes_for(ax: Axes | None) -> Axes:
    return ax if ax is not None else need("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def draw_field(
    ax: Axes, axes: Sequence[np.ndarray], names: Sequence[str], values: np.ndarray, label: str, style: Style
) -> Line2D | QuadMesh:
    """Draw a field as a line over one axis, or as a map over two."""
    if len(axes) == 1:
        ax.set(xlabel=names[0], ylabel=label)
        return ax.plot(axes[0], values, **style)[0]
    ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    return draw_map(ax, axes[0], axes[1], values.T, label, style)


def draw_map(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, style: Style) -> QuadMesh:
    mesh = ax.pcolormesh(x, y, values, **MAP_STYLE | style)
    ax.figure.colorbar(mesh, ax=ax, label=label, shrink=0.85)
    return mesh


def visible_range(x: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """Return the range of the rising `x` that holds all which a plot of these weights would show."""
    seen = x[heights >= VISIBLE * heights.max()]
    margin = 0.2 * np.ptp(seen) or np.inf
    return max(x[0], seen[0] - margin), min(x[-1], seen[-1] + margin)
