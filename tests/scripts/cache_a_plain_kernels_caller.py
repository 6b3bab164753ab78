"""Call a plain kernel from a cached function. The second run loads that function before any pool has started."""

import numba
import numpy as np

from fastdirac.kernels import parallel


@numba.njit(cache=True)
def kick(psi):
    parallel.potential_step(psi, 0.25, 2.0)


psi = np.ones((2, 100), complex)
kick(psi)
assert np.allclose(psi, np.exp(-0.5j))
print("checked")
