"""The interface of the sums behind `Flux` and `Escaped`, and the measurements that both use."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._domain import abs_squared
from .._input import alerts
from .._model import Model, observables
from .._running import Integration
from .energies import Band

MOVING = 0.05  # of the state's highest speed: slower probability is taken to stay where it is
FLAT = 1e-8  # of the steepest slope of a field's square


class Sample(NamedTuple):
    t: float
    weight: float
    since: float  # the time of the sample before it
    steps: int  # of the run since then
    is_late: bool  # whether the run may end soon


class Fault(NamedTuple):
    """A fault of a spectrum. Its `size` has an entry for each member, which counts from 1 on."""

    size: np.ndarray
    message: str  # on the member with the largest size
    kind: type[alerts.AccuracyWarning] = alerts.AccuracyWarning


class Collector(ABC):
    """A collector sums the samples of a run into one saved value. States and results have the members first."""

    @property
    @abstractmethod
    def bytes(self) -> int:
        """The memory that it needs."""

    @abstractmethod
    def frequencies(self, bands: Sequence[Band]) -> list[Band]:
        """Return the frequencies of what it sums, for a state whose energies lie in these bands."""

    @abstractmethod
    def begin(self, run: Integration, bands: Sequence[Band], stored: np.ndarray | None) -> None:
        """Begin at zero, or with the `sums` of a checkpoint. The run's energies lie in these bands."""

    def sees_only_free_motion(self, duration: float) -> bool:
        """Tell whether no field varies where it reads the state, nor as far as a wave gets in this time."""
        return False

    @abstractmethod
    def add(self, psi: np.ndarray, sample: Sample) -> None: ...

    @abstractmethod
    def sums(self) -> np.ndarray:
        """Return all that a checkpoint must hold."""

    @abstractmethod
    def value(self) -> np.ndarray: ...

    def faults_at_start(self, psi: np.ndarray, bands: Sequence[Band]) -> Iterator[Fault]:
        yield from ()

    @abstractmethod
    def faults_at_end(self, run: Integration, initial: np.ndarray, speed: float) -> Iterator[Fault]:
        """Judge a run that began with the `initial` probabilities, and whose fastest part had this speed."""


def extremes_where(model: Model, field: np.ndarray, mask: np.ndarray) -> Band:
    """Return the least and the greatest value of a field within a mask."""
    field, mask = np.broadcast_arrays(field, mask)
    high, minus_low = model.ranks.max([each.max(where=mask, initial=-np.inf) for each in (field, -field)])
    return Band(-minus_low, high)


def profile(model: Model, field: np.ndarray, axis: int) -> np.ndarray:
    """Return the integral of a field over each cell of an axis, along the whole of it."""
    return model.grid.profile(field, axis) * model.grid.cell_volume


def under_way(run: Integration, axis: int, heading: np.ndarray, speed: float) -> np.ndarray:
    """Return each member's probability that moves along an axis in the `heading` of its place, outside the layers."""
    model = run.model
    heading = heading * (model.absorption_along.get(axis, 0) == 0)
    if model.fields.depend_on_time:  # a bound state may quiver, but not where the fields are flat
        for name, field in model.fields.at(run.t).items():
            slopes = abs(np.gradient(profile(model, np.broadcast_to(field**2, model.grid.local_shape), axis)))
            heading = heading * ((slopes <= FLAT * slopes.max()) | (name == "absorption"))

    def of(member: np.ndarray) -> float:
        current, density = (
            profile(model, x, axis) for x in (observables.flow(model, member, axis), abs_squared(member))
        )
        return float(density.sum(where=heading * current > MOVING * speed * density))

    return np.array([of(member) for member in model.stacked(run.psi)])
