"""MPI ranks against threads, and a cost model that projects to a cluster. Run by mpiexec, it is the worker."""

import json
import math
import subprocess
import sys
import time
import timeit
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fastdirac as fd

from ..output import table
from .headline import FOLDER
from .memory import interpreters_own, resident
from .roofline import flops
from .workloads import DT, Workload

SIZES, STEPS, ROUNDS = (128, 96, 160), 10, 2
# The cluster of the projection: bytes a second in memory and into the network for each node, and seconds a message.
NODE_MEMORY, NODE_NETWORK, LATENCY, RANKS_PER_NODE, NODE_CORES = 300e9, 12.5e9, 2e-6, 2, 64
PIECE_BYTES = 3 * 2**20


def _work(n: int, threads: int) -> None:
    from mpi4py import MPI

    warnings.simplefilter("ignore", fd.AccuracyWarning)
    world, workload = MPI.COMM_WORLD, Workload((n, n, n))
    comm = world if world.size > 1 else None
    own = interpreters_own(3, comm)
    eq, psi = workload.build(comm)
    stepper = fd.Stepper(eq, DT, threads=threads)
    step = min(timeit.repeat(lambda: stepper.advance(psi, STEPS), number=1, repeat=3)) / STEPS
    result = {"step": step, "memory": max(world.allgather(resident("VmHWM") - own))}
    if world.size > 1:  # what the exchange moves at best: pieces that are already packed
        sent, received, start = np.ones(PIECE_BYTES // 8), np.empty(PIECE_BYTES // 8), time.perf_counter()
        for _ in range(200):
            world.Alltoall(sent, received)
        result["exchange"] = 200 * PIECE_BYTES / (time.perf_counter() - start)
    if world.rank == 0:
        print(json.dumps(result))


def _launch(ranks: int, n: int, threads: int) -> dict[str, float]:
    beside = Path(sys.executable).with_name("mpiexec")
    launcher = [str(beside) if beside.exists() else "mpiexec", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", __name__, str(n), str(threads)]
    return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=600).stdout))


def _projection(n: int, nodes: int, core_flops: float) -> str:
    workload, ranks = Workload((n, n, n)), min(n, nodes * RANKS_PER_NODE)
    share = math.ceil(n / ranks) / n * RANKS_PER_NODE  # of the grid, on the fullest node
    state = workload.state_bytes * share
    compute = max(flops(workload) * share / (core_flops * NODE_CORES), 16 * state / NODE_MEMORY)
    piece = max(PIECE_BYTES, 32 * 64 * n)  # at least 32 columns
    messages = 4 * state / RANKS_PER_NODE / piece * (ranks - 1)
    network = 4 * state * (1 - 1 / nodes) / NODE_NETWORK + messages * LATENCY
    return f"{compute + network:.2f} s ({network / (compute + network):.0%})"


def mpi() -> str:
    rows: list[dict[str, Any]] = []
    for n in SIZES:
        print(f"    {n}³", flush=True)
        laps = [(_launch(1, n, 2), _launch(2, n, 1)) for _ in range(ROUNDS)]
        threads, ranks = (min(each, key=lambda run: run["step"]) for each in zip(*laps, strict=True))
        workload = Workload((n, n, n))
        if not rows:
            core_flops = flops(workload) / threads["step"] / 2
        model = flops(workload) / (2 * core_flops) + 4 * (workload.state_bytes / 2) / ranks["exchange"]
        rows.append(
            {
                "grid × components": str(workload),
                "2 threads (ms)": 1e3 * threads["step"],
                "2 ranks (ms)": 1e3 * ranks["step"],
            }
            | {
                "time ratio": ranks["step"] / threads["step"],
                "memory of a rank over serial": ranks["memory"] / threads["memory"],
            }
            | {"all-to-all (GB/s a rank)": ranks["exchange"] / 1e9, "model for 2 ranks (ms)": 1e3 * model}
        )
    projected = [
        {"nodes": nodes} | {f"{n}³": _projection(n, nodes, core_flops) for n in (1024, 2048)}
        for nodes in (16, 32, 64, 128, 256, 512)
    ]
    return (
        "## MPI\n\nOne S4c step: two single-threaded ranks against one process with two threads. The "
        f"[model](../../docs/mpi.md#cost-model) takes its {core_flops / 1e9:.1f} GFlop/s a core from the first row's "
        f"threads.\n\n{table(FOLDER / 'mpi.csv', rows)}\n\n**A projection, not a measurement:** seconds a step, and "
        f"the network's share of them, for nodes of {NODE_CORES} such cores, {NODE_MEMORY / 1e9:.0f} GB/s of memory, "
        f"{NODE_NETWORK / 1e9} GB/s and {LATENCY * 1e6:.0f} µs of network, and {RANKS_PER_NODE} ranks.\n\n"
        + table(FOLDER / "mpi-projection.csv", projected)
    )


if __name__ == "__main__":
    _work(*map(int, sys.argv[1:]))
