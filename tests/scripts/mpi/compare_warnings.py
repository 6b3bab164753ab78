"""Check that states and accuracy warnings equal the serial ones, and that only rank 0 warns."""

import warnings

import numpy as np
from mpi4py import MPI
from reference import distance

import fastdirac as fd

comm = MPI.COMM_WORLD


def bump(x):
    return np.exp(-x * x)


def pulse(t):
    return 30 * bump((t - 1.123) / 0.01)


atomic = fd.units.atomic()
cases = [
    ({"V": lambda x, y: 3.0 * (x >= 0)}, 3, 1.5, "too long"),
    ({"V": lambda x, y: bump(x), "A": lambda x, y: (0, 0.1 * x)}, 2, 0.05, ""),
    ({"V": fd.TimeDependent(lambda t, x, y: pulse(t) * bump(x - 1))}, 2, 0.25, "too long"),
    ({"V": fd.Driven((pulse, lambda x, y: bump(x - 1)))}, 2, 0.25, "too long"),
    ({"V": fd.Driven((lambda t: t > 0, lambda x, y: bump(x - 1)))}, 1, 0.05, ""),
    ({"V": lambda x, y: 20 * bump((x - 7.1) / 0.02)}, 0.5, 0.05, "misses"),
    ({"V": lambda x, y: 0.2 * y}, 1, 0.05, "V jumps"),
    ({"V": lambda x, y: -bump(x), "absorber": fd.Absorber(5, axes=0), **atomic}, 1, 0.01, ""),
    ({"mass": lambda x, y: 0.2 * x, "center": 16}, 1, 0.05, "mass jumps"),
    ({"mass": lambda x, y: 100.0 * (abs(x - 7) < 2), "center": -2}, 10, 0.002, "wall of mass"),
    ({"absorber": fd.Absorber(2, axes=0)}, 60, 0.1, "reflects"),
    ({"absorber": fd.Absorber(8, 0.05, axes=0), "nu": 0, "momentum": 4}, 30, 0.1, "too weak"),
    ({"V": lambda x, y: 3 * bump(2 * x - 10), "absorber": fd.Absorber(8, axes=0), "momentum": 4}, 60, 1, "too long"),
]


def run(comm, t, dt, center=1.3, momentum=0.5, **fields):
    """The whole final state, and the warnings on the way."""
    eq = fd.Dirac(fd.Grid([(-16, 16), (-4, 4)], (128, 8), comm=comm), **fields)
    with warnings.catch_warnings(action="ignore"):
        psi0 = fd.wave_packet(eq, (center, 0), (momentum, 0), (1.5, 1e3))
    with warnings.catch_warnings(record=True, action="always") as record:
        sol = fd.solve(eq, psi0, t, dt, save_at=[t / 2, t])
    return eq.grid.gather(sol.psi), [str(each.message) for each in record]


for fields, t, dt, cause in cases:
    ours, heard = run(comm, t, dt, **fields)
    if comm.rank == 0:
        serial, said = run(None, t, dt, **fields)
        assert any(cause in message for message in said) if cause else not said, (cause, said)
        assert [message[:24] for message in heard] == [message[:24] for message in said], fields
        assert distance(ours, serial) < 1e-11, fields
    else:
        assert not heard, fields
print("checked")
