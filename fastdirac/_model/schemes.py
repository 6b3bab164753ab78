"""Splitting schemes. A new one is one entry in `TABLE`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from .input import checks
from .model import Model
from .order import HIGHEST, order_of

CHEBYSHEV = "chebyshev"


class Stage(NamedTuple):
    """exp(weight τ T), or exp(weight τ W + gradient τ³ C) with C = [W,[T,W]]."""

    operator: str
    weight: float
    gradient: float = 0.0


@dataclass(frozen=True, init=False)
class Scheme:
    """A splitting of your own, for use wherever a scheme's name goes.

    `stages` act in the order given. Each is ("T", b) for exp(bτT), ("W", a) for exp(aτW), or
    ("W", a, g) for exp(aτW + gτ³[W,[T,W]]). With `processor` = p, exp(−pτ²[T,W]) precedes the
    first step and its inverse follows the last. The order is computed from the coefficients; if you
    claim an `order` that they reach only where [W,[T,W]] = 0, other equations are refused.
    """

    name: str
    stages: tuple[Stage, ...]
    order: int
    processor: float

    def __init__(
        self, name: str, stages: Iterable[Sequence[str | float]], order: int | None = None, processor: float = 0
    ) -> None:
        self._general_order: int
        if not isinstance(name, str):
            raise TypeError(f"A scheme's name must be a string, got {name!r}. Write fd.Scheme(name, stages).")
        merged, processor = _merged(map(_stage, stages)), checks.real_number("processor", processor)
        for operator in "TW":
            total = math.fsum(stage.weight for stage in merged if stage.operator == operator)
            if abs(total - 1) > 1e-13:
                raise ValueError(
                    f"The {operator} weights of {name} must sum to 1, got {total!r}. Compute the last from the others."
                )
        if (merged[0].gradient or merged[-1].gradient) and merged[0] != merged[-1]:
            raise ValueError(
                f"The first and last stages of {name} must be equal if they have a gradient term, to merge across "
                "steps."
            )
        # The stepper evaluates commutators to fourth order only.
        ceiling = 4 if processor or any(stage.gradient for stage in merged) else HIGHEST
        general = min(ceiling, order_of(merged, processor, zero_commutator=False))
        order = general if order is None else checks.whole_number("order", order, 1)
        claimed = min(order, HIGHEST)
        if claimed > general and (processor or claimed > order_of(merged, processor, zero_commutator=True)):
            raise ValueError(
                f"{name} claims order {order}, but its coefficients give order {general}. Check them, and give all 16 "
                "digits."
            )
        vars(self).update(name=name, stages=merged, order=order, processor=processor, _general_order=general)


def _stage(given: Sequence[str | float]) -> Stage:
    if not isinstance(given, tuple | list) or len(given) not in (2, 3) or given[0] not in ("T", "W"):
        raise ValueError(f'A stage must be ("T", weight), ("W", weight) or ("W", weight, gradient), got {given!r}.')
    stage = Stage(given[0], *(checks.real_number("A stage's coefficient", number) for number in given[1:]))
    if stage.operator == "T" and stage.gradient:
        raise ValueError(f"Only a W stage takes a gradient coefficient, got {given!r}. Move it to a W stage.")
    return stage


def _merged(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    """Without idle stages, and with neighbours of one kind joined."""
    result: list[Stage] = []
    for stage in stages:
        if result and result[-1].operator == stage.operator:
            last = result.pop()
            stage = Stage(stage.operator, last.weight + stage.weight, last.gradient + stage.gradient)
        if stage.weight or stage.gradient:
            result.append(stage)
    return tuple(result)


def _symmetric(*weights: float) -> list[Stage]:
    """W, T, W, … mirrored, with the two innermost weights chosen so that each kind sums to 1."""
    n = len(weights)
    half = [*weights, 0.5 - sum(weights[n % 2 :: 2]), 1 - 2 * sum(weights[1 - n % 2 :: 2])]
    return [Stage("WT"[i % 2], weight) for i, weight in enumerate(half + half[-2::-1])]


class Entry(NamedTuple):
    """The arguments of a built-in `Scheme`."""

    stages: Sequence[Sequence[str | float]]
    order: int
    processor: float = 0


_JUMP = 1 / (2 - 2 ** (1 / 3))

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
}
SCHEMES = (*TABLE, CHEBYSHEV)


@cache
def _built_in(name: str) -> Scheme:
    return Scheme(name, **TABLE[name]._asdict())


def name_of(scheme: Scheme | None) -> str:
    return scheme.name if scheme else CHEBYSHEV


def general_order(scheme: Scheme) -> int:
    """Its order where [W,[T,W]] does not vanish."""
    return scheme._general_order


def select(scheme: object, model: Model) -> Scheme | None:
    """The splitting that `scheme` names, or None for Chebyshev. Refuses one that would lose its order."""
    if not isinstance(scheme, Scheme):
        name = next((name for name in SCHEMES if isinstance(scheme, str) and name.lower() == scheme.lower()), None)
        if name is None:
            error = ValueError if isinstance(scheme, str) else TypeError
            raise error(f"Unknown scheme {scheme!r}. Use one of {', '.join(SCHEMES)}, or an fd.Scheme.")
        if name == CHEBYSHEV:
            if not model.conserves_energy:
                raise ValueError(
                    "chebyshev needs static potentials and no absorber. Use S6RK or S4c, which take any equation."
                )
            return None
        scheme = _built_in(name)
    if scheme._general_order < min(scheme.order, HIGHEST) and model.commutator_form != "zero":
        raise ValueError(
            f"{scheme.name} has order {scheme.order} only where [W,[T,W]] = 0, and with this equation's A or mass "
            f"profile it would fall to order {scheme._general_order}. Use S6RK, which keeps order 6 on any equation."
        )
    return scheme
