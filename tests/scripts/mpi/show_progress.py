"""Solve with a progress bar, each rank's stderr going to a file of its own."""

from contextlib import redirect_stderr

from mpi4py import MPI
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
with open(f"rank{comm.rank}", "w") as file, redirect_stderr(file):
    fd.solve(*smooth((16, 4), comm=comm), 1, 0.1, "S2", progress=True)
