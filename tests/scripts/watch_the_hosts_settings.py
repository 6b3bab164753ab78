"""Check that all public calls keep and obey the process's settings; print the threads that one core allows."""

import io
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, suppress
from importlib import import_module

import numba
import numpy as np
from support import smooth

import fastdirac as fd


def settings():
    matplotlib = sys.modules.get("matplotlib")
    return {
        "environment": dict(os.environ),
        "handlers": ([signal.getsignal(each) for each in signal.valid_signals()], sys.excepthook),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "NumPy": (np.geterr(), np.get_printoptions()),
        "random": (pickle.dumps(np.random.get_state()), random.getstate()),
        "threads": (threading.enumerate(), os.sched_getaffinity(0)),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "rcParams": matplotlib and dict(matplotlib.rcParams),
        "folder": os.getcwd(),
    }


def watched(function, *arguments, **options):
    before = settings()
    with redirect_stderr(io.StringIO()):
        result = function(*arguments, **options)
    changed = [name for name, now in settings().items() if now != before[name]]
    assert not changed, f"{function} changed {changed}"
    called.add(function.__name__)
    return result


def call_all():
    grid, plane = watched(fd.Grid, (-16, 16), 64), fd.Grid([(-8, 8)] * 2, 16)
    V = watched(fd.fields.step, grid, 0.1, 1) + watched(fd.fields.barrier, grid, 0.1, 2, 1)
    eq = watched(fd.Dirac, grid, V + watched(fd.fields.disorder, grid, 0.01, 2, 1), absorber=fd.Absorber(4))
    closed, psi = watched(eq.replace, absorber=None), watched(fd.wave_packet, eq, 0, 1, 2)
    driven = fd.Dirac(grid, A=watched(fd.fields.laser, 0.1, 1, 1, {}) + watched(fd.fields.electric, 0.01, {}))
    watched(fd.fields.polygon, plane, 1, [(0, 0), (4, 0), (0, 4)], 1)
    watched(fd.fields.magnetic, plane, 1, {})
    watched(fd.coulomb, plane, 1)
    watched(fd.packet_at_energy, eq, 0, 2, 1, 2)
    watched(fd.project, eq, watched(fd.plane_wave, eq, 0), 1)
    for name in "state density current probability energy hamiltonian position momentum momentum_density spin".split():  # noqa: SIM905
        watched(getattr(eq, name), psi)
    watched(fd.resample, psi, grid, fd.Grid(grid.bounds, watched(fd.next_fast_size, 65)))
    watched(fd.solve, eq, psi, 1, tol=1e-4, progress=True)
    watched(fd.solve, fd.Dirac(grid, fd.TimeDependent(lambda t, x: np.sin(t) / np.cosh(x))), [psi, psi], 1, 0.1)
    watched(fd.solve, closed, psi, 1, 0.1, save_at=[0, 0.5, 1], save=["psi", "autocorrelation"], output="run")
    sol = watched(fd.load, "run")
    for method, *arguments in [(sol.plot,), (sol.spectrum,), (sol.animate, "run.gif"), (sol.to_xarray,)]:
        watched(method, *arguments)
    watched(watched(fd.work_precision, closed, psi, 1, "S2", dt=[0.2, 0.1]).plot)
    watched(watched(fd.pair_creation, driven, (-4, 4), 0.1, progress=True).plot)
    watched(fd.space_error, closed, psi, 1, 0.1)
    watched(fd.coarsest_grid, closed, psi, 1, 1e-2)
    watched(fd.eigenstates, closed, 2, 1, progress=True)
    watched(watched(fd.Stepper, eq, 0.1, watched(fd.Scheme, "mine", [("T", 1), ("W", 1)])).advance, psi, 2)
    watched(fd.kernels.kinetic_step, watched(fd.kinetic_plan, closed, 0.1), psi)
    watched(fd.problems.standard_1d)

    def in_threads():
        larger = fd.Dirac(fd.Grid([(-8, 8)] * 2, 32), V=lambda x, y: -np.exp(-x * x - y * y))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda near: fd.eigenstates(larger, 1, near, tol=1e-3, progress=True), [0.6, 0.7] * 2))

    watched(in_threads)


assert not {"matplotlib", "h5py", "h5netcdf", "xarray", "mpi4py", "tqdm"} & set(sys.modules)
called, (eq, psi0) = set(), smooth((256, 256))
watched(fd.solve, eq, psi0, 0.1, 0.01, progress=True)
# Importing these may add filters for their own warnings, and pyplot chooses its back end with the first figure.
for package in "scipy.special", "scipy.linalg", "scipy.fft", "xarray", "h5netcdf":
    import_module(package)
import_module("matplotlib.pyplot").figure()
call_all()
assert {name for name in fd.__all__ if name.islower() and callable(getattr(fd, name))} <= called
assert set(fd.fields.__all__) <= called
with suppress(ValueError):  # raised while Numba has no pool
    raise SystemExit(f"started the {numba.threading_layer()} pool")

assert fd.Stepper(eq, 0.1, threads=1).threads == 1
numba.set_num_threads(1)
fd.solve(eq, psi0, 0.1, 0.01, threads=2)
assert fd.Stepper(eq, 0.1).threads == numba.get_num_threads() == 1
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(fd.Stepper(eq, 0.1, threads=8).threads)
