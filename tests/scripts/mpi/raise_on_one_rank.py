"""Raise on rank 1 alone: in the "script" itself or in a "saved function", as argv[1] says."""

import sys

from mpi4py import MPI
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD


def fail():
    if comm.rank == 1:
        raise RuntimeError("rank one gives up")


eq, psi0 = smooth((12, 8), comm=comm)
places = {
    "script": fail,
    "saved function": lambda: fd.solve(eq, psi0, 1, 0.1, save={"f": lambda psi, t: fail() or eq.energy(psi)}),
}
places[sys.argv[1]]()
fd.solve(eq, psi0, 1, 0.1)
