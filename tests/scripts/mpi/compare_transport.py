"""Check cones, ready-made fields, drains and `until` against the serial results."""

import warnings

import numpy as np
import pytest
from footprints import share_footprints
from mpi4py import MPI
from reference import distance

import fastdirac as fd

comm = MPI.COMM_WORLD
share_footprints()
warnings.simplefilter("ignore", fd.AccuracyWarning)


def run(shape, scheme, comm, members=1, end=0.9, **options):
    grid, ndim = fd.Grid([(-6, 6)] * len(shape), shape, comm=comm), len(shape)
    V = fd.fields.disorder(grid, 0.2, 3, seed=1) + fd.fields.barrier(grid, 0.3, 2, 1, angle=0.4)
    V += fd.fields.polygon(grid, 0.5, [(0, 0), (3, 1), (1, 4)], 1) if ndim == 2 else 0
    A = fd.fields.electric([0.1, 0, 0.2], {})
    if scheme in ("S4RK", "magnus"):
        A += np.array([0, 1, 0]).reshape(3, *[1] * ndim) * fd.fields.magnetic(grid, 0.05, {})[1]
    cone = {"velocity": (1, -0.8, 1.1), "tilt": (0.2, -0.1, 0.3)}
    eq = fd.Dirac(grid, V, A, components=4, absorber=fd.Absorber(4), **cone)
    packets = [fd.packet_at_energy(eq, 1, 2 + i / 9, [1, -1, 1][:ndim], 1.5, t=0) for i in range(members)]
    psi0 = packets if members > 1 else packets[0]
    return fd.solve(eq, psi0, 9, 0.1, scheme, until=lambda psi, t: eq.probability(psi) < end, **options)


for case in [((24, 20), "S4c"), ((24, 20), "S6e"), ((13, 15), "S4RK"), ((12, 8, 8), "S4c"), ((24, 20), "magnus")]:
    for members in (1, 2):
        ours, serial = (run(*case, each, members) for each in (comm, None))
        whole = ours.grid.gather(ours.psi)
        assert 0 < ours.t == serial.t < 9 and (comm.rank or distance(whole, serial.psi) < 1e-12), case
        assert all(np.allclose(ours.absorbed_by[face], x, rtol=1e-10) for face, x in serial.absorbed_by.items()), case

for end in (0.9, 0.5):
    stored = run((24, 20), "S4e", comm, end=end, save=["density", "absorbed_by"], output="run", resume=True)
    serial, loaded = run((24, 20), "S4e", None, end=end, save=["density"]), fd.load("run")
    assert loaded.absorbed_by == stored.absorbed_by == pytest.approx(serial.absorbed_by, rel=1e-10)
    assert distance(loaded.saved["density"][0], serial.saved["density"][0]) < 1e-12
    comm.Barrier()

found = []
for each in (comm, None):
    eq = fd.Dirac(fd.Grid([(-8, 8)] * 2, (24, 20), comm=each), lambda x, y: np.exp(-x * x), absorber=fd.Absorber(4))
    options = {"save_at": [50, 500], "until": lambda psi, t, eq=eq: eq.probability(psi) < 0.7}
    found.append(fd.solve(eq, fd.wave_packet(eq, 1, (2, 0), 1.5), 1000, tol=1e-3, **options))
ours, serial = found
assert (ours.t, ours.steps) == (serial.t, serial.steps) and ours.saved["psi"].shape == (0, *ours.psi.shape)
assert ours.error_estimate == pytest.approx(serial.error_estimate, rel=1e-6)

eq = fd.Dirac(fd.Grid([(0, 1)] * 2, 12, comm=comm))
with pytest.raises(ValueError, match="What until returns must be the same"):
    fd.solve(eq, [1, 0], 1, 0.1, until=lambda psi, t: comm.rank == 1)
print("checked")
