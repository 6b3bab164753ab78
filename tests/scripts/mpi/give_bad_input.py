"""Check that bad input on the last rank is raised on every rank."""

import numpy as np
import pytest
from mpi4py import MPI
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
last = comm.rank == comm.size - 1
eq, psi0 = smooth((12, 8), comm=comm)


def fail(*_):
    if last:
        raise KeyError("only here")
    return 0


fails_late = fd.Dirac(eq.grid, fd.Driven((lambda t: fail() if t > 0.5 else 0, 1)))
spoilt = psi0 * (np.nan if last else 1)
for attempt, message in [
    (lambda: fd.Grid((0, 1), 64, comm=comm), "1D grid"),
    (lambda: fd.Grid([(0, 1)] * 2, (2, 64), comm=comm), "more ranks"),
    (lambda: fd.Grid([(0, 1)] * 2, 64 + last, comm=comm), "same on every rank"),
    (lambda: fd.Dirac(eq.grid, V=lambda x, y: 1 / (x < 6 - y)), "finite"),
    (lambda: fd.Dirac(eq.grid, V=fail), "only here"),
    (lambda: fd.solve(eq, spoilt, 1, 0.1), "finite"),
    (lambda: fd.Stepper(eq, 0.1).advance(spoilt, 1), "finite"),
    (lambda: fd.solve(eq, psi0, 1, 0.1 + last), "same on every rank"),
    (lambda: fd.solve(eq, psi0, 1, 0.1, save=["energy", "spin"][last]), "same on every rank"),
    (lambda: fd.solve(eq, psi0, 1, 0.1, save=["energy", "nonsense"][last]), "nonsense"),
    (lambda: fd.solve(eq, psi0, 1, 0.1, save={"f": fail}), "only here"),
    (lambda: fd.solve(eq, psi0, 1, 0.1, save={"f": lambda psi, t: psi.sum()}, output="run"), "differs"),
    (lambda: fd.wave_packet(eq, 1 + 9 * last, 0, 1), "in the box"),
    (lambda: fd.solve(fails_late, psi0, 1, 0.1), "only here"),
]:
    with pytest.raises((ValueError, KeyError), match=message):
        attempt()
print("checked")
