"""Public objects of every kind. With that commit on the path, `python pickles.py <commit>-objects.pickle` stores them.

They hold no lambda, since one pickles only for its own version of Python.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import fastdirac as fd


def objects():
    grid, scheme = fd.Grid((0, 6), 16), fd.Scheme("mine", [("T", 0.5), ("W", 1), ("T", 0.5)])
    driven, varying = fd.Driven((np.sin, np.cos), static=0.3), fd.TimeDependent(np.hypot)
    eq = fd.Dirac(grid, V=varying, A=driven, mass=np.sin, nu=0.5, absorber=fd.Absorber(1, strength=2))
    return {
        "potentials": (driven, varying),
        "equation": eq,
        "its A": getattr(eq, "A", driven),
        "stepper": fd.Stepper(eq, 0.1, scheme),
        "solution": fd.solve(eq, [1, 0], 1, 0.1, scheme, save=["momentum_density"]),
        "problem": fd.problems.Problem(fd.Dirac(grid, np.cos), np.ones((2, 16)), 1.0),
        "work precision": fd.work_precision(fd.Dirac(grid, np.cos), [1, 0], 1, "S2", dt=[0.2, 0.1]),
        "laser": fd.Dirac(grid, A=fd.fields.laser((0.3, 0.1j), 1.5, 2, {}, at=1)),
        "series": fd.Stepper(fd.Dirac(grid, np.cos, eps=0.1), 0.1, "chebyshev"),
        "pairs": fd.pair_creation(fd.Dirac(grid, A=fd.Driven((np.sin, 1))), 1, 0.1),
        "formulas": fd.Dirac(
            grid, fd.fields.barrier(grid, 1, 2, 1, at=3) + fd.fields.disorder(grid, 1, 1, 0), **fd.units.graphene()
        ),
        "array": fd.fields.magnetic(grid, 1, {}),
        "by name": [getattr(fd, name) for name in fd.__all__ if callable(getattr(fd, name))],
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(objects()))
