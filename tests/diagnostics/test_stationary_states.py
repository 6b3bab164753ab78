"""Levels and the Dirac sea get the checks of the grid and the box that runs get."""

import re
import warnings

import numpy as np
import pytest
from warned import AU, bump

import fastdirac as fd


def levels(eq, count, near, **options):
    with warnings.catch_warnings(record=True, action="always") as record:
        return fd.eigenstates(eq, count, near, **options)[0], record


def test_a_level_of_the_seam_is_named_and_a_region_leaves_it_out():
    grid, units = fd.Grid((-100, 100), 256), fd.units.graphene(gap=0.1)
    eq = fd.Dirac(grid, A=fd.fields.magnetic(grid, 10, units), **units)
    (warning,) = levels(eq, 2, 0)[1]
    assert warning.category is fd.BoxWarning and warning.filename == __file__
    assert re.match(r"A2 jumps .* region=.* indices \[\d\]", str(warning.message))
    energies, said = levels(eq, 1, 0, region=(-50, 50))
    assert said == [] and abs(energies[0]) == pytest.approx(0.05, abs=1e-9)


@pytest.mark.parametrize("points", [128, 1024])
def test_the_second_zero_mode_of_a_domain_wall_is_the_seams(points):
    eq = fd.Dirac(fd.Grid((-20, 20), points), mass=lambda x: 0.5 * np.tanh(x), nu=0)
    assert any(str(each.message).startswith("mass jumps") for each in levels(eq, 2, 0)[1])


@pytest.mark.slow
def test_a_billiard_whose_wall_is_too_high():
    """The exact levels of an infinite wall solve J_m(E) = ±J_(m+1)(E)."""
    exact = np.array([1.435, 2.630, 3.113, 3.769])

    def billiard(height):
        grid = fd.Grid([(-1.5, 1.5)] * 2, 64)
        return levels(fd.Dirac(grid, mass=lambda x, y: height * (x * x + y * y > 1), nu=0), 4, 2)

    wrong, said = billiard(1000)
    assert said[0].category is fd.GridWarning and str(said[0].message).startswith("A wall of mass is too high")
    better = billiard(float(re.search(r"mass = ([\d.]*\d)", str(said[0].message))[1]))[0]
    assert abs(better / exact - 1).max() < 0.05 < 0.25 < abs(wrong / exact - 1).max()


def test_a_level_that_the_grid_does_not_resolve():
    def well(points):
        return levels(fd.Dirac(fd.Grid((-16, 16), points), lambda x: -1.5 * bump(2 * x)), 1, 0.3)

    (coarse, (warning,)), (fine, said) = well(32), well(256)
    assert warning.category is fd.GridWarning and "does not resolve" in str(warning.message)
    assert said == [] and abs(coarse - fine) > 1e-3


@pytest.mark.parametrize(
    ("V", "units", "near", "half"),
    [
        (lambda x: -0.2 * bump(x), {}, 0.9, 8),
        (lambda x: -0.3 * bump(x), AU, AU["eps"] ** -2 - 0.2, 6),
        (lambda x, y: -0.8 * bump(x) * bump(y), {}, 0.8, 5),
    ],
)
def test_a_bound_level_that_meets_its_image(V, units, near, half):
    def bound(times):
        grid = fd.Grid([(-half * times, half * times)] * V.__code__.co_argcount, 32 * times)
        return levels(fd.Dirac(grid, V, **units), 1, near)

    (small, (warning,)), (large, said) = bound(1), bound(3)
    shift = float(re.search(r"by ([\d.e-]+\d)", str(warning.message))[1])
    assert warning.category is fd.BoxWarning and said == [] and shift / 4 < abs(small - large) < 4 * shift


@pytest.mark.parametrize(
    "fields",
    [{"V": lambda x: -0.4 * np.cos(np.pi * x / 8)}, {"V": lambda x: -0.2 * bump(x), "A": 0.1}, {}, {"V": -0.3}],
)
def test_the_waves_of_a_lattice_are_meant_to_reach_the_faces(fields):
    assert levels(fd.Dirac(fd.Grid((-8, 8), 64), **fields), 3, 0.6)[1] == []


def test_the_sea_meets_a_wall_that_is_too_high():
    wall = fd.Driven((lambda t: np.sin(np.pi * t) ** 2, lambda x: 30.0 * (abs(x) < 2)))
    with pytest.warns(fd.AccuracyWarning) as record:
        fd.pair_creation(fd.Dirac(fd.Grid((-8, 8), 32), mass=wall), 1, 0.01, "S4RK")
    assert any(str(each.message).startswith("A wall of mass") for each in record)
