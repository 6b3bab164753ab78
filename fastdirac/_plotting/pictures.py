"""The pictures of a solution, with the potentials and currents over them, of pairs, and of error against cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from os.path import expanduser
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host import need, require_memory
from .._input import checks
from .._integrators import SCHEMES
from .._model import Dirac, Grid, model_of
from ..units import UnitSystem
from .frames import Cut, Frames, Plane, SavedRun, with_unit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

Style = dict[str, Any]  # keywords for matplotlib

LINES = {"V": ("#56B4E9", "solid"), "mass": ("#7FE0B8", "dashed")}
LEVELS = (0.25, 0.5, 0.75)  # of a potential's range
LAYER_ALPHA, ARROWS, SHORTEST_ARROW = 0.18, 24, 0.06  # the last two: across the picture, and relative to the longest
LONGEST_LEGEND = 12
VISIBLE = 2e-3  # of a spectrum's highest peak
MAP_STYLE: Style = {"cmap": "magma", "shading": "nearest", "rasterized": True}
PHASE_STYLE: Style = {"cmap": "hsv", "vmin": -np.pi, "vmax": np.pi}
# The defaults that a user's keyword replaces besides its namesake, since matplotlib refuses them together.
REPLACES = {"norm": ("vmin", "vmax"), "colorizer": ("cmap", "vmin", "vmax")}
COLOUR_SCALE = ("cmap", "norm", "vmin", "vmax", "colorizer")
CELL_BYTES, PIXEL_BYTES = 32, 4  # the least that matplotlib holds for a cell of a map, and for a pixel of a film

# Okabe and Ito's colours, and three of Tol's; markers and dashes tell the schemes apart in grey.
COLOURS = ["#999999", "#56B4E9", "#E69F00", "#009E73", "#D55E00", "#0072B2"]
COLOURS += ["#332288", "#CC79A7", "#7F6000", "#882255", "#000000", "#117733"]
MARKERS, DASHES = "xv^soDdP<p*>", (":", "--", "-.", "--", "-", "--", "-", "-.", ":", "-", "", "-")


class Outline:
    """An overlay of V and the mass profile: contours, or in 1D curves on their own axis. It shades the absorber."""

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
        """Return V and the mass profile in the plane as energies, leaving out any that is flat."""
        model, shape = self._model, self._model.grid.shape
        energies = {name: x * model.free.energy_scale(name) for name, x in model.fields.at(t).items() if name in LINES}
        in_plane = {name: np.broadcast_to(each, shape)[self._plane.indices] for name, each in energies.items()}
        return {name: each for name, each in in_plane.items() if np.ptp(each) > 1e-12 * abs(each).max()}


def _over(defaults: Style, style: Style) -> Style:
    """Return the user's keywords, with those of the defaults that they leave open."""
    replaced = [name for key, names in REPLACES.items() if style.get(key) is not None for name in names]
    return {name: value for name, value in defaults.items() if name not in replaced} | style


def draw_arrows(ax: Axes, frames: Frames, index: int, plane: Plane) -> list[Artist]:
    """Draw the current within the plane as arrows. The longest spans almost two of their spacings."""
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


def plot_frames(
    frames: Frames, ax: Axes | None, index: int | None, cut: Cut | None, eq: Dirac | None, style: Style
) -> Axes:
    ax, shown = axes_for(ax), -1 if index is None else index
    plane = frames.plane(cut, shown) if frames.is_field else Plane((), [], "")
    outline = None if eq is None else Outline(eq, frames, ax, plane)
    if frames.energies is not None:
        _draw_flux(frames, frames.energies, ax, shown, style)
    elif not frames.is_field:
        _draw_series(frames, ax, style)
    elif frames.ndim == 1 and index is None and len(frames.times) > 1:
        cells = len(frames.times) * len(frames.axes[0])
        require_memory(CELL_BYTES * cells, f"A map of {len(frames.times):,} times", "Pick one with index=.")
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
    """Draw a column for each component, with its density above its phase. A colour scale is for the densities."""
    count, density = sol.parameters["components"], Frames(sol, "psi", member, None)
    if density.ndim == 3 and cut is None:  # one slice for all panels
        cut = "z", float(density.axes[2][density.plane(None, -1 if index is None else index).indices[2]])
    panels = new_axes(2, count, figsize=(4.6 * count, 6.8))
    for_phases = {name: value for name, value in style.items() if name not in COLOUR_SCALE}
    for component, (upper, lower) in enumerate(panels.T):
        plot_frames(Frames(sol, "psi", member, component), upper, index, cut, eq, style)
        plot_frames(Frames(sol, "phase", member, component), lower, index, cut, eq, for_phases)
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
    if frames.energies is not None:
        raise ValueError(f"An animation needs a field, and {frames.name!r} is a Flux. Plot each time with index=.")
    if not frames.is_field or len(frames.times) < 2:
        raise ValueError(
            'An animation needs a field saved at several times. Pass save_at= and save=["density"] to solve.'
        )
    ax, indices, plane = axes_for(ax), range(len(frames.times)), frames.plane(cut, 0)
    pixels = len(indices) * ax.figure.bbox.width * ax.figure.bbox.height
    require_memory(PIXEL_BYTES * pixels, f"A film of {len(indices):,} frames", "Save fewer times.")
    writer = need("matplotlib.animation", "plot").PillowWriter(fps=checks.positive_number("fps", fps))
    outline = None if eq is None else Outline(eq, frames, ax, plane)
    extremes = [(frame.min(), frame.max()) for frame in (frames[i][plane.indices] for i in indices)]
    low, high = (-np.pi, np.pi) if frames.is_phase else (float(np.min(extremes)), float(np.max(extremes)))
    scaled = style if frames.ndim == 1 else _over({"vmin": low, "vmax": high}, style)
    artist, overlays = _draw_frame(frames, ax, 0, plane, scaled), list["Artist"]()
    if frames.ndim == 1:
        ax.set_ylim(low, high + (0.05 * (high - low) or 1))
    if outline:
        outline.shade_the_absorber()
    # The writer's own `saving` would put back all of rcParams at its end, and so undo what other threads have set.
    writer.setup(ax.figure, expanduser(path), dpi=ax.figure.dpi)
    matplotlib = need("matplotlib", "plot")
    crops = matplotlib.rcParams["savefig.bbox"] == "tight"  # which the writer refuses
    with matplotlib.rc_context({"savefig.bbox": None}) if crops else nullcontext():
        for i in indices:
            artist.set(**{"ydata" if frames.ndim == 1 else "array": frames[i][plane.indices].T})
            for each in overlays:
                each.remove()
            overlays = _draw_overlays(frames, ax, i, plane, outline)
            ax.set_title(frames.title(i, plane))
            writer.grab_frame()
    writer.finish()
    return ax


def _draw_series(frames: Frames, ax: Axes, style: Style) -> None:
    series = np.reshape([np.asarray(value)[frames.member] for value in frames.values], (len(frames.times), -1))
    values, label = (abs(series), f"|{frames.label}|") if np.iscomplexobj(series) else (series, frames.label)
    lines = draw_against_time(ax, frames.times, values, label, frames.units, style)
    if 1 < len(lines) <= LONGEST_LEGEND:
        ax.legend(lines, [str(line.get_label()) for line in lines] if "label" in style else frames.line_names())


def _draw_flux(frames: Frames, energies: np.ndarray, ax: Axes, index: int, style: Style) -> None:
    order, values = np.argsort(energies), np.asarray(frames.values[index])[frames.member]
    lines = ax.plot(energies[order], values[..., order].T, **({"marker": "o"} | style if len(order) == 1 else style))
    if 1 < len(lines) <= LONGEST_LEGEND and "label" not in style:
        ax.legend(lines, [f"member {i}" for i in range(len(lines))])
    ax.set(xlabel=with_unit("energy", frames.units.energy), ylabel=f"{frames.name}: probability per unit of energy")
    ax.set_title(frames.title(index, Plane((), [], "")))


def _draw_frame(frames: Frames, ax: Axes, index: int, plane: Plane, style: Style) -> Artist:
    axes, names = [frames.axes[axis] for axis in plane.axes], [frames.axis_label(axis) for axis in plane.axes]
    style = _map_style(frames, style) if frames.ndim > 1 else style
    return draw_field(ax, axes, names, frames[index][plane.indices], frames.label, style)


def _map_style(frames: Frames, style: Style) -> Style:
    return _over(PHASE_STYLE, style) if frames.is_phase else style


def _draw_overlays(frames: Frames, ax: Axes, index: int, plane: Plane, outline: Outline | None) -> list[Artist]:
    """Draw the overlays that change with time, and return them."""
    arrows = draw_arrows(ax, frames, index, plane) if frames.is_field and frames.has_arrows else []
    return arrows + (outline.draw(float(frames.times[index])) if outline else [])


def plot_errors(
    by_scheme: Mapping[str, np.ndarray], against: Mapping[str, np.ndarray], label: str, ax: Axes | None, /, **style: Any
) -> Axes:
    ax = axes_for(ax)
    for name, errors in by_scheme.items():
        own: Style = {"marker": "h"}
        if name in SCHEMES:
            i = SCHEMES.index(name) % len(COLOURS)
            size = 10 if len(errors) == 1 else 5
            own = {"color": COLOURS[i], "marker": MARKERS[i], "linestyle": DASHES[i], "markersize": size}
        # A run that is itself the reference has no error to show.
        ax.loglog(against[name], np.maximum(errors, 1e-15), label=name, **own)[0].set(**style)
    ax.set(xlabel=label, ylabel="relative error")
    low, high = ax.get_xlim()
    ax.tick_params(axis="x", which="minor", labelbottom=high < 10 * low)  # over a wider range they would overlap
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return ax


def draw_particle_spectrum(
    ax: Axes, momenta: Sequence[np.ndarray], spectrum: np.ndarray, particles: str, units: UnitSystem, style: Style
) -> None:
    axes, values = [np.fft.fftshift(p).ravel() for p in momenta[:2]], np.fft.fftshift(spectrum)
    values = values.sum(axis=2) if values.ndim == 3 else values
    names = [with_unit(name, units.momentum) for name in ("px", "py")]
    draw_field(ax, axes, names, values, f"{particles} in a mode", style)
    ax.set_xlim(visible_range(axes[0], values.reshape(len(values), -1).max(axis=1)))


def draw_particle_density(
    ax: Axes, grid: Grid, density: np.ndarray, particles: str, units: UnitSystem, style: Style
) -> None:
    values = density.sum(axis=2) * grid.spacing[2] if grid.ndim == 3 else density
    names = [with_unit(name, units.length) for name in "xy"]
    draw_field(ax, [x.ravel() for x in grid.coords[:2]], names, values, f"density of {particles}", style)


def draw_against_time(
    ax: Axes, times: np.ndarray, values: np.ndarray, label: str, units: UnitSystem, style: Style
) -> Sequence[Artist]:
    ax.set(xlabel=with_unit("t", units.time), ylabel=label)
    return ax.plot(times, values, **({"marker": "o"} | style if len(times) == 1 else style))


def new_axes(*counts: int, **options: Any) -> Any:
    """Return the axes of a new figure, with so many rows and columns."""
    return need("matplotlib.pyplot", "plot").subplots(*counts, **options, layout="constrained")[1]


def axes_for(ax: Axes | None) -> Axes:
    return ax if ax is not None else new_axes()


def draw_field(
    ax: Axes, axes: Sequence[np.ndarray], names: Sequence[str], values: np.ndarray, label: str, style: Style
) -> Artist:
    """Draw a field as a line over one axis, or as a map over two."""
    if len(axes) == 1:
        ax.set(xlabel=names[0], ylabel=label)
        return ax.plot(axes[0], values, **style)[0]
    ax.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    return draw_map(ax, axes[0], axes[1], values.T, label, style)


def draw_map(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str, style: Style) -> Artist:
    if style.get("shading") == "flat":  # which takes the cells' edges
        x, y = (np.convolve(np.pad(each, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid") for each in (x, y))
    mesh = ax.pcolormesh(x, y, values, **_over(MAP_STYLE, style))
    ax.figure.colorbar(mesh, ax=ax, label=label, shrink=0.85)
    return mesh


def visible_range(x: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the range of the rising `x` that holds all which a plot of these weights would show."""
    seen = x[weights >= VISIBLE * weights.max()]
    margin = 0.2 * np.ptp(seen) or np.inf
    return max(x[0], seen[0] - margin), min(x[-1], seen[-1] + margin)
