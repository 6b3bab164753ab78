"""The checks of a run beyond the monitor's, in their order."""

import numpy as np

from .._input import alerts
from .._model import StateLike
from .._running import Integration
from . import features
from .monitor import AccuracyMonitor
from .step_check import TOO_LONG, NewState, StepCheck


class RunChecks:
    def __init__(
        self,
        integration: Integration,
        psi0: StateLike,
        new_state: NewState,
        monitor: AccuracyMonitor,
        step_is_proven: bool,
    ) -> None:
        self._integration, self._monitor, integrator = integration, monitor, integration.method.integrator
        # Terms of a series count as steps, for the work that the checks may add.
        self._steps = integration.total_steps + int(integrator.terms(integration.schedule.span))
        features.check_static(integration.model, self._steps, monitor.speed)
        if (error := integration.rounding_error) > TOO_LONG and not step_is_proven:
            alerts.warn(
                integration.model.ranks,
                f"This run is too long for single precision: its rounding errors may add up to {min(error, 1):.0%} of "
                "the state. Leave out dtype=, or take fewer and longer steps.",
            )
        self._step = None
        if self._steps and not (integrator.is_exact or step_is_proven):
            self._step = StepCheck(integration, psi0, new_state, monitor)

    def at_stop(self, psi: np.ndarray, t: float) -> None:
        if self._step:
            self._step.at_stop(psi, t)

    def after_run(self, progress: bool | None) -> None:
        schedule = self._integration.schedule_so_far
        if not schedule.span:
            return
        if self._step:
            self._step.verdict(progress)
        if self._integration.model.fields.depend_on_time:
            features.check_varying(self._integration.model, schedule, self._steps, self._monitor.speed)
