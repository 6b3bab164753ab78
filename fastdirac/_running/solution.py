"""The result of a run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._model.equation import Dirac, Totals
from .._model.grid import Grid
from .._model.model import Parameters
from .spectrum import SpectrumBasis, spectrum

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from .storage.folder import Snapshots

Saved: TypeAlias = "np.ndarray | Snapshots"  # the values of one name, time first: in memory or on disk


@dataclass(eq=False)
class Solution:
    """The state `psi` at time `t`, after `steps` steps, and what was `saved` at `times`, time first.

    `dt` is the longest step. `error_estimate` is the relative error in time of a run with `tol`, and
    None otherwise. `absorbed` is the probability that an absorber took, and `absorbed_by` says where.

    Of an ensemble, `members` is the count. `psi` and `absorbed` then have their axis first, and what was saved has it
    second. `error_estimate` is that of the worst member.
    """

    t: float
    steps: int
    scheme: str
    dt: float
    engine: str
    error_estimate: float | None
    absorbed: Totals
    grid: Grid = field(repr=False)
    parameters: Parameters = field(repr=False)  # eps, delta, nu and components; of an unusual cone, velocity and tilt
    times: np.ndarray = field(repr=False)
    saved: Mapping[str, Any] = field(repr=False)
    _psi: np.ndarray | Callable[[], np.ndarray] = field(repr=False)
    _spectral: Collection[str] = field(default=("momentum_density",), repr=False)  # names of values over momenta
    members: int | None = field(default=None, repr=False)
    _spectrum_basis: SpectrumBasis | None = field(default=None, repr=False)
    _absorbed_by: Mapping[str, Totals] | None = field(default=None, repr=False)

    @property
    def absorbed_by(self) -> dict[str, Totals]:
        """The probability that each absorbing face took: "x-", "x+", "y-" and so on. They sum to `absorbed`."""
        if self._absorbed_by is None and np.any(self.absorbed):  # it was stored by a release without the tallies
            return {axis + side: np.nan * self.absorbed for axis in "xyz"[: self.grid.ndim] for side in "-+"}
        return dict(self._absorbed_by or {})

    @property
    def psi(self) -> np.ndarray:
        if callable(self._psi):
            self._psi = self._psi()
        return self._psi

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising energies, and the probability of `psi0` for each unit of energy, from the saved "autocorrelation".

        A level makes a peak of width near 2πδ over the length of the run, whose area is the level's probability.
        The energies span 2πδ over the time between two snapshots, round the state's mean energy.
        """
        if not (basis := self._spectrum_basis) or basis["name"] not in self.saved:
            raise ValueError('A spectrum needs the autocorrelation. Pass save=["autocorrelation"] and save_at=.')
        return spectrum(self.times, np.asarray(self.saved[basis["name"]]), self.parameters["delta"], basis)

    def plot(
        self,
        what: str | None = None,
        ax: Axes | None = None,
        *,
        index: int | None = None,
        member: int | None = None,
        cut: tuple[str, float] | None = None,
        component: int | None = None,
        outline: Dirac | None = None,
        **style: Any,
    ) -> Axes:
        """Draw on `ax`, or on new axes, and return the axes. `style` goes to matplotlib.

        `what` is a saved name, by default the density. A field is drawn as a line in 1D (as a space-time
        map if it was saved several times), a map in 2D and a slice in 3D; any other value against time.
        `index` picks one saved time. `cut`, such as ("y", 0.5), picks the slice; the default is the
        plane of constant z through the maximum. `member` picks one of an ensemble; by default a field is drawn for the
        first, and other values for all. `what="spectrum"` draws `spectrum()`.

        "current", which has arrows, and "phase" are derived from the state unless they were saved. `component` picks
        one of the spinor's, and "spinor" draws them all. `outline=eq` adds that equation's potentials and absorber.
        """
        from .pictures import frames, solutions

        if what == "spectrum" and what not in self.saved:
            return solutions.plot_spectrum(self, ax, member, style)
        if what == "spinor" and what not in self.saved:
            return solutions.plot_spinor(self, ax, index, member, cut, outline, style)
        return solutions.plot(
            frames.Frames(self, what, self._spectral, member, component), ax, index, cut, outline, style
        )

    def animate(
        self,
        path: str | PathLike[str],
        what: str | None = None,
        ax: Axes | None = None,
        *,
        fps: float = 15,
        member: int | None = None,
        cut: tuple[str, float] | None = None,
        component: int | None = None,
        outline: Dirac | None = None,
        **style: Any,
    ) -> Axes:
        """Write a GIF of a saved field, drawn as `plot` draws it, and return the axes."""
        from .pictures import frames, solutions

        shown = frames.Frames(self, what, self._spectral, member, component)
        return solutions.animate(shown, path, ax, fps, cut, outline, style)

    def to_xarray(self) -> xarray.Dataset:
        """All that was saved, as an `xarray.Dataset` in memory. Its momenta are in rising order.

        To write complex values with its `to_netcdf`, pass engine="h5netcdf".
        """
        from .storage.labels import to_dataset

        return to_dataset(self, self._spectral)
