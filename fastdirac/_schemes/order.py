"""The order of a splitting, from its coefficients alone.

The product of the stages' power series is compared with that of exp(τ(T + W)), for matrices T and W
that obey no identity of so low a degree, or else only the identity [W,[T,W]] = 0.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

Stages = Sequence[tuple[str, float, float]]
HIGHEST = 8
TOLERANCE = 1e-11  # relative to the exact term; coefficients need about 13 digits


@cache
def operators(zero_commutator: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return test matrices T and W, and a vector for them to act on."""
    random = np.random.default_rng(0).standard_normal
    if not zero_commutator:
        return random((6, 6)), random((6, 6)), random(6)
    # T = a d/dx + b and W = a quadratic in x, on spinors of polynomials whose degree never runs out.
    size = 2 * HIGHEST + 4
    x, derivative = np.eye(size, k=-1), np.diag(np.arange(1.0, size), k=1)
    T = np.kron(random((2, 2)), derivative) + np.kron(random((2, 2)), np.eye(size))
    return T, np.kron(np.eye(2), x + 0.7 * x @ x), np.kron(random(2), np.eye(size)[0] + np.eye(size)[1])


def exponential(generator: dict[int, np.ndarray], series: np.ndarray) -> np.ndarray:
    """Apply exp(Σ τᵖ generator[p]) to a power series, whose row n is the coefficient of τⁿ."""
    total, term = series.copy(), series
    for n in range(1, len(series)):
        term, previous = np.zeros_like(series), term
        for power, matrix in generator.items():
            term[power:] += previous[:-power] @ matrix.T / n
        total += term
    return total


def order_of(stages: Stages, processor: float, zero_commutator: bool, opening: Stages = ()) -> int:
    errors = _errors(stages, processor, zero_commutator, opening)
    return next((n - 1 for n in range(1, HIGHEST + 1) if errors[n] > TOLERANCE * math.factorial(n)), HIGHEST)


def _errors(stages: Stages, processor: float, zero_commutator: bool, opening: Stages) -> list[float]:
    """Return the error of each term of the series, relative to that term of one step.

    If the two ends are right with no step between them and with one, they are right with any number.
    """
    runs = [[*opening, *middle, *reversed(opening)] for middle in ([stages, []] if opening else [stages])]
    return np.max([_run_errors(run, processor, zero_commutator) for run in runs], axis=0).tolist()


def _run_errors(stages: Stages, processor: float, zero_commutator: bool) -> np.ndarray:
    T, W, vector = operators(zero_commutator)
    commutator = T @ W - W @ T
    double = W @ commutator - commutator @ W
    start = np.zeros((HIGHEST + 1, len(vector)))
    start[0] = vector
    series = exponential({2: -processor * commutator}, start)
    for operator, weight, gradient in stages:
        series = exponential({1: weight * T} if operator == "T" else {1: weight * W, 3: gradient * double}, series)
    series, one_step = exponential({2: processor * commutator}, series), exponential({1: T + W}, start)
    steps = round(sum(weight for operator, weight, _ in stages if operator == "T"))
    exact = one_step * float(steps) ** np.arange(HIGHEST + 1)[:, None]
    return np.linalg.norm(series - exact, axis=1) / np.linalg.norm(one_step, axis=1)
