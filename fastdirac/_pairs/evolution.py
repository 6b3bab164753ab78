"""Takes states of the sea through a run, and finds their electrons."""

from functools import lru_cache

import numpy as np

from .._domain import squares_by_row
from .._fields import probing
from .._model import Model
from .._running import Integration, Method, Observer, Recorder, Schedule
from .._stepping import EngineOptions
from .sea import Axes, Sea, axes_that_vary, carried_axes, spinors


def mixing_axes(model: Model, schedule: Schedule, method: Method, options: EngineOptions) -> Axes:
    """Return the axes along which any field varies. For a `TimeDependent`, a rehearsal of the run shows them."""
    model = model.during(schedule.start, schedule.end)
    fields, ndim = model.fields, model.grid.ndim
    parts = (fields.constant, *(part for source in fields.driven for part in (source.static, *source.profiles)))
    axes = set[int]().union(*(axes_that_vary(part.values) for part in parts))
    for source in fields.functions:
        axes = axes.union(*map(axes_that_vary, probing.values_at(source, schedule.probes())))
    if fields.functions and len(axes) < ndim:
        for source in fields.functions:
            source.listeners.append(lambda t, values: axes.update(axes_that_vary(values)))
        Integration(model, np.ones(model.state_shape, complex), schedule, method, options).run()
    return tuple(sorted(axes))


def count(amplitudes: np.ndarray) -> float:
    """The electrons that they stand for."""
    return float(squares_by_row(amplitudes).sum())


class Evolution:
    """An *amplitude* is that of a mode of positive energy. Their array has the axes (member, spin, *grid.shape)."""

    def __init__(self, model: Model, schedule: Schedule, options: EngineOptions, mixing: Axes) -> None:
        self.model, self.schedule, self.mixing = model.during(schedule.start, schedule.end), schedule, mixing
        self.options, self._axes = options, range(2, 2 + model.grid.ndim)
        self._electrons = lru_cache(maxsize=1)(lambda t: spinors(self.model, t, +1))

    def sea(self, mask: np.ndarray) -> Sea:
        """Those modes, at the start."""
        return Sea(self.model, self.mixing, spinors(self.model, self.schedule.start, -1), mask)

    def probe(self, sea: Sea, method: Method, probes: int = 1) -> np.ndarray:
        """The amplitudes at the end, from so many states that stand in for all of that sea."""
        Integration(self.model, states := sea.at_random(probes), self.schedule, method, self.options).run()
        return self.amplitudes(states, self.schedule.end)

    def run(self, states: np.ndarray, method: Method, progress: Observer) -> tuple[np.ndarray, np.ndarray]:
        """Evolve `states` in place. Return the number of electrons at each save time, and the amplitudes at the end."""
        recorder = Recorder(lambda run, t: {"number": np.asarray(count(self.amplitudes(run.psi, t)))})
        Integration(self.model, states, self.schedule, method, self.options).run(progress, recorder)
        return np.asarray(recorder.saved().get("number", [])), self.amplitudes(states, self.schedule.end)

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
