"""Print the fused engine's largest error against plain NumPy, in 1D, 2D and 3D."""

import reference
from reference import distance
from support import noisy

import fastdirac as fd

problems = [noisy((80,)), noisy((64, 24), mass=True), noisy((8, 12, 16), magnetic=False)]


def error(eq, psi):
    return distance(fd.solve(eq, psi, 0.2, 0.1, "S2", engine="fused").psi, reference.strang(eq, psi, 0.1, 2))


print(max(error(*problem) for problem in problems))
