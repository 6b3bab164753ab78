"""The numbers that a picture of a solution shows: one saved or derived value, as reals for each saved time."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._domain import abs_squared
from .._model import Dirac, Grid, Parameters
from .._saving import BY_FACE, ByFace, axis_names, is_field
from .._terms import VALLEYS
from ..units import UnitSystem

Cut = tuple[str, float]  # an axis, and a position on it

FROM_PSI = ("density", "current", "phase")
FAINT = 1e-3  # of the highest density: below it no phase is shown


class SavedRun(NamedTuple):
    """The parts of a solution that pictures need."""

    grid: Grid
    parameters: Parameters
    units: UnitSystem
    members: int | None
    times: np.ndarray
    saved: Mapping[str, Any]
    over_momenta: Collection[str]  # the saved names whose axes are momenta
    energies: Mapping[str, np.ndarray]  # of the saved names that go by the energy
    t: float
    final_state: Callable[[], np.ndarray]


class Plane(NamedTuple):
    """The part of the grid that is drawn: all of it, or a slice of a 3D one."""

    indices: tuple[slice | int, ...]
    axes: list[int]
    caption: str


class Frames:
    """The frames of one value. The density, current and phase are derived from the saved or the final state."""

    def __init__(self, sol: SavedRun, what: str | None, member: int | None, component: int | None) -> None:
        if sol.grid.local_shape != sol.grid.shape:
            raise ValueError("A rank holds only its slab. Write the run with output= and plot fd.load(folder).")
        self.sol, self.ndim, self.name = sol, sol.grid.ndim, "density" if what in (None, "psi") else str(what)
        wants_psi = (what == "psi" and what in sol.saved) or (self.name == "density" and component is not None)
        source, self.units = _source(sol, self.name, wants_psi), sol.units
        self.is_derived, self.spectral = source in (None, "psi"), source in sol.over_momenta
        self.values = sol.saved[source] if source else sol.final_state()[None]
        self.times = sol.times if source else np.array([sol.t])
        shape = self.values.shape[1 + bool(sol.members) :]
        self.energies = sol.energies.get(source or "")
        kind = BY_FACE if isinstance(self.values, ByFace) else source
        self.is_field = self.energies is None and is_field(sol.grid.shape, shape, kind)
        self.member = member_index(sol, 0 if member is None and sol.members and self.is_field else member)
        self.is_phase = self.is_derived and self.name == "phase"
        self.component = 0 if component is None and self.is_phase else component
        if component is not None:
            count = math.prod(shape[: -self.ndim]) if self.is_field else 0
            _require_component(component, self.ndim if self.is_derived and self.name == "current" else count)
        self.caption = "".join(f", member {index}" for index in self.member)

    @property
    def label(self) -> str:
        units, index = self.units, self.ndim - 1
        known = {"density": units.density[index], "current": units.current[index], "energy": units.energy}
        known |= {"position": units.length, "momentum": units.momentum}
        name = self.name
        if self.component is not None:
            name += f" along {'xyz'[self.component]}" if name == "current" else f" of component {self.component}"
        return with_unit(name, known.get(self.name, ""))

    @cached_property
    def has_arrows(self) -> bool:
        return self.name == "current" and len(self.stack(0)) == self.ndim > 1

    @cached_property
    def axes(self) -> list[np.ndarray]:
        momenta = [self.sol.parameters["delta"] * np.fft.fftshift(k) for k in self.sol.grid.wavenumbers]
        return [axis.ravel() for axis in (momenta if self.spectral else self.sol.grid.coords)]

    def axis_label(self, axis: int) -> str:
        return with_unit(axis_names(self.ndim, self.spectral)[axis], self._axis_unit)

    def title(self, index: int, plane: Plane) -> str:
        return f"t = {self.times[index]:.4g} {self.units.time}".strip() + plane.caption + self.caption

    def stack(self, index: int) -> np.ndarray:
        """Return the fields of one time, along a first axis."""
        value = np.asarray(self.values[index])[self.member]
        if self.is_derived and self.name == "current":
            value = Dirac(self.sol.grid, **self.sol.parameters).current(value)
        stack = value.reshape(-1, *value.shape[-self.ndim :])
        return stack if self.component is None else stack[[self.component]]

    def __getitem__(self, index: int) -> np.ndarray:
        stack = self.stack(index)
        if self.is_phase:
            density = abs_squared(stack)
            return np.where(density > FAINT * density.max(), np.angle(stack[0]), np.nan)
        if self.is_derived and self.name == "density":
            return abs_squared(stack)
        if len(stack) > 1 or np.iscomplexobj(stack):
            return np.sqrt(abs_squared(stack))
        return np.fft.fftshift(stack[0]) if self.spectral else stack[0]

    def line_names(self) -> list[str]:
        """Return the legend's names for a value that is no field."""
        shape = self.values.shape[1 + len(self.member) :]
        known = dict.fromkeys(("position", "momentum", "spin"), "xyz") | {"probability_by_valley": list(VALLEYS)}
        if last := getattr(self.values, "faces", known.get(self.name)):
            return [" ".join([*map(str, index[:-1]), last[index[-1]]]) for index in np.ndindex(shape)]
        return [str(i) for i in range(math.prod(shape))]

    def plane(self, cut: Cut | None, index: int) -> Plane:
        """Return the part of the grid to draw. A 3D grid is cut by default at the z of this frame's maximum."""
        if self.ndim < 3:
            if cut is not None:
                raise ValueError(f"cut picks a slice of a 3D grid, and this one is {self.ndim}D. Leave it out.")
            return Plane((), list(range(self.ndim)), "")
        if cut is None:
            size = abs_squared(self.stack(index)) if self.is_phase else abs(self[index])
            axis, at = 2, int(np.unravel_index(size.argmax(), size.shape)[2])
        elif isinstance(cut, tuple | list) and len(cut) == 2 and cut[0] in ("x", "y", "z"):
            axis = "xyz".index(cut[0])
            if not (low := self.axes[axis].min()) <= cut[1] <= (high := self.axes[axis].max()):
                raise ValueError(f"cut must lie on the grid, from {low:g} to {high:g}, got {cut[1]}.")
            at = int(abs(self.axes[axis] - cut[1]).argmin())
        else:
            raise ValueError(f'cut must be an axis and a position, such as ("z", 0.0), got {cut!r}.')
        caption = f", {axis_names(3, self.spectral)[axis]} = {self.axes[axis][at]:.4g} {self._axis_unit}".rstrip()
        return Plane((slice(None),) * axis + (at,), [each for each in range(3) if each != axis], caption)

    @property
    def _axis_unit(self) -> str:
        return self.units.momentum if self.spectral else self.units.length


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def _source(sol: SavedRun, name: str, wants_psi: bool) -> str | None:
    """Return the name of the saved value to draw from, or None for the final state."""
    if name in FROM_PSI:
        candidates = ["psi"] if wants_psi else [name, "psi"]
        return next((each for each in candidates if each in sol.saved and len(sol.times)), None)
    if name not in sol.saved:
        raise ValueError(f"{name!r} was not saved; this run has {list(sol.saved)}. Name it in save=.")
    if not len(sol.times):
        raise ValueError(f"{name!r} has no values, since the run reached no time in save_at. Save at earlier times.")
    return name


def _require_component(component: object, count: int) -> None:
    if not count:
        raise ValueError(
            f"component picks a part of a field, got {component!r} for a value that is none. Leave it out."
        )
    if not isinstance(component, int | np.integer) or not 0 <= component < count:
        raise ValueError(f"component must be an integer from 0 to {count - 1} here, got {component!r}.")


def member_index(sol: SavedRun, member: int | None) -> tuple[int, ...]:
    """Return the index that picks a member, which is empty for all members."""
    if member is None:
        return ()
    if not sol.members:
        raise ValueError(f"member picks one state of an ensemble, got {member!r} for a run of one state. Leave it out.")
    if not isinstance(member, int | np.integer) or not -sol.members <= member < sol.members:
        raise ValueError(f"member must be an integer from 0 to {sol.members - 1}, got {member!r}.")
    return (int(member) % sol.members,)
