"""Small problems, and the warnings that their runs give."""

import warnings

import numpy as np

import fastdirac as fd

AU = fd.units.atomic()


def watched(*arguments, **options):
    """A run's solution, and its warnings."""
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        sol = fd.solve(*arguments, **options)
    assert all(warning.filename == __file__ for warning in record)
    return sol, [str(warning.message) for warning in record]


def caught(*arguments, **options):
    return watched(*arguments, **options)[1]


def packet(bounds, points, center, momentum, width, t, **fields):
    eq = fd.Dirac(fd.Grid(bounds, points), **fields)
    return eq, fd.wave_packet(eq, center, momentum, width), t


def bump(x):
    return np.exp(-x * x)
