"""A user's subclass of `Dirac`: the methods that it replaces are the ones that count."""

import copy

import numpy as np
import pytest

import fastdirac as fd

GRID = fd.Grid((0, 8), 16)


class UpperOnly(fd.Dirac):
    __slots__ = ("label",)

    def state(self, psi0):
        return 3 * super().state(psi0)

    def density(self, psi):
        return abs(psi[0]) ** 2

    def potentials(self, t=0.0):
        return super().potentials(t) | {"V": np.full(1, 2.0)}


def test_replaced_methods_reach_the_observables_and_solve():
    eq, (x,) = UpperOnly(GRID, nu=0), GRID.coords
    assert eq.probability(np.ones((2, 16))) == 8
    assert eq.position(np.array([x == 1, x == 5], float)) == [1]
    assert eq.energy(np.ones((2, 16))) == pytest.approx(2 * 16)
    assert fd.solve(eq, [1, 0], 1, 0.5, save=["probability"]).saved["probability"] == pytest.approx(9 * 8)


def test_a_copy_keeps_slots_and_attributes():
    eq = UpperOnly(GRID)
    eq.label, eq.extra = "mine", 3
    for twin in (copy.copy(eq), copy.deepcopy(eq)):
        assert (twin.label, twin.extra, twin.probability(np.ones((2, 16)))) == ("mine", 3, 8)
