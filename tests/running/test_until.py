"""Runs that end early."""

import warnings

import numpy as np
import pytest
from reference import distance
from runs import stored
from support import many, smooth

import fastdirac as fd


def after(end):
    return lambda psi, t: t >= end


def drained_packet():
    eq = fd.Dirac(fd.Grid((-40, 40), 512), lambda x: 0.5 / np.cosh(x), absorber=fd.Absorber(16))
    return eq, fd.wave_packet(eq, -8, 2, 2)


@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4p", "S4e", "S6e"])
@pytest.mark.parametrize("end", [0.245, 7.3])
def test_the_result_is_that_of_a_run_to_its_end(scheme, end):
    eq, psi = drained_packet()
    sol = fd.solve(eq, psi, 1000, 0.02, scheme, until=after(end), save=["density", "absorbed_by"])
    assert end <= sol.t <= end + (0.02 if end < 1 else 8 * 0.02)
    plain = fd.solve(eq, psi, sol.t, 0.02, scheme)
    assert sol.steps == plain.steps and distance(sol.psi, plain.psi) < 1e-12
    assert sol.times.tolist() == [sol.t]
    np.testing.assert_allclose(sol.saved["density"][0], eq.density(plain.psi), atol=1e-12)
    assert sol.saved["absorbed_by"]["x+"][0] == pytest.approx(plain.absorbed_by["x+"], abs=1e-12)


def test_it_sees_the_state_of_its_time():
    (eq, psi), seen = drained_packet(), {}
    fd.solve(eq, psi, 1, 0.05, "S4e", until=lambda psi, t: seen.update({round(t, 9): psi.copy()}) or False)
    assert distance(seen[0.5], fd.solve(eq, psi, 0.5, 0.05, "S4e").psi) < 1e-13


def test_it_can_hold_at_the_start_at_a_save_time_or_never():
    eq, psi = drained_packet()
    at_once = fd.solve(eq, psi, 5, 0.01, until=lambda psi, t: True)
    assert (at_once.t, at_once.steps) == (0, 0) and np.array_equal(at_once.saved["psi"], [psi])
    saved = fd.solve(eq, psi, 5, 0.01, save_at=[0, 3.03, 4], until=after(3.03))
    assert saved.t == 3.03 and saved.times.tolist() == [0, 3.03] and len(saved.saved["psi"]) == 2
    assert fd.solve(eq, psi, 5, 0.01, until=after(6)).times.tolist() == [5]


def test_it_works_backwards_and_with_chebyshev():
    eq, psi = smooth((32,))
    assert -0.6 < fd.solve(eq, psi, -5, 0.05, until=lambda psi, t: t < -0.5).t < -0.5
    for arguments in ({"scheme": "chebyshev"}, {"tol": 1e-12 * 50}):
        sol = fd.solve(eq, psi, 100, until=after(3), **arguments)
        assert 3 <= sol.t < 4 and distance(sol.psi, fd.solve(eq, psi, sol.t, scheme="chebyshev").psi) < 1e-10


def test_an_ensemble_ends_when_it_holds_for_all():
    eq, psi = drained_packet()
    states, gone = [psi, fd.wave_packet(eq, 8, 2, 2)], lambda psi, t: eq.probability(psi) < 0.1
    assert fd.solve(eq, states, 100, 0.1, until=gone).t == max(
        fd.solve(eq, each, 100, 0.1, until=gone).t for each in states
    )


def test_a_tolerance_holds_at_the_early_end():
    """By the end of t, the absorber would have left too little to measure an error against."""
    eq, psi = drained_packet()
    sol = fd.solve(eq, psi, 1e4, tol=1e-6, until=lambda psi, t: eq.probability(psi) < 0.05)
    assert sol.t < 60 and sol.error_estimate <= 1e-6
    assert distance(sol.psi, fd.solve(eq, psi, sol.t, 0.02, "S6RK").psi) < 1e-6


def test_a_function_with_a_memory_needs_dt():
    """The rehearsals for a tolerance would use up that memory, and the run would end at once."""
    (eq, psi), arrivals = drained_packet(), []

    def has_passed(psi, t):
        arrivals.append(eq.probability(psi, region=(0, 10)) > 0.5)
        return any(arrivals) and not arrivals[-1]

    assert 15 < fd.solve(eq, psi, 100, 0.1, until=has_passed).t < 25
    arrivals.clear()
    with pytest.raises(ValueError, match="no memory of earlier calls"):
        fd.solve(eq, psi, 100, tol=1e-5, until=has_passed)


def test_an_endless_run_asks_for_a_limit():
    with pytest.raises(ValueError, match="latest time allowed"):
        fd.solve(*drained_packet(), np.inf, 0.1, until=after(1))


def test_a_step_that_is_too_long_is_still_found():
    eq, psi = smooth((32,))
    with pytest.warns(fd.AccuracyWarning, match="too long"):
        fd.solve(eq, psi, 1e4, 0.5, "S2", until=after(10))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("scheme", ["S4c", "S6e"])
@pytest.mark.parametrize("save_at", [None, [1, 30, 45]])
def test_it_and_the_tallies_survive_resume(scheme, save_at, tmp_path):
    eq, psi = drained_packet()
    run = {"t": 50, "dt": 0.1, "scheme": scheme, "save_at": save_at, "save": ["psi", "absorbed_by"]}
    for until in (after(26.55), after(26.55), lambda psi, t: eq.probability(psi) < 0.1, None):
        plain = fd.solve(eq, psi, **run, until=until)
        for sol in fd.solve(eq, psi, **run, until=until, output=tmp_path, resume=True), fd.load(tmp_path):
            assert (sol.t, sol.times.tolist()) == (plain.t, plain.times.tolist())
            assert sol.absorbed_by == pytest.approx(plain.absorbed_by, abs=1e-13)
            np.testing.assert_allclose(sol.psi, plain.psi, atol=1e-13)
            for name in run["save"]:
                np.testing.assert_allclose(sol.saved[name], plain.saved[name], atol=1e-13)


def test_going_on_beyond_the_span_of_a_tolerance_gives_a_warning(tmp_path):
    eq, psi = drained_packet()
    run = {"t": 20, "tol": 1e-4, "output": tmp_path, "resume": True}
    assert fd.solve(eq, psi, **run, until=after(2)).error_estimate <= 1e-4
    with pytest.warns(fd.AccuracyWarning, match="has now gone further"):
        assert fd.solve(eq, psi, **run).error_estimate is None
    assert fd.load(tmp_path).error_estimate is None


@pytest.mark.parametrize(
    ("until", "error", "message"),
    [
        (3.0, TypeError, "must be a function"),
        (lambda psi: True, TypeError, r"\(psi, t\)"),
        (lambda psi, t: t - 1, TypeError, "True or False, got -1.0"),
        (lambda psi, t: abs(psi) < 1, TypeError, "got an array of shape"),
        (lambda psi, t: psi.fill(0), ValueError, "read-only"),
        (lambda t, psi: True, fd.AccuracyWarning, "called with"),
    ],
)
def test_a_wrong_function_is_refused(until, error, message):
    with pytest.raises(error, match=message), warnings.catch_warnings(action="error"):
        fd.solve(*many(*smooth((16,)), 2), 1, 0.1, until=until)


def test_format_6_opens_and_resumes(tmp_path):
    """A tilted cone, ended by `until` at t = 0.5 between the two ends of S4e."""
    problem = smooth((16,), A=(0, 0.3), absorber=fd.Absorber(2), velocity=(-1, 0.8), tilt=(0.2, 0.1))
    folder, run = stored("format-6-until", tmp_path), {"t": 1, "dt": 0.05, "scheme": "S4e", "save": ["absorbed_by"]}
    for until, sol in (after(0.5), fd.load(folder)), (None, fd.solve(*problem, **run, output=folder, resume=True)):
        expected = fd.solve(*problem, **run, until=until)
        assert sol.times.tolist() == [expected.t] and distance(sol.psi, expected.psi) < 1e-12
        assert sol.absorbed_by == pytest.approx(expected.absorbed_by, rel=1e-11)
        assert sol.saved["absorbed_by"]["x+"] == pytest.approx([expected.absorbed_by["x+"]], rel=1e-11)
