"""Check packets, observables and runs to a tolerance against the serial ones."""

import os
import warnings

import numpy as np
from mpi4py import MPI
from reference import distance
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
warnings.simplefilter("error")
fd._domain.fourier.BLOCK = 500
names = ["probability", "energy", "position", "momentum", "spin", {"left": ("probability", lambda x, y: x < 0)}]
results = []
for c in (None, comm):
    grid = fd.Grid([(-16, 16), (-15, 15)], (70, 60), comm=c)
    eq = fd.Dirac(grid, V=lambda x, y: np.cos(x / 3), components=4)
    psi0 = fd.wave_packet(eq, (1, 0), (0.5, -1), 1.5, spin=(1, 1, 0))
    results.append(fd.solve(eq, psi0, 2, tol=1e-4, save_at=[1, 2], save=[*names, "momentum_density"]))
serial, ours = results
assert (ours.steps, ours.scheme) == (serial.steps, serial.scheme)
for name, expected in serial.saved.items():
    value = eq.grid.gather(ours.saved[name]) if name == "momentum_density" else ours.saved[name]
    assert value is None or distance(value, expected) < 1e-12, name

driven = fd.TimeDependent(lambda t, x, y: np.sin(t) * np.cos(x))
serial, ours = (fd.solve(*smooth((20, 12), V=driven, comm=c), 1, tol=1e-4, save_at=[0.3]) for c in (None, comm))
assert ours.steps == serial.steps and abs(ours.error_estimate / serial.error_estimate - 1) < 1e-6

share = max(1, len(os.sched_getaffinity(0)) // comm.size)
assert fd.Stepper(smooth((256, 256), comm=comm)[0], 0.1).threads <= share
print("checked")
