"""Inspects the state now and then, and warns of a coarse grid, a small box and a jump at the box's face."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from ..._model import alerts
from ..._model.fourier import TOP_BAND
from ..._model.input.components import FieldValues
from ..._model.local_grid import abs_squared
from ..._model.model import Model
from ..._stepping.propagator import diverged
from . import slopes
from .spectra import SampledLines

UNRESOLVED = 1e-6  # too much probability in the top band of wavenumbers
EDGE_BAND, AWAY, WRAPPED = 1 / 64, 1e-3, 1e-4  # probability within this fraction of the box from a face
FRONT = 1e-4  # the probability beyond the front of a spectrum


class AccuracyMonitor:
    """`horizon` is how long the run may go on before the next inspection.

    `fronts` and `concentration` hold, for each axis, the highest wavenumber that any inspection saw, and the
    largest share of a line's probability at one point. A warning is `held` if `doubts(t)` suspects another cause.
    """

    def __init__(self, model: Model, psi: np.ndarray, t: float) -> None:
        self.model, self.grid = model, model.grid
        self.horizon, self.initial_probability = math.inf, 0.0
        self.fronts, self.concentration = [0.0] * model.grid.ndim, [0.0] * model.grid.ndim
        self.doubts: Callable[[float], bool] | None = None
        self.held: list[str] = []
        self._band_time, self._top_speed, layers = math.inf, _top_speed(model), model.layers
        absorbing = layers.axes if layers and layers.stop(self._top_speed) else []
        self._axes = [axis for axis, n in enumerate(model.grid.shape) if n >= 4]
        self._resolving = self._axes
        self._clear = [axis for axis in self._axes if axis not in absorbing]
        self._open = self._clear  # the axes on which the state can get to the faces
        self._forces: dict[int, tuple[float, float]] = {}
        self._wrapped: dict[int, float] = {}
        self._at_faces = [0.0] * model.grid.ndim  # the most probability that was seen there
        self._fields: FieldValues | None = None
        self.inspect(psi, t, first=True)
        self._at_start = self._copy()

    @property
    def speed(self) -> float:
        """Of the fastest part of the state so far."""
        lowest = 2 * np.pi / max(self.grid.lengths)
        return self.model.free.group_speed(max(lowest, math.hypot(*self.fronts)))

    def for_trial(self) -> "AccuracyMonitor":
        """A monitor from the start, for a run that may be thrown away: it holds all its warnings back."""
        other = self._at_start._copy()
        other.doubts, other.held = lambda t: True, []
        return other

    def adopt(self, trial: "AccuracyMonitor") -> None:
        self._resolving, self._clear, self._open = trial._resolving, trial._clear, trial._open
        self.held = trial.held

    @contextmanager
    def holding(self) -> Iterator[None]:
        """What is still held at the end is given, or noted on the exception that ends the run."""
        try:
            yield
        except BaseException as stop:
            for message in self.held:
                stop.add_note(f"Before that, perhaps because dt is too long: {message}")
            raise
        finally:
            self.doubts = None  # it refers to this monitor
        for message in self.held:
            alerts.warn(self.grid.ranks, message)

    def longest_step(self, span: float) -> float:
        """For a method that could take any step: one in which a packet can hardly slip through a face unseen."""
        if abs(span) <= self.horizon:
            return math.inf
        return min(self._band_time, 4 * EDGE_BAND * min(self.grid.lengths) / self.model.free.light_speed)

    def inspect(self, psi: np.ndarray, t: float, first: bool = False) -> float:
        """Warn if there is cause, and return the probability."""
        with np.errstate(over="ignore"):
            density = abs_squared(psi)
            probability = self.grid.integral(density)
        if not math.isfinite(probability):
            if first:
                raise ValueError("psi0 is too large: its norm overflows. Scale it down.")
            raise diverged(t)
        if first:
            self.initial_probability = probability
        self.horizon = math.inf
        if probability > 0:
            # What an absorber leaves behind may be noise, so all is weighed against the start.
            density *= self.grid.cell_volume / self.initial_probability
            profiles = {axis: self._profile(density, axis) for axis in self._open}
            self._check_faces(profiles, t)
            self._check_resolution(psi, density, t, first)
            self._check_edges(profiles, t, first)
        self._fields = None
        return probability

    def _copy(self) -> "AccuracyMonitor":
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items() if type(value) in (list, dict)})
        return other

    def _fields_at(self, t: float) -> FieldValues:
        self._fields = self._fields or self.model.fields.at(t)
        return self._fields

    def _check_resolution(self, psi: np.ndarray, density: np.ndarray, t: float, first: bool) -> None:
        for axis in self._axes:
            lines = SampledLines(self.grid, psi, density, axis)
            beyond, highest = lines.beyond(), math.pi / self.grid.spacing[axis]
            self.fronts[axis] = max(self.fronts[axis], highest * np.count_nonzero(beyond > FRONT) / (len(beyond) - 1))
            self.concentration[axis] = max(self.concentration[axis], lines.concentration())
            if axis not in self._resolving:
                continue
            if (top := _top_band(beyond)) <= UNRESOLVED:
                self._expect_acceleration(axis, np.count_nonzero(beyond > UNRESOLVED) / (len(beyond) - 1), t)
                continue
            self._resolving, n = [], self.grid.shape[axis]
            if self._at_faces[axis] > top and (message := self._jump(axis, t, any_kind=True)):
                self._warn(message, t)
            elif first and _top_band(lines.beyond(without_faces=True)) < top / 100:
                self._warn(
                    f"psi0 jumps at the faces of the box along {'xyz'[axis]}, which are one place since the box is "
                    "periodic. Make it periodic, or use a box in which it dies out.",
                    t,
                )
            else:
                self._warn(
                    f"The grid does not resolve the state at t = {t:g}: {top:.1e} of the probability lies in the "
                    f"highest wavenumbers along {'xyz'[axis]}. Use more points on that axis, such as {2 * n} for {n}, "
                    "or smoother data.",
                    t,
                )

    def _expect_acceleration(self, axis: int, front: float, t: float) -> None:
        """Look again before the forces can push the spectrum's `front` through the top band and round."""
        model, highest = self.model, math.pi / self.grid.spacing[axis]
        if model.fields.depend_on_time or axis not in self._forces:
            self._forces[axis] = _force_and_drop(model, self._fields_at(t), axis)
        force, drop = self._forces[axis]
        reach = model.free.wavenumber_at(drop)
        if force and (model.fields.depend_on_time or front + reach / highest > TOP_BAND):
            self.horizon = min(self.horizon, (2 - TOP_BAND - front) * highest * model.delta / force)
            self._band_time = min(self._band_time, 2 * (1 - TOP_BAND) * highest * model.delta / force)

    def _profile(self, density: np.ndarray, axis: int) -> np.ndarray:
        """The probability within each number of cells of a face."""
        grid = self.grid
        profile = density.sum(axis=tuple(j for j in range(grid.ndim) if j != axis))
        profile = grid.ranks.sum(profile) if axis else np.concatenate(grid.ranks.all(profile))
        return np.asarray(np.cumsum(profile + profile[::-1]))

    def _check_faces(self, profiles: dict[int, np.ndarray], t: float) -> None:
        for axis, inwards in profiles.items():
            seen, now = self._at_faces[axis], float(inwards[_band(inwards) - 1])
            self._at_faces[axis] = max(seen, now)
            # A state that only arrives there gets the warning of a small box.
            stays = now > AWAY and (axis not in self._clear or axis not in self._wrapped)
            if (
                stays
                and (self.model.fields.depend_on_time or seen <= AWAY)
                and (message := self._jump(axis, t, any_kind=False))
            ):
                self._open = self._resolving = self._clear = []
                self._warn(message, t)
                return

    def _jump(self, axis: int, t: float, any_kind: bool) -> str | None:
        """A step with flat sides may be meant, and is named only if it does harm."""
        for name, field in self._fields_at(t).items():
            jump = slopes.face_jump(self.grid, field, axis) if name != "absorption" else None
            if jump and (any_kind or jump.sloped):
                gauge = " A uniform electric field can be a uniform A(t), which has no jump." * (name == "V")
                return (
                    f"{name} jumps by {jump.size:.3g} at the faces of the box along {'xyz'[axis]}, which are one place "
                    f"since the box is periodic, and the state is there by t = {t:g}. Make {name} periodic, or keep "
                    f"the state away with a larger box or absorber=fd.Absorber(width).{gauge * jump.sloped}"
                )
        return None

    def _check_edges(self, profiles: dict[int, np.ndarray], t: float, first: bool) -> None:
        layers = self.model.layers
        for axis in self._clear:
            inwards, band = profiles[axis], _band(profiles[axis])
            wrapped = self._wrapped.setdefault(axis, max(WRAPPED, 30 * inwards[band - 1]))
            if first and inwards[band - 1] > AWAY:
                self._clear = [other for other in self._clear if other != axis]
            elif inwards[band - 1] <= wrapped:
                # The front cannot cross the far band sooner than this.
                cells = int(np.searchsorted(inwards, wrapped)) + band
                self.horizon = min(self.horizon, cells * self.grid.spacing[axis] / self._top_speed)
            elif not (layers and axis in layers.axes and layers.stop(self.speed)):
                self._clear = []
                stronger = layers and axis in layers.axes
                self._warn(
                    f"The state has reached the edge of the box along {'xyz'[axis]} by t = {t:g}, and wraps round to "
                    "the other side. Use a larger box, or "
                    + ("the Absorber's default strength." if stronger else "absorber=fd.Absorber(width)."),
                    t,
                )
                return

    def _warn(self, message: str, t: float) -> None:
        if self.doubts and self.doubts(t):
            self.held.append(message)
        else:
            alerts.warn(self.grid.ranks, message)


def _top_speed(model: Model) -> float:
    """Of anything on this grid. Far below the speed of light, the state needs far fewer inspections."""
    free = model.free
    return free.light_speed if model.fields.couplings else free.group_speed(math.pi / min(model.grid.spacing))


def _band(inwards: np.ndarray) -> int:
    return math.ceil(EDGE_BAND * len(inwards))


def _top_band(beyond: np.ndarray) -> float:
    return float(beyond[math.ceil(TOP_BAND * (len(beyond) - 1))])


def _force_and_drop(model: Model, fields: FieldValues, axis: int) -> tuple[float, float]:
    """Bounds on the force along an axis, and on the energy that the potentials can give."""
    force = drop = 0.0
    for name, field in fields.items():
        if name != "absorption":
            scale, (low, high) = model.fields.energy_scale(name), model.grid.extremes(field)
            force += (
                scale * slopes.steepest(model.grid, field, axis).change / model.grid.spacing[axis] if high > low else 0
            )
            drop += scale * (high - low)
    return force, drop
