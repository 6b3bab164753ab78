"""The series of a few numbers that change with time, such as envelopes, over several steps at once.

A *clock* is a time in units of the step, counted from the steps that are done.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

Key = tuple[int, float]
# Appends the numbers for each time to a flat list, so that those before a failure are there.
Evaluation = Callable[[list[float], list[float]], None]


@cache
def key_of(clock: float) -> Key:
    """Split a clock into whole steps and the rest. Equal times get equal keys, however many steps are done."""
    whole = math.floor(round(clock, 13))
    return whole, round(clock - whole, 13)


class Steps(NamedTuple):
    """The steps of one call, and how far it has come."""

    span: tuple[float, float]
    dt: float
    total: int
    done: int
    lag: int  # of an open state, behind the count of steps

    def time(self, clock: float) -> float:
        """Return the time at a clock. The last is the exact end: a function may be undefined just beyond it."""
        is_last = key_of(clock) == (self.total - self.done, 0)
        return self.span[1] if is_last else self.span[0] + (self.done + clock) * self.dt

    def explain(self, error: BaseException, clock: float) -> None:
        if not (-self.lag - self.done, 0) <= key_of(clock) <= (self.total - self.done, 0):
            error.add_note("This scheme reads the potentials a little outside the span of the run. S4c does not.")


class _Plan(NamedTuple):
    clocks: np.ndarray  # the distinct ones, rising
    keys: list[Key]
    by_step: np.ndarray  # indices into those, for each of a step's own clocks
    by_key: dict[Key, int]


@lru_cache(maxsize=32)
def _plan(clocks: tuple[float, ...], steps: int) -> _Plan:
    keys = [[(step + whole, rest) for whole, rest in map(key_of, clocks)] for step in range(steps)]
    times = {key: step + clock for step, row in enumerate(keys) for key, clock in zip(row, clocks, strict=True)}
    by_key = {key: i for i, key in enumerate(sorted(times))}
    index = np.array([[by_key[key] for key in row] for row in keys])
    return _Plan(np.array([times[key] for key in by_key]), list(by_key), index, by_key)


class TimeSeries:
    """The values of `width` numbers during one call. Each time is evaluated once, and in the order of the run.

    What is wanted may be a function of those numbers, which `convert` applies along the last axis of an array.
    """

    def __init__(
        self, evaluate: Evaluation, width: int, convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> None:
        self._evaluate, self._width, self._convert = evaluate, width, convert
        self._known: dict[Key, np.ndarray] = {}  # the latest

    def sample(self, clocks: Sequence[float], steps: Steps, count: int) -> tuple[np.ndarray, BaseException | None]:
        """Return the values by step and clock for `count` steps, or for fewer with the failure that the next meets."""
        plan, failure = _plan(tuple(clocks), count), None
        times, values = steps.span[0] + (steps.done + plan.clocks) * steps.dt, np.zeros((len(plan.keys), self._width))
        if (last := plan.by_key.get((steps.total - steps.done, 0))) is not None:
            times[last] = steps.span[1]
        is_new = np.ones(len(times), bool)
        for (whole, rest), known in self._known.items():
            if (i := plan.by_key.get((whole - steps.done, rest))) is not None:
                values[i], is_new[i] = known, False
        new, numbers = is_new.nonzero()[0], list[float]()
        try:
            self._evaluate(times[new].tolist(), numbers)
        except BaseException as error:
            failure = error
        reached = len(numbers) // self._width
        values[new[:reached]] = np.array(numbers[: reached * self._width]).reshape(reached, self._width)
        if failure and reached < len(new):
            steps.explain(failure, float(plan.clocks[new[reached]]))
            count = int(np.count_nonzero(plan.by_step.max(axis=1) < new[reached]))
        elif failure:  # a signal, just after the last
            raise failure
        latest = plan.by_step[count - 1].tolist() if count else []
        self._known = {(steps.done + plan.keys[i][0], plan.keys[i][1]): values[i] for i in latest}
        return self._convert(values)[plan.by_step[:count]], failure
