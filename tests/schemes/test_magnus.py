"""Magnus steps, against an ODE solver, a plain implementation, short splitting steps and known values."""

import pickle
import re
import warnings
from functools import cache

import numpy as np
import pytest
import reference
from reference import distance
from runs import Stop, stopping_at, stored
from support import many, smooth
from warned import AU, caught

import fastdirac as fd

C = 1 / AU["eps"]
CONE = {"velocity": (0.8, -1.1), "tilt": (0.2, 0.1)}


def well(x):
    return -1 / np.cosh(x) ** 2


def swing(t):
    return np.sin(1.3 * t + 0.4)


CHANGING = {
    "driven V": ((64,), {"V": fd.Driven((swing, np.cos), static=np.sin)}),
    "all on an odd line": (
        (37,),
        {"A": fd.Driven((swing, lambda x: (np.sin(x), 0.5))), "mass": fd.Driven((np.cos, lambda x: 0.3 * np.sin(x)))},
    ),
    "no mass": ((32,), {"A": fd.TimeDependent(lambda t, x: np.sin(x - t)), "nu": 0}),
    "a cone": ((12, 8), {"A": fd.Driven((swing, lambda x, y: (np.sin(y), np.cos(x))), static=(0.2, 0)), **CONE}),
    "an odd plane": ((7, 9), {"A": fd.TimeDependent(lambda t, x, y: (np.sin(y - t), 0, np.cos(t))), "components": 4}),
    "space": (
        (4, 8, 4),
        {"A": fd.Driven((swing, (0.5, 0, 0.3))), "V": fd.TimeDependent(lambda t, x, y, z: np.cos(z + t))},
    ),
}


def errors_of(eq, psi0, t, exact, counts):
    return np.array([distance(fd.solve(eq, psi0, t, abs(t) / n, "magnus").psi, exact) for n in counts])


@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("case", CHANGING)
def test_order_4_in_natural_units(case):
    shape, options = CHANGING[case]
    eq, psi0 = smooth(shape, **options)
    coarse, fine = errors_of(eq, psi0, 1, reference.nonlinear_solution(eq, psi0, 1), (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15) and fine < 1e-5


@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("shape", [(48,), (37,), (24, 20)], ids=str)
def test_an_absorber_and_its_drains_keep_order_4(shape):
    A = fd.Driven((swing, [lambda *x: np.cos(x[-1])] * len(shape)))
    eq, psi0 = smooth(shape, A=A, absorber=fd.Absorber(3.1, 1.5), **CONE if len(shape) == 2 else {})
    exact, close = reference.nonlinear_solution(eq, psi0, 1), fd.solve(eq, psi0, 1, 0.01, "S6RK").absorbed_by
    runs = [fd.solve(eq, psi0, 1, 1 / n, "magnus") for n in (4, 8)]
    states = [distance(sol.psi, exact) for sol in runs]
    drains = [max(abs(sol.absorbed_by[face] - close[face]) for face in close) for sol in runs]
    assert np.log2(states[0] / states[1]) > 3.7 and np.log2(drains[0] / drains[1]) > 3.6


def test_it_runs_backwards_and_is_exact_for_static_fields():
    eq, psi0 = smooth((32,), A=fd.Driven((swing, np.cos)), eps=0.05)
    there = fd.solve(eq, psi0, 1, 0.1, "magnus").psi
    assert distance(fd.solve(eq, there, (1, 0), 0.1, "magnus").psi, psi0) < 1e-12
    eq, psi0 = smooth((32,), magnetic=True)
    assert distance(fd.solve(eq, psi0, 300, 300, "magnus").psi, reference.dense_solution(eq, psi0, 300)) < 1e-11


def standing_wave(c=C, points=256, half_width=40):
    A = fd.Driven((lambda t: 1.5 * c * np.sin(np.pi * t / 12) ** 2 * np.sin(t), lambda x: (0, np.cos(np.pi * x / 10))))
    eq = fd.Dirac(fd.Grid((-half_width, half_width), points), well, A, eps=1 / c)
    return eq, fd.project(eq, lambda x: [1 / np.cosh(x), 0], 1, t=0)


@cache
def small_wave():
    """At c = 137, with its states in mid-pulse and at the end. The steps of these follow the rest energy."""
    eq, psi0 = standing_wave(points=64, half_width=10)
    return eq, psi0, fd.solve(eq, psi0, 12, 0.6 / C**2, "S6RK", save_at=[5, 12]).saved["psi"]


@pytest.mark.slow
def test_long_steps_at_the_true_speed_of_light():
    """Without the correction these errors are a hundred times as large, and without the kicks that in mid-pulse."""
    eq, psi0, (middle, end) = small_wave()
    coarse, fine = errors_of(eq, psi0, 12, end, (64, 128))
    assert coarse < 3e-5 and fine < 2e-6 and coarse > 10 * fine
    assert errors_of(eq, psi0, 5, middle, [100])[0] < 3e-6
    uneven = fd.solve(eq, psi0, 12, 0.07, "magnus", save_at=[0.31, 2.2, 5, 9.13])
    assert distance(uneven.saved["psi"][2], middle) < 5e-6 and distance(uneven.psi, end) < 5e-6


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-4, 1e-5, 3e-6, 1e-6])
def test_a_tolerance_takes_it_and_holds(tol):
    eq, psi0, exact = small_wave()
    sol = fd.solve(eq, psi0, 12, tol=tol, save_at=[5, 12])
    assert sol.scheme == "magnus" and max(map(distance, sol.saved["psi"], exact)) < tol and sol.steps < 3000


def test_a_tolerance_leaves_it_where_a_splitting_is_cheaper():
    assert fd.solve(*standing_wave(c=1), 12, tol=1e-6).scheme != "magnus"


@pytest.mark.slow
def test_a_tolerance_with_an_early_end():
    eq, psi0, (middle, _) = small_wave()
    sol = fd.solve(eq, psi0, 12, tol=1e-4, save_at=[5], until=lambda psi, t: t >= 5)
    assert (sol.scheme, sol.t) == ("magnus", 5) and distance(sol.psi, middle) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("nu", "mass"), [(0.25, 0.75), (0, lambda x: 1 + 1e-13 * np.cos(x))])
def test_the_mass_may_come_from_a_profile(nu, mass):
    eq, psi0, (_, end) = small_wave()
    assert errors_of(eq.replace(nu=nu, mass=mass), psi0, 12, end, [128])[0] < 2e-6


@pytest.mark.slow
@pytest.mark.usefixtures("bounds_checks")
def test_long_steps_in_an_absorber():
    """The state is half absorbed. Damping alone, between the exponentials, would leave an error of 1e-5 or more."""
    light = fd.Driven((lambda t: 0.5 * C * np.sin(t), 1))
    eq = fd.Dirac(fd.Grid((-16, 16), 64), well, light, absorber=fd.Absorber(10, 3), **AU)
    psi0 = fd.wave_packet(eq, 4, 2, 1.5, t=0)
    exact, sol = fd.solve(eq, psi0, 3, 0.6 / C**2, "S6RK"), fd.solve(eq, psi0, 3, 0.03, "magnus")
    assert 0.2 < exact.absorbed < 0.8 and distance(sol.psi, exact.psi) < 3e-6
    assert sol.absorbed_by == pytest.approx(exact.absorbed_by, abs=1e-6)


def test_beyond_the_dipole():
    A = fd.TimeDependent(lambda t, x: (0, C * np.sin(0.057 * (t - x / C)) ** 2))
    eq = fd.Dirac(fd.Grid((-20, 20), 64), lambda x: -1 / np.sqrt(x**2 + 2), A, **AU)
    _, (ground,) = fd.eigenstates(eq.replace(A=None), 1, C**2 - 0.5)
    sol = fd.solve(eq, ground, 10, 1, "magnus")
    assert eq.position(sol.psi)[0] == pytest.approx(5.318e-4, abs=1e-7) and sol.steps < 16


class TestResonance:
    @pytest.mark.slow
    @pytest.mark.parametrize("steps", range(120, 132))
    def test_solve_avoids_it(self, steps):
        eq, psi0, (_, end) = small_wave()
        sol = fd.solve(eq, psi0, 12, 12 / steps, "magnus")
        assert abs(np.sin(C**2 * sol.dt)) > 0.9 and steps <= sol.steps < 1.25 * steps
        assert distance(sol.psi, end) < 3e-6

    @pytest.mark.slow
    @pytest.mark.parametrize("turns", [0.7, 1, 2.2, 557, -40])
    def test_a_stepper_warns_and_names_a_good_step(self, turns):
        eq, dt = small_wave()[0], turns * np.pi / C**2
        with pytest.warns(fd.AccuracyWarning, match="resonance with the rest energy") as record:
            fd.Stepper(eq, dt, "magnus")
        good = float(re.search(r"Use dt=(\S+),", str(record[0].message))[1])
        assert 0.3 < good / dt < 1
        with warnings.catch_warnings(action="error"):
            assert pickle.loads(pickle.dumps(fd.Stepper(eq, good, "magnus"))).scheme == "magnus"
            fd.Stepper(eq.replace(A=None), dt, "magnus")  # which is exact

    def test_the_fewest_steps_that_are_clear_are_taken(self):
        eq, psi0 = smooth((16,), A=fd.Driven((swing, 1)), eps=0.1, delta=1, nu=1)
        for fewest in range(1, 80, 3):
            clear = (n for n in range(fewest, 99) if 200 / n <= np.pi or abs(np.sin(100 / n)) > 0.9)
            assert fd.solve(eq, psi0, 1, 1 / fewest, "magnus").steps == next(clear)


class TestWarnings:
    def test_a_sound_run_is_silent(self):
        assert caught(*standing_wave(), 12, 0.1, "magnus") == []

    def test_a_step_that_is_too_long_is_named(self):
        (message,) = caught(*standing_wave(), 12, 3, "magnus")
        assert "too long for magnus" in message and 'scheme="magnus"' not in message

    def test_a_pulse_between_the_steps_is_found(self):
        V = fd.Driven((lambda t: 30 * np.exp(-(((t - 3.123) / 0.01) ** 2)), well))
        eq, psi0 = standing_wave()
        assert "too long for magnus" in caught(eq.replace(V=V, A=None), psi0, 12, 0.2, "magnus")[0]

    @pytest.mark.parametrize("scheme", ["S4RK", "S2"])
    def test_a_splitting_at_small_eps_is_pointed_to_it(self, scheme):
        message = caught(*standing_wave(), 12, 0.01, scheme)[-1]
        assert "too long" in message and 'scheme="magnus"' in message

    def test_one_in_natural_units_is_not(self):
        assert "magnus" not in caught(*standing_wave(c=1), 12, 2, "S2")[0]

    def test_a_packet_that_wraps_round_is_seen(self):
        eq = standing_wave()[0]
        assert "wraps round" in caught(eq, fd.wave_packet(eq, 10, 5, 2, t=0), 12, 0.1, "magnus")[0]


def test_cubic_terms_are_refused():
    with pytest.raises(ValueError, match=r"magnus takes no cubic terms.* Use S4RK"):
        fd.solve(*smooth((16,), nonlinearity=fd.Cubic(1)), 1, 0.1, "magnus")
    with pytest.raises(ValueError, match="magnus needs a time step"):
        fd.solve(*smooth((16,)), 1, scheme="magnus")


def test_the_coefficients_serve_many_steps(monkeypatch):
    made, series = [], fd._programs.series
    make = series.exponential_series
    monkeypatch.setattr(series, "exponential_series", lambda *given: made.append(given) or make(*given))
    eq, psi = smooth((32,), V=fd.TimeDependent(lambda t, x: np.sin(t) * np.cos(x)))
    fd.Stepper(eq, 0.0123, "magnus").advance(psi, 1000)
    assert 0 < len(made) < 10


def heavy_problem():
    A = fd.Driven((lambda t: 20 * swing(t), lambda x, y: (np.sin(y), 1)))
    return smooth((8, 12), A=A, eps=0.05, absorber=fd.Absorber(2))


@pytest.mark.usefixtures("bounds_checks")
def test_each_member_equals_its_run_alone():
    eq, states = many(*heavy_problem(), 5)
    together, alone = fd.solve(eq, states, 1, 0.1, "magnus"), [fd.solve(eq, psi, 1, 0.1, "magnus") for psi in states]
    assert max(distance(psi, sol.psi) for psi, sol in zip(together.psi, alone, strict=True)) < 1e-13
    assert together.absorbed_by["y+"] == pytest.approx([sol.absorbed_by["y+"] for sol in alone], rel=1e-12)


@pytest.mark.slow
def test_single_precision():
    eq, psi0, (_, end) = small_wave()
    sol = fd.solve(eq, psi0, 12, tol=1e-3, dtype=np.complex64)
    assert sol.scheme == "magnus" and distance(sol.psi, end) < sol.error_estimate


def test_pauses_change_nothing():
    eq, psi0 = heavy_problem()
    whole = fd.solve(eq, psi0, 2, 0.05, "magnus")
    early = fd.solve(eq, psi0, 2, 0.05, "magnus", until=lambda psi, t: t > 1)
    rest = early.psi.copy()
    fd.Stepper(eq, whole.dt, "magnus").advance(rest, whole.steps - early.steps, early.t)
    assert 1 < early.t < 1.2 and distance(rest, whole.psi) < 1e-13


def test_a_field_that_fails_leaves_a_whole_step():
    eq, psi0 = smooth((32,), A=fd.Driven((lambda t: swing(t) if t < 0.57 else 1 / 0, np.cos)))
    stepper, psi = fd.Stepper(eq, 0.1, "magnus"), psi0.copy()
    with pytest.raises(ZeroDivisionError) as raised:
        stepper.advance(psi, 10)
    stepper.advance(psi0, 5)
    assert raised.value.steps == 5 and distance(psi, psi0) < 1e-14


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", [{"dt": 0.03, "scheme": "magnus"}, {"tol": 1e-4, "scheme": "magnus"}])
def test_it_resumes(method, tmp_path):
    run = {"t": 1, "save_at": [0, 0.3, 0.5, 0.9]} | method
    expected = fd.solve(*heavy_problem(), save=stopping_at(None, []), **run)
    with pytest.raises(Stop):
        fd.solve(*heavy_problem(), save=stopping_at(0.9, []), output=tmp_path, **run)
    sol = fd.solve(*heavy_problem(), save=stopping_at(None, []), output=tmp_path, resume=True, **run)
    assert (sol.scheme, sol.steps) == ("magnus", expected.steps) and distance(sol.psi, expected.psi) < 1e-12
    assert sol.absorbed_by == pytest.approx(expected.absorbed_by, rel=1e-11)


def test_format_7_opens_and_resumes(tmp_path):
    """The stored run was ended by `until` after 7 of the steps that avoid the resonance."""
    folder, run = stored("format-7-magnus", tmp_path), {"t": 1, "dt": 0.08, "scheme": "magnus"}
    assert (fd.load(folder).scheme, fd.load(folder).steps) == ("magnus", 7)
    sol = fd.solve(*heavy_problem(), **run, output=folder, resume=True)
    assert distance(sol.psi, fd.solve(*heavy_problem(), **run).psi) < 1e-12


def test_a_series_that_format_6_began_resumes(tmp_path):
    """Release 61cfb04 ended it by `until`, with steps that followed the rest energy."""
    eq, psi0 = smooth((16,), magnetic=True, eps=0.05)
    sol = fd.solve(eq, psi0, 1, scheme="chebyshev", output=stored("format-6-chebyshev", tmp_path), resume=True)
    assert sol.steps > 10 and distance(sol.psi, reference.dense_solution(eq, psi0, 1)) < 1e-12


def test_pairs_are_counted_with_it():
    eq = fd.Dirac(fd.Grid((-10, 10), 32), A=fd.Driven((lambda t: np.tanh(t), 1)))
    numbers = [fd.pair_creation(eq, (-8, 8), 0.05, scheme).number[-1] for scheme in ("magnus", "S6RK")]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-6)
