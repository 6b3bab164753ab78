"""The problems that are timed."""

import math
from typing import Any, NamedTuple

import numpy as np

import fastdirac as fd

DT = 1 / 128


class Workload(NamedTuple):
    shape: tuple[int, ...]
    magnetic: bool = False

    @property
    def components(self) -> int:
        return 4 if len(self.shape) == 3 else 2

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def state_bytes(self) -> int:
        return 16 * self.components * self.points

    def __str__(self) -> str:
        cube = len(self.shape) > 1 and len(set(self.shape)) == 1
        size = f"{self.shape[0]}{' ²³'[len(self.shape) - 1]}" if cube else " × ".join(map(str, self.shape))
        return f"{size} × {self.components}" + ", with A" * self.magnetic

    def build(self, comm: Any = None) -> tuple[fd.Dirac, np.ndarray]:
        if self == ((1024,), True):
            return fd.problems.standard_1d()[:2]
        if self == ((640, 640), False) and comm is None:
            return fd.problems.honeycomb_2d()[:2]
        return smooth_problem(self.shape, self.magnetic, comm)


def smooth_problem(shape: tuple[int, ...], magnetic: bool, comm: Any = None) -> tuple[fd.Dirac, np.ndarray]:
    """Gaussians in periodic potentials on (−8, 8)ᵈ, for any d. No temporary is larger than one field."""
    grid = fd.Grid([(-8, 8)] * len(shape), shape, comm=comm)
    angles = [np.pi / 4 * x for x in grid.coords]
    A = [np.sin(angles[j - 1] + j) * np.cos(angles[j] / 2) for j in range(len(shape))] if magnetic else None
    eq = fd.Dirac(grid, V=lambda *_: sum(np.cos(2 * angle + j) for j, angle in enumerate(angles)), A=A)
    return eq, eq.state(
        [lambda *x, c=c: math.prod(np.exp(-((xj - c / 4) ** 2) / 2) for xj in x) for c in range(eq.components)]
    )
