"""Advance in Python threads, with steppers of their own and a shared one; print the largest difference."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from reference import distance
from support import smooth

import fastdirac as fd


def difference(eq, psi0):
    shared = fd.Stepper(eq, 0.01, threads=2)

    def work(i):
        psi = 2.0**i * psi0
        (shared if i % 2 else fd.Stepper(eq, 0.01, threads=2)).advance(psi, 30)
        return psi / 2.0**i

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(work, range(12)))
    alone = work(0)
    return max(distance(psi, alone) for psi in results)


problems = smooth((128, 128)), smooth((90, 91), magnetic=True), smooth((64, 64), V=fd.Driven((np.sin, 1)))
print(max(difference(*problem) for problem in problems))
