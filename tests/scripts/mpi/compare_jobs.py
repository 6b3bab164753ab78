"""Check ensembles, cubic terms, H and the Coulomb potential against the serial results, and what ranks cannot do."""

import warnings

import numpy as np
import pytest
from footprints import share_footprints
from mpi4py import MPI
from reference import distance
from support import many, smooth

import fastdirac as fd

comm = MPI.COMM_WORLD
share_footprints()
warnings.simplefilter("ignore", fd.AccuracyWarning)
fd._programs.transposition.PIECE_BYTES = 1

soler = {"nonlinearity": fd.Cubic(scalar=-0.3, density=0.2)}
save = ["energy", "position", "absorbed", "autocorrelation"]
for shape, options, method in [
    ((20, 24), {"magnetic": True}, {"dt": 0.1}),
    ((20, 24), {"V": fd.Driven((np.sin, 1)), "absorber": fd.Absorber(1)}, {"dt": 0.05, "scheme": "S4e"}),
    ((20, 24), {"magnetic": True, "absorber": fd.Absorber(1), **soler}, {"dt": 0.1}),
    ((7, 9), soler, {"tol": 1e-4}),
    ((8, 4, 4), soler, {"dt": 0.1}),
]:
    ours, serial = (
        fd.solve(*many(*smooth(shape, comm=each, **options), 3), 0.5, save=save, **method) for each in (comm, None)
    )
    assert distance(ours.psi, serial.psi[:, :, fd._model.grid.local_grid(ours.grid).rows]) < 1e-12, shape
    assert all(np.allclose(ours.saved[name], serial.saved[name], rtol=1e-11, atol=1e-11) for name in save), shape

(eq, states), (serial, whole) = (many(*smooth((8, 12), comm=each, **soler), 3) for each in (comm, None))
product, V = eq.grid.gather(eq.hamiltonian(states)), eq.grid.gather(fd.coulomb(eq.grid, 1, 3))
assert comm.rank or distance(product, serial.hamiltonian(whole)) + distance(V, fd.coulomb(serial.grid, 1, 3)) < 1e-13

stored = fd.solve(eq, whole, 0.2, 0.1, save=["density"], output="run")
assert distance(fd.load("run").saved["density"][0], serial.density(fd.solve(serial, whole, 0.2, 0.1).psi)) < 1e-12


def failing(t):
    return 1 / (t < 0.35 or comm.rank != 1)


stepper = fd.Stepper(eq.replace(V=fd.Driven((failing, 1))), 0.1, "S2")
expected = states.copy()
stepper.advance(expected, 3)
with pytest.raises(ZeroDivisionError) as stop:
    stepper.advance(states, 9)
assert stop.value.steps == 3 and distance(states, expected) < 1e-13

with pytest.raises(ValueError, match="number of states"):
    fd.solve(eq, states[: 1 + (comm.rank == 1)], 0.1, 0.1)
for job in (lambda eq: fd.eigenstates(eq, 1, 0), lambda eq: fd.pair_creation(eq, 1, 0.1)):
    with pytest.raises(ValueError, match="whole grid in one process"):
        job(eq.replace(nonlinearity=None))
print("checked")
