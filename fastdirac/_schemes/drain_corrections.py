"""The corrections that keep a drain's tally at the order of its scheme.

Count the tally q as part of the state, and its growth as part of W. Each W stage then gives q exactly, so a scheme
without commutators needs nothing more. But [T,W] gains a part in q, which is minus the *flux* P = ∫ J·∇G, with J the
current and G twice the face's rate. And C = [W,[T,W]] gains a part K, even where C itself vanishes.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .order import HIGHEST, exponential, operators
from .schemes import Scheme, Stage, between_w_stages, duration, needs_zero_commutator, short_run


class Correction(NamedTuple):
    """The multiples of τ³K, and of τ²P, that are added to the tally just before a W stage and just after it."""

    before: float = 0.0
    after: float = 0.0
    flux_before: float = 0.0
    flux_after: float = 0.0


NO_CORRECTION = Correction()
Corrections = list[Correction]  # one for each of `between_w_stages(stages)`


class DrainCorrections:
    """A scheme's corrections. They follow its gradient terms, or are fitted if it leaves C out and they are wanted."""

    def __init__(self, scheme: Scheme, is_wanted: bool) -> None:
        self._scheme, self._are_fitted = scheme, is_wanted and needs_zero_commutator(scheme)

    def of_a_step(self) -> Corrections:
        """Return the corrections of a step. There is no K where two steps meet, since their W stages are merged."""
        scheme = self._scheme
        if self._are_fitted:
            return _fitted(scheme.order, scheme.stages, scheme.opening)[0]
        first, *inner, last = between_w_stages(scheme.stages)
        return [
            Correction(after=first.gradient, flux_before=scheme.processor),
            *_of_gradients(inner),
            Correction(before=last.gradient, flux_after=-scheme.processor),
        ]

    def of_the_opening(self) -> Corrections:
        scheme = self._scheme
        if self._are_fitted:
            return _fitted(scheme.order, scheme.stages, scheme.opening)[1]
        return _of_gradients(between_w_stages(scheme.opening))

    def of_the_closing(self) -> Corrections:
        return [Correction(each.after, each.before) for each in reversed(self.of_the_opening())]

    def of_a_short_run(self, steps: int) -> Corrections:
        stages = short_run(self._scheme, steps)
        if self._are_fitted:
            return _fitted(self._scheme.order, stages, ())[0]
        return _of_gradients(between_w_stages(stages))


def _of_gradients(stages: Sequence[Stage]) -> Corrections:
    return [Correction(stage.gradient / 2, stage.gradient / 2) for stage in stages]


@cache
def _fitted(order: int, step: tuple[Stage, ...], opening: tuple[Stage, ...]) -> tuple[Corrections, Corrections]:
    """Fit the corrections of a step and an opening without C, so that they cancel the tally's error to this order."""
    step, opening = between_w_stages(step), opening and between_w_stages(opening)
    stages, order = step + opening, min(order, HIGHEST)
    # Each stage has two unknowns, for before and after. The closing meets the opening's in reverse.
    sides = [(stage, 2 * i, 2 * i + 1) for i, stage in enumerate(stages)]
    middle, opens = sides[: len(step)], sides[len(step) :]
    closes = [(stage, after, before) for stage, before, after in reversed(opens)]
    runs = [opens + middle + closes] + [opens + closes] * bool(opening)
    table = np.hstack([_tally_terms(run, 2 * len(stages), order) for run in runs])
    is_free = np.repeat([stage.operator == "W" and stage.weight != 0 for stage in stages], 2)
    is_free[[0, 2 * len(step) - 1]] = False
    weights = np.zeros(2 * len(stages))
    weights[is_free] = np.linalg.lstsq(table[:-1][is_free].T, -table[-1], rcond=1e-10)[0]
    corrections = [Correction(*pair) for pair in weights.reshape(-1, 2).tolist()]
    return corrections[: len(step)], corrections[len(step) :]


def _tally_terms(run: Sequence[tuple[Stage, int, int]], unknowns: int, order: int) -> np.ndarray:
    """Return power series in τ for q = ∫ψ dt: a row for what each unknown adds to it, and a last one for its error."""
    plain_t, plain_w, vector = operators(zero_commutator=True)
    size = len(vector)
    T, W = np.kron([[1, 0], [0, 0]], plain_t), np.kron([[1, 0], [0, 0]], plain_w) + np.eye(2 * size, k=-size)
    K = W @ (T @ W - W @ T) - (T @ W - W @ T) @ W
    series = start = np.zeros((order + 1, 2 * size))
    start[0, :size], rows = vector, np.zeros((unknowns + 1, *start.shape))
    for stage, before, after in run:
        rows[before, 3:] += series[:-3] @ K.T
        series = exponential({1: stage.weight * (T if stage.operator == "T" else W)}, series)
        rows[after, 3:] += series[:-3] @ K.T
    rows[-1] = series - exponential({1: duration([stage for stage, _, _ in run]) * (T + W)}, start)
    return rows[..., size:].reshape(unknowns + 1, -1)
