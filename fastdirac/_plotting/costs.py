"""The picture of error against cost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._integrators import SCHEMES
from .canvas import Style, axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, and three of Tol's; markers and dashes tell the schemes apart in grey.
COLOURS = ["#999999", "#56B4E9", "#E69F00", "#009E73", "#D55E00", "#0072B2"]
COLOURS += ["#332288", "#CC79A7", "#7F6000", "#882255", "#000000", "#117733"]
MARKERS, DASHES = "xv^soDdP<p*>", (":", "--", "-.", "--", "-", "--", "-", "-.", ":", "-", "", "-")


def plot_errors(
    by_scheme: Mapping[str, np.ndarray], against: Mapping[str, np.ndarray], label: str, ax: Axes | None
) -> Axes:
    ax = axes_for(ax)
    for name, errors in by_scheme.items():
        style: Style = {"marker": "h"}
        if name in SCHEMES:
            i = SCHEMES.index(name) % len(COLOURS)
            size = 10 if len(errors) == 1 else 5
            style = {"color": COLOURS[i], "marker": MARKERS[i], "linestyle": DASHES[i], "markersize": size}
        # A run that is itself the reference has no error to show.
        ax.loglog(against[name], np.maximum(errors, 1e-15), label=name, **style)
    ax.set(xlabel=label, ylabel="relative error")
    low, high = ax.get_xlim()
    ax.tick_params(axis="x", which="minor", labelbottom=high < 10 * low)  # over a wider range they would overlap
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return ax
