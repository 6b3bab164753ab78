"""A 3D run over MPI that survives a kill: mpiexec -n 4 python slabs.py [points on an axis]"""

import sys

import numpy as np
from mpi4py import MPI

import fastdirac as fd

grid = fd.Grid([(-16, 16)] * 3, int(sys.argv[1]) if len(sys.argv) > 1 else 128, comm=MPI.COMM_WORLD)
eq = fd.Dirac(grid, V=lambda x, y, z: -1 / np.sqrt(x**2 + y**2 + z**2 + 4))
psi0 = fd.wave_packet(eq, center=(-3, 0, 0), momentum=(0, 0.5, 0), width=1.5)
sol = fd.solve(eq, psi0, t=4, dt=0.1, save_at=[0, 2, 4], save=["position", "energy"], output="orbit", resume=True)
if MPI.COMM_WORLD.rank == 0:
    print("energy:", *sol.saved["energy"])
