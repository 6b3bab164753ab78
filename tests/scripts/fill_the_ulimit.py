"""Ask for levels and pairs that would fit in a ulimit of 2 GB only if the process held nothing else."""

import resource

import numpy as np

import fastdirac as fd

resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
held = np.empty(5 * 10**8, np.uint8)
for points, call in [(64, lambda eq: fd.eigenstates(eq, 8, 0)), (112, lambda eq: fd.pair_creation(eq, 1, 0.1))]:
    try:
        call(fd.Dirac(fd.Grid([(0, 1)] * 3, points)))
    except ValueError as refusal:
        print(refusal)
