"""The result of a run, from memory or from a folder."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._host import need
from .._model import Dirac, Grid, Parameters, Totals, local_grid
from .._plotting import Frames, SavedRun, animate_frames, member_index, plot_frames, plot_spectrum, plot_spinor
from .._precision import DOUBLE
from .._saving import ByFace, SpectrumBasis, energy_spectrum, labels
from .._storage import read_checkpoint, read_state, read_while_running
from .._terms import VALLEYS
from ..units import SYSTEMS, marked, marked_as_before, system_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

SMALL_STATE = 2**26  # bytes of a state that `load` reads at once


@dataclass(eq=False)
class Solution:
    """The result of `fd.solve` or `fd.load`. Times and lengths are in the equation's units.

    Attributes
    ----------
    psi
        The final state, of shape (components, *grid.shape). An ensemble's has the members' axis first.
    t
        The time that the run reached.
    steps
        The number of steps that it took.
    scheme, dt, engine
        The name of the scheme, the longest step, and the name of the engine.
    error_estimate
        The relative error in time of a run with `tol`, for the worst member. It is None for other runs.
    absorbed
        The probability that an absorber took: a float, or an array with an entry for each member.
    grid
        The equation's `fd.Grid`.
    parameters
        The equation's "eps", "delta", "nu" and "components", and any unusual "velocity", "tilt" and "valleys".
    times
        The save times that the run reached, as an array.
    saved
        The values for each name in `save`. Their first axis is the time, and an ensemble's second is the member.
    members
        The number of states in an ensemble, or None for a state alone.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 128))
    >>> sol = fd.solve(eq, fd.wave_packet(eq, 0, 1, 2), t=2, dt=0.1, save_at=[1, 2], save=["position"])
    >>> sol.steps, sol.psi.shape, sol.saved["position"].shape
    (20, (2, 128), (2, 1))
    """

    t: float
    steps: int
    scheme: str
    dt: float
    engine: str
    error_estimate: float | None
    absorbed: Totals
    grid: Grid = field(repr=False)
    parameters: Parameters = field(repr=False)
    times: np.ndarray = field(repr=False)
    saved: Mapping[str, Any] = field(repr=False)
    _psi: np.ndarray | Callable[[], np.ndarray] = field(repr=False)
    _spectral: Collection[str] = field(default=("momentum_density",), repr=False)  # names of values over momenta
    members: int | None = field(default=None, repr=False)
    _spectrum_basis: SpectrumBasis | None = field(default=None, repr=False)
    _absorbed_by: Mapping[str, Totals] | None = field(default=None, repr=False)
    _units: str | None = field(default=None, repr=False)  # None in what an earlier release stored
    _energies: Mapping[str, np.ndarray] | None = field(default=None, repr=False)

    @property
    def energies(self) -> dict[str, np.ndarray]:
        """The energies of each `fd.Flux` that was saved, by its name.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-30, 30), 256), nu=0, absorber=fd.Absorber(10))
        >>> save = {"right": fd.Flux(x=15, energies=[2, 3])}
        >>> fd.solve(eq, fd.wave_packet(eq, 0, 3, 2), t=40, dt=0.1, save=save).energies
        {'right': array([2., 3.])}
        """
        return dict(self._energies or {})

    @property
    def absorbed_by(self) -> dict[str, Totals]:
        """The probability that each absorbing face took, by the names "x-", "x+", "y-" and so on.

        The values sum to `absorbed`. With two valleys each face has two, such as "x+K" and "x+K'".

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-30, 30), 256), nu=0, absorber=fd.Absorber(10))
        >>> sol = fd.solve(eq, fd.wave_packet(eq, 0, 3, 2), t=40, dt=0.1)
        >>> {face: round(abs(share), 3) for face, share in sol.absorbed_by.items()}
        {'x-': 0.0, 'x+': 1.0}
        """
        if self._absorbed_by is None and np.any(self.absorbed):  # it was stored by a release without the tallies
            return {axis + side: np.nan * self.absorbed for axis in "xyz"[: self.grid.ndim] for side in "-+"}
        return dict(self._absorbed_by or {})

    @property
    def psi(self) -> np.ndarray:
        """The final state. A large one that is stored in a folder is read when it is first asked for."""
        if callable(self._psi):
            self._psi = self._psi()
        return self._psi

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the energies in the initial state, from an "autocorrelation" that was saved at even times.

        A level makes a peak of width near 2πδ over the length of the run, whose area is the level's probability.

        Returns
        -------
        energies
            Rising energies round the state's mean one. They span 2πδ over the time between two snapshots.
        weights
            The probability for each unit of energy. An ensemble has a row for each member.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((0, 6), 16))
        >>> times = np.linspace(0, 50, 101)
        >>> sol = fd.solve(eq, fd.plane_wave(eq, 0), 50, 0.5, save_at=times, save=["autocorrelation"])
        >>> energies, weights = sol.spectrum()
        >>> round(float(energies[weights.argmax()]), 6)
        1.0
        """
        if not (basis := self._spectrum_basis) or basis["name"] not in self.saved:
            raise ValueError('A spectrum needs the autocorrelation. Pass save=["autocorrelation"] and save_at=.')
        return energy_spectrum(self.times, np.asarray(self.saved[basis["name"]]), self.parameters["delta"], basis)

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
        """Draw a saved value. A field is a line in 1D, a map in 2D and a slice in 3D.

        A `Flux` goes against the energy, and all else against time.

        Parameters
        ----------
        what
            A saved name, by default the density. "current" and "phase" are derived from the state unless they were
            saved. "spinor" draws all components in a figure of its own, and "spectrum" draws `spectrum()`.
        ax
            The matplotlib axes to draw on. By default a new figure is made.
        index
            The index of one saved time, by default the last. Without it, a 1D field that was saved several times is
            drawn as a map over space and time.
        member
            One member of an ensemble. By default a field is drawn for the first, and other values for all.
        cut
            The slice of a 3D grid, such as ("y", 0.5). By default it is the plane of constant z through the maximum.
        component
            One component of the spinor, or of the current.
        outline
            The run's equation, whose potentials and absorber are then drawn over the field.
        **style
            Keywords for matplotlib.

        Returns
        -------
        The axes.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-100, 100), 128), **fd.units.graphene())
        >>> sol = fd.solve(eq, fd.wave_packet(eq, 0, 0.3, 10), t=20, dt=1)
        >>> sol.plot().get_xlabel()
        'x (nm)'
        """
        run = self._for_pictures()
        if what == "spectrum" and what not in self.saved:
            energies, weights = self.spectrum()
            return plot_spectrum(energies, weights[member_index(run, member)], run.units, ax, style)
        if what != "spinor" or what in self.saved:
            return plot_frames(Frames(run, what, member, component), ax, index, cut, outline, style)
        if ax is not None:
            raise ValueError(
                '"spinor" makes a figure of its own. To draw on given axes, pass component= and "psi" or "phase".'
            )
        return plot_spinor(run, index, member, cut, outline, style)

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
        """Write a GIF of a field that was saved at several times.

        Parameters
        ----------
        path
            The file to write.
        fps
            The frames in each second of the film. There is one for each saved time.
        what, ax, member, cut, component, outline, **style
            These are as in `plot`.

        Returns
        -------
        The axes, which hold the last frame.

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-20, 20), 128))
        >>> sol = fd.solve(eq, fd.wave_packet(eq, 0, 1, 2), t=2, dt=0.1, save_at=[1, 2], save=["density"])
        >>> sol.animate("packet.gif").get_title()
        't = 2'
        """
        return animate_frames(Frames(self._for_pictures(), what, member, component), path, ax, fps, cut, outline, style)

    def to_xarray(self) -> xarray.Dataset:
        """Return all that was saved as an `xarray.Dataset` in memory.

        Returns
        -------
        A dataset with a variable for each saved name. Its momenta are in rising order. To write complex values with its
        `to_netcdf`, pass engine="h5netcdf".

        Examples
        --------
        >>> eq = fd.Dirac(fd.Grid((-20, 20), 128))
        >>> fd.solve(eq, fd.wave_packet(eq, 0, 1, 2), t=1, dt=0.1).to_xarray()["psi"].dims
        ('t', 'component', 'x')
        """
        variables, grid, members = {}, local_grid(self.grid), self.members
        faces = next(({"face": list(each.faces)} for each in self.saved.values() if isinstance(each, ByFace)), {})
        by_energy = labels.energy_dimensions(self.energies, self.saved)
        for name, values in self.saved.items():
            labels.require_storable(name, members, bool(faces))
            kind = labels.BY_FACE if isinstance(values, ByFace) else by_energy.get(name, name)
            grid_ndim = grid.ndim * labels.is_field(grid.local_shape, values.shape[1 + bool(members) :], kind)
            spectral = bool(grid_ndim) and name in self._spectral
            ordered = np.asarray(values)[labels.ascending(grid.shape, grid.rows) if spectral else ...]
            variables[name] = labels.dimensions(kind, values.ndim - 1, grid_ndim, spectral, members), ordered
        axes = {"t": self.times} | labels.coordinates(grid, self.parameters["delta"], variables) | faces
        axes |= {str(dimension): self.energies[name] for name, dimension in by_energy.items()}
        axes |= {"valley": list(VALLEYS)} if "probability_by_valley" in self.saved else {}
        attributes = self.parameters | {"scheme": self.scheme, "dt": self.dt}
        return need("xarray", "storage").Dataset(variables, axes, attributes)

    def _for_pictures(self) -> SavedRun:
        parameters, before = self.parameters, marked_as_before(self.parameters["eps"], self.parameters["delta"])
        units = SYSTEMS[system_of(before) if self._units is None else self._units]
        return SavedRun(
            self.grid,
            parameters,
            units,
            self.members,
            self.times,
            self.saved,
            self._spectral,
            self.energies,
            self.t,
            lambda: self.psi,
        )


def load(folder: str | PathLike[str]) -> Solution:
    """Open the run that `fd.solve` wrote to a folder, finished or not. It needs no MPI and runs no stored code.

    Parameters
    ----------
    folder
        The folder that was given as `output`.

    Returns
    -------
    An `fd.Solution`, whose `psi`, `t` and `steps` are those of the last checkpoint. Saved fields stay on disk until
    they are indexed.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 128))
    >>> sol = fd.solve(eq, fd.wave_packet(eq, 0, 1, 2), t=1, dt=0.1, output="packet")
    >>> np.array_equal(fd.load("packet").psi, sol.psi)
    True
    """
    return read_while_running(folder, _loaded)


def _loaded(path: Path) -> Solution:
    checkpoint, history = read_checkpoint(path)
    run, state, faces = checkpoint["run"], partial(read_state, path, checkpoint), checkpoint.get("absorbed_by", {})
    grid = Grid(run["bounds"], run["shape"])
    by_face = [name for name, kind in run["save"].items() if kind == "absorbed_by"]
    is_proven = abs(checkpoint["t"] - run["span"][0]) <= run.get("proven_span", np.inf)
    is_small = DOUBLE.complex_bytes * np.prod(checkpoint["variables"]["psi"]["shape"]) <= SMALL_STATE
    eps, delta = run["parameters"]["eps"], run["parameters"]["delta"]
    units = run.get("units", by_its_digits := system_of(marked_as_before(eps, delta)))
    return Solution(
        t=checkpoint["t"],
        steps=checkpoint["steps"],
        scheme=run["scheme"]["name"],
        dt=run["longest_step"],
        engine=checkpoint["engine"],
        error_estimate=run["error_estimate"] if is_proven else None,
        absorbed=np.array(checkpoint["absorbed"]) if "members" in run else checkpoint["absorbed"],
        grid=grid,
        parameters=run["parameters"] | {"delta": marked(delta, units) if units or by_its_digits else delta},
        times=np.array(history.times),
        saved=labels.with_faces(history.saved(local_grid(grid)), by_face, list(faces)),
        _psi=state() if is_small else state,
        _spectral=history.spectral,
        members=run.get("members"),
        _spectrum_basis=run.get("spectrum"),
        _absorbed_by=labels.by_name(list(faces), np.array(list(faces.values())).T) or None,
        _units=units,
        _energies={name: np.array(x["energies"]) for name, x in run.get("spectra", {}).items() if "energies" in x},
    )
