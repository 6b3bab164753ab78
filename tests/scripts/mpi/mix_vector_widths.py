"""Check that ranks agree on a vector width, when the arguments give each its own."""

import sys

from footprints import share_footprints
from mpi4py import MPI
from reference import distance
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
share_footprints()
widths = [int(word) for word in sys.argv[1:]]
fd._host.vector_bytes = lambda: 8 * widths[comm.rank]
fd._programs.transposition.PIECE_BYTES = 1
for shape, widest in [((24, 200), 8), ((32, 40), 8), ((20, 40), 4), ((16, 24, 40), 8)]:
    eq, psi = smooth(shape, comm=comm)
    stepper = fd.Stepper(eq, 0.1)
    stepper.advance(psi, 2)
    whole = eq.grid.gather(psi)
    assert stepper._propagator.engine.lanes == min(widest, *widths)
    assert whole is None or distance(whole, fd.solve(*smooth(shape), 0.2, 0.1).psi) < 1e-12, shape
print("checked")
