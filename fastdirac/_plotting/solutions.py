"""The pictures of a solution."""

from __future__ import annotations

from os import PathLike
from os.path import expanduser
from typing import TYPE_CHECKING

import numpy as np

from .._host import need
from .._model import Dirac
from ..units import UnitSystem
from .canvas import Style, axes_for, draw_field, draw_map, visible_range, with_unit
from .frames import Cut, Frames, Plane, SavedRun
from .overlays import Outline, draw_arrows

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

LONGEST_LEGEND = 12
PHASE_STYLE: Style = {"cmap": "hsv", "vmin": -np.pi, "vmax": np.pi}


def plot_frames(
    frames: Frames, ax: Axes | None, index: int | None, cut: Cut | None, eq: Dirac | None, style: Style
) -> Axes:
    ax, shown = axes_for(ax), -1 if index is None else index
    plane = frames.plane(cut, shown) if frames.is_field else Plane((), [], "")
    outline = None if eq is None else Outline(eq, frames, ax, plane)
    if not frames.is_field:
        _draw_series(frames, ax, style)
    elif frames.ndim == 1 and index is None and len(frames.times) > 1:
        history = np.array([frames[i] for i in range(len(frames.times))])
        draw_map(ax, frames.axes[0], frames.times, history, frames.label, _map_style(frames, style))
        ax.set(xlabel=frames.axis_label(0), ylabel=with_unit("t", frames.units.time))
        ax.set_title(frames.caption.removeprefix(", "))
    else:
        _draw_frame(frames, ax, shown, plane, style)
        ax.set_title(frames.title(shown, plane))
    if outline:
        outline.shade_the_absorber()
    _draw_overlays(frames, ax, shown, plane, outline)
    return ax


def plot_spinor(
    sol: SavedRun, index: int | None, member: int | None, cut: Cut | None, eq: Dirac | None, style: Style
) -> Axes:
    """Draw a column for each component, with its density above its phase."""
    count, density = sol.parameters["components"], Frames(sol, "psi", member, None)
    if density.ndim == 3 and cut is None:  # one slice for all panels
        cut = "z", float(density.axes[2][density.plane(None, -1 if index is None else index).indices[2]])
    _, panels = need("matplotlib.pyplot", "plot").subplots(2, count, figsize=(4.6 * count, 6.8), layout="constrained")
    for component, (upper, lower) in enumerate(panels.T):
        plot_frames(Frames(sol, "psi", member, component), upper, index, cut, eq, style)
        plot_frames(Frames(sol, "phase", member, component), lower, index, cut, eq, {})
    return panels[0, 0]


def plot_spectrum(energies: np.ndarray, weights: np.ndarray, units: UnitSystem, ax: Axes | None, style: Style) -> Axes:
    ax = axes_for(ax)
    ax.plot(energies, weights.T, **style)
    ax.set(xlabel=with_unit("energy", units.energy), ylabel="probability per unit of energy")
    ax.set_xlim(visible_range(energies, weights.reshape(-1, len(energies)).max(axis=0)))
    return ax


def animate_frames(
    frames: Frames,
    path: str | PathLike[str],
    ax: Axes | None,
    fps: float,
    cut: Cut | None,
    eq: Dirac | None,
    style: Style,
) -> Axes:
    if not frames.is_field or len(frames.times) < 2:
        raise ValueError(
            'An animation needs a field saved at several times. Pass save_at= and save=["density"] to solve.'
        )
    ax, indices, plane = axes_for(ax), range(len(frames.times)), frames.plane(cut, 0)
    outline = None if eq is None else Outline(eq, frames, ax, plane)
    extremes = [(frame.min(), frame.max()) for frame in (frames[i][plane.indices] for i in indices)]
    low, high = (-np.pi, np.pi) if frames.is_phase else (float(np.min(extremes)), float(np.max(extremes)))
    scaled = style if frames.ndim == 1 or "norm" in style else {"vmin": low, "vmax": high} | style
    artist, overlays = _draw_frame(frames, ax, 0, plane, scaled), list["Artist"]()
    if frames.ndim == 1:
        ax.set_ylim(low, high + (0.05 * (high - low) or 1))
    if outline:
        outline.shade_the_absorber()
    writer = need("matplotlib.animation", "plot").PillowWriter(fps=fps)
    with writer.saving(ax.figure, expanduser(path), dpi=ax.figure.dpi):
        for i in indices:
            artist.set(**{"ydata" if frames.ndim == 1 else "array": frames[i][plane.indices].T})
            for each in overlays:
                each.remove()
            overlays = _draw_overlays(frames, ax, i, plane, outline)
            ax.set_title(frames.title(i, plane))
            writer.grab_frame()
    return ax


def _draw_series(frames: Frames, ax: Axes, style: Style) -> None:
    series = np.reshape([np.asarray(value)[frames.member] for value in frames.values], (len(frames.times), -1))
    style = {"marker": "o"} | style if len(series) == 1 else style
    lines = ax.plot(frames.times, abs(series) if np.iscomplexobj(series) else series, **style)
    label = f"|{frames.label}|" if np.iscomplexobj(series) else frames.label
    ax.set(xlabel=with_unit("t", frames.units.time), ylabel=label)
    if 1 < len(lines) <= LONGEST_LEGEND:
        ax.legend(lines, frames.line_names())


def _draw_frame(frames: Frames, ax: Axes, index: int, plane: Plane, style: Style) -> Artist:
    axes, names = [frames.axes[axis] for axis in plane.axes], [frames.axis_label(axis) for axis in plane.axes]
    style = _map_style(frames, style) if frames.ndim > 1 else style
    return draw_field(ax, axes, names, frames[index][plane.indices], frames.label, style)


def _map_style(frames: Frames, style: Style) -> Style:
    return PHASE_STYLE | style if frames.is_phase else style


def _draw_overlays(frames: Frames, ax: Axes, index: int, plane: Plane, outline: Outline | None) -> list[Artist]:
    """Draw the overlays that change with time, and return them."""
    arrows = draw_arrows(ax, frames, index, plane) if frames.is_field and frames.has_arrows else []
    return arrows + (outline.draw(float(frames.times[index])) if outline else [])
