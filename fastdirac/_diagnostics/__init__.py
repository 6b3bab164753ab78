"""The checks of the grid, the box and the step, which end in warnings."""

from .monitor import AccuracyMonitor
from .run_checks import RunChecks
from .step_check import SHORTER, TOO_LONG
from .survey import FieldSurvey
