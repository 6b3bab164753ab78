"""This machine's limits, and the least time that they allow for a step."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from .workloads import Workload

IN_CACHE = 2**25  # bytes of state and tables up to which the bound ignores memory


@numba.njit(parallel=True, fastmath=True)
def _multiply_add(rows: np.ndarray, laps: int) -> None:
    """Ten independent chains of fused multiply-adds on each vector."""
    for row in numba.prange(len(rows)):
        for _ in range(laps):
            for i in range(rows.shape[1]):
                x = rows[row, i]
                a, b, c, d, e, f, g, h, p, q = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7, x + 8, x + 9, x + 10
                for _ in range(8):
                    a, b, c, d, e = a * a + x, b * b + x, c * c + x, d * d + x, e * e + x
                    f, g, h, p, q = f * f + x, g * g + x, h * h + x, p * p + x, q * q + x
                rows[row, i] = min(a + b + c + d + e + f + g + h + p + q, 0.0)


@numba.njit(parallel=True, fastmath=True)
def _update(array: np.ndarray) -> None:
    for i in numba.prange(len(array)):
        array[i] += 1.0


def _best(function: Callable[[], None]) -> float:
    def once() -> float:
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    return min(once() for _ in range(20))


class Limits(NamedTuple):
    flops: float  # a second, on all cores
    bandwidth: float  # bytes read plus written in a second, in place

    @classmethod
    def measure(cls) -> "Limits":
        rows, array = np.zeros((numba.get_num_threads(), 1024)), np.ones(2**27)
        return cls(
            160 * 2000 * rows.size / _best(lambda: _multiply_add(rows, 2000)),
            2 * array.nbytes / _best(lambda: _update(array)),
        )

    def bound(self, workload: Workload) -> tuple[float, str]:
        """Seconds for a step without A, and what sets them."""
        arithmetic = flops(workload) / self.flops
        memory = traffic(workload) / self.bandwidth if workload.state_bytes + 40 * workload.points > IN_CACHE else 0.0
        return (arithmetic, "flops") if arithmetic > memory else (memory, "memory")


def flops(workload: Workload) -> float:
    """Two T stages: for each number, two transforms of the customary 5 log₂N, and about 24 for the factors."""
    return 2 * workload.components * workload.points * (10 * math.log2(workload.points) + 24)


def traffic(workload: Workload) -> float:
    """Two T stages: two passes that read and write the state, a W table and a folded T table."""
    return 2 * (4 * workload.state_bytes + 24 * workload.points)
