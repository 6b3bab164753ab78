"""Splitting schemes. A new one is one entry in `TABLE`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from .._input import checks
from .._model import Model
from .order import HIGHEST, order_of

StagesLike: TypeAlias = Iterable[Sequence[str | float]]


class Stage(NamedTuple):
    """One factor of a splitting: exp(weight τ T), or exp(weight τ W + gradient τ³ C) with C = [W,[T,W]]."""

    operator: str
    weight: float
    gradient: float = 0.0


@dataclass(frozen=True, init=False)
class Scheme:
    """A splitting of your own, for use wherever a scheme's name goes.

    It splits ∂ₜψ = (T + W)ψ, where T is the free operator and W holds the potentials. τ is the time step, and all
    coefficients are pure numbers.

    Parameters
    ----------
    name
        The name that results and messages show.
    stages
        The stages of a step, which act in the order given. Each is ("T", b) for exp(bτT), ("W", a) for exp(aτW), or
        ("W", a, g) for exp(aτW + gτ³[W,[T,W]]). The weights of each kind sum to 1.
    order
        The order that you claim. By default it is computed from the coefficients. If they reach it only where
        [W,[T,W]] = 0, other equations are refused.
    processor
        A number p, for which exp(−pτ²[T,W]) precedes the first step and its inverse follows the last.
    opening
        Stages that take the place of a run's first steps, as many as their weights of each kind sum to, and in reverse
        order that of its last ones. A scheme cannot have both an opening and a processor.

    Examples
    --------
    >>> fd.Scheme("leapfrog", [("T", 0.5), ("W", 1), ("T", 0.5)]).order
    2
    """

    name: str
    stages: tuple[Stage, ...]
    order: int
    processor: float
    opening: tuple[Stage, ...] = ()

    def __init__(
        self, name: str, stages: StagesLike, order: int | None = None, processor: float = 0, opening: StagesLike = ()
    ) -> None:
        self._general_order: int
        if not isinstance(name, str):
            raise TypeError(f"A scheme's name must be a string, got {name!r}. Write fd.Scheme(name, stages).")
        merged, processor = (
            _merged(map(_stage, checks.listed("stages", stages))),
            checks.real_number("processor", processor),
        )
        _require_sums(name, merged, 1)
        if ends := _merged(map(_stage, checks.listed("opening", opening))):
            _require_sums(f"the opening of {name}", ends, max(1, round(duration(ends))))
        if ends and processor:
            raise ValueError(f"{name} has both a processor and an opening, which do the same job. Leave one out.")
        if (merged[0].gradient or merged[-1].gradient) and merged[0] != merged[-1]:
            raise ValueError(
                f"The first and last stages of {name} must be equal if they have a gradient term, to merge across "
                "steps."
            )
        # The stepper evaluates commutators to fourth order only.
        ceiling = 4 if processor or any(stage.gradient for stage in merged + ends) else HIGHEST
        general = min(ceiling, order_of(merged, processor, False, ends))
        order = general if order is None else checks.whole_number("order", order, 1)
        claimed = min(order, HIGHEST)
        if claimed > general and (processor or claimed > order_of(merged, processor, True, ends)):
            raise ValueError(
                f"{name} claims order {order}, but its coefficients give order {general}. Check them, and give all 16 "
                "digits."
            )
        vars(self).update(name=name, stages=merged, order=order, processor=processor, opening=ends)
        vars(self)["_general_order"] = general


def _stage(given: Sequence[str | float]) -> Stage:
    if not isinstance(given, tuple | list) or len(given) not in (2, 3) or given[0] not in ("T", "W"):
        raise ValueError(f'A stage must be ("T", weight), ("W", weight) or ("W", weight, gradient), got {given!r}.')
    stage = Stage(given[0], *(checks.real_number("A stage's coefficient", number) for number in given[1:]))
    if stage.operator == "T" and stage.gradient:
        raise ValueError(f"Only a W stage takes a gradient coefficient, got {given!r}. Move it to a W stage.")
    return stage


def _require_sums(name: str, stages: Sequence[Stage], steps: int) -> None:
    for operator in "TW":
        total = math.fsum(stage.weight for stage in stages if stage.operator == operator)
        if abs(total - steps) > 1e-13:
            raise ValueError(
                f"The {operator} weights of {name} must sum to {steps}, got {total!r}. Compute the last from the "
                "others."
            )


def _merged(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    """Drop the idle stages, and join neighbours of one kind."""
    result: list[Stage] = []
    for stage in stages:
        if result and result[-1].operator == stage.operator:
            last = result.pop()
            stage = Stage(stage.operator, last.weight + stage.weight, last.gradient + stage.gradient)
        if stage.weight or stage.gradient:
            result.append(stage)
    return tuple(result)


def _symmetric(*weights: float) -> list[Stage]:
    """Return the stages W, T, W, … mirrored, with the two innermost weights chosen so that each kind sums to 1."""
    n = len(weights)
    half = [*weights, 0.5 - sum(weights[n % 2 :: 2]), 1 - 2 * sum(weights[1 - n % 2 :: 2])]
    return _alternating(*half, *half[-2::-1])


def _alternating(*weights: float) -> list[Stage]:
    """Return the stages W, T, W, … with these weights."""
    return [Stage("WT"[i % 2], weight) for i, weight in enumerate(weights)]


class Entry(NamedTuple):
    """The arguments of a built-in `Scheme`."""

    stages: StagesLike
    order: int
    processor: float = 0
    opening: StagesLike = ()


_JUMP = 1 / (2 - 2 ** (1 / 3))
_X1, _X2, _W1, _W2 = 0.22457849798126112, 1.0137193743591641, 0.5540781643606372, 0.9459218356393628

TABLE: dict[str, Entry] = {
    # Lie and Trotter; T acts first, as in the numbers that Bao and Yin print
    "S1": Entry([("T", 1), ("W", 1)], 1),
    # Strang
    "S2": Entry(_symmetric(), 2),
    # Forest and Ruth; Suzuki; Yoshida
    "S4": Entry(_symmetric(_JUMP / 2, _JUMP), 4),
    # Blanes and Moan
    "S4RK": Entry(
        _symmetric(0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818, -0.0420650803577195),
        4,
    ),
    # Chin; for the Dirac equation, Bao and Yin
    "S4c": Entry([("W", 1 / 6), ("T", 1 / 2), ("W", 2 / 3, 1 / 72), ("T", 1 / 2), ("W", 1 / 6)], 4),
    # Strang with processing, after Takahashi and Imada
    "S4p": Entry([("W", 1 / 2, 1 / 48), ("T", 1), ("W", 1 / 2, 1 / 48)], 4, processor=1 / 12),
    # Strang with corrected ends, by Alpert's hybrid Gauss-trapezoidal rule
    "S4e": Entry(
        [("W", 1 / 2, 1 / 48), ("T", 1), ("W", 1 / 2, 1 / 48)],
        4,
        opening=[
            *(("T", _X1), ("W", _W1, _W1 / 24 - 0.019300140924767), ("T", _X2 - _X1)),
            *(("W", _W2, _W2 / 24), ("T", 2 - _X2), ("W", 1 / 2, 1 / 48)),
        ],
    ),
    # Omelyan, Mryglod and Folk, without the gradient terms: only for C = 0
    "S6g": Entry(_symmetric(0.08281492492827128, 0.5309910490348568, 0.008354543940755644, -0.2573883543804353), 6),
    # Blanes and Moan
    "S6RK": Entry(
        _symmetric(
            *(0.0502627644003922, 0.148816447901042, 0.413514300428344, -0.132385865767784, 0.0450798897943977),
            *(0.067307604692185, -0.188054853819569, 0.432666402578175, 0.541960678450780),
        ),
        6,
    ),
    # Corrected ends too, from a numerical search under the conditions for order 6: only for C = 0
    "S6e": Entry(
        _symmetric(0.23859548288385932, 0.5683927600262643),
        6,
        opening=_alternating(
            *(0.04325905046881998, 0.1607406452689888, 0.268975232387392, 0.4361393746616964, 0.327726966789033),
            *(-0.112993659974325, 0.23581077485080365, 0.14842168582500276, -0.1142870207841704, 0.367691954218637),
            0.23851499628812167,
        ),
    ),
}


@cache
def built_in(name: str) -> Scheme:
    return Scheme(name, **TABLE[name]._asdict())


def needs_zero_commutator(scheme: Scheme) -> bool:
    """Tell whether the scheme has its order only where [W,[T,W]] vanishes."""
    return scheme._general_order < min(scheme.order, HIGHEST)


def clocks_of(stages: Sequence[Stage]) -> list[float]:
    """Return the time after each stage, in steps. Only T stages advance it."""
    return [round(clock, 15) for clock in accumulate(stage.weight * (stage.operator == "T") for stage in stages)]


def duration(stages: Sequence[Stage]) -> float:
    return math.fsum(stage.weight for stage in stages if stage.operator == "T")


def lag_of(scheme: Scheme) -> int:
    """Count the steps that the scheme's opening covers, which is 0 if it has none."""
    return round(duration(scheme.opening))


def short_run(scheme: Scheme, steps: int) -> tuple[Stage, ...]:
    """Return the opening and the closing, shrunk to fit a run of fewer steps than they cover."""
    scale, ends = steps / (2 * lag_of(scheme)), _merged(scheme.opening + scheme.opening[::-1])
    return tuple(Stage(operator, weight * scale, gradient * scale**3) for operator, weight, gradient in ends)


def between_w_stages(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Add an idle W stage at each end that has no W stage."""
    before, after = ((Stage("W", 0.0),) * (stages[end].operator == "T") for end in (0, -1))
    return before + stages + after


def t_stages(scheme: Scheme, steps: float = 1, ends: int = 0) -> float:
    """Count the T stages in so many steps, which are cut into `ends` equal runs."""
    own, opening = (sum(stage.operator == "T" for stage in stages) for stages in (scheme.stages, scheme.opening))
    return own * max(0, steps - 2 * lag_of(scheme) * ends) + 2 * opening * ends


def has_gradient_terms(scheme: Scheme) -> bool:
    return any(stage.gradient for stage in scheme.stages + scheme.opening)


def keeps_order(scheme: Scheme, model: Model) -> bool:
    form = model.commutator_form
    if model.cubic and scheme.processor:  # its series needs a linear W
        return False
    if needs_zero_commutator(scheme):
        return form == "zero"
    if not has_gradient_terms(scheme):
        return True
    # The series for a gradient term would cost more than an opening saves.
    return form != "nonlinear" and not (form == "operator" and scheme.opening)
