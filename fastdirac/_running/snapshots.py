"""Where the saved values of a run go."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._host import require_memory

if TYPE_CHECKING:
    from .integration import Integration


class SnapshotStore:
    """It holds `count` snapshots in memory, time first. `storage.archive.Archive` writes them to a folder instead."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.times: list[float] = []  # of those that are kept
        self._arrays: dict[str, np.ndarray] = {}

    def keep(self, index: int, t: float, values: dict[str, np.ndarray], final: bool) -> None:
        """With `final`, the state will not change again."""
        for name, value in values.items():
            if final and self.count == 1:
                self._arrays[name] = value[None]
                continue
            if not index:
                require_memory(self.count * value.nbytes, f"Keeping {name!r}", "Stream it to disk with output=.")
            array = self._arrays[name] if index else np.empty((self.count, *value.shape), value.dtype)
            # A function that first returned the integer 0 must not truncate what follows.
            self._arrays[name] = array = array.astype(np.result_type(array, value), copy=False)
            array[index] = value
        self.times.append(t)

    def saved(self) -> Mapping[str, np.ndarray]:
        return {name: array[: len(self.times)] for name, array in self._arrays.items()}

    def checkpoint(self, integration: Integration, at_stop: bool) -> None:
        """A chance to record the state."""

    def close(self, integration: Integration) -> None:
        """The run is complete."""

    def steps_until_checkpoint(self) -> float:
        return math.inf
