"""Notices where a time that was left at its default of 0 spoils the start of a run."""

import math
from functools import reduce
from operator import mul

import numpy as np

from .._domain import abs_squared
from .._fields import Pulse
from .._input import FieldValues, alerts
from .._model import GAVE_STATES, Model, couplings_at, impurity, mean_values, signed_part
from .._running import Schedule

MARGIN = 0.35  # of a pulse's span: so long before it, its envelope has fallen to about 1e-6
THIN = 0.1  # of its highest density: where a state has less, a travelling pulse may have begun
IMPURE = 1e-6  # the part of a state with the other sign, from which it is worth a word


def check_pulses(model: Model, schedule: Schedule, psi: np.ndarray | None = None) -> None:
    """Warn if a run that starts at 0 by default misses the front of a pulse, wherever any state in `psi` is."""
    pulses = [] if schedule.start_is_given else [each for x in model.fields.sources for each in x.marks.pulses]
    onwards, is_there = math.copysign(1, schedule.span), np.True_
    if psi is not None and any(pulse.slowness for pulse in pulses):
        densities = map(abs_squared, model.stacked(psi))
        is_there = reduce(np.logical_or, (each > THIN * model.ranks.max(each.max()) for each in densities))

    def time_past_the_front(pulse: Pulse) -> float:
        fronts = (pulse.begin if onwards > 0 else pulse.end) + sum(map(mul, pulse.slowness, model.grid.coords))
        return model.ranks.max(float(np.where(is_there, -onwards * fronts, 0.0).max()))

    if schedule.span and (missed := max(map(time_past_the_front, pulses), default=0.0)) > 0:
        front = -onwards * missed
        start = front - onwards * MARGIN * max(pulse.end - pulse.begin for pulse in pulses)
        alerts.warn(
            model.ranks,
            f"The run starts at t = 0, but the laser pulse has begun by t = {front:.3g}, so a part of it is missed. "
            f"Pass t=({start:.3g}, {schedule.end:g}), or delay the pulse with at=. If this start is meant, pass "
            f"t=(0, {schedule.end:g}).",
        )


def check_energy_sign(model: Model, psi: np.ndarray, start: float) -> None:
    """Warn if `psi` was made for the fields at the default time, but the run starts in others."""
    if start == 0 or model not in GAVE_STATES:
        return
    couplings = [couplings_at(model, t) for t in (0.0, start)]
    if any(_has_lost_its_sign(model, member, couplings) for member in model.stacked(psi)):
        alerts.warn(
            model.ranks,
            f"psi0 has one energy sign in the fields at t = 0, but the run starts in those at t = {start:g}. Pass "
            f"t={start:g} to the function that made it.",
        )


def _has_lost_its_sign(model: Model, psi: np.ndarray, couplings: list[FieldValues]) -> bool:
    """Tell whether a state has one energy sign in the first of these fields, but not in the second."""
    then, now = (mean_values(model, each, abs_squared(psi)) for each in couplings)
    if then == now:
        return False
    made, starting = (impurity(model.grid, psi, signed_part(model, psi, 1, {}, frozen, 1)) for frozen in (then, now))
    return starting > max(IMPURE, 10 * made)
