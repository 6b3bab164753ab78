"""Check that a failure on one rank, wherever it happens, is raised on all, and that all can go on afterwards."""

import warnings
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from mpi4py import MPI
from reference import distance
from support import smooth

import fastdirac as fd
from fastdirac._domain.ranks import Ranks
from fastdirac._running import Progress

warnings.simplefilter("ignore", fd.AccuracyWarning)
comm = MPI.COMM_WORLD
eq, psi0 = smooth((12, 8), comm=comm)
twin = fd.Grid(eq.grid.bounds, eq.grid.shape, comm=comm)


def fail(*_):
    if comm.rank == 1:
        raise ValueError("only here")
    return 0


def communicates(*_):
    return comm.allreduce(1.0)


def swallows(psi, t):
    """The other ranks hear of the failure inside this call, and must not lose it."""
    fail()
    with suppress(ValueError):
        eq.energy(psi)
    return eq.energy(psi)


def solve(eq=eq, **options):
    return fd.solve(eq, psi0, 1, 0.1, "S4p", **options)


for attempt in [
    lambda: fd.Dirac(eq.grid, V=fail, mass=communicates),
    lambda: solve(save={"first": fail, "second": communicates}),
    lambda: solve(save={"nested": lambda psi, t: fail() + eq.energy(psi)}),
    lambda: solve(save={"another grid": lambda psi, t: fail() + twin.norm(psi)}),
    lambda: solve(save={"swallows": swallows}),
    lambda: solve(eq.replace(V=fd.Driven((fail, 1)), mass=fd.Driven((communicates, 1)))),
    lambda: eq.probability(psi0, region=fail),
    lambda: fd.project(eq.replace(mass=fd.Driven((fail, 1))), psi0, 1, t=1),
    lambda: fd.work_precision(eq, [fail, 0], 1),
]:
    with pytest.raises(ValueError, match="only here"):
        attempt()
    assert eq.grid.norm(psi0) > 0

# Every rank finishes the step that is under way, S4p's closing commutator included.
late = eq.replace(V=fd.Driven((lambda t: fail() if t > 0.58 else 0, 1), static=eq.potentials()["V"]))
with pytest.raises(ValueError, match="only here") as raised:
    solve(late)
assert raised.value.steps == 5
assert distance(raised.value.psi, fd.solve(eq, psi0, 0.5, 0.1, "S4p").psi) < 1e-13

# And they close the state together.
with pytest.raises(ValueError, match="only here") as raised:
    fd.solve(late, psi0, 1, 0.1, "S4e")
assert distance(raised.value.psi, fd.solve(eq, psi0, 0.5, 0.1, "S4e").psi) < 1e-13


def broken_bar(bar, done):
    if comm.rank == 0:
        raise OSError("only here")


# Only rank 0 draws the progress bar.
with patch.object(Progress, "during_steps", broken_bar), pytest.raises(OSError, match="only here") as raised:
    solve(save_at=[0.5, 1])
assert distance(raised.value.psi, fd.solve(eq, psi0, raised.value.t, 0.1, "S4p").psi) < 1e-13
assert len(set(comm.allgather(raised.value.t))) == 1
with patch.object(Progress, "during_steps", broken_bar), pytest.raises(OSError, match="only here") as raised:
    fd.solve(eq, psi0, 30, 0.1, "S6e")
assert distance(raised.value.psi, fd.solve(eq, psi0, raised.value.t, 0.1, "S6e").psi) < 1e-12


def exchange_then_fail(*arguments, exchange=Ranks.exchange):
    """As a signal handler may raise, anywhere."""
    exchange(*arguments)
    fail()


psi = psi0.copy()
with patch.object(Ranks, "exchange", exchange_then_fail), pytest.raises(ValueError, match="state is lost"):
    fd.Stepper(eq, 0.1).advance(psi, 3)
assert np.isnan(psi).all()

# Only rank 0 warns.
with warnings.catch_warnings(action="error"), pytest.raises(fd.AccuracyWarning, match="too long") as raised:
    fd.solve(eq, psi0, 3, 1.5, "S2")
assert raised.value.t == 3
assert np.isfinite(eq.energy(raised.value.psi))
print("checked")
