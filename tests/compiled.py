"""A user's compiled functions that call the kernels."""

import numba

import fastdirac as fd


@numba.njit
def advance(plan, psi, steps):
    fd.kernels.advance(plan, psi, steps)


@numba.njit(parallel=True)
def advance_all(plan, states, steps):
    for i in numba.prange(len(states)):
        fd.kernels.advance(plan, states[i], steps)
