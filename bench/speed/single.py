"""Single precision: its speed beside double and beside the peers, and what rounding does to long runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fastdirac as fd
from fastdirac.problems import Problem

from ..output import CORES, table
from . import workloads
from .contest import NUMBA_PEERS, OURS, best_peer, enter, race
from .headline import FOLDER, WORKLOADS
from .workloads import Workload

DOUBLE = f"{OURS} in double"
STEPS = 1, 100, 10_000
RUNS: dict[str, tuple[Callable[[], Problem], float]] = {
    "`standard_1d`": (fd.problems.standard_1d, 0.01),
    "an atom at c = 137": (partial(workloads.atom, 512, laser=False), 0.0123),
    "128² × 2": (lambda: Problem(*Workload((128, 128)).build(), 0), 0.01),
    "61 × 67 × 2, general engine": (lambda: Problem(*Workload((61, 67)).build(), 0), 0.01),
    "24³ × 4": (lambda: Problem(*Workload((24, 24, 24)).build(), 0), 0.01),
}


def _speed(workload: Workload) -> dict[str, Any]:
    print(f"    {workload}", flush=True)
    counts = sorted({1, CORES}) if workload.state_bytes <= 2**21 else [CORES]
    peers = [(name, threads) for name in NUMBA_PEERS for threads in counts]
    field = {(name, n): partial(enter, name, workload, n, single=True) for name, n in [(OURS, CORES), *peers]}
    timings = race({(DOUBLE, CORES): partial(enter, OURS, workload, CORES), **field}, longest=6)
    ours, peer = timings[OURS, CORES].step, best_peer(timings)
    return {
        "grid × components": str(workload),
        "ms": 1e3 * ours,
        "speed-up over double": timings[DOUBLE, CORES].step / ours,
        "best peer": f"{peer[0].split()[0]}, {peer[1]}",
        "its ms": 1e3 * timings[peer].step,
        "speed-up over it": timings[peer].step / ours,
    }


def _rounding(name: str) -> dict[str, Any]:
    make, dt = RUNS[name]
    (eq, psi0, _), row = make(), {"run": name}
    for steps in STEPS:
        single, double = states = [eq.state(psi0, dtype) for dtype in (np.complex64, np.complex128)]
        for psi in states:
            fd.Stepper(eq, dt, dtype=psi.dtype).advance(psi, steps)
        error, drift = (
            eq.grid.norm(single - double) / eq.grid.norm(double),
            eq.probability(single) / eq.probability(psi0),
        )
        row[f"{steps:,} step{'s' * (steps > 1)}"] = f"{error:.1e} ({drift - 1:+.0e})"
    return row


def single() -> str:
    return (
        "## Single precision\n\nOne S4c step with `dtype=np.complex64`. The peers work in single precision too; the "
        f"best is given with its thread count.\n\n{table(FOLDER / 'single.csv', list(map(_speed, WORKLOADS)))}\n\n"
        "The relative l2 distance from the same S4c run in double and, in brackets, the relative change in probability."
        f"\n\n{table(FOLDER / 'rounding.csv', list(map(_rounding, RUNS)))}"
    )
