"""Check spectra, matrix terms and valleys against the serial results."""

import warnings

import numpy as np
from footprints import share_footprints
from mpi4py import MPI

import fastdirac as fd

comm = MPI.COMM_WORLD
share_footprints()
ENERGIES = np.linspace(1, 4, 7)
SAVE = {"across x": fd.Flux(x=1.1, energies=ENERGIES), "across y": fd.Flux(y=0, energies=ENERGIES), "out": fd.Escaped()}
CASES = {
    "driven": ({"A": fd.Driven((np.sin, (0.2, 0.1)))}, "S4e"),
    "valleys": ({"valleys": 2, "tilt": (0.2, 0), "terms": [("intervalley", lambda x, y: np.cos(x) * (x > 0))]}, "S4RK"),
}


def run(case, comm, members=1, **options):
    (fields, scheme), grid = CASES[case], fd.Grid([(-8, 8)] * 2, (24, 20), comm=comm)
    with warnings.catch_warnings(record=True, action="always") as record:
        eq = fd.Dirac(grid, lambda x, y: np.exp(-x * x - y * y), absorber=fd.Absorber(4), **fields)
        states = [fd.wave_packet(eq, (-3, 1), (1.5, i), 1.5, t=0) for i in range(members)]
        sol = fd.solve(
            eq, states if members > 1 else states[0], 6, 0.1, scheme, save=SAVE, save_at=[2.33, 6], **options
        )
    return sol, sorted(str(each.message)[:40] for each in record)


def assert_same(ours, serial):
    out = ours.grid.gather(np.asarray(ours.saved["out"]))
    assert comm.rank or np.allclose(out, serial.saved["out"], rtol=0, atol=1e-12)
    assert all(
        np.allclose(ours.saved[name], serial.saved[name], rtol=0, atol=1e-12) for name in ("across x", "across y")
    )
    assert all(np.allclose(ours.absorbed_by[face], x, rtol=1e-10) for face, x in serial.absorbed_by.items())


for case in CASES:
    for members in (1, 2):
        (ours, our_warnings), (serial, warned) = (run(case, each, members) for each in (comm, None))
        assert_same(ours, serial)
        assert comm.rank or our_warnings == warned, (our_warnings, warned)

run("driven", comm, output="run", until=lambda psi, t: t > 3)
assert_same(run("driven", comm, output="run", resume=True)[0], run("driven", None)[0])
if comm.rank == 0:
    run("driven", None, output="alone", until=lambda psi, t: t > 3)
comm.Barrier()
assert_same(run("driven", comm, output="alone", resume=True)[0], run("driven", None)[0])
print("checked")
