"""The value that a uniform A(t) has in each T stage.

It is constant during a T stage, and a W stage of weight a adds aτ ∂ₜA to it. That is the splitting of the length gauge,
so every scheme keeps its order. A(t) is replaced by the polynomial through some samples from the stages' own stretch
of time. So no derivative is asked for, nothing is carried from step to step, and a jump of A is not lost.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._schemes import Stage, clocks_of, duration

# Where the value equals A itself. The steps of a scheme with a processor or an opening never get back to it.
Anchor = Literal["start", "end", "periodic"]


class Stencil(NamedTuple):
    """A weighted sum of the values at some clocks."""

    clocks: tuple[float, ...]
    weights: np.ndarray


def stage_stencils(stages: tuple[Stage, ...], start: float, samples: int, anchor: Anchor) -> list[Stencil]:
    """Return a stencil for each stage, from the clock `start` on. A scheme needs as many `samples` as its order."""
    clocks, rows = _weights(stages, samples, anchor)
    return [Stencil(tuple((start + clocks).tolist()), row) for row in rows]


def around(clock: float, value: float = 0.0, slope: float = 0.0) -> Stencil:
    """Return the stencil for value × A + slope × τ ∂ₜA at a clock, with a centred difference."""
    return Stencil((clock - 0.5, clock, clock + 0.5), np.array([-slope, value, slope]))


@cache
def _weights(stages: tuple[Stage, ...], samples: int, anchor: Anchor) -> tuple[np.ndarray, np.ndarray]:
    length, clocks = duration(stages), clocks_of(stages)
    nodes, _ = legendre.leggauss(samples)  # none lies at an end, where A may be switched
    cardinal = np.linalg.inv(legendre.legvander(nodes, samples - 1))

    def derivative(n: int, clock: float) -> np.ndarray:
        return np.asarray(legendre.legval(2 * clock / length - 1, legendre.legder(cardinal, n, 2 / length)))

    kicks = [stage.weight * (stage.operator == "W") for stage in stages]
    gained = np.cumsum([kick * derivative(1, clock) for kick, clock in zip(kicks, clocks, strict=True)], axis=0)
    if anchor == "end":
        first = derivative(0, length) - gained[-1]
    else:
        series = _periodic(kicks, clocks, samples) if anchor == "periodic" else [1.0]
        first = sum(coefficient * derivative(n, 0) for n, coefficient in enumerate(series))
    return length * (nodes + 1) / 2, first + gained


def _periodic(kicks: Sequence[float], clocks: Sequence[float], samples: int) -> list[float]:
    """Return the power series in D = τ∂ₜ of the value at a step's start: Σ kick exp(clock D) × D/(exp D − 1)."""
    series: list[float] = []
    for n in range(samples):
        moment = math.fsum(kick * clock**n for kick, clock in zip(kicks, clocks, strict=True)) / math.factorial(n)
        series.append(moment - math.fsum(known / math.factorial(n - i + 1) for i, known in enumerate(series)))
    return series
