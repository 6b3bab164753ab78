"""The condition that ends a run early."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._input import checks, parameters
from .._model import Model

UntilLike: TypeAlias = Callable[[np.ndarray, float], object]
LONGEST_GAP, LATENESS = 8, 16  # between two questions: so many steps at most, and 1/16 of those that are done


class Until:
    """A user's function of (psi, t). For an ensemble, it must hold for all members."""

    def __init__(self, model: Model, function: UntilLike) -> None:
        if not callable(function):
            raise TypeError(f"until must be a function of (psi, t), got {function!r}. Give a fixed end as t.")
        parameters.check_psi_and_t(model.grid, "until", function)
        self._model, self._function = model, function

    def holds(self, psi: np.ndarray, t: float) -> bool:
        members = self._model.stacked(psi)
        members.flags.writeable = False  # of this view alone
        return all(self._holds_for(member, t) for member in members)

    def _holds_for(self, psi: np.ndarray, t: float) -> bool:
        self._model.ranks.check_in()
        answer = np.asarray(checks.called("until", "(psi, t)", self._function, psi, t))
        if answer.dtype != bool or answer.size != 1:
            got = f"an array of shape {answer.shape}" if answer.size != 1 else repr(answer.item())
            raise TypeError(
                f"until must return True or False, got {got} at t = {t:g}. Return a comparison, such as "
                "eq.probability(psi) < 1e-3."
            )
        self._model.ranks.require_same("What until returns", answer.item())
        return bool(answer.item())


def steps_to_next_question(steps: int) -> int:
    """After so many steps; 0 if one is due. They depend on nothing else, so a resumed run stops at the same step."""
    gap = min(LONGEST_GAP, 1 << max(0, (steps // LATENESS).bit_length() - 1))
    return -steps % gap
