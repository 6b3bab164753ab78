"""Builds host.c and host.f90, hands each a stepper, and compares their results with Python's."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import fastdirac as fd

SOURCES = {"gcc": "host.c", "gfortran": "host.f90"}


def difference(compiler, shape=(96, 64), steps=50):
    eq = fd.Dirac(fd.Grid([(-8, 8), (-8, 8)], shape), V=lambda x, y: np.cos(np.pi * x / 4) * np.sin(np.pi * y / 8))
    stepper = fd.Stepper(eq, dt=0.02)
    interface = stepper.c_interface

    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(SOURCES[compiler]), Path(folder, "host.so")
        subprocess.run(
            [compiler, "-shared", "-fPIC", f"-I{interface.include}", source, "-o", library, "-lm"], check=True
        )
        run = ctypes.CDLL(str(library)).run
    run.restype, run.argtypes = ctypes.c_int64, [ctypes.c_void_p] * 2 + [ctypes.c_int64] * 3 + [ctypes.c_void_p]
    theirs = np.empty((2, *shape), complex)
    if (status := run(interface.function, interface.plan, *shape, steps, theirs.ctypes.data)) != 1:
        raise RuntimeError(f"status {status}; see fastdirac.h")

    ours = eq.state(lambda x, y: [np.exp(-((x - c) ** 2) - y**2 / 2) for c in (0, 1)])
    stepper.advance(ours, steps)
    return abs(theirs - ours).max()


if __name__ == "__main__":
    for compiler, source in SOURCES.items():
        print(f"{source} differs from Python by {difference(compiler):.1e}")
