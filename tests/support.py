"""Problems that several test files share."""

import math
from functools import cache
from pathlib import Path

import numpy as np

import fastdirac as fd
from fastdirac import problems

ROOT = Path(__file__).parents[1]
ORDERS = {"S1": 1, "S2": 2, "S4": 4, "S4RK": 4, "S4c": 4, "S4p": 4, "S4e": 4, "S6g": 6, "S6RK": 6, "S6e": 6}
REGIMES = {
    "standard": problems.standard_1d,
    "weyl": lambda: problems.standard_1d(nu=0),
    **{f"eps={p}": lambda p=p: problems.nonrelativistic(p) for p in (1 / 2, 1 / 4, 1 / 8, 1 / 16)},
    **{f"delta={p}": lambda p=p: problems.semiclassical(p) for p in (1, 1 / 4, 1 / 32)},
    **{f"nu=eps={p}": lambda p=p: problems.nonrelativistic_massless(p) for p in (1 / 2, 1 / 8, 1 / 64)},
    "honeycomb": lambda: problems.honeycomb_2d(1 / 8),
}


def takes(scheme, ndim, coupling):
    """Whether it keeps its order with a "mass" profile, an "A" that is not uniform, or "none"."""
    return coupling == "none" or scheme not in ("S4e", "S6g", "S6e") or (scheme, ndim, coupling) == ("S4e", 1, "A")


@cache
def atom(laser):
    """Its ground state in atomic units, the end time, and the final state to 1e-6: 1519 steps avoid resonance."""
    pulse = fd.Driven((lambda t: 0.8 * 137.036 * np.sin(np.pi * t / 12) ** 2 * np.sin(t), 1)) if laser else None
    eq = fd.Dirac(fd.Grid((-32, 32), 256), lambda x: -1 / np.cosh(x) ** 2, pulse, **fd.units.atomic())
    psi0 = fd.project(eq, lambda x: [1 / np.cosh(x), 0], 1, t=0)
    exact = fd.solve(eq, psi0, 12, 12 / 1519, "S4RK") if laser else fd.solve(eq, psi0, 12, scheme="chebyshev")
    return eq, psi0, 12, exact.psi


def noisy(shape, components=None, magnetic=True, mass=False, seed=0):
    """Random fields and a random state on an unequal box: every mode and every term takes part."""
    random = np.random.default_rng(seed).standard_normal
    grid = fd.Grid([(-3, 4 + axis) for axis in range(len(shape))], shape)
    fields = {"V": random(shape), "A": random((len(shape), *shape)) * magnetic, "mass": random(shape) * mass}
    eq = fd.Dirac(grid, eps=0.8, delta=0.9, nu=0.7, components=components, **fields)
    return eq, random((eq.components, *shape)) + 1j * random((eq.components, *shape))


def smooth(shape, components=None, magnetic=False, comm=None, **overrides):
    """Band-limited periodic fields, and a state that the grid resolves."""
    grid = fd.Grid([(0, 2 * np.pi)] * len(shape), shape, comm=comm)
    x = grid.coords
    A = [0.6 * np.sin(x[j - 1] + j) + 0.2 for j in range(len(x))] if magnetic else None
    options = {"V": sum(np.cos(xj + j) for j, xj in enumerate(x)), "A": A, "eps": 0.9, "delta": 1.1, "nu": 0.8}
    eq = fd.Dirac(grid, components=components, **options | overrides)
    return eq, eq.state([math.prod(1 + 0.5j * np.sin(xj + c) for xj in x) for c in range(eq.components)])


def many(eq, psi, count):
    """The equation, and an ensemble of different states like this one."""
    x = eq.grid.coords[0]
    return eq, eq.state([psi * (1 + 0.3j * np.sin(x + i)) * (1 + i / count) for i in range(count)])


def measured_order(eq, psi0, t, scheme, exact, steps=8):
    span = np.ptp(t) if np.ndim(t) else t
    errors = [
        eq.grid.norm(fd.solve(eq, psi0, t, span / n, scheme).psi - exact) / eq.grid.norm(exact)
        for n in (steps, 2 * steps)
    ]
    assert errors[1] > 1e-13, "too near round-off to show an order"
    return math.log2(errors[0] / errors[1])
