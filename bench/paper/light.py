"""The cost of the paper's nonrelativistic problem against ε."""

import timeit
from functools import partial
from typing import Any

import numpy as np

import fastdirac as fd
from fastdirac.problems import Problem

from ..output import RESULTS, figure, save, table
from .cells import quiet_solve

GOAL = 1e-6
SPEEDS = [2**power for power in range(11)]
FASTEST_FOR_S4C = 64  # beyond this speed of light, one run takes longer than all the rest


def _error(sol: fd.Solution, exact: np.ndarray) -> float:
    return sol.grid.norm(sol.psi - exact) / sol.grid.norm(exact)


def _just_enough(problem: Problem, scheme: str, dt: float, exact: np.ndarray) -> float:
    """Return a step whose error is just below the goal, starting from a guess."""
    dt *= (0.8 * GOAL / _error(quiet_solve(*problem, dt, scheme), exact)) ** 0.25
    while _error(quiet_solve(*problem, dt, scheme), exact) > GOAL:
        dt *= 0.8
    return float(dt)


def _row(c: int) -> dict[str, Any]:
    static = fd.problems.nonrelativistic(1 / c)
    exact, fields = quiet_solve(*static, scheme="chebyshev").psi, static.eq.potentials()
    driven = static._replace(eq=static.eq.replace(A=fd.Driven((np.cos, fields["A1"]))))
    close = quiet_solve(*driven, 1 / 160, "magnus").psi
    runs = {"chebyshev": (static, None), "magnus": (driven, _just_enough(driven, "magnus", 0.1, close))}
    if c <= FASTEST_FOR_S4C:
        runs["S4c"] = static, _just_enough(static, "S4c", min(0.05, 0.25 / c**2), exact)
    row: dict[str, Any] = {"1/ε": c}
    for scheme, (problem, dt) in runs.items():
        run = partial(quiet_solve, *problem, dt, scheme)
        first = timeit.default_timer()
        steps, first = run().steps, timeit.default_timer() - first
        seconds = min([first, *timeit.repeat(run, number=1, repeat=2 * (first < 0.5))])
        row |= {f"{scheme}, ms": 1e3 * seconds} | ({f"{scheme}, steps": steps} if dt else {})
    return row


def cost_against_eps() -> str:
    rows, (canvas, ax) = [_row(c) for c in SPEEDS], figure(size=(7, 4.2))
    for scheme, label, style in (
        ("S4c", "S4c", {"color": "#D55E00", "marker": "o"}),
        ("chebyshev", "chebyshev", {"color": "black", "marker": "*", "markersize": 9}),
        ("magnus", "magnus, with A cos t in place of A", {"color": "#117733", "marker": ">"}),
    ):
        own = [row for row in rows if f"{scheme}, ms" in row]
        ax.loglog([row["1/ε"] for row in own], [row[f"{scheme}, ms"] / 1e3 for row in own], label=label, **style)
    ax.set(xlabel="1/ε", ylabel=f"time to an error of {GOAL:g} (s)", xticks=SPEEDS, xticklabels=map(str, SPEEDS))
    ax.tick_params(axis="x", which="minor", bottom=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return (
        f"## Cost against ε\n\nThis is the problem of Table 6.1, solved to a relative error of {GOAL:g} on its 1024 "
        "points. The error of S4c grows as τ⁴/ε⁶, so its cost grows without end, and it is measured up to "
        f"1/ε = {FASTEST_FOR_S4C}. The cost of a series grows only until the grid's fastest wave is "
        "nonrelativistic, near 1/ε = 50. Chebyshev's method is exact to round-off. So are Magnus steps in static "
        "fields, and they are therefore given an A that oscillates, and compared with 960 of their own.\n\n"
        f"{save(canvas, RESULTS / 'cost-against-eps.png', 'Time to solution against the speed of light')}\n\n"
        + table(RESULTS / "cost-against-eps.csv", rows)
    )
