"""Each warning about the grid or the box names its true cause and a fix that works. A healthy run gets none."""

import re
import warnings

import numpy as np
import pytest
from support import REGIMES, smooth
from warned import AU, bump, caught, packet

import fastdirac as fd
from fastdirac import problems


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


@pytest.mark.slow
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
