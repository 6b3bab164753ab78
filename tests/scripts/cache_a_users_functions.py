"""Call cached functions with a plan for argv[1] rows; print the error and each function's cache hits."""

import sys

import numba
import numpy as np
from reference import distance
from support import smooth

import fastdirac as fd


@numba.njit(cache=True)
def one(plan, psi):
    fd.kernels.advance(plan, psi, 20)


@numba.njit(cache=True, parallel=True)
def many(plan, states):
    for i in numba.prange(len(states)):
        fd.kernels.advance(plan, states[i], 20)


eq, psi0 = smooth((int(sys.argv[1]), 128))
plan, states = fd.Stepper(eq, 0.01, threads=2).plan, np.array([psi0] * 5)
one(plan, states[0])
many(plan, states[1:])
fd.Stepper(eq, 0.01).advance(psi0, 20)
error = distance(states, np.array([psi0] * 5))
print(error, len(one.stats.cache_hits), len(many.stats.cache_hits))
