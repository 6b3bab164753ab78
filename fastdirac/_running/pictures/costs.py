"""Error against cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._integrators.selection import SCHEMES
from .canvas import Style, axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..work_precision import WorkPrecision

# Okabe and Ito's colours, and three of Tol's; markers and dashes tell the schemes apart in grey.
COLOURS = ["#999999", "#56B4E9", "#E69F00", "#009E73", "#D55E00", "#0072B2"]
COLOURS += ["#332288", "#CC79A7", "#7F6000", "#882255", "#000000", "#117733"]
MARKERS, DASHES = "xv^soDdP<p*>", (":", "--", "-.", "--", "-", "--", "-", "-.", ":", "-", "", "-")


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
