"""This machine's limits, and the least time that they allow for a step."""

import math
import timeit
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .workloads import Workload

IN_CACHE = 2**25  # bytes of state and V up to which the bound ignores memory
CHAINS, LINKS, LAPS = 12, 16, 200_000


def _peak_flops(lanes: int) -> float:
    """Independent chains of multiply-adds. The vectors are explicit, since LLVM would not pick the widest."""
    vector = ir.VectorType(ir.DoubleType(), lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[0], vector.as_pointer())
        cells = [builder.gep(start, [ir.IntType(64)(i)]) for i in range(CHAINS)]
        chains = [builder.load(cell, align=8) for cell in cells]
        for _ in range(LINKS):
            chains = [builder.fadd(builder.fmul(x, x, flags=["contract"]), x, flags=["contract"]) for x in chains]
        for x, cell in zip(chains, cells, strict=True):
            builder.store(x, cell, align=8)
        return context.get_dummy_value()

    multiply_add = intrinsic(lambda typer, address: (numba.void(address), emit))

    @numba.njit(parallel=True)
    def run(rows: np.ndarray) -> None:
        for row in numba.prange(len(rows)):
            for _ in range(LAPS):
                multiply_add(rows[row].ctypes.data)

    rows = np.zeros((numba.get_num_threads(), 1024))
    return 2 * lanes * CHAINS * LINKS * LAPS * len(rows) / _best(lambda: run(rows))


@numba.njit(parallel=True, fastmath=True)
def _update(array: np.ndarray) -> None:
    for i in numba.prange(len(array)):
        array[i] += 1.0


def _best(function: Callable[[], None]) -> float:
    return min(timeit.repeat(function, number=1, repeat=20))


class Limits(NamedTuple):
    flops: float  # a second, on all cores
    bandwidth: float  # bytes read plus written in a second, in place

    @classmethod
    def measure(cls) -> "Limits":
        array = np.ones(2**27)
        return cls(max(_peak_flops(4), _peak_flops(8)), 2 * array.nbytes / _best(lambda: _update(array)))

    def bound(self, workload: Workload) -> tuple[float, str]:
        """Seconds for a step without A, and what sets them."""
        arithmetic = flops(workload) / self.flops
        memory = traffic(workload) / self.bandwidth if workload.state_bytes + 8 * workload.points > IN_CACHE else 0.0
        return (arithmetic, "flops") if arithmetic > memory else (memory, "memory")


def flops(workload: Workload) -> float:
    """Two T stages: for each number, two transforms of the customary 5 log₂N, and about 24 for the factors."""
    return 2 * workload.components * workload.points * (10 * math.log2(workload.points) + 24)


def traffic(workload: Workload) -> float:
    """Two T stages: two passes that read and write the state, and V. Tables would add to that."""
    return 2 * (4 * workload.state_bytes + 8 * workload.points)
