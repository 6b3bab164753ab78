"""Check that an error in a parallel loop is raised once, in the thread that called the loop."""

import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from compiled import advance_all
from support import smooth

import fastdirac as fd


@numba.njit
def wrapped(plan, states, steps):
    advance_all(plan, states, steps)


@numba.njit(parallel=True)
def kick_all(states, V):
    for i in numba.prange(len(states)):
        fd.kernels.potential_step(states[i], 0.1, V[i])


eq, psi0 = smooth((16,))
plan, expected = fd.Stepper(eq, 0.1).plan, fd.solve(eq, psi0, 0.1, 0.1).psi


def spoilt(bad):
    states = np.array([psi0] * 8)
    states[bad, 0, 0] = np.nan
    return states


def check():
    for loop in (advance_all, wrapped):
        with pytest.raises(ValueError, match="parallel loop"):
            loop(plan, np.ones((4, 2, 32), complex), 1)
        for bad in ([0], [4], [7], [1, 6]):
            states = spoilt(bad)
            with pytest.raises(ValueError, match="parallel loop"):
                loop(plan, states, 1)
            assert all(np.array_equal(psi, expected) for psi in np.delete(states, bad, 0))
        loop(plan, spoilt([]), 1)
    with pytest.raises(ValueError, match="parallel loop"):
        kick_all(spoilt([]), np.array([0, 0, 0, 0, 0, np.nan, 0, 0]))
    with pytest.raises(ValueError, match="must be finite"):
        fd.kernels.advance(plan, spoilt([0])[0], 1)


check()
with ThreadPoolExecutor(2) as pool:
    pool.submit(check).result()
    busy = pool.submit(check)
    while not busy.done():
        np.sort(np.ones(1000))
        time.sleep(1e-4)
    busy.result()
    assert isinstance(pool.submit(advance_all, plan, spoilt([7]), 1).exception(), ValueError)
    if numba.threading_layer() == "omp":  # workqueue aborts concurrent callers
        jobs = [pool.submit(advance_all, plan, spoilt([7] * (i % 2)), 20000) for i in range(8)]
        assert [job.exception() is not None for job in jobs] == [False, True] * 4
print("checked")
