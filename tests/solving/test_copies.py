"""Copies and pickles of results hold all that the originals do."""

import copy
import dataclasses
import pickle
from collections.abc import Mapping

import numpy as np
import pytest
from support import smooth

import fastdirac as fd

pytestmark = pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))], ids=["copy", "deepcopy", "pickle"]
)


def assert_same(new, old):
    assert type(new) is type(old)
    if dataclasses.is_dataclass(old):
        assert_same(*({field.name: getattr(x, field.name) for field in dataclasses.fields(x)} for x in (new, old)))
    elif isinstance(old, Mapping):
        assert list(new) == list(old)
        for name in old:
            assert_same(new[name], old[name])
    else:
        np.testing.assert_equal(new, old)
        assert getattr(new, "faces", None) == getattr(old, "faces", None)


@pytest.mark.parametrize("members", [False, True])
@pytest.mark.parametrize("stored", [False, True])
def test_a_solution(copied, members, stored, tmp_path):
    eq = fd.Dirac(fd.Grid((-64, 64), 64), absorber=fd.Absorber(16), **fd.units.graphene())
    psi, save = fd.wave_packet(eq, 0, 0.3, 8), ["psi", "absorbed_by", "autocorrelation", "momentum_density"]
    sol = fd.solve(
        eq, [psi, psi] if members else psi, 2, 1, save_at=[0, 1, 2], save=save, output=tmp_path if stored else None
    )
    sol = fd.load(tmp_path) if stored else sol
    assert_same(new := copied(sol), sol)
    assert new.to_xarray().identical(sol.to_xarray())
    assert np.array_equal(copied(sol.saved["absorbed_by"])["x+"], sol.saved["absorbed_by"]["x+"])


def test_the_other_results(copied):
    driven = fd.Dirac(fd.Grid((0, 20), 16), A=fd.Driven((np.tanh, 1.0)))
    for result in fd.pair_creation(driven, (-4, 4), 0.1), fd.work_precision(*smooth((16,)), 1, "S2", dt=[0.2, 0.1]):
        assert_same(copied(result), result)


def test_fields_equations_and_steppers(copied):
    grid, finer, units = fd.Grid((-8, 8), 16), fd.Grid((-8, 8), 32), fd.units.graphene()

    def equation(grid, passed=lambda x: x):
        A = passed(fd.fields.laser((0, 0.1), 1, 2, passed(units), direction=(1, 0)))
        return fd.Dirac(passed(grid), passed(fd.fields.step(grid, 1, 1)), A, absorber=fd.Absorber(2), **passed(units))

    eq = equation(grid)
    for new in equation(grid, copied), copied(eq):
        np.testing.assert_equal(new.replace(grid=finer).potentials(1), equation(finer).potentials(1))
        assert type(new.delta) is type(eq.delta)
    stepper, states = fd.Stepper(eq, 0.1, "S2"), [eq.state([1, 0]), eq.state([1, 0])]
    assert stepper.advance(states[0], 2) == copied(stepper).advance(states[1], 2)
    assert np.array_equal(*states)
