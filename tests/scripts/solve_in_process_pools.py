"""Solve in forked and spawned pools, before and after the host's own threads run; print the largest difference."""

import multiprocessing

import numba
import numpy as np
from reference import distance
from support import smooth

import fastdirac as fd


@numba.njit(parallel=True)
def total(x):
    return x.sum()


def work(problem):
    return fd.solve(*problem, 0.5, 0.01, threads=2)


if __name__ == "__main__":
    problems, results = [smooth((128, 128)), smooth((90, 91))], []
    for _ in range(2):
        for method in ("fork", "spawn"):
            with multiprocessing.get_context(method).Pool(2) as pool:
                results.append(pool.map_async(work, problems).get(120))
        results.append([work(problem) for problem in problems])
        total(np.ones(1000))  # starts Numba's pool
    print(max(distance(a.psi, b.psi) for result in results for a, b in zip(result, results[0], strict=True)))
