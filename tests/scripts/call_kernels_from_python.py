"""Check the kernels when Python calls them; print whether Numba's JIT is disabled."""

import numba
import numpy as np
import reference
from reference import distance
from support import noisy

import fastdirac as fd

for shape in [(16,), (7, 9)]:
    eq, psi = noisy(shape)
    expected = reference.strang(eq, psi, 0.1, 2)
    fd.kernels.advance(fd.Stepper(eq, 0.1, "S2").plan, psi, 2)
    fd.kernels.potential_step(psi, np.pi, 2.0)
    assert distance(psi, expected) < 1e-13
fd.kernels.parallel.potential_step(psi, np.pi, 1.0)
assert distance(psi, -expected) < 1e-13
print(numba.njit(distance) is distance)
