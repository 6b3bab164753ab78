"""`solve(tol=)` meets its tolerance, or says why it cannot."""

from functools import cache

import numpy as np
import pytest
import reference
from reference import distance
from support import REGIMES, atom, smooth

import fastdirac as fd
from fastdirac import problems


@cache
def solved(regime):
    """The problem and its exact solution, which all schemes share."""
    eq, psi0, t = REGIMES[regime]()
    return eq, psi0, t, fd.solve(eq, psi0, t, scheme="chebyshev").psi


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("scheme", [None, "S4c", "S4", "S4p", "S4e", "S6RK"])
@pytest.mark.parametrize("regime", REGIMES)
def test_tolerance_is_met(regime, scheme):
    eq, psi0, t, exact = solved(regime)
    for tol in 10.0 ** -np.arange(3, 10, 1 if scheme is None else 3):
        sol = fd.solve(eq, psi0, t, tol=tol, scheme=scheme)
        assert distance(sol.psi, exact) <= tol
        assert 0 < sol.error_estimate <= tol
        assert sol.scheme == (scheme or sol.scheme)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("times", [[2.1, 5], [1.97], np.linspace(0, 5, 201)])
def test_tolerance_with_a_pulse_and_saved_times(times, tol):
    eq, psi0 = smooth((64,), A=fd.Driven((lambda t: 3 * np.exp(-((t - 2) ** 2) * 30), np.cos)))
    exact, sol = fd.solve(eq, psi0, 5, 0.005, "S6RK", save_at=times), fd.solve(eq, psi0, 5, tol=tol, save_at=times)
    assert max(map(distance, [sol.psi, *sol.saved["psi"]], [exact.psi, *exact.saved["psi"]])) <= tol


@pytest.mark.parametrize("scheme", [None, "S2", "S4c"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_tolerance_where_a_rough_potential_lowers_the_order(scheme, tol):
    eq = fd.Dirac(fd.Grid((-20, 20), 512), V=lambda x: 4.0 * (abs(x) < 1))
    psi0 = fd.wave_packet(eq, -5, 2, 1)
    assert (
        distance(fd.solve(eq, psi0, 6, tol=tol, scheme=scheme).psi, fd.solve(eq, psi0, 6, scheme="chebyshev").psi)
        <= tol
    )


@pytest.mark.slow
@pytest.mark.parametrize("start", [6, 11.1, 17.35])
@pytest.mark.parametrize("fast", [True, False])
def test_tolerance_finds_a_short_pulse(start, fast):
    def envelope(t):
        return 8 * np.sin(np.pi * (t - start) / 0.25) ** 4 * (start < t < start + 0.25)

    V = fd.Driven((envelope, np.cos)) if fast else fd.TimeDependent(lambda t, x: envelope(t) * np.cos(x))
    eq, psi0 = smooth((48,), V=V)
    assert distance(fd.solve(eq, psi0, 30, tol=1e-5).psi, fd.solve(eq, psi0, 30, 0.005, "S6RK").psi) <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("when", "background", "fast"), [(100, 0, True), (77.777, 1, True), (13.131, 0.5, False)])
def test_tolerance_with_a_very_short_pulse(when, background, fast):
    """A uniform V only turns the phase, by its integral."""
    end = 200 if fast else 25

    def envelope(t):
        return 100 * np.exp(-(((t - when) / 0.005) ** 2)) + background * np.cos(np.pi * t / end)

    eq, psi0 = smooth((16,), V=fd.Driven((envelope, 1)) if fast else fd.TimeDependent(lambda t, x: envelope(t)))
    exact = fd.solve(eq.replace(V=0), psi0, end, end).psi * np.exp(-0.5j * np.sqrt(np.pi) / eq.delta)
    assert distance(fd.solve(eq, psi0, end, tol=1e-3).psi, exact) <= 1e-3


@pytest.mark.parametrize("when", [1.3, 4.1])
def test_tolerance_refuses_a_jump_in_time(when):
    eq, psi0 = smooth((32,), V=fd.Driven((lambda t: t > when, np.cos), (np.sin, 1)))
    with pytest.raises(ValueError, match=f"jump at t = {when}"):
        fd.solve(eq, psi0, 5, tol=1e-4)


@pytest.mark.parametrize(("absorber", "scheme", "t"), [(fd.Absorber(8), None, 60), (None, "S4p", 15)])
def test_tolerance_at_a_square_barrier(absorber, scheme, t):
    eq = fd.Dirac(fd.Grid((-40, 40), 512), V=lambda x: 3.0 * (abs(x - 10) < 5), absorber=absorber)
    psi0 = fd.wave_packet(eq, 0, 1, 2)
    assert distance(fd.solve(eq, psi0, t, tol=1e-4, scheme=scheme).psi, fd.solve(eq, psi0, t, 0.01, "S6RK").psi) <= 1e-4


def test_tolerance_at_the_extremes():
    eq, psi0, t = problems.standard_1d()
    with pytest.raises(ValueError, match="round-off"):
        fd.solve(eq, psi0, t, tol=1e-15)
    assert fd.solve(eq, psi0, 0, tol=1e-6).steps == 0
    assert not fd.solve(eq, 0 * psi0, t, tol=1e-3).psi.any()
    assert distance(fd.solve(eq, fd.solve(eq, psi0, t, tol=1e-4).psi, (t, 0), tol=1e-4).psi, psi0) < 2e-4


@pytest.mark.parametrize(("laser", "tol"), [(False, 1e-2), (False, 1e-4), (False, 1e-6), (True, 1e-3), (True, 1e-5)])
def test_an_atom_takes_long_steps(laser, tol):
    eq, psi0, t, exact = atom(laser)
    sol = fd.solve(eq, psi0, t, tol=tol)
    assert distance(sol.psi, exact) <= tol
    assert sol.steps < 20 / np.sqrt(tol)


@pytest.mark.slow
def test_long_steps_are_not_taken_for_less_than_they_all_miss():
    """Any two runs with long steps agree far better than either does with the truth."""
    eq = fd.Dirac(fd.Grid((-32, 32), 128), lambda x: 0.01 * np.sin(np.pi * x / 32), eps=1 / 20)
    psi0 = fd.wave_packet(eq, 0, 0, 5)
    exact = reference.dense_solution(eq, psi0, 3)
    for tol in 10.0 ** -np.arange(5, 10):
        assert distance(fd.solve(eq, psi0, 3, tol=tol, scheme="S2").psi, exact) <= tol


@pytest.mark.parametrize("times", [np.linspace(0, 1, 21), np.linspace(0, 1, 301), [0.004, 0.0071, 0.3, 0.3033, 0.77]])
@pytest.mark.parametrize("tol", [1e-4, 3e-6])
def test_long_steps_between_stops(times, tol):
    eq, psi0 = atom(laser=False)[:2]
    sol, exact = (
        fd.solve(eq, psi0, 1, save_at=times, **how) for how in ({"tol": tol, "scheme": "S2"}, {"scheme": "chebyshev"})
    )
    assert 2 * sol.dt / eq.eps**2 > 3  # the rest phase: π is the shortest of the tuned steps
    assert max(map(distance, [sol.psi, *sol.saved["psi"]], [exact.psi, *exact.saved["psi"]])) <= tol


@pytest.mark.parametrize("scheme", ["S4e", "S6e"])
def test_stops_that_are_closer_than_the_two_ends_of_a_scheme(scheme):
    eq, psi0 = smooth((64,))
    sol = fd.solve(eq, psi0, 4, tol=1e-8, scheme=scheme, save_at=np.linspace(0, 4, 17))
    assert distance(sol.psi, reference.dense_solution(eq, psi0, 4)) <= 1e-8


def test_a_grid_too_coarse_for_the_cheapest_scheme_gets_a_sturdier_one():
    eq = fd.Dirac(fd.Grid((-20, 20), 256), V=fd.Driven((np.cos, lambda x: 4.0 * (abs(x) < 1))))
    psi0 = fd.wave_packet(eq, -3, 2, 1)
    sol = fd.solve(eq, psi0, 6, tol=1e-8)
    assert (sol.scheme, sol.steps < 1000) == ("S6RK", True)
    assert distance(sol.psi, fd.solve(eq, psi0, 6, 0.004, "S6RK").psi) <= 1e-8


@pytest.mark.parametrize(("stop", "tol"), [(0.644, 1e-4), (0.892, 1e-5), (0.99, 1e-6)])
def test_an_interval_that_is_resonant_in_two_runs(stop, tol):
    """Twice the steps keep a resonance, so the two runs agree."""
    eq = fd.Dirac(fd.Grid((-16, 16), 128), V=lambda x: -1 / np.cosh(x) ** 2, eps=1 / 137.036)
    psi0 = eq.state([lambda x: np.exp(-((x - 1) ** 2) / 2), 0])
    sol = fd.solve(eq, psi0, 1, tol=tol, scheme="S2", save_at=[stop])
    assert 2 * sol.dt / eq.eps**2 > 3 and distance(sol.psi, reference.dense_solution(eq, psi0, 1)) <= tol


@pytest.mark.slow
def test_long_steps_for_a_packet_that_never_meets_the_potential():
    """The runs agree to round-off, while the bound on what they share asks for more steps."""
    eq = fd.Dirac(fd.Grid((-32, 32), 256), V=lambda x: 3 * np.exp(-((x - 24) ** 2)), eps=1 / 137.036)
    psi0, times = fd.wave_packet(eq, -8, 0, 1), np.sort(np.random.default_rng(0).random(30))
    assert (
        distance(fd.solve(eq, psi0, 1, tol=1e-5, scheme="S2", save_at=times).psi, reference.dense_solution(eq, psi0, 1))
        <= 1e-5
    )
