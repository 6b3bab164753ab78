"""The cost of the ways in which the library is used: single steps, and start-up."""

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
from .contest import OURS, best_peer, entries, race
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
    return "## One step at a time\n\nMilliseconds for an S4c step in a call of its own.\n\n" + table(
        FOLDER / "calls.csv", rows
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
