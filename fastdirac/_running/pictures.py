"""Plots and animations, with matplotlib."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from os import PathLike
from os.path import expanduser
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.local_grid import abs_squared
from .._model.schemes import SCHEMES
from .extras import need
from .storage.labels import axis_names, is_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.lines import Line2D

    from .solution import Solution
    from .work_precision import WorkPrecision

Style = dict[str, Any]  # keywords for matplotlib
Cut = tuple[str, float]  # an axis, and a position on it
Plane = tuple[slice | int, ...]  # the index of that slice

MAP_STYLE: Style = {"cmap": "magma", "shading": "nearest", "rasterized": True}
LONGEST_LEGEND = 12
VISIBLE = 2e-3  # of a spectrum's highest peak
# Okabe and Ito's colours, and two of Tol's; markers and dashes tell the schemes apart in grey.
COLOURS = ["#999999", "#56B4E9", "#E69F00", "#009E73", "#D55E00", "#0072B2"]
COLOURS += ["#332288", "#CC79A7", "#7F6000", "#882255", "#000000"]
MARKERS, DASHES = "xv^soDdP<p*", (":", "--", "-.", "--", "-", "--", "-", "-.", ":", "-", "")


def axes_for(ax: Axes | None) -> Axes:
    return ax if ax is not None else need("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def plot_work_precision(result: WorkPrecision, ax: Axes | None, x: str) -> Axes:
    if x not in ("time", "dt"):
        raise ValueError(f'x must be "time" or "dt", got {x!r}.')
    ax = axes_for(ax)
    for name, errors in result.errors.items():
        style: Style = {"marker": "h"}
        if name in SCHEMES:
            i = SCHEMES.index(name) % len(COLOURS)
            style = {
                "color": COLOURS[i],
                "marker": MARKERS[i],
                "linestyle": DASHES[i],
                "markersize": 5 + 5 * (len(errors) == 1),
            }
        # A run that is itself the reference has no error to show.
        ax.loglog((result.times if x == "time" else result.dt)[name], np.maximum(errors, 1e-15), label=name, **style)
    ax.set(xlabel="time to solution (s)" if x == "time" else "time step", ylabel="relative error")
    low, high = ax.get_xlim()
    ax.tick_params(axis="x", which="minor", labelbottom=high < 10 * low)  # over a wider range they would overlap
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return ax


def plot_spectrum(sol: Solution, ax: Axes | None, member: int | None, style: Style) -> Axes:
    energies, weights = sol.spectrum()
    weights = weights[_member(sol, member)]
    ax = axes_for(ax)
    ax.plot(energies, weights.T, **style)
    ax.set(xlabel="energy", ylabel="probability per unit of energy")
    ax.set_xlim(visible_range(energies, weights.reshape(-1, len(energies)).max(axis=0)))
    return ax


def _member(sol: Solution, member: int | None) -> tuple[int, ...]:
    """As an index, which is empty for all."""
    if member is None:
        return ()
    if not sol.members:
        raise ValueError(f"member picks one state of an ensemble, got {member!r} for a run of one state. Leave it out.")
    if not isinstance(member, int | np.integer) or not -sol.members <= member < sol.members:
        raise ValueError(f"member must be an integer from 0 to {sol.members - 1}, got {member!r}.")
    return (int(member) % sol.members,)


class Frames:
    """A saved field as real arrays over the grid; or, with nothing saved, the final density."""

    def __init__(self, sol: Solution, what: str | None, over_momenta: Collection[str], member: int | None) -> None:
        if sol.grid.local_shape != sol.grid.shape:
            raise ValueError("A rank holds only its slab. Write the run with output= and plot fd.load(folder).")
        if what in (None, "density", "psi"):
            what = next((name for name in (what, "density", "psi") if name in sol.saved and len(sol.times)), None)
        elif what not in sol.saved:
            raise ValueError(f"{what!r} was not saved; this run has {list(sol.saved)}. Name it in save=.")
        self.values = sol.saved[what] if what else sol.psi[None]
        self.times = sol.times if what else np.array([sol.t])
        self.ndim, self.is_field = (
            sol.grid.ndim,
            is_field(sol.grid.shape, self.values.shape[1 + bool(sol.members) :], what),
        )
        self.member = _member(sol, 0 if member is None and sol.members and self.is_field else member)
        self.caption = "".join(f", member {index}" for index in self.member)
        self.squared = what in (None, "psi")
        self.label = "density" if self.squared else str(what)
        self.spectral = what in over_momenta
        self.names = axis_names(self.ndim, self.spectral)
        axes = (
            [sol.parameters["delta"] * np.fft.fftshift(k) for k in sol.grid.wavenumbers]
            if self.spectral
            else sol.grid.coords
        )
        self.axes = [axis.ravel() for axis in axes]

    def __getitem__(self, index: int) -> np.ndarray:
        value = np.asarray(self.values[index])[self.member]
        stack = value.reshape(-1, *value.shape[-self.ndim :])
        if self.squared or len(stack) > 1 or np.iscomplexobj(stack):
            return abs_squared(stack) ** (1 if self.squared else 0.5)
        return np.fft.fftshift(stack[0]) if self.spectral else stack[0]

    def line_names(self) -> list[str]:
        """Of a value that is no field."""
        shape = self.values.shape[1 + len(self.member) :]
        if self.label in ("position", "momentum", "spin"):
            return [" ".join([*map(str, index[:-1]), "xyz"[index[-1]]]) for index in np.ndindex(shape)]
        return [str(i) for i in range(math.prod(shape))]

    def plane(self, cut: Cut | None, index: int) -> tuple[Plane, str]:
        """The index that takes a slice out of a 3D frame, and its title."""
        if self.ndim < 3:
            if cut is not None:
                raise ValueError(f"cut picks a slice of a 3D grid, and this one is {self.ndim}D. Leave it out.")
            return (), self.caption
        if cut is None:
            axis, at = 2, int(np.unravel_index(abs(frame := self[index]).argmax(), frame.shape)[2])
        elif isinstance(cut, tuple | list) and len(cut) == 2 and cut[0] in ("x", "y", "z"):
            axis = "xyz".index(cut[0])
            if not (low := self.axes[axis].min()) <= cut[1] <= (high := self.axes[axis].max()):
                raise ValueError(f"cut must lie on the grid, from {low:g} to {high:g}, got {cut[1]}.")
            at = int(abs(self.axes[axis] - cut[1]).argmin())
        else:
            raise ValueError(f'cut must be an axis and a position, such as ("z", 0.0), got {cut!r}.')
        return (slice(None),) * axis + (at,), f", {self.names[axis]} = {self.axes[axis][at]:.4g}{self.caption}"

    def draw(self, ax: Axes, index: int, plane: Plane, style: Style) -> Line2D | QuadMesh:
        shown = [axis for axis in range(self.ndim) if axis != len(plane) - 1]
        axes, names = [self.axes[axis] for axis in shown], [self.names[axis] for axis in shown]
        return draw_field(ax, axes, names, self[index][plane], self.label, style)


def draw_field(
    ax: Axes, axes: Sequence[np.ndarray], names: Sequence[str], values: np.ndarray, label: str, style: Style
) -> Line2D | QuadMesh:
    """Over one axis or two."""
    if len(axes) == 1:
        ax.set(xlabel=names[0], ylabel=label)
        return ax.plot(axes[0], values, **style)[0]
    ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    return _map(ax, axes[0], axes[1], values.T, label, style)


def _map(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, style: Style) -> QuadMesh:
    mesh = ax.pcolormesh(x, y, values, **MAP_STYLE | style)
    ax.figure.colorbar(mesh, ax=ax, label=label, shrink=0.85)
    return mesh


def visible_range(x: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """Of the rising `x`, that holds all which a plot of a spectrum would show."""
    seen = x[heights >= VISIBLE * heights.max()]
    margin = 0.2 * np.ptp(seen) or np.inf
    return max(x[0], seen[0] - margin), min(x[-1], seen[-1] + margin)


def plot(frames: Frames, ax: Axes | None, index: int | None, cut: Cut | None, style: Style) -> Axes:
    ax, what = axes_for(ax), frames.label
    if not frames.is_field:
        series = np.reshape([np.asarray(value)[frames.member] for value in frames.values], (len(frames.times), -1))
        style = {"marker": "o"} | style if len(series) == 1 else style
        lines = ax.plot(frames.times, abs(series) if np.iscomplexobj(series) else series, **style)
        ax.set(xlabel="t", ylabel=f"|{what}|" if np.iscomplexobj(series) else what)
        if 1 < len(lines) <= LONGEST_LEGEND:
            ax.legend(lines, frames.line_names())
    elif frames.ndim == 1 and index is None and len(frames.times) > 1:
        history = np.array([frames[i] for i in range(len(frames.times))])
        _map(ax, frames.axes[0], frames.times, history, what, style)
        ax.set(xlabel=frames.names[0], ylabel="t", title=frames.caption.removeprefix(", "))
    else:
        index = -1 if index is None else index
        plane, place = frames.plane(cut, index)
        frames.draw(ax, index, plane, style)
        ax.set_title(f"t = {frames.times[index]:.4g}{place}")
    return ax


def animate(
    frames: Frames, path: str | PathLike[str], ax: Axes | None, fps: float, cut: Cut | None, style: Style
) -> Axes:
    if not frames.is_field or len(frames.times) < 2:
        raise ValueError(
            'An animation needs a field saved at several times. Pass save_at= and save=["density"] to solve.'
        )
    ax, indices = axes_for(ax), range(len(frames.times))
    plane, place = frames.plane(cut, 0)
    extremes = [(frame.min(), frame.max()) for frame in (frames[i][plane] for i in indices)]
    low, high = float(np.min(extremes)), float(np.max(extremes))
    artist = frames.draw(
        ax, 0, plane, style if frames.ndim == 1 or "norm" in style else {"vmin": low, "vmax": high} | style
    )
    if frames.ndim == 1:
        ax.set_ylim(low, high + (0.05 * (high - low) or 1))
    writer = need("matplotlib.animation", "plot").PillowWriter(fps=fps)
    with writer.saving(ax.figure, expanduser(path), dpi=ax.figure.dpi):
        for i in indices:
            artist.set(**{"ydata" if frames.ndim == 1 else "array": frames[i][plane].T})
            ax.set_title(f"t = {frames.times[i]:.4g}{place}")
            writer.grab_frame()
    return ax
