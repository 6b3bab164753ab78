"""Resampling, the error in space, and the coarsest grid."""

import warnings

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from reference import distance

import fastdirac as fd

sizes = st.integers(1, 12)


def box(*shape):
    return fd.Grid([(-1, 2)] * len(shape), shape)


@given(st.lists(st.tuples(sizes, sizes), min_size=1, max_size=3), st.booleans())
def test_resampling_equals_scipys(counts, is_complex):
    old, new = zip(*counts, strict=True)
    random = np.random.default_rng(0).standard_normal
    f = expected = random((2, *old)) + 1j * random((2, *old)) if is_complex else random((2, *old))
    for axis, n in enumerate(new):
        expected = scipy.signal.resample(expected, n, axis=1 + axis)
    result = fd.resample(f, box(*old), box(*new))
    assert result.dtype == f.dtype
    assert not np.shares_memory(result, f)
    np.testing.assert_allclose(result, expected, atol=1e-13)


def test_resampling_is_exact_for_a_field_that_both_grids_hold():
    def field(x, y):
        return np.cos(2 * np.pi * (x - 0.3)) + 0 * x

    coarse, fine = box(7, 4), box(24, 9)
    np.testing.assert_allclose(fd.resample(field(*coarse.coords), coarse, fine), field(*fine.coords), atol=1e-14)
    np.testing.assert_allclose(fd.resample(field(*fine.coords), fine, coarse), field(*coarse.coords), atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(8), box(8), fd.Grid((0, 1), 8)), "same bounds"),
        ((np.ones(9), box(8), box(16)), r"shape \(8,\), got \(9,\)"),
        ((np.ones(8), box(8, 8), box(4, 4)), "must end in"),
        ((np.full(8, np.nan), box(8), box(16)), "finite"),
        ((np.ones(8), box(8), 16), "must be a Grid"),
        ((np.ones((4, 4, 4)), box(4, 4, 4), box(*[10**5] * 3)), "memory"),
    ],
)
def test_bad_input_to_resample(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fd.resample(*arguments)


def true_error(eq, psi0, t, grid, fine, **method):
    ours, exact = (fd.solve(eq.replace(grid=each), psi0, t, **method).psi for each in (grid, fine))
    return distance(fd.resample(ours, grid, fine), exact)


def gaussians(x, y=0):
    return [np.exp(-(x**2 + y**2) / 2), np.exp(-((x - 1) ** 2 + y**2) / 2)]


@pytest.mark.parametrize("h", [1 / 2, 1 / 4, 1 / 8])
def test_the_error_in_space(h):
    eq, _, t = fd.problems.standard_1d(h)
    expected = true_error(eq, gaussians, t, eq.grid, fd.Grid(eq.grid.bounds, 2048), scheme="chebyshev")
    with warnings.catch_warnings(action="error"):
        for method in ({"scheme": "chebyshev"}, {"dt": 0.02}, {"tol": 1e-6, "scheme": "S4e"}):
            assert fd.space_error(eq, gaussians, t, **method) == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_the_honeycomb_needs_a_seventh_of_the_points():
    assert 2e-7 < fd.space_error(*fd.problems.honeycomb_2d(1 / 12), 0.05, "S6e") < 3e-7


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("points", [50, 300, 4096])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_coarsest_grid_from_any_start(points, tol):
    eq, _, t = fd.problems.standard_1d(64 / points)
    grid, fine = fd.coarsest_grid(eq, gaussians, t, tol), fd.Grid(eq.grid.bounds, 2048)
    assert grid.shape == fd.next_fast_size(grid.shape)
    smaller = fd.Grid(grid.bounds, max(n for n in range(1, grid.shape[0]) if fd.next_fast_size(n) == n))
    errors = [true_error(eq, gaussians, t, each, fine, scheme="chebyshev") for each in (grid, smaller)]
    assert errors[0] < tol < 3 * errors[1]


def test_each_axis_gets_what_it_needs_from_arrays_too():
    grid = fd.Grid([(-8, 8)] * 2, 128)
    x, y = grid.coords
    eq = fd.Dirac(grid, V=fd.Driven((np.sin, np.cos(np.pi * x)), static=np.cos(np.pi * y / 8)), A=(0.3, 0))
    psi0 = eq.state(lambda x, y: [np.exp(-x * x / 2) * (2 + np.sin(np.pi * y / 8)), 0])
    new = fd.coarsest_grid(eq, psi0, 1, 1e-5, dt=0.1, scheme="S6e")
    assert new.shape[1] < new.shape[0] / 3 < 128 / 3
    V = fd.Driven((np.sin, lambda x, y: np.cos(np.pi * x)), static=lambda x, y: np.cos(np.pi * y / 8))
    ours = fd.solve(eq.replace(grid=new, V=V), fd.resample(psi0, grid, new), 1, 0.1, "S6e").psi
    assert distance(fd.resample(ours, new, grid), fd.solve(eq, psi0, 1, 0.1, "S6e").psi) < 1e-5


def test_an_absorber_limits_the_coarsest_grid_and_a_jump_is_reported():
    eq = fd.Dirac(fd.Grid((-64, 64), 1024), absorber=fd.Absorber(1, 1))
    assert fd.coarsest_grid(eq, lambda x: [np.exp(-x * x / 100), 0], 1, 1e-3).shape == (256,)
    with pytest.raises(ValueError, match="Smooth any jump"):
        fd.coarsest_grid(fd.Dirac(fd.Grid((-8, 8), 32), V=lambda x: 1.0 * (x > 0.1)), gaussians, 0.1, 1e-9, dt=0.05)


def test_an_array_that_is_not_periodic_is_named():
    grid = fd.Grid((-16, 16), 128)
    with warnings.catch_warnings(action="error"):
        assert fd.space_error(fd.Dirac(grid, V=lambda x: x / 2), gaussians, 1, 0.05) < 1e-12
        assert fd.space_error(fd.Dirac(grid, V=np.exp(-(grid.coords[0] ** 2))), gaussians, 1, 0.05) < 1e-5
    with pytest.warns(fd.AccuracyWarning, match="V is an array that is not smooth and periodic"):
        fd.space_error(fd.Dirac(grid, V=grid.coords[0] / 2), gaussians, 1, 0.05)


def test_a_state_that_is_normalised_by_a_sum():
    def psi0(x):
        return [np.exp(-x * x) / np.linalg.norm(np.exp(-x * x)), 0]

    assert fd.space_error(fd.Dirac(fd.Grid((-16, 16), 128)), psi0, 1, 0.05) < 1e-12
