"""Advance by a cached function that reads its plan from a global; print the error."""

import numba
from reference import distance
from support import smooth

import fastdirac as fd

eq, psi0 = smooth((16,))
PLAN, psi = fd.Stepper(eq, 0.1).plan, psi0.copy()
numba.njit(cache=True)(lambda psi: fd.kernels.advance(PLAN, psi, 1))(psi)
print(distance(psi, fd.solve(eq, psi0, 0.1, 0.1).psi))
