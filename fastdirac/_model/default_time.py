"""A state that is made without its time gets the energy sign of t = 0. This notices where that matters."""

import weakref

import numpy as np

from . import alerts
from .energy_sign import couplings_at, impurity, mean_values, signed_part
from .input.components import FieldValues
from .local_grid import abs_squared
from .model import Model

IMPURE = 1e-6  # the part of a state with the other sign, from which it is worth a word


class _DefaultTime(float):
    """0, where the caller gave no time."""


UNSTATED = _DefaultTime()
# Equations whose A or mass changes, and that gave a state for the default time.
_gave_states: weakref.WeakSet[Model] = weakref.WeakSet()


def time_was_left_out(model: Model, t: float) -> bool:
    """Where it matters."""
    return t is UNSTATED and model.fields.couplings_depend_on_time


def noted(model: Model, t: float, psi: np.ndarray) -> np.ndarray:
    if time_was_left_out(model, t):
        _gave_states.add(model)
    return psi


def check_start(model: Model, psi: np.ndarray, start: float) -> None:
    """Warn if `psi` was made for the fields at the default time, but the run starts in others."""
    if start == 0 or model not in _gave_states:
        return
    couplings = [couplings_at(model, t) for t in (0.0, start)]
    if any(_has_lost_its_sign(model, member, couplings) for member in model.stacked(psi)):
        alerts.warn(
            model.ranks,
            f"psi0 has one energy sign in the fields at t = 0, but the run starts in those at t = {start:g}. Pass "
            f"t={start:g} to the function that made it.",
        )


def _has_lost_its_sign(model: Model, psi: np.ndarray, couplings: list[FieldValues]) -> bool:
    """From the first of these fields to the second."""
    then, now = (mean_values(model, each, abs_squared(psi)) for each in couplings)
    if then == now:
        return False
    made, starting = (impurity(model.grid, psi, signed_part(model, psi, 1, {}, frozen, 1)) for frozen in (then, now))
    return starting > max(IMPURE, 10 * made)
