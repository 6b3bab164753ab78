"""The plain kernels, which compute their factors, beside Numba loops that read them from tables."""

from functools import partial
from typing import Any

import numba
import numpy as np

from fastdirac.kernels import parallel

from ..output import CORES, table
from .contest import enter, race
from .headline import FOLDER
from .workloads import DT, Workload

WORKLOADS = [Workload((1024,)), Workload((256, 256)), Workload((640, 640)), Workload((64, 64, 64))]
ROCKET = "rocket-fft + Numba"


class Plain:
    """The solver of examples/plain_s4c.py."""

    def __init__(self, workload: Workload, threads: int) -> None:
        numba.set_num_threads(threads)
        eq, self.psi = workload.build()
        fields = {name: np.broadcast_to(field, workload.shape).copy() for name, field in eq.potentials().items()}
        self.arguments = eq.grid.wavenumbers, fields["V"], fields["A1"][None] if workload.magnetic else None

    def advance(self, steps: int) -> None:
        from examples.plain_s4c import s4c

        s4c(self.psi, DT, steps, *self.arguments)


class Stage:
    """One W stage or one T stage without its transforms, from the peer's table or by a plain kernel."""

    def __init__(self, stage: str, is_plain: bool, workload: Workload, threads: int) -> None:
        peer, (eq, _) = enter(ROCKET, workload, threads), workload.build()
        self.psi, (cos, sinc, *symbol) = peer.psi, peer.free
        V, flat = np.broadcast_to(eq.potentials()["V"], workload.shape).copy(), peer.flat(self.psi)
        self.apply = {
            ("W", True): partial(parallel.potential_step, self.psi, DT / 3, V),
            ("W", False): partial(peer.kernels.phase, flat, *peer.joint),
            ("T", True): partial(parallel.spectral_step, self.psi, DT / 2, eq.grid.wavenumbers, 1.0),
            ("T", False): partial(peer.kernels.kinetic, flat, cos * V.size, sinc * V.size, *symbol),
        }[stage, is_plain]

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self.apply()


def _ratios(ours: Any, theirs: Any, workload: Workload) -> dict[int, float]:
    """Return our time over theirs, for each count of threads. Each takes as many of those as suit it."""
    codes, counts = {"ours": ours, "theirs": theirs}, sorted({1, CORES})
    timings = race(
        {(name, n): partial(code, workload, n) for name, code in codes.items() for n in counts}, longest=4, rounds=20
    )
    best = {(name, most): min(timings[name, n].step for n in counts if n <= most) for name, most in timings}
    return {n: best["ours", n] / best["theirs", n] for n in counts}


def plain() -> str:
    rows = []
    for workload in WORKLOADS:
        print(f"    {workload}", flush=True)
        columns = {
            "`potential_step`": _ratios(partial(Stage, "W", True), partial(Stage, "W", False), workload),
            "`spectral_step`": _ratios(partial(Stage, "T", True), partial(Stage, "T", False), workload),
            "plain_s4c.py": _ratios(Plain, partial(enter, ROCKET), workload),
        }
        for n in sorted({1, CORES}):
            rows.append({"grid × components": str(workload), "threads": n} | {k: v[n] for k, v in columns.items()})
    return (
        "## The plain kernels\n\nEach figure is a ratio of times, so less is better. The two kernels stand beside the "
        "peers' Numba loops, which read tables, and a step of examples/plain_s4c.py stands beside one of rocket-fft + "
        f"Numba.\n\n{table(FOLDER / 'plain.csv', rows)}"
    )
