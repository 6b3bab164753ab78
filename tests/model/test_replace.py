"""An equation that is replaced in part, or pickled, keeps all the rest."""

import dataclasses
import pickle
import threading

import numpy as np
import pytest
from doors import LINE, SQUARE, X, on_grid

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")


@pytest.mark.parametrize("replace", [fd.Dirac.replace, dataclasses.replace])
def test_replace_drops_nothing(replace):
    arguments = {
        "V": lambda x, y: np.cos(x),
        "A": (fd.Driven((np.sin, lambda x, y: y), static=0.5), lambda x, y: x),
        "mass": fd.TimeDependent(lambda t, x, y: t * y),
        "absorber": fd.Absorber(8),
        "components": 4,
        "eps": 0.1,
    }
    finer = fd.Grid(SQUARE.bounds, (128, 100))
    changes = [{}, {"nu": 3}, {"eps": 1}, {"V": None}, {"A": None}, {"mass": 2}, {"absorber": None}, {"grid": finer}]
    for eq in (fd.Dirac(SQUARE, **arguments), pickle.loads(pickle.dumps(fd.Dirac(SQUARE, **arguments)))):
        for change in changes:
            replaced, expected = replace(eq, **change), fd.Dirac(**{"grid": SQUARE} | arguments | change)
            assert repr(replaced) == repr(expected)
            np.testing.assert_equal(replaced.potentials(0.7), expected.potentials(0.7))
    assert on_grid(replace(fd.Dirac(SQUARE, A=(2, 0)), grid=finer), "A1").max() == 2
    with pytest.raises(ValueError, match="V must have shape"):
        replace(fd.Dirac(SQUARE, V=X), grid=finer)
    with pytest.raises(TypeError, match="speed"):
        replace(eq, speed=1)


def test_an_equation_pickles_though_its_function_does_not():
    lock = threading.Lock()
    eq = pickle.loads(pickle.dumps(fd.Dirac(LINE, V=lambda x: x + lock.locked())))
    assert np.array_equal(on_grid(eq.replace(nu=2)), *LINE.coords)
