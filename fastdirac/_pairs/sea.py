"""The Dirac sea as few states as possible.

Along an axis on which no field varies, modes of different wavenumbers never mix. So one state carries all of those at
once, and only the other, *mixing* axes need a state for each mode. If all fields are uniform, each spin has one state.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce

import numpy as np

from .._model.input.components import FieldValues
from .._model.model import Model
from .._running.schedule import Schedule

Axes = tuple[int, ...]


def axes_that_vary(values: FieldValues) -> set[int]:
    return {axis for field in values.values() for axis in range(field.ndim) if np.ptp(field, axis).any()}


def mixing_axes(model: Model, schedule: Schedule) -> Axes:
    """As far as a few times show, for a `TimeDependent`."""
    axes = axes_that_vary(model.fields.static)
    for source in model.fields.sources:
        axes = axes.union(*map(axes_that_vary, [source.static, *(profile for _, profile in source.terms)]))
        for t in schedule.probes() if source.function else ():
            with suppress(Exception):  # a function need only suit the times that the steps ask for
                axes |= axes_that_vary(source.at(t))
    return tuple(sorted(axes))


class Sea:
    """The modes of negative energy that `mask` selects, with these `spinors`. Each has the Euclidean norm 1."""

    def __init__(self, model: Model, mixing: Axes, spinors: np.ndarray, mask: np.ndarray) -> None:
        self._model, self._spinors, self._mask = model, spinors, mask
        self.carried = tuple(axis for axis in range(model.grid.ndim) if axis not in mixing)
        places = np.argwhere(mask.any(axis=self.carried, keepdims=True)).tolist()
        slices = [tuple(i if axis in mixing else slice(None) for axis, i in enumerate(place)) for place in places]
        self._members = [(spin, where) for where in slices for spin in range(len(spinors))]

    def __len__(self) -> int:
        """In states."""
        return len(self._members)

    def batches(self, size: int) -> Iterator[np.ndarray]:
        """Ensembles of at most so many states."""
        for first in range(0, len(self), size):
            members = self._members[first : first + size]
            spectra = np.zeros((len(members), *self._model.state_shape), complex)
            for spectrum, (spin, where) in zip(spectra, members, strict=True):
                spectrum[:, *where] = self._spinors[spin][:, *where] * self._mask[where]
            yield self._in_space(spectra)

    def at_random(self) -> np.ndarray:
        """An ensemble of one state, that has all modes with random phases. On average it makes as many pairs."""
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(self._spinors), 1, *self._mask.shape)))
        return self._in_space((self._spinors * phases * self._mask).sum(axis=0)[None])

    def _in_space(self, spectra: np.ndarray) -> np.ndarray:
        return np.fft.ifftn(spectra, axes=range(2, spectra.ndim), norm="ortho", out=spectra)


def momenta(model: Model) -> np.ndarray:
    """The size of each mode's."""
    return np.asarray(model.delta * np.sqrt(sum(k**2 for k in model.grid.wavenumbers)))


def within(model: Model, share: float, axes: Axes) -> np.ndarray:
    """The modes below this share of the highest wavenumber, along these axes."""
    grid = model.grid
    bands = (abs(grid.wavenumbers[axis]) * grid.spacing[axis] <= share * math.pi for axis in axes)
    return np.asarray(reduce(np.logical_and, bands, np.ones(grid.shape, bool)))
