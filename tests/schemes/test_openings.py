"""Schemes with an opening: S4e, S6e and a user's own."""

import pickle
import warnings

import numpy as np
import pytest
import reference
import xarray
from reference import distance
from runs import Stop, stored
from support import ORDERS, measured_order, noisy, smooth

import fastdirac as fd
from fastdirac._diagnostics import AccuracyMonitor
from fastdirac._machine.passes import Buffer
from fastdirac._schemes.schemes import built_in
from fastdirac._storage import archive

BOTH = pytest.mark.parametrize("scheme", ["S4e", "S6e"])


def driven_and_damped(shape, **changes):
    V = fd.Driven((lambda t: np.sin(3 * t), lambda *x: np.cos(sum(x))), static=lambda *x: np.sin(x[0]))
    return smooth(shape, **{"V": V, "absorber": fd.Absorber(2, 1.5)} | changes)


def by_numpy(eq, psi, dt, steps, name):
    scheme = built_in(name)
    ends = 2 * round(sum(weight for kind, weight, _ in scheme.opening if kind == "T"))
    stages = scheme.opening + scheme.stages * max(0, steps - ends) + scheme.opening[::-1]
    return reference.splitting(eq, psi, dt * min(1, steps / ends), stages)


@pytest.mark.slow(keep=1)
@BOTH
@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("shape", [(64,), (37,), (16, 24), (7, 9), (8, 8, 16)], ids=str)
def test_any_count_of_steps_equals_plain_numpy(shape, scheme):
    for eq, psi0 in (noisy(shape, magnetic=False), driven_and_damped(shape)):
        stepper = fd.Stepper(eq, 0.1, scheme)
        for steps in (1, 2, 3, 4, 5, 7):
            expected, psi = by_numpy(eq, psi0, 0.1, steps, scheme), psi0.copy()
            assert stepper.advance(psi, steps) == 0.1 * steps
            assert distance(psi, expected) < 1e-13
        sol = fd.solve(eq, psi0, 0.8, 0.1, scheme, save_at=[0.7])
        assert sol.steps == 8
        assert distance(sol.saved["psi"][0], expected) < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "engine"), [((400, 360), None), ((400, 360), "general"), ((2**14 + 1,), None)])
def test_large_states_need_no_tables(shape, engine):
    eq, psi0 = noisy(shape, magnetic=False)
    assert (
        distance(fd.solve(eq, psi0, 0.03, 0.01, "S6e", engine=engine).psi, by_numpy(eq, psi0, 0.01, 3, "S6e")) < 1e-13
    )


@BOTH
def test_the_opening_takes_no_memory(scheme):
    eq, _ = smooth((256, 256), absorber=fd.Absorber(1))
    kernel = fd.Scheme("its kernel", [stage[:2] for stage in built_in(scheme).stages])

    def size(scheme):
        program = fd.Stepper(eq, 0.1, scheme, threads=1)._propagator.program
        tables = [each for each in program.registers if type(each) is Buffer and each.name not in eq.potentials()]
        return program.header.frame_bytes + sum(8 * each.size for each in tables)

    assert size(scheme) < 1.1 * size(kernel)


@pytest.mark.slow
def test_they_meet_the_errors_of_an_independent_solver():
    eq, psi0, t = fd.problems.standard_1d()
    exact = fd.solve(eq, psi0, t, scheme="chebyshev").psi
    for steps, expected in ((96, 2.09e-5), (384, 8.22e-8)):
        assert eq.grid.norm(fd.solve(eq, psi0, t, t / steps, "S4e").psi - exact) == pytest.approx(expected, rel=0.01)
    eq, psi0, t = fd.problems.honeycomb_2d(1 / 16)
    exact = fd.solve(eq, psi0, t, scheme="chebyshev").psi
    for scheme, steps, expected in (("S4e", 107, 7.5e-8), ("S6e", 21, 3.4e-8)):
        assert distance(fd.solve(eq, psi0, t, t / steps, scheme).psi, exact) == pytest.approx(expected, rel=0.02)


@BOTH
def test_the_order_holds_with_a_drive_and_between_close_stops(scheme):
    eq, psi0 = driven_and_damped((128,), absorber=fd.Absorber(3, 0.3))
    exact = fd.solve(eq, psi0, 1, 0.01, "S6RK").psi
    assert measured_order(eq, psi0, 1, scheme, exact, 4 if scheme == "S6e" else 16) > ORDERS[scheme] - 0.3
    errors = [distance(fd.solve(eq, psi0, 1, 1, scheme, save_at=np.arange(n) / n).psi, exact) for n in (2, 4)]
    assert np.log2(errors[0] / errors[1]) > ORDERS[scheme] - 0.3


@pytest.mark.parametrize("steps", [1, 3, 4, 9])
def test_time_reversal(steps):
    for scheme, (eq, psi0) in (("S4e", noisy((32,))), ("S6e", noisy((8, 12), magnetic=False))):
        there = fd.solve(eq, psi0, 0.1 * steps, 0.1, scheme).psi
        assert distance(fd.solve(eq, there, (0.1 * steps, 0), 0.1, scheme).psi, psi0) < 1e-13


@pytest.mark.slow(keep=1)
@BOTH
@pytest.mark.parametrize("pause", [1, 3])
def test_checks_and_checkpoints_change_nothing(scheme, pause, tmp_path, monkeypatch):
    eq, psi0 = driven_and_damped((32,), A=fd.Driven((np.cos, 1)))
    fd.Stepper(eq, 0.25, scheme).advance(expected := psi0.copy(), 12)
    monkeypatch.setattr(AccuracyMonitor, "steps_until_due", lambda self, run: pause)
    assert distance(fd.solve(eq, psi0, 3, 0.25, scheme).psi, expected) < 1e-13
    monkeypatch.setattr(archive, "SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(archive, "WORK_PER_WRITE", 0)
    assert distance(fd.solve(eq, psi0, 3, 0.25, scheme, output=tmp_path).psi, expected) < 1e-13


def failing_from(moment):
    def envelope(t):
        if t > moment:
            raise Stop
        return np.sin(t)

    return envelope


@pytest.mark.slow(keep=1)
@BOTH
def test_a_checkpoint_between_the_ends_holds_a_true_state_and_resumes(scheme, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(archive, "WORK_PER_WRITE", 0)
    eq, psi0 = smooth((8, 12), V=fd.Driven((np.sin, lambda x, y: np.cos(x + y))), absorber=fd.Absorber(2))
    with pytest.raises(Stop):
        fd.solve(
            eq.replace(V=fd.Driven((failing_from(1.6), lambda x, y: np.cos(x + y)))),
            psi0,
            3,
            0.25,
            scheme,
            output=tmp_path,
        )
    so_far = fd.load(tmp_path)
    assert (so_far.t, so_far.steps) == (1.5, 6)
    assert distance(so_far.psi, fd.solve(eq, psi0, 1.5, 0.25, scheme).psi) < 1e-13
    assert "open_state" in xarray.load_dataset(tmp_path / "checkpoint.nc", engine="h5netcdf")
    resumed = fd.solve(eq, psi0, 3, 0.25, scheme, output=tmp_path, resume=True)
    assert distance(resumed.psi, fd.solve(eq, psi0, 3, 0.25, scheme).psi) < 1e-13


def test_format_3_opens_and_resumes(tmp_path):
    """Cut short between the two ends of S4e, after t = 0.5."""
    problem, folder = smooth((16,), A=fd.Driven((np.sin, 1))), stored("format-3-open", tmp_path)
    assert distance(fd.load(folder).psi, fd.solve(*problem, 0.5, 0.1, "S4e").psi) < 1e-12
    resumed = fd.solve(*problem, 1, 0.1, "S4e", output=folder, resume=True)
    assert distance(resumed.psi, fd.solve(*problem, 1, 0.1, "S4e").psi) < 1e-12


@BOTH
@pytest.mark.parametrize("name", ["V", "A"])
@pytest.mark.parametrize("moment", [0.05, 0.45, 0.85])
def test_a_failing_potential_leaves_what_a_shorter_run_would(scheme, name, moment):
    eq, psi0 = smooth((16,), **{name: fd.Driven((failing_from(moment), np.cos if name == "V" else 1))})
    with pytest.raises(Stop) as by_solve:
        fd.solve(eq, psi0, 2, 0.1, scheme)
    with pytest.raises(Stop) as by_advance:
        fd.Stepper(eq, 0.1, scheme).advance(psi := psi0.copy(), 20)
    assert by_solve.value.steps == by_advance.value.steps == int(10 * moment)
    expected = fd.solve(eq, psi0, by_solve.value.t, 0.1, scheme).psi
    assert max(distance(by_solve.value.psi, expected), distance(psi, expected)) < 1e-13


def test_a_state_that_cannot_be_closed_says_so():
    calls = iter(range(12))
    eq, psi0 = smooth((16,), V=fd.Driven((lambda t: 1 + 0 * next(calls), np.cos)))
    with pytest.raises(StopIteration) as raised:
        fd.Stepper(eq, 0.01, "S4e").advance(psi := psi0.copy(), 50)
    assert "only of second order" in " ".join(raised.value.__notes__)
    assert distance(psi, reference.dense_solution(eq.replace(V=np.cos), psi0, raised.value.t)) < 1e-4


@BOTH
def test_a_warning_that_is_an_error_carries_a_closed_state(scheme):
    eq = fd.Dirac(fd.Grid((-20, 20), 256), V=lambda x: 0.3 * np.cos(np.pi * x / 10))
    psi0 = fd.wave_packet(eq, 0, 4, 1)
    with warnings.catch_warnings(action="error"), pytest.raises(fd.AccuracyWarning, match="wraps") as raised:
        fd.solve(eq, psi0, 40, 0.1, scheme)
    assert 0 < raised.value.steps < 400
    assert distance(raised.value.psi, fd.solve(eq, psi0, raised.value.t, 0.1, scheme).psi) < 1e-12


def test_a_users_opening():
    """Gregory's rule corrects the trapezoidal one with equal steps."""
    strang, gregory = (
        [("W", 0.5), ("T", 1), ("W", 0.5)],
        [("W", 3 / 8), ("T", 1), ("W", 7 / 6), ("T", 1), ("W", 11 / 24)],
    )
    scheme, (eq, psi0) = fd.Scheme("Gregory", strang, order=4, opening=gregory), smooth((64,))
    assert measured_order(eq, psi0, 1, scheme, reference.dense_solution(eq, psi0, 1), 32) == pytest.approx(4, abs=0.25)
    assert fd.Scheme("Gregory", strang, opening=gregory).order == 2
    assert pickle.loads(pickle.dumps(scheme)) == scheme != fd.Scheme("Gregory", strang)
    with pytest.raises(ValueError, match="Use S4RK"):
        fd.Stepper(smooth((64,), magnetic=True)[0], 0.1, scheme)
    for options, message in [
        ({"opening": strang, "order": 4}, "claims order 4, but its coefficients give order 2"),
        ({"opening": gregory[:-1]}, "W weights of the opening of mine must sum to 2"),
        ({"opening": [("W", 1.5), ("T", 1.5)]}, "T weights of the opening"),
        ({"opening": gregory, "processor": 0.1}, "Leave one out"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.Scheme("mine", strang, **options)
