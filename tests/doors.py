"""The ways in which a field enters an equation, and grids to try them on."""

import pickle

import numpy as np

import fastdirac as fd

LINE, SQUARE, CUBE = fd.Grid((-64, 64), 1024), fd.Grid([(-24, 24)] * 2, 96), fd.Grid([(-3, 3)] * 3, 6)
a = SQUARE.coords[0].ravel()


def mesh(grid):
    return np.meshgrid(*(x.ravel() for x in grid.coords), indexing="ij")


X, Y = mesh(SQUARE)


def on_grid(eq, name="V", t=0.0):
    return np.broadcast_to(eq.potentials(t).get(name, 0.0), eq.grid.local_shape)


def timed(function):
    return fd.TimeDependent(lambda t, *x: function(*x))


def first_of_a(grid, field):
    return [field] + [0] * (grid.ndim - 1)


# Each way in which a scalar field enters, and the array that comes of it. The last few take functions only.
DOORS = {
    "V": lambda grid, f: on_grid(fd.Dirac(grid, V=f)),
    "mass": lambda grid, f: on_grid(fd.Dirac(grid, mass=f), "mass"),
    "a component of A": lambda grid, f: on_grid(fd.Dirac(grid, A=first_of_a(grid, f)), "A1"),
    "a profile": lambda grid, f: on_grid(fd.Dirac(grid, V=fd.Driven((np.cos, f)))),
    "a static part": lambda grid, f: on_grid(fd.Dirac(grid, mass=fd.Driven((np.sin, 1), static=f)), "mass"),
    "a component of psi0": lambda grid, f: fd.Dirac(grid, components=4).state([0, f, 0, 0])[1].real,
    "replace": lambda grid, f: on_grid(fd.Dirac(grid, V=f).replace(nu=2)),
    "a pickle": lambda grid, f: on_grid(pickle.loads(pickle.dumps(fd.Dirac(grid, V=f)))),
}
FUNCTION_DOORS = DOORS | {
    "TimeDependent": lambda grid, f: on_grid(fd.Dirac(grid, V=timed(f))),
    "all of A": lambda grid, f: on_grid(fd.Dirac(grid, A=lambda *x: first_of_a(grid, f(*x))), "A1"),
    "all of A in time": lambda grid, f: on_grid(fd.Dirac(grid, A=timed(lambda *x: first_of_a(grid, f(*x)))), "A1"),
    "all of psi0": lambda grid, f: fd.Dirac(grid, components=4).state(lambda *x: (0, f(*x), 0, 0))[1].real,
}
