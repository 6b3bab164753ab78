"""Check that each spelling of a field means on slabs what it means on the whole grid."""

import dataclasses
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from doors import FUNCTION_DOORS, SQUARE, X, Y, a
from meanings import MEANINGS
from mpi4py import MPI

import fastdirac as fd

comm = MPI.COMM_WORLD
warnings.simplefilter("error", fd.AccuracyWarning)
grid = fd.Grid(SQUARE.bounds, 96, comm=comm)
mine = grid.coords[0] + 0 * grid.coords[1]


def own(door, field):
    value = FUNCTION_DOORS[door](grid, field)
    return np.concatenate(comm.allgather(value))


class Model:
    world = comm

    def total(self, f):
        return self.world.allreduce(f.sum())

    def field(self, x, y):
        return (x**2 + y**2) / self.total(x**2 + y**2)


cases = MEANINGS | {
    "a method's reduction": (Model().field, (X**2 + Y**2) / (X**2 + Y**2).sum()),
    "the grid's norm": (lambda x, y: (x + y) / grid.norm(x + y), (X + Y) / SQUARE.norm(X + Y)),
    "NumPy's norm": (lambda x, y: grid.ndim / np.linalg.norm(x + y) + 0 * x, 2 / np.linalg.norm(X + Y)),
    "maximum": (lambda x, y: x / x.max(), X / X.max()),
    "a slab's array": (lambda x, y: mine * np.ones(x.shape), X),
    "its own reduction": (lambda x, y: x**2 / comm.allreduce((x**2).sum()), X**2 / (a**2).sum()),
}
for name, (function, expected) in cases.items():
    for door in ("V", "TimeDependent", "all of A", "all of psi0"):
        assert np.allclose(own(door, function), expected, rtol=1e-13, atol=1e-13), (name, door)
for form in (X, mine, xr.DataArray(a, {"x": a}, "x"), xr.DataArray(mine.T, dims=("y", "x"))):
    assert np.array_equal(own("V", form), X)
for name in ("a method's reduction", "the grid's norm"):
    eq = fd.Dirac(grid, V=fd.TimeDependent(lambda t, x, y, f=cases[name][0]: t * f(x, y)), mass=cases[name][0])
    fd.solve(eq, fd.wave_packet(eq, 0, 0, 2), 0.2, 0.05, "S4RK")
with pytest.raises(fd.AccuracyWarning, match="either axis"):
    fd.Dirac(grid, V=a)
finer = fd.Dirac(grid, V=lambda x, y: x).replace(grid=dataclasses.replace(grid, shape=(120, 8)))
assert len(finer.potentials()["V"]) < 120

# An array keeps its formula only if no rank has edited it.
V, wider = fd.fields.polygon(grid, 1, [(0, 0), (9, 1), (2, 8)], 1) + 1, dataclasses.replace(grid, shape=(120, 64))
moved = fd.Dirac(grid, V).replace(grid=wider).potentials()["V"]
assert np.array_equal(moved, fd.fields.polygon(wider, 1, [(0, 0), (9, 1), (2, 8)], 1) + 1)
V[0] += comm.rank == 1
with pytest.raises(ValueError, match="V must have shape"):
    fd.Dirac(grid, V).replace(grid=wider)

# The name of an attribute is no collective call.
cfg = SimpleNamespace(barrier=2.0, energy=0.3)
assert np.allclose(own("V", lambda x, y: cfg.barrier * x / x.max()), 2 * X / X.max())
assert fd.Stepper(fd.Dirac(grid, A=fd.TimeDependent(lambda t, x, y: (cfg.energy * t, 0))), 0.1, "S6e").scheme == "S6e"
print("checked")
