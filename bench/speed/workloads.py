"""The problems that are timed."""

import math
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import fastdirac as fd
from fastdirac.problems import Problem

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


def smooth_problem(
    shape: tuple[int, ...], magnetic: bool, comm: Any = None, **dtype: str
) -> tuple[fd.Dirac, np.ndarray]:
    """Gaussians in periodic potentials on (−8, 8)ᵈ, for any d. No temporary is larger than one field."""
    grid = fd.Grid([(-8, 8)] * len(shape), shape, comm=comm)
    angles = [np.pi / 4 * x for x in grid.coords]
    A = [np.sin(angles[j - 1] + j) * np.cos(angles[j] / 2) for j in range(len(shape))] if magnetic else None
    eq = fd.Dirac(grid, V=lambda *_: sum(np.cos(2 * angle + j) for j, angle in enumerate(angles)), A=A)
    return eq, eq.state(
        [lambda *x, c=c: math.prod(np.exp(-((xj - c / 4) ** 2) / 2) for xj in x) for c in range(eq.components)], **dtype
    )


def _well(x: np.ndarray) -> np.ndarray:
    return -1 / np.cosh(x) ** 2


def atom(points: int, laser: bool) -> Problem:
    """The ground state of V = −sech²x in atomic units, perhaps in two cycles of a laser."""
    eps, t = fd.units.atomic()["eps"], 12.0
    pulse = fd.Driven((lambda s: 0.8 / eps * np.sin(np.pi * s / t) ** 2 * np.sin(s), 1))
    eq = fd.Dirac(fd.Grid((-points / 12.8, points / 12.8), points), _well, pulse if laser else None, eps)
    return Problem(eq, fd.project(eq, lambda x: [1 / np.cosh(x), 0], 1, t=0), t)


def atom_in_a_magnet(points: int, ndim: int) -> Problem:
    """Return the same well at h = 0.3, in a static and periodic A of atomic size."""
    eps, half = fd.units.atomic()["eps"], 0.15 * points
    A = [
        lambda *x: 0.3 / eps * np.cos(4 * np.pi * x[-1] / half),
        lambda *x: 0.7 / eps * np.sin(2 * np.pi * x[0] / half),
    ]
    eq = fd.Dirac(fd.Grid([(-half, half)] * ndim, points), lambda *x: sum(map(_well, x)), A, eps)
    return Problem(eq, fd.project(eq, lambda *x: [1 / math.prod(map(np.cosh, x)), 0], 1), 10.0)


def atom_in_a_standing_wave() -> Problem:
    eps, t = fd.units.atomic()["eps"], 12.0
    wave = fd.Driven(
        (lambda s: 1.5 / eps * np.sin(np.pi * s / t) ** 2 * np.sin(s), lambda x: (0, np.cos(np.pi * x / 10)))
    )
    eq = fd.Dirac(fd.Grid((-40, 40), 256), _well, wave, eps)
    return Problem(eq, fd.project(eq, lambda x: [1 / np.cosh(x), 0], 1, t=0), t)


def driven_well() -> Problem:
    shaken = fd.Driven((lambda t: np.sin(2 * t), lambda x: x * _well(x)), static=lambda x: 1.5 * _well(x))
    eq = fd.Dirac(fd.Grid((-64, 64), 2048), shaken)
    return Problem(eq, fd.wave_packet(eq, 0, 0.5, 1), 20.0)


def lattice_in_light() -> Problem:
    eq, psi0 = smooth_problem((128, 128), magnetic=False)
    light = fd.Driven((lambda t: np.cos(2 * t), (0.5, 0)), (lambda t: np.sin(2 * t), (0, 0.5)))
    return Problem(eq.replace(A=light), psi0, 4.0)


def klein_step() -> Problem:
    eq = fd.Dirac(fd.Grid((-100, 100), 2048), lambda x: 2.5 * (1 + np.tanh(2 * x)), absorber=fd.Absorber(25))
    return Problem(eq, fd.wave_packet(eq, -40, 2, 6), 90.0)


def reference(problem: Problem) -> np.ndarray:
    """The final state by Chebyshev's method or, where that does not apply, to 1e-10; at c = 137, to about 3e-10."""
    with warnings.catch_warnings(action="ignore", category=fd.AccuracyWarning):
        with suppress(ValueError):
            return fd.solve(*problem, scheme="chebyshev").psi
        if problem.eq.eps < 0.01:
            return fd.solve(*problem, problem.t / 16000, "magnus").psi
        return fd.solve(*problem, scheme="S6RK", tol=1e-10).psi
