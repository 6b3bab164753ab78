"""Warnings for the two silent ways in which a run goes wrong: a coarse grid and a small box."""

import math
from copy import copy
from typing import Any

import numpy as np

from .._model import alerts
from .._model.equation import Dirac
from .._model.grid import abs_squared

TOP_BAND, UNRESOLVED = 7 / 8, 1e-6  # too much probability above this fraction of the highest wavenumber
EDGE_BAND, AWAY, WRAPPED = 1 / 64, 1e-3, 1e-4  # probability within this fraction of the box from a face
LINES = 16


class Watch:
    def __init__(self, eq: Dirac, psi: np.ndarray, t: float) -> None:
        self.eq, self.grid = eq, eq.grid
        absorber = eq.absorber
        absorbing = absorber._axes(eq.grid) if absorber and absorber._is_strong(eq.eps) else []
        self._resolving = [axis for axis, n in enumerate(eq.grid.shape) if n >= 4]
        self._clear = [axis for axis in self._resolving if axis not in absorbing]
        self.horizon = math.inf  # how long the run may go on before the next look
        self.initial_probability, self._band_time = 0.0, math.inf
        self._forces: dict[int, tuple[float, float]] = {}
        self._wrapped: dict[int, float] = {}
        self._held: list[str] | None = None
        self.look(psi, t, first=True)

    def rehearsal(self) -> "Watch":
        """A watch for a run that may be thrown away: it holds its warnings back."""
        other = copy(self)
        other._held = []
        return other

    def adopt(self, rehearsal: "Watch") -> None:
        self._resolving, self._clear = rehearsal._resolving, rehearsal._clear
        for message in rehearsal._held or []:
            self._warn(message)

    def longest_step(self, span: float) -> float:
        """For a method that could take any step: one in which a packet can hardly slip through a face unseen."""
        if abs(span) <= self.horizon:
            return math.inf
        return min(self._band_time, 4 * EDGE_BAND * self.eq.eps * min(high - low for low, high in self.grid.bounds))

    def look(self, psi: np.ndarray, t: float, first: bool = False) -> float:
        """Warn if there is cause, and return the probability."""
        with np.errstate(over="ignore"):
            density = abs_squared(psi)
            probability = self.grid._integral(density)
        if not math.isfinite(probability):
            if first:
                raise ValueError("psi0 is too large: its norm overflows. Scale it down.")
            raise FloatingPointError(
                f"The state turned non-finite by t = {t:g}. Look for a potential that is too strong for this dt."
            )
        if first:
            self.initial_probability = probability
        self.horizon = math.inf
        if probability > 0:
            # What an absorber leaves behind may be noise, so all is weighed against the start.
            density *= self.grid.cell_volume / self.initial_probability
            self._check_resolution(psi, density, t)
            self._check_edges(density, t, first)
        return probability

    def _check_resolution(self, psi: np.ndarray, density: np.ndarray, t: float) -> None:
        for axis in self._resolving:
            beyond = self._spectrum_beyond(psi, density, axis)
            if (top := beyond[math.ceil(TOP_BAND * (len(beyond) - 1))]) > UNRESOLVED:
                self._resolving = []
                n = self.grid.shape[axis]
                self._warn(
                    f"The grid does not resolve the state at t = {t:g}: {top:.1e} of the probability lies in the "
                    f"highest wavenumbers along {'xyz'[axis]}. Use more points on that axis, such as {2 * n} for {n}, "
                    "or smoother data."
                )
                return
            self._expect_acceleration(axis, np.count_nonzero(beyond > UNRESOLVED) / (len(beyond) - 1), t)

    def _expect_acceleration(self, axis: int, front: float, t: float) -> None:
        """Look again before the forces can push the spectrum's `front` through the top band and round."""
        eq, highest = self.eq, math.pi / self.grid.spacing[axis]
        if eq._sources or axis not in self._forces:
            self._forces[axis] = _force_and_drop(eq, eq.potentials(t), axis)
        force, drop = self._forces[axis]
        reach = math.sqrt((eq.eps * drop) ** 2 + 2 * eq.nu * drop) / eq.delta
        if force and (eq._sources or front + reach / highest > TOP_BAND):
            self.horizon = min(self.horizon, (2 - TOP_BAND - front) * highest * eq.delta / force)
            self._band_time = min(self._band_time, 2 * (1 - TOP_BAND) * highest * eq.delta / force)

    def _spectrum_beyond(self, psi: np.ndarray, density: np.ndarray, axis: int) -> np.ndarray:
        """The probability at or beyond each |wavenumber|.

        It is estimated from a few lines, drawn by their weight: a full transform would cost several steps.
        """
        ranks = self.grid._ranks
        weights = density.sum(axis=axis, keepdims=True)
        cumulative = np.cumsum(weights if axis else ranks.sum(weights))
        quantiles = (np.arange(LINES) + 0.5) / LINES * cumulative[-1]
        drawn, counts = np.unique(np.searchsorted(cumulative, quantiles), return_counts=True)
        index: Any = [i for j, i in enumerate(np.unravel_index(drawn, weights.shape)) if j != axis]
        lines = np.moveaxis(psi, axis + 1, -1)[:, *index].reshape(len(psi), len(drawn), -1)
        power = abs_squared(np.fft.fft(lines if axis else np.concatenate(ranks.all(lines), axis=-1)))
        shares = (counts[:, None] * power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        modes = np.arange(len(shares))
        by_size = np.bincount(np.minimum(modes, len(modes) - modes), shares * (cumulative[-1] / LINES))
        return np.cumsum((ranks.sum(by_size) if axis else by_size)[::-1])[::-1]

    def _check_edges(self, density: np.ndarray, t: float, first: bool) -> None:
        grid = self.grid
        for axis in self._clear:
            profile = density.sum(axis=tuple(j for j in range(grid.ndim) if j != axis))
            profile = grid._ranks.sum(profile) if axis else np.concatenate(grid._ranks.all(profile))
            inwards = np.cumsum(profile + profile[::-1])  # the probability within so many cells of a face
            band = math.ceil(EDGE_BAND * len(profile))
            wrapped = self._wrapped.setdefault(axis, max(WRAPPED, 30 * inwards[band - 1]))
            if first and inwards[band - 1] > AWAY:
                self._clear = [other for other in self._clear if other != axis]
            elif inwards[band - 1] > wrapped:
                self._clear = []
                self._warn(
                    f"The state has reached the edge of the box along {'xyz'[axis]} by t = {t:g}, and wraps round to "
                    "the other side. Use a larger box, or absorber=fd.Absorber(width)."
                )
                return
            else:
                # Nothing outruns light, so the front cannot cross the far band sooner than this.
                cells = int(np.searchsorted(inwards, wrapped)) + band
                self.horizon = min(self.horizon, cells * grid.spacing[axis] * self.eq.eps)

    def _warn(self, message: str) -> None:
        if self._held is not None:
            self._held.append(message)
            return
        alerts.warn_together(self.grid._ranks, message)


def _force_and_drop(eq: Dirac, fields: dict[str, np.ndarray], axis: int) -> tuple[float, float]:
    """Bounds on the force along an axis, and on the energy that the potentials can give."""
    force = drop = 0.0
    for name, field in fields.items():
        scale = {"mass": eq.eps**-2, "absorption": 0.0}.get(name, 1.0)
        change = np.diff(field, axis=axis)
        steepest, high, minus_low = eq.grid._ranks.max(
            [max(change.max(initial=0), -change.min(initial=0)), field.max(), -field.min()]
        )
        force, drop = force + scale * steepest / eq.grid.spacing[axis], drop + scale * (high + minus_low)
    return float(force), float(drop)
