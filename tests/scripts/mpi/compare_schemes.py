"""Check every scheme, and both engines, against the serial result."""

import warnings

import numpy as np
from footprints import share_footprints
from mpi4py import MPI
from reference import distance
from support import smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
share_footprints()
if comm.size > 2:  # nobody reads the warnings, so their second runs are made for one count of ranks only
    warnings.simplefilter("ignore", fd.AccuracyWarning)
# Pieces of a few columns, so that these small grids need many, as large ones do.
fd._programs.transposition.PIECE_BYTES = 1


def V(t, x, y, *z):
    return np.sin(t + x) * np.cos(y)


cases = [((20, 72), {}, "fused", name) for name in fd.SCHEMES]
for shape in [(20, 72), (8, 12, 20), (4, 8), (25, 30), (4, 18, 25), (7, 3), (5, 6, 7)]:
    engine = "general" if 7 in shape else "fused"
    cases += [(shape, {"magnetic": True}, engine, name) for name in ("S4c", "chebyshev")]
everything = {"V": fd.TimeDependent(V), "mass": lambda x, y: x > 5, "absorber": fd.Absorber(1)}
cases += [((20, 72), everything, "fused", "S4p")]
light = {"V": fd.TimeDependent(V), "A": fd.Driven((np.cos, (1, 0)), (np.sin, (0, 1))), "absorber": fd.Absorber(2)}
cases += [
    ((20, 72), light, "fused", "S4e"),
    ((7, 9), light, "general", "S6e"),
    ((25, 30), light, "fused", "S2"),
    ((20, 72), {"A": (1, 2)}, "fused", "S2"),
    ((20, 72), light | {"eps": 0.1}, "fused", "magnus"),
    ((7, 9), {"A": fd.Driven((np.sin, lambda x, y: (x > 5, 0))), "eps": 0.1}, "general", "magnus"),
]
for shape, options, engine, scheme in cases:
    ours = fd.solve(*smooth(shape, comm=comm, **options), 0.5, 0.1, scheme)
    whole = ours.grid.gather(ours.psi)
    assert ours.engine == engine and ours.psi.shape[1] < shape[0]
    if comm.rank == 0:
        serial = fd.solve(*smooth(shape, **options), 0.5, 0.1, scheme)
        assert distance(whole, serial.psi) < 1e-12, (shape, scheme)
        assert all(abs(ours.absorbed_by[face] - taken) < 1e-10 for face, taken in serial.absorbed_by.items())
    else:
        assert whole is None, (shape, scheme)

for shape, scheme in [((48, 32), "S4c"), ((16, 16, 16), "S4e"), ((7, 9), "chebyshev")]:
    ours = fd.solve(*smooth(shape, comm=comm), 0.5, 0.1, scheme, dtype=np.complex64)
    whole = ours.grid.gather(ours.psi)
    assert ours.psi.dtype == np.complex64
    assert comm.rank or distance(whole, fd.solve(*smooth(shape), 0.5, 0.1, scheme).psi) < 3e-6, (shape, scheme)

fd._saving.quantities.WORTH_A_METER = 0
for shape in [(20, 72), (5, 6, 7)]:
    save = ["probability", "position", "spin", "energy", {"part": ("probability", [(1, 4)] * len(shape))}]
    ours, serial = (
        fd.solve(*smooth(shape, magnetic=True, comm=each), 0.1, 0.1, "S2", save=save) for each in (comm, None)
    )
    assert all(np.allclose(ours.saved[name], values, rtol=1e-12, atol=1e-13) for name, values in serial.saved.items())

for old, new in [((20, 12), (7, 30)), ((4, 3, 2), (9, 4, 4))]:
    (eq, psi), (serial, whole) = smooth(old, comm=comm), smooth(old)
    grid = fd.Grid(eq.grid.bounds, new, comm=comm)
    moved = grid.gather(fd.resample(psi, eq.grid, grid))
    assert comm.rank or distance(moved, fd.resample(whole, serial.grid, fd.Grid(grid.bounds, new))) < 1e-14
assert abs(fd.space_error(eq, psi, 0.5, 0.25) - fd.space_error(serial, whole, 0.5, 0.25)) < 1e-13
print("checked")
