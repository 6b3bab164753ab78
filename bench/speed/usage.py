"""The cost of the ways in which the library is used: single steps, driven fields, start-up."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

import fastdirac as fd

from ..output import CORES, table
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
