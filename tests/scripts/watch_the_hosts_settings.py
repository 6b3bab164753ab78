"""Check that a solve keeps and obeys the process's settings; print the threads that one core allows."""

import os
import signal
import sys
from contextlib import suppress

import numba
import numpy as np
from support import smooth

import fastdirac as fd


def settings():
    handlers = signal.getsignal(signal.SIGINT), sys.excepthook
    return dict(os.environ), handlers, np.geterr(), os.sched_getaffinity(0)


assert not {"matplotlib", "h5py", "h5netcdf", "xarray", "mpi4py", "tqdm"} & set(sys.modules)
before, (eq, psi0) = settings(), smooth((256, 256))
fd.solve(eq, psi0, 0.1, 0.01)
assert settings() == before
with suppress(ValueError):  # raised while Numba has no pool
    raise SystemExit(f"started the {numba.threading_layer()} pool")

assert fd.Stepper(eq, 0.1, threads=1).threads == 1
numba.set_num_threads(1)
fd.solve(eq, psi0, 0.1, 0.01, threads=2)
assert fd.Stepper(eq, 0.1).threads == numba.get_num_threads() == 1
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(fd.Stepper(eq, 0.1, threads=8).threads)
