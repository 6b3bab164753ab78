"""Has the state, or each member of an ensemble, inspected now and then, and gives the warnings that come of it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from .._input import alerts
from .._model import Model
from .._stepping import diverged
from .inspector import EDGE_BAND, Inspector
from .survey import FieldSurvey


class AccuracyMonitor:
    """Each cause gets one warning. That is `held` if `doubts(t)` suspects another cause."""

    def __init__(self, model: Model, psi: np.ndarray, t: float) -> None:
        self.model, self.grid, self._survey = model, model.grid, FieldSurvey(model, t)
        self.doubts: Callable[[float], bool] | None = None
        self.held: list[str] = []
        self._is_ensemble, self._causes = psi.shape != model.state_shape, frozenset[str]()
        self._inspectors = [Inspector(self._survey) for _ in model.stacked(psi)]
        self.initial_probability = self.inspect(psi, t, first=True)
        self._at_start = self._copy()

    @property
    def horizon(self) -> float:
        """How long the run may go on before the next inspection."""
        return min(each.horizon for each in self._inspectors)

    @property
    def speed(self) -> float:
        """Of the fastest part of any state so far."""
        return max(each.speed for each in self._inspectors)

    @property
    def wavenumber(self) -> float:
        """The highest that was seen."""
        return max(math.hypot(*each.fronts) for each in self._inspectors)

    @property
    def concentration(self) -> list[float]:
        """For each axis, the largest share of a line's probability that was seen at one point."""
        return list(map(max, zip(*(each.concentration for each in self._inspectors), strict=True)))

    def for_trial(self) -> "AccuracyMonitor":
        """A monitor from the start, for a run that may be thrown away: it holds all its warnings back."""
        other = self._at_start._copy()
        other.doubts, other.held = lambda t: True, []
        return other

    def adopt(self, trial: "AccuracyMonitor") -> None:
        self._inspectors, self._causes, self.held = trial._inspectors, trial._causes, trial.held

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
        band_time = min(each.band_time for each in self._inspectors)
        speed = max(each.reachable_speed for each in self._inspectors)
        return min(band_time, 4 * EDGE_BAND * min(self.grid.lengths) / speed)

    def inspect(self, psi: np.ndarray, t: float, first: bool = False) -> np.ndarray:
        """Warn if there is cause, and return the probability: for an ensemble, that of each member."""
        self._survey.move_to(t)
        members = zip(self._inspectors, self.model.stacked(psi), strict=True)
        probabilities = np.array([inspector.inspect(member) for inspector, member in members])
        self._survey.move_to(t)  # which frees its fields
        if not (finite := np.isfinite(probabilities)).all():
            if first:
                raise ValueError("psi0 is too large: its norm overflows. Scale it down.")
            raise diverged(t, int(finite.argmin()) if self._is_ensemble else None)
        for cause in dict.fromkeys(cause for each in self._inspectors for cause in each.faults):
            if cause not in self._causes:
                self._causes |= {cause}
                self._warn(cause, t)
        return probabilities if self._is_ensemble else probabilities.reshape(())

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
            alerts.warn(self.grid.ranks, message)
