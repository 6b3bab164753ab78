"""Each warning names its true cause and a fix that works, and a healthy run gets none."""

import math
import re
import warnings

import numpy as np
import pytest
from reference import distance
from support import ORDERS, REGIMES, atom, smooth, takes

import fastdirac as fd
from fastdirac import problems
from fastdirac._model.equation import model_of
from fastdirac._running.accuracy import pulse_scan
from fastdirac._running.accuracy.step_check import StepCheck

AU = fd.units.atomic()


def watched(*arguments, **options):
    """A run's solution, and its warnings."""
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        sol = fd.solve(*arguments, **options)
    assert all(warning.filename == __file__ for warning in record)
    return sol, [str(warning.message) for warning in record]


def caught(*arguments, **options):
    return watched(*arguments, **options)[1]


@pytest.mark.parametrize("regime", [name for name in REGIMES if name != "honeycomb"])
def test_the_papers_problems_raise_no_warning(regime):
    assert caught(*REGIMES[regime](), tol=1e-3) == []


@pytest.mark.parametrize(
    "method", [{"dt": 0.05}, {"tol": 1e-3}, {"scheme": "chebyshev"}, {"dt": 0.05, "scheme": "S4p"}]
)
@pytest.mark.parametrize("shape", [(256,), (48, 256)])
def test_a_full_lap_of_the_box_is_noticed_once(shape, method):
    eq = fd.Dirac(fd.Grid([(-20, 20)] * len(shape), shape), nu=0.1)
    psi0 = fd.wave_packet(eq, 0, [0, 6][-len(shape) :], [3, 1][-len(shape) :])
    assert caught(eq, psi0, 5, **method) == []
    (message,) = caught(eq, psi0, 40, **method)
    assert "wraps round" in message
    assert "Absorber" in message


@pytest.mark.parametrize("method", [{"dt": 0.05}, {"tol": 1e-8}, {"scheme": "chebyshev"}])
def test_momentum_that_aliases_on_the_way_is_noticed(method):
    eq = fd.Dirac(fd.Grid((-40, 40), 256), V=lambda x: -2 * x)
    assert "does not resolve" in caught(eq, fd.wave_packet(eq, -10, 0, 2), 10, **method)[0]


@pytest.mark.parametrize(
    ("center", "absorber", "count"), [(30, None, 1), (0, fd.Absorber(4, 0.05), 1), (0, fd.Absorber(8), 0)]
)
def test_wrapping_from_near_the_edge_or_through_a_weak_absorber(center, absorber, count):
    eq = fd.Dirac(fd.Grid((-40, 40), 512), absorber=absorber)
    assert ["wraps round" in message for message in caught(eq, fd.wave_packet(eq, center, 3, 2), 60, 0.1)] == [
        True
    ] * count


def test_a_coarse_grid_is_noticed_once():
    (message,) = caught(*problems.standard_1d(h=1 / 2), 0.1, save_at=[1, 2, 3])
    assert "does not resolve" in message
    assert "more points" in message
    (message,) = caught(*problems.honeycomb_2d(1 / 4), 0.1)
    assert "does not resolve" in message
    assert caught(*problems.honeycomb_2d(1 / 16), 0.1) == caught(*smooth((32,)), 1, 0.1) == []


def packet(bounds, points, center, momentum, width, t, **fields):
    eq = fd.Dirac(fd.Grid(bounds, points), **fields)
    return eq, fd.wave_packet(eq, center, momentum, width), t


def well(x):
    return -1 / np.cosh(x) ** 2


def bump(x):
    return np.exp(-x * x)


def pulse(t):
    return 30 * np.exp(-(((t - 3.123) / 0.01) ** 2))


def spot(t, x, y):
    return 2 * bump(x + 8) * bump(y) * np.cos(20 * np.pi * t)


def klein(**fields):
    return packet((-100, 100), 2048, -40, 2, 6, 90, **{"V": lambda x: 2.5 * (1 + np.tanh(2 * x))} | fields)


def at_rest(t, **fields):
    return packet((-40, 40), 256, 0, 0, 2, t, **fields)


# The problem, and the shortest and longest steps to try.
SWEEPS = {
    "Klein": (klein, 0.05, 4),
    "standard": (problems.standard_1d, 0.03, 2),
    "nonrelativistic": (lambda: problems.nonrelativistic(1 / 16), 0.001, 0.2),
    "semiclassical": (lambda: problems.semiclassical(1 / 8, h=1 / 32), 0.005, 0.5),
    "honeycomb": (lambda: problems.honeycomb_2d(1 / 8), 0.05, 1),
    "mass": (lambda: packet((-60, 60), 512, -20, 2, 3, 40, mass=lambda x: 2 * bump(x)), 0.05, 3),
    "atom": (lambda: packet((-30, 30), 256, 1, 0, 1, 6, V=well, **AU), 0.01, 2),
    "a light atom": (lambda: packet((-30, 30), 256, 1, 0, 1, 3, V=lambda x: 0.5 * well(x), **AU), 0.01, 3),
    "a fast packet": (
        lambda: packet((-10 * np.pi, 10 * np.pi), 2048, -15, 80, 2, 30, V=lambda x: 0.01 * np.cos(2 * x)),
        0.1,
        3,
    ),
    "absorber": (lambda: packet((-40, 40), 512, 10, 3, 2, 24, absorber=fd.Absorber(8)), 0.1, 12),
    "laser": (lambda: at_rest(25, A=fd.Driven((lambda t: 0.5 * np.sin(3 * t), 1))), 0.05, 4),
    "an atom in a laser": (lambda: atom(laser=True)[:3], 0.03, 3),
    "a drive in step": (
        lambda: at_rest(2, V=fd.TimeDependent(lambda t, x: np.cos(40 * np.pi * t) * bump(x))),
        0.01,
        0.4,
    ),
    "a small spot": (
        lambda: packet([(-24, 24)] * 2, 96, (-8, 0), (1, 0), 2.5, 2, V=fd.TimeDependent(spot)),
        0.02,
        0.4,
    ),
    "a pulse": (lambda: at_rest(6, V=fd.Driven((pulse, bump))), 0.01, 1),
    "a pulse in a function": (lambda: at_rest(6, V=fd.TimeDependent(lambda t, x: pulse(t) * bump(x))), 0.01, 1),
    "a pulse in math": (lambda: at_rest(6, V=fd.TimeDependent(lambda t, x: math.fabs(pulse(t)) * bump(x))), 0.01, 1),
}


def exact(eq, psi0, t, dt):
    if model_of(eq).suits_chebyshev:
        return fd.solve(eq, psi0, t, scheme="chebyshev").psi
    return fd.solve(eq, psi0, t, dt / 3, "S6RK").psi


def advised(message):
    return float(re.search(r"Use dt=([\d.e-]*\d)", message)[1])


@pytest.mark.parametrize("case", SWEEPS)
def test_a_step_is_warned_of_if_and_only_if_it_is_too_long(case, monkeypatch):
    scans, scan = [], pulse_scan.scan

    def scan_once(*arguments):
        """It depends on neither the scheme nor the step."""
        scans[:] = scans or [scan(*arguments)]
        return scans[0]

    monkeypatch.setattr(pulse_scan, "scan", scan_once)
    make, shortest, longest = SWEEPS[case]
    problem, errors = make(), []
    expected = exact(*problem, shortest)
    coupling = {"mass": "mass"}.get(case, "A" if case in ("standard", "nonrelativistic", "semiclassical") else "none")
    for scheme in (name for name in ORDERS if name != "S6g" and takes(name, 1, coupling)):
        for dt in (float(f"{dt:.1g}") for dt in np.geomspace(shortest, longest, 5)):
            if scheme == "S4p" and "atom" in case and dt > 0.5:
                continue  # its processor is refused
            sol, said = watched(*problem, dt, scheme)
            errors.append(error := distance(sol.psi, expected))
            messages = [message for message in said if re.match("dt = .* error in time", message)]
            assert len(messages) == (error > 0.03) or 0.007 < error <= 0.03, (scheme, dt, error)
            if messages and scheme == "S4c":
                assert distance(fd.solve(*problem, advised(messages[0])).psi, expected) < 0.01
    assert min(errors) < 1e-3 < 0.1 < max(errors)


@pytest.mark.parametrize(
    ("problem", "dt"),
    [
        (klein, 3),
        (lambda: packet((-20, 20), 128, 0, 1, 1, 0.3, A=lambda x: 50 * bump(x / 3), **AU), 1e-3),
        (lambda: packet((-20, 20), 128, 0, 1, 1, 0.1, A=fd.Driven((np.cos, lambda x: 50 * bump(x / 3))), **AU), 1e-3),
    ],
)
def test_a_long_step_is_the_one_cause_that_is_named(problem, dt):
    (message,) = caught(*problem(), dt)
    assert message.startswith(f"dt = {dt:g} is too long")
    assert caught(*problem(), advised(message)) == []


def test_a_long_step_is_noticed_in_what_was_saved_before_an_absorber_took_it():
    eq, psi0, _ = klein(absorber=fd.Absorber(30), V=lambda x: 5 * np.exp(-((x / 10) ** 8)))
    assert "too long" in caught(eq, psi0, 600, 1.5, save_at=np.linspace(0, 600, 21), save=["probability"])[0]


def test_a_long_step_is_noticed_backwards_and_on_resuming(tmp_path):
    eq, psi0, t = klein()
    assert "too long" in caught(eq, fd.wave_packet(eq, -40, -2, 6), -t, 3, save_at=[-30])[0]

    def stop(psi, t):
        if t == 90 and not seen:
            seen.append(t)
            raise KeyboardInterrupt
        return t

    seen, run = [], {"save_at": [87, 90], "save": {"t2": stop}, "output": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        fd.solve(eq, psi0, t, 3, **run)
    assert "too long" in caught(eq, psi0, t, 3, **run)[0]


@pytest.mark.parametrize("turns", [1, 2, 7])
def test_a_resonance_with_the_rest_energy(turns):
    problem, dt = packet((-30, 30), 256, 1, 0, 1, 0, V=well, **AU)[:2], turns * np.pi * AU["eps"] ** 2
    t = dt * round(1 / dt)
    (message,) = caught(*problem, t, dt)
    assert "resonance with the rest energy" in message
    assert caught(*problem, t, advised(message)) == caught(*problem, t, 0.01) == caught(*problem, t, 1.07 * dt) == []


@pytest.mark.parametrize(
    "run",
    [
        lambda: (*klein(), 0.05),
        lambda: (*klein(V=lambda x: 5.0 * (x > 0)), 0.05),
        lambda: (*problems.standard_1d(), 0.05),
        lambda: (*problems.nonrelativistic(1 / 8), 1 / 256),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 89),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 19, "S6e"),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 107, "S4e"),
        lambda: (*atom(laser=True)[:3], 0.02),
        lambda: (*packet((-60, 60), 512, -15, 2, 3, 25, V=bump, absorber=fd.Absorber(15), **AU), 0.01),
        lambda: (*at_rest(25, A=fd.Driven((np.sin, 0.5)), V=fd.TimeDependent(lambda t, x: well(x - t / 4))), 0.05),
    ],
)
def test_a_healthy_run_is_made_once(run, monkeypatch):
    monkeypatch.delattr(StepCheck, "_fault")
    assert not [message for message in caught(*run()) if "dt" in message]


def test_a_random_state_is_drawn_once():
    eq, random = klein()[0], np.random.default_rng(0)
    assert caught(eq, lambda x: [np.exp(-x * x / 50 + 1j * random.uniform(0, 6)), 0], 20, 0.25) == []


def test_ignoring_the_warnings_saves_their_cost(monkeypatch):
    monkeypatch.delattr(StepCheck, "verdict")
    with warnings.catch_warnings(action="ignore", category=fd.AccuracyWarning):
        assert fd.solve(*klein(), 3).steps == 30


def spike(x, at=0.125):
    return 20 * np.exp(-(((x - at) / 0.02) ** 2))


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        *(("V", {"V": lambda x, at=at: spike(x, at)}) for at in (0.125, 0.07, 0.2, -3.1)),
        ("V", {"V": lambda x: spike(x) + 0.01 * x}),
        ("V", {"V": lambda x: 10 if 0.05 < x < 0.15 else 0}),
        ("V", {"V": lambda x: np.sin(4 * np.pi * x) ** 2 * bump(x / 5)}),
        ("V", {"V": fd.Driven((np.cos, spike))}),
        ("V", {"V": fd.Driven((np.cos, 0.1), static=spike)}),
        ("V", {"V": fd.TimeDependent(lambda t, x: spike(x) * np.cos(t))}),
        ("mass", {"mass": spike}),
        ("A1", {"A": spike}),
    ],
)
def test_a_feature_between_the_points(name, fields):
    problem = packet((-64, 64), 512, -20, 1, 4, 40, **fields)
    for method in ({"dt": 0.05}, {"tol": 1e-3}):
        (message,) = caught(*problem, **method)
        assert f"misses a feature of {name}" in message


def test_the_advised_grid_finds_the_feature():
    eq, psi0, t = packet((-64, 64), 512, -20, 1, 4, 60, V=spike)
    points = int(re.search(r"such as (\d+)", caught(eq, psi0, t, 0.05)[0])[1])
    finer = packet((-64, 64), points, -20, 1, 4, 60, V=spike)
    with warnings.catch_warnings(action="error"):
        assert finer[0].probability(fd.solve(*finer, 0.005).psi, (0, 64)) == pytest.approx(0.690, abs=0.005)


@pytest.mark.parametrize(
    ("V", "missed"),
    [
        (lambda x, y: spike(x), True),
        (lambda x, y: spike(y, 0.3) * bump(x / 8), True),
        (lambda x, y: 8 * bump((x + y - 0.25) / 0.1), True),
        (lambda x, y, z: spike(z, 0.3), True),
        (lambda x: 5.0 * (x > 0.1), False),
        (lambda x: 5.0 * (x >= 0), False),
        (lambda x: 5.0 * (abs(x - 0.1) < 1), False),
        (lambda x: 5 * np.tanh(x / 0.01), False),
        (lambda x: abs(x - 0.1), False),
        (lambda x, y: 5.0 * (np.hypot(x, y) < 3.6), False),
        (lambda x, y: 5.0 * (abs(x) + abs(y) < 4.1), False),
        (lambda x, y: 5.0 * ((abs(x) < 2) & (abs(y) < 3)), False),
        (lambda x, y: 5.0 * (x + 0.05 * y > 0.1), False),
        (lambda x, y, z: 5.0 * (x**2 + y**2 + z**2 < 20), False),
        (lambda x, y, z: -1 / np.sqrt((x - 0.25) ** 2 + (y - 0.25) ** 2 + (z - 0.25) ** 2), False),
    ],
)
def test_walls_are_missed_features_and_steps_are_not(V, missed):
    ndim = V.__code__.co_argcount
    for points in (32, 36, 48)[: 1 if missed else 3]:
        problem = packet([(-8, 8)] * ndim, points, 0, 0, 1, 0.001, V=V)
        assert any("misses a feature" in message for message in caught(*problem, 0.001)) == missed


@pytest.mark.parametrize("points", [64, 128])
@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("V", {"V": lambda x, y: 0.3 * x}),
        ("V", {"V": fd.Driven((np.sin, lambda x, y: 0.3 * x))}),
        ("V", {"V": lambda x, y: 2 * np.tanh(x / 2)}),
        ("A2", {"A": lambda x, y: (0, 0.1 * x)}),
        ("mass", {"mass": fd.TimeDependent(lambda t, x, y: 0.1 * t * x)}),
    ],
)
def test_a_jump_at_the_face_is_named(name, fields, points):
    eq = fd.Dirac(fd.Grid([(-8, 8)] * 2, (points, 8)), **fields)
    (message,) = caught(eq, [1, 0], 2, 0.01)
    assert message.startswith(f"{name} jumps")
    assert "more points" not in message


def test_a_jump_that_the_state_runs_into_or_stays_away_from():
    problem = packet((-20, 20), 256, 10, 2, 1, 15, V=lambda x: -0.2 * x)
    assert not any("more points" in message for message in caught(*problem, 0.02))
    assert caught(*problem[:2], 2, 0.02) == []
    assert caught(problem[0].replace(V=lambda x: 0.01 * np.sin(np.pi * x / 20)), [1, 0], 2, 0.02) == []


def test_a_state_that_is_not_periodic():
    (message,) = caught(fd.Dirac(fd.Grid((-8, 8), 256)), lambda x: [np.exp(1j * x), 0], 1, 0.1)
    assert message.startswith("psi0 jumps")


def test_an_absorber_whose_strength_suits_the_state():
    width = 8 * np.pi
    for points in (160, 512):
        absorber = fd.Absorber(width, 14 / width)
        assert caught(*packet((-100.5, 100.5), points, 0, 1, width / 2, 221, absorber=absorber, **AU), 0.01) == []


@pytest.mark.parametrize("mass", [lambda x: 1e4 * bump(x), fd.Driven((np.cos, lambda x: 1e4 * bump(x)))])
def test_a_costly_commutator_is_named_before_the_first_step(mass):
    eq, psi0, _ = packet((-64, 64), 1024, 0, 0, 6, 0)
    with warnings.catch_warnings(action="error"), pytest.raises(fd.AccuracyWarning, match="S4RK") as raised:
        fd.solve(eq.replace(mass=mass), psi0, 0.1, dt=0.05)
    assert raised.value.steps == 0
