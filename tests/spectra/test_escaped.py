"""`Escaped`, against boxes that are so long that nothing leaves them."""

import warnings
from functools import cache

import numpy as np
import pytest
from support import ORDERS
from warned import AU, caught

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")

OUT, C = {"out": fd.Escaped()}, 1 / AU["eps"]


def error(sol, exact):
    return abs(sol.saved["out"][-1] - exact).max() / exact.max()


def atom(half_length, **options):
    A = fd.Driven((lambda t: 0.3 * C * np.sin(t / 20) ** 2 * np.sin(t) * (t < 20 * np.pi), 1))
    return fd.Dirac(
        fd.Grid((-half_length, half_length), 8 * half_length), lambda x: np.tanh(x) ** 2 - 1, A, **options, **AU
    )


@cache
def photoelectrons():
    """The ground state, and the spectrum of all else in a box 16 times as long."""
    (ground_state,), long = fd.eigenstates(atom(64), 1, C**2 - 0.5, t=0)[1], atom(1024)
    start = np.pad(ground_state, [(0, 0), (3840, 3840)])
    end = fd.solve(long, start, 200, 0.02).psi
    return ground_state, long.momentum_density(end - start * np.vdot(start, end) / 4)[::16]


@pytest.mark.parametrize(
    "options",
    [{"dt": 0.02}, {"dt": 0.2, "scheme": "magnus"}, {"tol": 1e-4}, {"dt": 0.02, "save_at": [13.37, 47.11, 48, 200]}],
)
def test_the_photoelectron_spectrum_is_that_of_a_long_box(options):
    ground_state, exact = photoelectrons()
    assert error(fd.solve(atom(64, absorber=fd.Absorber(40)), ground_state, 200, save=OUT, **options), exact) < 1e-3


@pytest.mark.parametrize(("width", "t", "message"), [(40, 100, "cut short"), (12, 300, "reflects about .* fringes")])
def test_a_spoilt_photoelectron_spectrum_gets_a_warning(width, t, message):
    ground_state, exact = photoelectrons()
    with pytest.warns(fd.AccuracyWarning, match=message):
        sol = fd.solve(atom(64, absorber=fd.Absorber(width)), ground_state, t, 0.02, save=OUT)
    assert error(sol, exact) > 1e-2


def scattering(half_length, points, A=None, **options):
    """A packet of both signs, which a well scatters while a pulse shakes it."""
    eq = fd.Dirac(fd.Grid((-half_length, half_length), points), lambda x: 0.3 - np.exp(-(x**2)), A, **options)
    return eq, fd.wave_packet(eq, -10, 3, 2) + fd.wave_packet(eq, 0, 2.5, 2, energy=-1) / 2


def pulse(t):
    return 0.6 * np.exp(-(((t - 22) / 6) ** 2)) * np.sin(t)


@pytest.mark.parametrize(
    "A", [None, 0.3, fd.Driven((pulse, 1), static=0.2), fd.TimeDependent(lambda t, x: (0, pulse(t)))]
)
def test_both_signs_escape_through_a_uniform_a(A):
    with warnings.catch_warnings(action="ignore", category=fd.AccuracyWarning):  # t is left out
        (long, start), (eq, psi) = scattering(160, 1536, A), scattering(40, 384, A, absorber=fd.Absorber(18))
    end = fd.solve(long, start, 120, 0.04, "S4RK").psi * (abs(long.grid.coords[0]) > 12)
    assert error(fd.solve(eq, psi, 120, 0.04, "S4RK", save=OUT), long.momentum_density(end)[::4]) < 1e-3


@pytest.mark.parametrize("scheme", [*ORDERS, "magnus"])
def test_each_scheme_keeps_its_order(scheme):
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    eq, psi = scattering(32, 256, fd.Driven((pulse, 1)), absorber=fd.Absorber(14, 1))
    order = ORDERS.get(scheme, 4)
    steps = {1: 1920, 2: 960, 4: 480, 6: 480}[order]
    runs = [fd.solve(eq, psi, 60, 60 / n, scheme, save=OUT).saved["out"] for n in (steps, 2 * steps, 4 * steps)]
    coarse, fine = abs(np.diff(runs, axis=0)).max(axis=(1, 2))
    assert fine < max(coarse / 2 ** (order - 0.4), 3e-12)  # which is round-off


@pytest.mark.parametrize(
    ("shape", "constants", "options"),
    [
        ((96, 96), {"nu": 0, "tilt": (0.1, 0.2)}, {}),
        ((96, 100), {"mass": 0.5, "A": (0.2, 0), "V": -3}, {"scheme": "S4RK", "dtype": np.complex64}),
        ((48, 48, 48), {"nu": 0, "components": 2}, {}),
    ],
)
def test_free_packets_escape_with_their_own_momenta(shape, constants, options):
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    half = shape[0] / 3
    eq = fd.Dirac(fd.Grid([(-half, half)] * len(shape), shape), absorber=fd.Absorber(0.6 * half), **constants)
    states = [fd.wave_packet(eq, 0, p[: len(shape)], 2) for p in ((2, 0.5, 0), (-1, 1.8, 1))]
    sol = fd.solve(eq, states, 9 * half, 0.1, save=OUT, until=lambda psi, t: eq.probability(psi) < 1e-7, **options)
    assert error(sol, eq.momentum_density(states)) < 1e-3


@pytest.mark.parametrize(
    "fields",
    [
        {"V": lambda x: -1 / np.hypot(1, x)},
        {"V": fd.Driven((pulse, lambda x: np.sin(np.pi * x / 40)))},
        {"mass": lambda x: 0.2 * np.cos(np.pi * x / 80) ** 2},
        {"components": 4, "terms": [("Sigma3", lambda x: 0.1 * np.cos(np.pi * x / 80) ** 2)]},
        {"nonlinearity": fd.Cubic(density=0.3)},
    ],
)
def test_a_field_that_reaches_the_layers_gets_a_warning(fields):
    eq = fd.Dirac(fd.Grid((-40, 40), 256), absorber=fd.Absorber(18), **fields)
    assert "reaches into the absorber" in caught(eq, fd.wave_packet(eq, 0, 3, 2), 90, 0.05, save=OUT)[0]


@pytest.mark.parametrize(
    "fields",
    [
        {"valleys": 2, "tilt": 0.3, "A": fd.Driven((pulse, 1), static=0.2)},
        {"valleys": 2, "terms": [("alpha3", 0.5), ("K", 0.3)]},
        {
            "components": 4,
            "terms": [("Sigma2", 0.3)],
            "mass": fd.Driven((pulse, 0.2), static=0.1),
            "V": fd.Driven((np.sin, 1)),
        },
    ],
)
def test_uniform_fields_of_any_kind_act_on_what_has_escaped(fields):
    eq = fd.Dirac(fd.Grid((-40, 40), 256), **fields)
    psi = fd.wave_packet(eq, 0, 3, 2, t=0)
    with warnings.catch_warnings(action="ignore", category=fd.BoxWarning):  # on a ring, each momentum is by itself too
        exact = eq.momentum_density(fd.solve(eq, psi, 90, 0.1, "S4RK").psi)
    assert error(fd.solve(eq.replace(absorber=fd.Absorber(18)), psi, 90, 0.1, "S4RK", save=OUT), exact) < 1e-4


def test_electrons_that_are_far_from_the_layers_get_a_warning():
    ground_state = np.pad(photoelectrons()[0], [(0, 0), (1792, 1792)])
    (message,) = caught(atom(512, absorber=fd.Absorber(40)), ground_state, 70, 0.02, save=OUT)
    assert "cut short" in message


def test_escaped_needs_an_absorber():
    with pytest.raises(ValueError, match="needs an absorber"):
        fd.solve(*scattering(32, 256), 1, 0.1, save=OUT)
