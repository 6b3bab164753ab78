"""Errors are measured against more than the round-off that an absorber leaves, and include what its faces took."""

import warnings

import numpy as np
import pytest

import fastdirac as fd

TRANSMISSION = 0.4949296  # of `barrier`, from S6RK with dt = 0.25 on 2048 points


def empty_sheet():
    eq = fd.Dirac(fd.Grid((-200, 200), 1024), absorber=fd.Absorber(40), **fd.units.graphene())
    return eq, fd.packet_at_energy(eq, -70, 0.2, 1, 15), 2000


def barrier(points=1024):
    grid = fd.Grid((-240, 240), points)
    eq = fd.Dirac(grid, fd.fields.barrier(grid, 0.2, 20, 2), absorber=fd.Absorber(64), **fd.units.graphene(gap=0.1))
    return eq, fd.packet_at_energy(eq, -90, 0.25, 1, 18), 1500


def mass_bump(points=512):
    """The bump splits a fast packet, and both parts leave without a trace."""
    eq = fd.Dirac(fd.Grid((-50, 50), points), nu=0, mass=lambda x: 3 * np.exp(-4 * x * x), absorber=fd.Absorber(20))
    return eq, fd.wave_packet(eq, -14, 3, 2), 200


@pytest.mark.parametrize(("dtype", "tol"), [(np.complex128, 1e-3), (np.complex128, 1e-9), (np.complex64, 1e-3)])
def test_a_tolerance_is_met_when_nothing_is_left(dtype, tol):
    sol = fd.solve(*empty_sheet(), tol=tol, dtype=dtype)
    assert sol.steps < 3000 and sol.error_estimate <= tol
    assert sol.absorbed_by == pytest.approx(fd.solve(*empty_sheet(), 0.5, "S6RK").absorbed_by, abs=tol)


@pytest.mark.parametrize(("dtype", "tol"), [(np.complex128, 1e-2), (np.complex128, 1e-6), (np.complex64, 1e-2)])
def test_a_tolerance_holds_for_the_transmission(dtype, tol):
    assert fd.solve(*barrier(), tol=tol, dtype=dtype).absorbed_by["x+"] == pytest.approx(TRANSMISSION, abs=tol)


def test_the_drains_set_the_step_if_they_alone_are_wrong():
    sol, exact = fd.solve(*mass_bump(), tol=1e-4, scheme="S2"), fd.solve(*mass_bump(), 0.05, "S6RK")
    assert sol.absorbed_by == pytest.approx(exact.absorbed_by, abs=1e-4)


def test_the_drains_show_a_grid_that_is_too_coarse_for_them_alone():
    coarse, fine = (fd.solve(*mass_bump(points), 0.05, "S6RK").absorbed_by["x+"] for points in (256, 1024))
    assert fd.space_error(*mass_bump(256), 0.05, "S6RK") == pytest.approx(abs(coarse - fine), rel=0.2)


def test_the_error_in_space_is_not_that_of_round_off():
    assert fd.space_error(*empty_sheet(), dt=2) < 1e-6
    assert fd.work_precision(*empty_sheet(), "S4e", dt=[2]).errors["S4e"][0] < 1e-6


@pytest.mark.slow
def test_the_error_in_space_covers_the_transmission():
    eq, psi, t = barrier(96)
    error = abs(fd.solve(eq, psi, t, 1, "S6RK").absorbed_by["x+"] - TRANSMISSION)
    assert 1e-3 < error < 1.5 * fd.space_error(eq, psi, t, 1, "S6RK")
    points = fd.coarsest_grid(*barrier(), tol=1e-3).shape[0]
    assert points < 512
    assert fd.solve(*barrier(points), 1, "S6RK").absorbed_by["x+"] == pytest.approx(TRANSMISSION, abs=1e-3)


def test_a_failing_save_function_does_not_swallow_the_trials_warnings():
    eq = fd.Dirac(fd.Grid((-10, 10), 128), V=lambda x: np.exp(-x * x), nu=0)
    run = {"t": 12, "tol": 1e-3, "scheme": "S4c", "save": {"own": lambda psi, t: 1 / 0}}
    with pytest.warns(fd.AccuracyWarning, match="wrap"), pytest.raises(ZeroDivisionError):
        fd.solve(eq, fd.wave_packet(eq, 0, 5, 1), **run)
    with warnings.catch_warnings(action="error"), pytest.raises(ZeroDivisionError):
        fd.solve(eq, fd.wave_packet(eq, 0, 5, 1), **run)
