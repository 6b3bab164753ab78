"""The result of `pair_creation`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model import Grid
from .._plotting import pictures
from ..units import UnitSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANELS = ("number", "spectrum", "density")
PICTURES = (*PANELS, "positron_spectrum", "positron_density")


@dataclass(frozen=True, eq=False)
class Pairs:
    """The result of `fd.pair_creation`: the number of pairs in time, and the particles at the end of the run.

    Attributes
    ----------
    times
        The times of the counts, of shape (times,), in the equation's unit of time.
    number
        The number of pairs at each of those times.
    spectrum
        The number of electrons in each mode, over all spins, of shape grid.shape. It sums to the number of pairs.
    density
        The electrons for each unit of volume, of shape grid.shape. It integrates to the number of pairs.
    positron_spectrum, positron_density
        The same for the positrons, or None if they were left out. Their total is the number of pairs as far as the
        cut-off does not matter. A positron has the opposite of its hole's momentum.
    momenta
        The canonical momenta δ × `grid.wavenumbers` of the spectra: an array for each axis, in the FFT's order.
    grid
        The equation's `fd.Grid`.
    modes
        A sentence that says what was counted.
    cutoff
        The highest momentum of the modes that were evolved. It may be infinite.
    states
        The number of states that were evolved.
    scheme
        The name of the scheme.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((0, 20), 64), A=fd.Driven((np.tanh, 1.0)))
    >>> pairs = fd.pair_creation(eq, t=(-8, 8), dt=0.05)
    >>> pairs.states, np.allclose(pairs.spectrum.sum(), pairs.number[-1])
    (1, True)
    """

    times: np.ndarray = field(repr=False)
    number: np.ndarray = field(repr=False)
    spectrum: np.ndarray = field(repr=False)
    density: np.ndarray = field(repr=False)
    momenta: tuple[np.ndarray, ...] = field(repr=False)
    grid: Grid = field(repr=False)
    modes: str
    cutoff: float
    states: int
    scheme: str
    _units: UnitSystem = field(default=UnitSystem(), repr=False)
    positron_spectrum: np.ndarray | None = field(default=None, repr=False)
    positron_density: np.ndarray | None = field(default=None, repr=False)

    def plot(self, what: str | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the number of pairs against time, or a spectrum or a density. In 3D the last axis is summed.

        Parameters
        ----------
        what
            "number", "spectrum", "density", "positron_spectrum" or "positron_density". By default the first three are
            drawn side by side, or on `ax` the number.
        ax
            The matplotlib axes to draw on. By default a new figure is made.
        **style
            Keywords for matplotlib.

        Returns
        -------
        The axes, or the first of the three.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((0, 20), 64), A=fd.Driven((np.tanh, 1.0)))
        >>> fd.pair_creation(eq, t=(-8, 8), dt=0.05).plot("spectrum").get_ylabel()
        'electrons in a mode'
        """
        if what is None and ax is None:
            panels = pictures.new_axes(1, 3, figsize=(12, 3.6))
            first, *_ = (self.plot(name, panel, **style) for name, panel in zip(PANELS, panels, strict=True))
            return first
        if (what := "number" if what is None else what) not in PICTURES:
            raise ValueError(f"what must be one of {', '.join(PICTURES)}, got {what!r}.")
        if (values := getattr(self, what)) is None:
            raise ValueError("These pairs were counted without their positrons. Count them with positrons=True.")
        ax, particles = pictures.axes_for(ax), "electrons" if what in PANELS else "positrons"
        if what.endswith("spectrum"):
            pictures.draw_particle_spectrum(ax, self.momenta, values, particles, self._units, style)
        elif what.endswith("density"):
            pictures.draw_particle_density(ax, self.grid, values, particles, self._units, style)
        else:
            pictures.draw_against_time(ax, self.times, self.number, "pairs", self._units, style)
        return ax
