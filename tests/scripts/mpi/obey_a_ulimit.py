"""Check that a ulimit counts in full for each rank, and is not shared out."""

import resource
from pathlib import Path

import pytest
from mpi4py import MPI

import fastdirac as fd

comm = MPI.COMM_WORLD
fd._host._physical_memory, fd._host.MEMBERSHIP = lambda: 10**12, Path("none")
resource.setrlimit(resource.RLIMIT_AS, (10**11, resource.RLIM_INFINITY))
with pytest.raises(MemoryError, match=r"has 100\.0 GB"):
    fd.Dirac(fd.Grid([(0, 1)] * 2, 10**6, comm=comm))
print("checked")
