"""Takes states of the sea through a run, and finds their electrons."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._domain import squares_by_row
from .._input import FieldValues
from .._model import Model
from .._running import BoundedSource, Integration, Method, Schedule, SnapshotStore, with_end_limits
from .._stepping import EngineOptions
from .sea import Axes, Sea, axes_that_vary, carried_axes, spinors


class MixesMoreError(Exception):
    """A `TimeDependent` varies along further axes than it seemed to, which are the arguments."""


def count(amplitudes: np.ndarray) -> float:
    """The electrons that they stand for."""
    return float(squares_by_row(amplitudes).sum())


class Evolution:
    """An *amplitude* is that of a mode of positive energy. Their array has the axes (member, spin, *grid.shape)."""

    def __init__(self, model: Model, schedule: Schedule, options: EngineOptions, mixing: Axes) -> None:
        self.model, self.schedule, self.mixing = with_end_limits(model, schedule), schedule, mixing
        self.options, self._axes = options, range(2, 2 + model.grid.ndim)
        self._electrons = lru_cache(maxsize=1)(lambda t: spinors(self.model, t, +1))
        for source in self.model.fields.sources:
            if isinstance(source, BoundedSource) and source.function and len(mixing) < model.grid.ndim:
                source.on_sample = self._require_no_more_mixing

    def sea(self, mask: np.ndarray) -> Sea:
        """Those modes, at the start."""
        return Sea(self.model, self.mixing, spinors(self.model, self.schedule.start, -1), mask)

    def probe(self, sea: Sea, method: Method, probes: int = 1) -> np.ndarray:
        """The amplitudes at the end, from so many states that stand in for all of that sea."""
        Integration(self.model, states := sea.at_random(probes), self.schedule, method, self.options).run(None, False)
        return self.amplitudes(states, self.schedule.end)

    def run(self, states: np.ndarray, method: Method, report: Callable[[int], None]) -> tuple[np.ndarray, np.ndarray]:
        """The number of electrons at each time that is saved, and the amplitudes at the end. It changes `states`."""

        def measure(psi: np.ndarray, t: float) -> dict[str, np.ndarray]:
            return {"number": np.asarray(count(self.amplitudes(psi, t)))}

        store = SnapshotStore(len(self.schedule.times))
        Integration(self.model, states, self.schedule, method, self.options).run(None, report, measure, store)
        return np.asarray(store.saved().get("number", [])), self.amplitudes(states, self.schedule.end)

    def amplitudes(self, states: np.ndarray, t: float) -> np.ndarray:
        spectra, bras = np.fft.fftn(states, axes=self._axes, norm="ortho"), self._bras(t)
        return np.asarray(sum(bras[:, c] * spectra[:, c, None] for c in range(self.model.components)))

    def density(self, amplitudes: np.ndarray) -> np.ndarray:
        """Of the electrons at the end. The modes that one state carries add up without their cross terms."""
        kets, grid = self._electrons(self.schedule.end), self.model.grid
        spectra = sum(kets[spin] * amplitudes[:, spin, None] for spin in range(len(kets)))
        squares = (abs(np.fft.ifftn(spectra, axes=self._axes, norm="ortho")) ** 2).sum(axis=(0, 1))
        return np.asarray(squares.mean(axis=carried_axes(self.model, self.mixing), keepdims=True) / grid.cell_volume)

    def _bras(self, t: float) -> np.ndarray:
        return np.asarray(
            self._electrons(t if self.model.fields.couplings_depend_on_time else self.schedule.end).conj()
        )

    def _require_no_more_mixing(self, t: float, values: FieldValues) -> None:
        if more := axes_that_vary(values) - set(self.mixing):
            raise MixesMoreError(*more)
