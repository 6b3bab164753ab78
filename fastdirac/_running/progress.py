"""The progress bar."""

import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 2.0  # seconds before a run counts as long


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class Progress:
    """`show` is True, False, or None for long runs in a terminal or notebook."""

    def __init__(self, show: bool | None, total: int | None, label: str, unit: str = "step") -> None:
        wanted = _someone_watches() if show is None else show
        self._due = time.monotonic() + (0 if show else DELAY) if wanted else float("inf")
        self._total, self._label, self._unit = total, label, unit
        self._bar: tqdm | None = None

    def __call__(self, done: int) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm import auto

            self._bar = auto.tqdm(total=self._total, initial=done, desc=self._label, unit=self._unit)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
