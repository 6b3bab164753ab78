"""The checks of a run beyond the watch's, in their order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..journey import Journey
from . import features
from .step_check import StepCheck
from .watch import Watch

SERIES_STEPS = 100  # of a splitting, that a step of Chebyshev's is worth at least


class Checks:
    def __init__(
        self, journey: Journey, psi0: Any, watch: Watch, options: Mapping[str, Any], step_is_proven: bool
    ) -> None:
        self._journey, self._watch, scheme = journey, watch, journey.method.scheme
        self._steps = journey.total_steps * (1 if scheme else SERIES_STEPS)
        features.check_static(journey.eq, self._steps, watch.speed)
        self._step = (
            StepCheck(journey, scheme, psi0, watch, options) if scheme and self._steps and not step_is_proven else None
        )

    def at_stop(self, psi: np.ndarray, t: float) -> None:
        if self._step:
            self._step.at_stop(psi, t)

    def after_run(self, progress: bool | None) -> None:
        if self._step:
            self._step.verdict(progress)
        if self._journey.eq._sources:
            features.check_varying(self._journey.eq, self._journey.schedule, self._steps, self._watch.speed)
