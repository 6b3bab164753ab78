"""The plain observers of a run: one that keeps values, one that warns of rounding, one that ends it, and the bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._host import require_memory
from .._input import alerts, checks, introspection
from .._model import Model
from .integration import Integration, Observer

if TYPE_CHECKING:
    from tqdm import tqdm

Measure: TypeAlias = Callable[[Integration, float], dict[str, np.ndarray]]  # from a run and its save time
UntilLike: TypeAlias = Callable[[np.ndarray, float], object]

LONGEST_GAP, LATENESS = 8, 16  # between two questions of `until`: so many steps, and 1/16 of those that are done
DELAY = 2.0  # seconds before a run counts as long


class Recorder(Observer):
    """An observer that holds in memory what `measure` gives at each save time, with the time as the first axis."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self.times: list[float] = []  # of the values that are kept
        self._arrays: dict[str, np.ndarray] = {}

    def at_save_time(self, run: Integration, index: int) -> None:
        t = float(run.schedule.times[index])
        self.keep(run, index, t, self._measure(run, t))

    def at_end(self, run: Integration) -> None:
        if self.times:
            return
        if not run.schedule.times_are_given:  # it has been stopped
            self.keep(run, 0, run.t, self._measure(run, run.t))
            return
        values = {}
        with suppress(Exception), run.model.ranks.together():  # a user's function need only work at the save times
            values = self._measure(run, run.t)
        self.keep_shapes(run, values)

    def keep_shapes(self, run: Integration, values: dict[str, np.ndarray]) -> None:
        """Keep empty arrays for values like these, in a run that has reached no save time."""
        self._arrays = {name: np.empty((0, *value.shape), value.dtype) for name, value in values.items()}

    def keep(self, run: Integration, index: int, t: float, values: dict[str, np.ndarray]) -> None:
        count = len(run.schedule.times)
        for name, value in values.items():
            if count == 1 and (run.steps == run.total_steps or not run.schedule.times_are_given):
                self._arrays[name] = value[None]  # the state will not change again
                continue
            if not index:
                require_memory(count * value.nbytes, f"Keeping {name!r}", "Stream it to disk with output=.")
            array = self._arrays[name] if index else np.empty((count, *value.shape), value.dtype)
            # A function that first returned the integer 0 must not truncate what follows.
            self._arrays[name] = array = array.astype(np.result_type(array, value), copy=False)
            array[index] = value
        self.times.append(t)

    def saved(self) -> Mapping[str, np.ndarray]:
        return {name: array[: len(self.times)] for name, array in self._arrays.items()}


class RoundingCheck(Observer):
    """An observer that warns if rounding may add over `limit`: before the first step, or at an end not yet known."""

    def __init__(self, limit: float, may_end_early: bool) -> None:
        self._limit, self._waits = limit, may_end_early

    def at_pause(self, run: Integration) -> None:
        if not self._waits:
            self.at_end(run)

    def at_end(self, run: Integration) -> None:
        if self._limit < math.inf and (error := run.rounding_error) > self._limit:
            alerts.warn(
                run.model.ranks,
                f"This run is too long for single precision: its rounding errors may add up to {min(error, 1):.0%} of "
                "the state. Leave out dtype=, or take fewer and longer steps.",
            )
        self._limit = math.inf


class Until(Observer):
    """An observer that stops a run once a user's function of (psi, t) holds for all members.

    The steps at which it asks depend on nothing else, so a resumed run stops at the same one.
    """

    def __init__(self, model: Model, function: UntilLike) -> None:
        if not callable(function):
            raise TypeError(f"until must be a function of (psi, t), got {function!r}. Give a fixed end as t.")
        introspection.check_psi_and_t(model.grid, "until", function)
        self._model, self._function = model, function

    def steps_until_due(self, run: Integration) -> float:
        return 1 + _steps_to_next_question(run.steps + 1)

    def at_pause(self, run: Integration) -> None:
        if run.position.step and _steps_to_next_question(run.steps):
            return
        if all(self._holds(member, run.t) for member in run.members()):
            run.stop()

    def _holds(self, psi: np.ndarray, t: float) -> bool:
        self._model.ranks.check_in()
        psi.flags.writeable = False  # of this view alone
        answer = np.asarray(checks.called("until", "(psi, t)", self._function, psi, t))
        if answer.dtype != bool or answer.size != 1:
            got = f"an array of shape {answer.shape}" if answer.size != 1 else repr(answer.item())
            raise TypeError(
                f"until must return True or False, got {got} at t = {t:g}. Return a comparison, such as "
                "eq.probability(psi) < 1e-3."
            )
        self._model.ranks.require_same("What until returns", answer.item())
        return bool(answer.item())


def _steps_to_next_question(steps: int) -> int:
    """Return how many steps after these `until` is asked next, which is 0 if it is due now."""
    return -steps % min(LONGEST_GAP, 1 << max(0, (steps // LATENESS).bit_length() - 1))


class Progress(Observer):
    """A progress bar. `show` is True, False, or None for long runs in a terminal or a notebook."""

    def __init__(self, show: bool | None, total: int | None, label: str, unit: str = "step") -> None:
        someone_watches = "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        self._due = time.monotonic() + (0 if show else DELAY if show is None and someone_watches else math.inf)
        self._total, self._label, self._unit = total, label, unit
        self._bar: tqdm | None = None

    @classmethod
    def of(cls, run: Integration, show: bool | None, label: str | None = None) -> Progress:
        return cls(run.model.ranks.rank == 0 and show, run.total_steps, label or run.method.name)

    def during_steps(self, steps: int) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            self._bar = self._new_bar(steps)
        if self._bar is not None:
            self._bar.update(steps - self._bar.n)

    def _new_bar(self, steps: int) -> tqdm:
        """Return a bar without tqdm's monitor, a thread for life, or its lock, which fixes how processes start."""
        from tqdm import std

        # Importing `auto` swaps the warning filters for a moment, which is not safe among threads.
        base = import_module("tqdm.auto").tqdm if "ipykernel" in sys.modules else std.tqdm

        class Bar(base):  # type: ignore[misc, valid-type]
            monitor_interval = 0

        Bar.set_lock(std.TqdmDefaultWriteLock.th_lock)  # the host's own bars take this one too
        return Bar(total=self._total, initial=steps, desc=self._label, unit=self._unit, miniters=1)

    def at_end(self, run: Integration) -> None:
        self.close()

    def at_failure(self, stop: BaseException) -> None:
        self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
