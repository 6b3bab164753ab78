"""Step counts for a tolerance, from the gaps between the results of ever finer runs."""

import math
from collections.abc import Callable

import numpy as np

from .._model.schemes import Scheme, t_stages
from .._stepping.propagator import require_feasible

ROUND_OFF = 2.3e-16
FIRST_ERROR = 0.05  # what a first run is expected to give
TRUSTED = 0.15  # runs further apart than this tell nothing of the order
SAFETY, MARGIN = 1.4, 4.2  # on the part of an error that follows no law, and on an error that is aimed at
CLOSEST, FURTHEST = 1.3, 2.7  # ratios of the steps in the last two runs


class StepRefiner:
    """`steps` is the count to try next, and `needed` the best guess at the last.

    If the error is a clean power of the step, each difference between two results is a known multiple
    of the one before. The part of it that is gets the scheme's order. The rest, from resonances, rough
    potentials or steps that are still too long, is only trusted to fall at half that order, or second at most.
    """

    def __init__(
        self, scheme: Scheme, steps: int, tol: float, floor: float, norm: Callable[[np.ndarray], float]
    ) -> None:
        self.scheme, self.steps, self.tol, self.floor, self._norm = scheme, steps, tol, floor, norm
        self.needed = steps * max(2.25, (FIRST_ERROR / tol) ** (1 / scheme.order))
        self._counts: list[float] = []
        self._gaps: list[float] = []
        self._result: np.ndarray | None = None
        self._difference: np.ndarray | None = None

    @property
    def steps_to_come(self) -> float:
        return self.steps + 1.5 * self.needed * (self.steps < self.needed)

    @property
    def runs_to_come(self) -> int:
        return max(1, 3 - len(self._counts))

    def add_run(self, steps: float, result: np.ndarray, size: float) -> float | None:
        """Take in a run's result, whose norm is `size`, and return its error estimate if that will do.

        The result before it is overwritten.
        """
        self._counts.append(steps)
        difference = None if self._result is None else np.subtract(result, self._result, out=self._result)
        self._result, order = result, self.scheme.order
        if difference is not None:
            self._gaps.append(gap := self._norm(difference) / size)
            ratio = steps / self._counts[-2]
            likely = gap / (ratio**order - 1)
            unexplained = min(gap, self._unexplained(difference) / size)
            estimate = likely + SAFETY * unexplained / (ratio ** min(2, order / 2) - 1)
            self._difference = difference
            if (gap < TRUSTED and estimate <= self.tol) or gap <= self.floor:
                return min(max(estimate, self.floor), self.tol)
            self._require_progress()
            if gap < TRUSTED:
                self.needed = steps * (MARGIN * likely / self.tol) ** (1 / order)
                require_feasible(self.needed)
            if self.needed < steps and len(self._counts) > 3:  # the law has promised too much before
                self.needed = min(2, math.sqrt(estimate / self.tol)) * steps
        self.needed = math.ceil(max(self.needed, CLOSEST * steps))
        on_the_way = math.ceil(max(1.5 * steps, min(self.needed / 2.2, (20 if self._gaps else 2) * steps)))
        self.steps = self.needed if self._gaps and self.needed <= FURTHEST * steps else on_the_way
        require_feasible(self.steps)
        return None

    def _unexplained(self, difference: np.ndarray) -> float:
        if (rest := self._difference) is None:
            return math.inf
        first, second, third = (count**-self.scheme.order for count in self._counts[-3:])
        rest *= (second - third) / (first - second)
        rest -= difference
        return self._norm(rest)

    def _require_progress(self) -> None:
        noise, gaps = self.floor + ROUND_OFF * self.steps * t_stages(self.scheme), self._gaps
        if len(gaps) > 1 and gaps[-2] <= gaps[-1] < 3 * noise:
            raise ValueError(
                f"{self.scheme.name} cannot reach tol = {self.tol:g}: round-off stops it near {gaps[-2]:.0e}, at "
                f"{self._counts[-2]:.0f} steps. Ask for less, or use a scheme of higher order."
            )
