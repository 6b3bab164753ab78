"""Inspects one state for a coarse grid, a small box and a jump at the box's face."""

import math
from copy import copy

import numpy as np

from .._domain import TOP_BAND, LocalGrid, abs_squared
from .field_bounds import FieldBounds

UNRESOLVED = 1e-6  # too much probability in the top band of wavenumbers
EDGE_BAND, AWAY, WRAPPED = 1 / 64, 1e-3, 1e-4  # probability within this fraction of the box from a face
FRONT = 1e-4  # the probability beyond the front of a spectrum
BEYOND_FRONT = 1.25  # a margin on its wavenumber
LINES = 16  # that are sampled along each axis


class Inspector:
    """An inspector follows one state through a run. `horizon` is the time that may pass until the next inspection.

    `fronts` and `concentration` hold, for each axis, the highest wavenumber that any inspection saw, and the
    largest share of a line's probability at one point. `faults` has the last inspection's messages, by their causes.
    """

    def __init__(self, bounds: FieldBounds) -> None:
        self._bounds, self.model, self.grid = bounds, bounds.model, bounds.model.grid
        self.horizon = self.band_time = math.inf
        self.initial_probability = math.nan
        self.fronts, self.concentration = [0.0] * self.grid.ndim, [0.0] * self.grid.ndim
        self.faults: dict[str, str] = {}
        layers = self.model.layers
        absorbing = layers.axes if layers and layers.can_stop(bounds.top_speed) else []
        self._axes = [axis for axis, n in enumerate(self.grid.shape) if n >= 4]
        self._resolving = self._axes
        self._open = [axis for axis in self._axes if axis not in absorbing]  # on which the state can get to the faces
        self._clear = [axis for axis in self._open if not bounds.is_a_strip_along(axis)]  # on which it should not
        self._wrapped: dict[int, float] = {}
        self._at_faces = [0.0] * self.grid.ndim  # the most probability that was seen there

    @property
    def speed(self) -> float:
        """The speed of the fastest part of the state so far."""
        return self.model.free.group_speed(max(self.grid.lowest_wavenumber, math.hypot(*self.fronts)))

    @property
    def reachable_speed(self) -> float:
        """The highest speed that the fields can give to the state, but for a part too small to be warned of."""
        return self._bounds.reachable_speed(BEYOND_FRONT * max(self.grid.lowest_wavenumber, math.hypot(*self.fronts)))

    def copy(self) -> "Inspector":
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items() if type(value) in (list, dict)})
        return other

    def inspect(self, psi: np.ndarray) -> float:
        """Inspect the state at the time of the bounds, and return its probability, which may be NaN or infinite."""
        with np.errstate(over="ignore"):
            density = abs_squared(psi)
            probability = self.grid.integral(density)
        if first := math.isnan(self.initial_probability):
            self.initial_probability = probability
        self.horizon, self.faults = math.inf, {}
        if 0 < probability < math.inf:
            # What an absorber leaves behind may be noise, so all is weighed against the start.
            density *= self.grid.cell_volume / self.initial_probability
            profiles = {axis: self._profile(density, axis) for axis in self._open}
            self._check_faces(profiles)
            self._check_resolution(psi, density, first)
            self._check_edges(profiles, first)
        return probability

    def _check_resolution(self, psi: np.ndarray, density: np.ndarray, first: bool) -> None:
        for axis in self._axes:
            lines = SampledLines(self.grid, psi, density, axis)
            beyond, highest = lines.beyond(), math.pi / self.grid.spacing[axis]
            self.fronts[axis] = max(self.fronts[axis], highest * np.count_nonzero(beyond > FRONT) / (len(beyond) - 1))
            self.concentration[axis] = max(self.concentration[axis], lines.concentration())
            if axis not in self._resolving:
                continue
            if (top := _top_band(beyond)) <= UNRESOLVED:
                self._expect_acceleration(axis, np.count_nonzero(beyond > UNRESOLVED) / (len(beyond) - 1))
                continue
            self._resolving, n = [], self.grid.shape[axis]
            if self._at_faces[axis] > top and self._notes_a_jump(axis, any_kind=True):
                continue
            if first and _top_band(lines.beyond(without_faces=True)) < top / 100:
                self.faults["psi0 jumps"] = (
                    f"psi0 jumps at the faces of the box along {'xyz'[axis]}, which are one place since the box is "
                    "periodic. Make it periodic, or use a box in which it dies out."
                )
            else:
                self.faults["unresolved"] = (
                    f"The grid does not resolve the state at t = {self._bounds.t:g}: {top:.1e} of the probability lies "
                    f"in the highest wavenumbers along {'xyz'[axis]}. Use more points on that axis, such as {2 * n} "
                    f"for {n}, or smoother data."
                )

    def _expect_acceleration(self, axis: int, front: float) -> None:
        """Look again before the forces can push the spectrum's `front` through the top band and round."""
        model, highest = self.model, math.pi / self.grid.spacing[axis]
        force, reach = self._bounds.force_and_reach(axis)
        if force and (model.fields.depend_on_time or front + reach / highest > TOP_BAND):
            self.horizon = min(self.horizon, (2 - TOP_BAND - front) * highest * model.delta / force)
            self.band_time = min(self.band_time, 2 * (1 - TOP_BAND) * highest * model.delta / force)

    def _profile(self, density: np.ndarray, axis: int) -> np.ndarray:
        """Return the probability within each number of cells of a face."""
        grid = self.grid
        profile = density.sum(axis=tuple(j for j in range(grid.ndim) if j != axis))
        profile = grid.ranks.sum(profile) if axis else np.concatenate(grid.ranks.all(profile))
        return np.cumsum(profile + profile[::-1])

    def _check_faces(self, profiles: dict[int, np.ndarray]) -> None:
        for axis, inwards in profiles.items():
            seen, now = self._at_faces[axis], float(inwards[_band(inwards) - 1])
            self._at_faces[axis] = max(seen, now)
            # A state that only arrives there gets the warning of a small box.
            stays = now > AWAY and (axis not in self._clear or axis not in self._wrapped)
            may_be_new = self.model.fields.depend_on_time or seen <= AWAY
            if stays and may_be_new and self._notes_a_jump(axis, any_kind=False):
                self._open = self._resolving = self._clear = []
                return

    def _notes_a_jump(self, axis: int, any_kind: bool) -> bool:
        """Tell whether a field jumps at the faces of an axis, and if so note that fault."""
        if found := self._bounds.face_jump(axis, any_kind):
            name, jump = found
            gauge = " A uniform electric field can be a uniform A(t), which has no jump." * (name == "V")
            self.faults["a field jumps"] = (
                f"{name} jumps by {jump.size:.3g} at the faces of the box along {'xyz'[axis]}, which are one place "
                f"since the box is periodic, and the state is there by t = {self._bounds.t:g}. Make {name} periodic, "
                f"or keep the state away with a larger box or absorber=fd.Absorber(width).{gauge * jump.sloped}"
            )
        return bool(found)

    def _check_edges(self, profiles: dict[int, np.ndarray], first: bool) -> None:
        layers = self.model.layers
        for axis in self._clear:
            inwards, band = profiles[axis], _band(profiles[axis])
            wrapped = self._wrapped.setdefault(axis, max(WRAPPED, 30 * inwards[band - 1]))
            if first and inwards[band - 1] > AWAY:
                self._clear = [other for other in self._clear if other != axis]
            elif inwards[band - 1] <= wrapped:
                # The front cannot cross the far band sooner than this.
                cells = int(np.searchsorted(inwards, wrapped)) + band
                self.horizon = min(self.horizon, cells * self.grid.spacing[axis] / self.reachable_speed)
            elif not (layers and axis in layers.axes and layers.can_stop(self.speed)):
                self._clear = []
                is_weak = layers and axis in layers.axes
                self.faults["wraps"] = (
                    f"The state has reached the edge of the box along {'xyz'[axis]} by t = {self._bounds.t:g}, and "
                    "wraps round to the other side. Use a larger box, or "
                    + ("the Absorber's default strength." if is_weak else "absorber=fd.Absorber(width).")
                )
                return


def _band(inwards: np.ndarray) -> int:
    return math.ceil(EDGE_BAND * len(inwards))


def _top_band(beyond: np.ndarray) -> float:
    return float(beyond[math.ceil(TOP_BAND * (len(beyond) - 1))])


class SampledLines:
    """A few lines of the state along `axis`, drawn by their share of the `density`."""

    def __init__(self, grid: LocalGrid, psi: np.ndarray, density: np.ndarray, axis: int) -> None:
        self._ranks, self._axis = grid.ranks, axis
        weights = density.sum(axis=axis, keepdims=True)
        if grid.ndim == 1:
            self._values, self._weights = psi[:, None], weights
            return
        cumulative = np.cumsum(weights if axis else self._ranks.sum(weights))
        quantiles = (np.arange(LINES) + 0.5) / LINES * cumulative[-1]
        drawn, counts = np.unique(np.searchsorted(cumulative, quantiles), return_counts=True)
        index = [i for j, i in enumerate(np.unravel_index(drawn, weights.shape)) if j != axis]
        lines = np.array([np.moveaxis(component, axis, -1)[tuple(index)] for component in psi])
        self._values = lines if axis else np.concatenate(self._ranks.all(lines), axis=-1)
        self._weights = counts * (cumulative[-1] / LINES)

    def concentration(self) -> float:
        """Return the largest share of a line's probability at one point."""
        density = abs_squared(self._values)
        return float(self._ranks.max((density.max(axis=1) / (density.sum(axis=1) + 1e-300)).max()))

    def beyond(self, without_faces: bool = False) -> np.ndarray:
        """Return the probability at or beyond each |wavenumber|."""
        values, n = self._values, self._values.shape[-1]
        if without_faces:
            from_face = np.minimum(np.arange(n), n - np.arange(n)) / n
            values = values * np.sin(np.pi * np.minimum(0.5, 4 * from_face)) ** 4
        power = abs_squared(np.fft.fft(values))
        shares = (power * (self._weights / np.maximum(power.sum(axis=1), 1e-300))[:, None]).sum(axis=0)
        by_size = shares[: n // 2 + 1].copy()
        by_size[1 : (n + 1) // 2] += shares[: n // 2 : -1]
        return np.cumsum((self._ranks.sum(by_size) if self._axis else by_size)[::-1])[::-1]
