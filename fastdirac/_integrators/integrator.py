"""The interface through which the rest of the package uses a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from .._model import Model
from .._programs import Draft, StepCode


class Integrator(ABC):
    """A way to take steps in time. Its costs are counted in T stages, each of which is one pair of transforms."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def order(self) -> float:
        """The power of the step at which the error falls. It is infinite if the result is exact at any step."""

    @property
    def is_exact(self) -> bool:
        return self.order == math.inf

    @property
    def lag(self) -> int:
        """The number of steps that the method's opening covers, if it has one."""
        return 0

    @property
    def longest_stage(self) -> float:
        """The greatest share of a step for which T acts at a stretch."""
        return 0.5

    @property
    def record(self) -> dict[str, object]:
        """The method's description in a stored run."""
        return {"name": self.name}

    @abstractmethod
    def refusal(self, model: Model) -> str | None:
        """Say why the method would lose its order on this equation, if it would."""

    def prepared(self, model: Model) -> Model:
        """Return the equation in the form that the method's steps need."""
        return model

    @abstractmethod
    def emit(self, draft: Draft, short_runs: Sequence[int] = ()) -> StepCode:
        """Emit the steps. `short_runs` are the counts of steps, too few for both ends of an opening, to be served."""

    @abstractmethod
    def stages(self, dt: float, steps: float = 1, runs: int = 0) -> float:
        """Count the T stages in so many steps. If they make up whole `runs`, the ends of those are counted too."""

    def terms(self, dt: float) -> float:
        """Estimate the terms of Chebyshev's series in a step, which grow with its length without bound."""
        return 0.0

    @abstractmethod
    def rounding_stages(self, model: Model, times: Sequence[float], runs: Sequence[tuple[float, int]]) -> float:
        """Count the T stages that round as much as these runs, each a dt and its steps, in the fields at `times`."""

    def step_count(self, length: float, fewest: int) -> int:
        """Choose how many equal steps cover a time of this length."""
        return fewest

    def fault_of_step(self, dt: float) -> str | None:
        """Say what is wrong with a step that `step_count` would not have chosen."""
        return None

    @property
    def longest_short_step(self) -> float:
        """The step beyond which the method leaps over the rest energy's oscillation, if it is made for that."""
        return math.inf

    @property
    def shortest_watch(self) -> float:
        """The time below which a run need not be inspected more often than every few steps."""
        return math.inf
