"""The observer that has each state inspected now and then, and gives the warnings that come of it."""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from .._input import alerts
from .._model import Model
from .._running import Integration, Observer
from .._stepping import diverged
from .field_bounds import FieldBounds
from .inspector import EDGE_BAND, Inspector

# Steps between two inspections of the state, which cost about a step each.
SOONEST_INSPECTION, ROUTINE_INSPECTION = 16, 512


class AccuracyMonitor(Observer):
    """An observer that gives each cause one warning. That is `held` back while `doubts(t)` suspects another cause."""

    def __init__(self, model: Model, psi: np.ndarray, t: float) -> None:
        self.model, self.grid, self._bounds = model, model.grid, FieldBounds(model, t)
        self.doubts: Callable[[float], bool] | None = None
        self.held: list[str] = []
        self._is_ensemble, self._causes = psi.shape != model.state_shape, frozenset[str]()
        self._inspectors = [Inspector(self._bounds) for _ in model.stacked(psi)]
        self._inspect(psi, t, first=True)
        self.initial_probability, self._inspected_step = self.probability, 0
        self._at_start = self._copy()

    @property
    def speed(self) -> float:
        """The speed of the fastest part of any state so far."""
        return max(each.speed for each in self._inspectors)

    @property
    def wavenumber(self) -> float:
        """The highest wavenumber that was seen."""
        return max(math.hypot(*each.fronts) for each in self._inspectors)

    @property
    def concentration(self) -> list[float]:
        """The largest share of a line's probability that was seen at one point, for each axis."""
        return list(map(max, zip(*(each.concentration for each in self._inspectors), strict=True)))

    def for_trial(self) -> "AccuracyMonitor":
        """Return a monitor from the start, for a run that may be thrown away: it holds all its warnings back."""
        other = self._at_start._copy()
        other.doubts, other.held = lambda t: True, []
        return other

    def adopt(self, trial: "AccuracyMonitor") -> None:
        """Take over the findings of a trial that turned out to be the run."""
        self._inspectors, self._causes, self.held = trial._inspectors, trial._causes, trial.held

    def steps_until_due(self, run: Integration) -> float:
        soonest = min(SOONEST_INSPECTION, max(1, run.method.integrator.shortest_watch / abs(run.dt)))
        gap = min(max(ROUTINE_INSPECTION, run.total_steps / 16), max(soonest, self._horizon / abs(run.dt)))
        return self._inspected_step + gap - run.steps

    def at_pause(self, run: Integration) -> None:
        if self.steps_until_due(run) < 1:
            self._inspected_step = run.steps
            self._inspect(*run.glance())

    def at_end(self, run: Integration) -> None:
        self._inspect(run.psi, run.t)
        if not self.doubts:
            self.release()

    def release(self) -> None:
        """Give the warnings that were held back."""
        held, self.held, self.doubts = self.held, [], None
        for message in held:
            alerts.warn(self.grid.ranks, message)

    def longest_step(self, span: float) -> float:
        """Return a step in which a packet can hardly slip through a face unseen, for a method that could take any."""
        if abs(span) <= self._horizon:
            return math.inf
        band_time = min(each.band_time for each in self._inspectors)
        speed = max(each.reachable_speed for each in self._inspectors)
        return min(band_time, 4 * EDGE_BAND * min(self.grid.lengths) / speed)

    def _inspect(self, psi: np.ndarray, t: float, first: bool = False) -> None:
        """Warn if there is cause. Note each member's `probability`, and how long the run may go on unseen."""
        self._bounds.move_to(t)
        members = zip(self._inspectors, self.model.stacked(psi), strict=True)
        probabilities = np.array([inspector.inspect(member) for inspector, member in members])
        self._bounds.move_to(t)  # which frees its fields
        if not (finite := np.isfinite(probabilities)).all():
            if first:
                raise ValueError("psi0 is too large: its norm overflows. Scale it down.")
            raise diverged(t, int(finite.argmin()) if self._is_ensemble else None)
        for cause in dict.fromkeys(cause for each in self._inspectors for cause in each.faults):
            if cause not in self._causes:
                self._causes |= {cause}
                self._warn(cause, t)
        self.probability = probabilities if self._is_ensemble else probabilities.reshape(())
        self._horizon = min(each.horizon for each in self._inspectors)

    def _copy(self) -> "AccuracyMonitor":
        other = copy(self)
        other._inspectors = [each.copy() for each in self._inspectors]
        return other

    def _warn(self, cause: str, t: float) -> None:
        members = [i for i, each in enumerate(self._inspectors) if cause in each.faults]
        message = self._inspectors[members[0]].faults[cause]
        if self._is_ensemble:
            message += alerts.of_members(members)
        if self.doubts and self.doubts(t):
            self.held.append(message)
        else:
            alerts.warn(self.grid.ranks, message, alerts.GridWarning if cause == "unresolved" else alerts.BoxWarning)
