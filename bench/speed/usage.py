"""The cost of the ways in which the library is used: single steps, driven fields, tolerances, start-up."""

import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

import fastdirac as fd
from fastdirac import problems

from ..output import CORES, table, write_csv
from .contest import OURS, Entrant, Entry, Ours, best_peer, entries, race
from .headline import FOLDER, HONEYCOMB, WORKLOADS
from .workloads import DT, Workload


@numba.njit
def _singly(plan: np.ndarray, psi: np.ndarray, steps: int) -> None:
    for _ in range(steps):
        fd.kernels.advance(plan, psi, 1)


def _one_at_a_time(workload: Workload, compiled: bool) -> Any:
    eq, psi = workload.build()
    stepper = fd.Stepper(eq, DT)
    advance = (
        partial(_singly, stepper.plan, psi)
        if compiled
        else lambda steps: [stepper.advance(psi, 1) for _ in range(steps)]
    )
    return SimpleNamespace(psi=psi, advance=advance)


def _driven(fast: bool) -> Ours:
    eq, psi = HONEYCOMB.build()
    V0, (x, y) = eq.potentials()["V"], eq.grid.coords
    profile = np.exp(-(x**2) - y**2)
    V = (
        fd.Driven((np.sin, profile), static=V0)
        if fast
        else fd.TimeDependent(lambda t, x, y: V0 + np.sin(t) * np.exp(-(x**2) - y**2))
    )
    return Ours(fd.Dirac(eq.grid, V), psi, DT, CORES)


def calls() -> str:
    rows = []
    for workload in (WORKLOADS[0], HONEYCOMB):
        ways = {"from `@njit`": True, "from Python": False}
        timings = race(
            entries(workload, everyone=False)
            | {(f"{OURS} {way}", CORES): partial(_one_at_a_time, workload, compiled) for way, compiled in ways.items()}
        )
        rows.append(
            {"grid × components": str(workload), "best peer, many steps": 1e3 * timings[best_peer(timings)].step}
            | {way: 1e3 * timings[f"{OURS} {way}", CORES].step for way in ways}
        )
    field: dict[Entrant, Entry] = {
        (OURS, CORES): entries(HONEYCOMB)[OURS, CORES],
        ("`Driven`", CORES): partial(_driven, True),
        ("`TimeDependent`", CORES): partial(_driven, False),
    }
    timings = race(field, same_answer=False)
    driven = [
        {"V": name.replace(OURS, "static"), "ms": 1e3 * step, "over static": step / timings[OURS, CORES].step}
        for (name, _), (step, _) in timings.items()
    ]
    return (
        "## One step at a time\n\nMilliseconds for an S4c step in a call of its own.\n\n"
        f"{table(FOLDER / 'calls.csv', rows)}\n\n## Driven potentials\n\nAn S4c step on the honeycomb problem, with "
        f"sin(t) × a Gaussian added to V.\n\n{table(FOLDER / 'driven.csv', driven)}"
    )


REGIMES: dict[str, Callable[[], problems.Problem]] = {
    "standard": problems.standard_1d,
    **{f"ε = 1/{n}": partial(problems.nonrelativistic, 1 / n) for n in (2, 4, 8, 16)},
    **{f"δ = 1/{n}": partial(problems.semiclassical, 1 / n) for n in (1, 4, 16, 32)},
    **{f"ν = ε = 1/{n}": partial(problems.nonrelativistic_massless, 1 / n) for n in (1, 4, 16, 64)},
    "honeycomb, h = 1/16": partial(problems.honeycomb_2d, 1 / 16),
}
TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)


def _hand_picked(curves: Any, tol: float, tuned: bool) -> tuple[str, float | None]:
    """The cheapest scheme and step within `tol`: of the halved steps or, if `tuned`, the step that just meets it."""
    options: list[tuple[float, str, float | None]] = [(curves.times["chebyshev"][0], "chebyshev", None)]
    for name, errors in curves.errors.items():
        if name != "chebyshev" and errors.min() < tol:
            first = int(np.argmax(errors < tol))
            near = [first, first - 1] if tuned and first else [first]
            logs = np.log([errors[near], curves.times[name][near], curves.dt[name][near]])
            seconds, dt = (math.exp(np.interp(math.log(tol), logs[0], row)) for row in logs[1:])
            options.append((seconds, name, dt))
    return min(options)[1:]


def tolerance() -> str:
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    rows = []
    runs: list[dict[str, Any]] = []
    for regime, make in REGIMES.items():
        print(f"    {regime}", flush=True)
        problem = make()
        curves, exact = fd.work_precision(*problem, budget=0.3), fd.solve(*problem, scheme="chebyshev").psi
        row: dict[str, Any] = {"regime": regime}
        for tol in TOLERANCES:
            picks = [_hand_picked(curves, tol, tuned) for tuned in (False, True)]
            calls = [partial(fd.solve, *problem, tol=tol), *(partial(fd.solve, *problem, dt, s) for s, dt in picks)]
            sol = calls[0]()
            ours, halved, tuned = np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(5)], axis=0)
            error = sol.grid.norm(sol.psi - exact) / sol.grid.norm(exact)
            row[f"tol = {tol:g}"] = f"{ours / halved:.1f}× ({ours / tuned:.1f}× {picks[1][0]})"
            runs.append(
                {"regime": regime, "tol": tol, "chosen": sol.scheme, "error": error, "estimate": sol.error_estimate}
                | {"seconds": ours, "over halved": ours / halved, "over tuned": ours / tuned}
                | {"best": picks[1][0], "best dt": picks[1][1]}
            )
        rows.append(row)
    write_csv(FOLDER / "tolerance-runs.csv", runs)
    halved, tuned = (np.array([run[f"over {kind}"] for run in runs]) for kind in ("halved", "tuned"))
    return (
        "## Solving to a tolerance\n\nThe time of `solve(tol=)` over that of the best run picked with hindsight from "
        "all schemes, with the step halved until it meets the tolerance. In brackets: with the step tuned to just "
        f"meet it, and the best scheme. The medians are {np.median(halved):.1f}× ({np.median(tuned):.1f}×), and "
        f"{sum(halved > 3)} ({sum(tuned > 3)}) of {len(runs)} exceed 3×. The largest true error is "
        f"{max(run['error'] / run['tol'] for run in runs):.2f} of its tolerance.\n\n"
        + table(FOLDER / "tolerance.csv", rows)
    )


def startup() -> str:
    def process(code: str, cache: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
        return time.perf_counter() - start

    trivial, solve = (
        "import numba; numba.njit(lambda x: x + 1)(1)",
        "import fastdirac as fd; fd.solve(*fd.problems.standard_1d(), dt=0.01)",
    )
    laps = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            laps.append([process(code, cache) for code in (trivial, solve, solve)])
    names = "import Numba and compile one trivial function", "the first 1D solve ever", "a later 1D solve"
    best = np.min(laps, axis=0)
    rows = [
        {"process": name, "seconds": seconds, "ratio": seconds / best[0]}
        for name, seconds in zip(names, best, strict=True)
    ]
    return f"## Start-up\n\n{table(FOLDER / 'startup.csv', rows)}"
