"""The probability that each face of an absorber takes."""

import pickle
from functools import cache

import numpy as np
import pytest
import reference
from support import ORDERS, many, noisy, smooth, takes

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdirac.AccuracyWarning")
WIDTH, STRENGTH = 2.6, 0.9


def face_rates(grid, axes, width=WIDTH):
    """By the documented profile. The first point of an axis lies on both of its faces."""
    rates = {}
    for axis in axes:
        (low, high), x = grid.bounds[axis], grid.coords[axis]
        for side, distance in (("-", x - low), ("+", np.where(x == low, 0, high - x))):
            rise = np.sin(np.pi / 2 * np.maximum(0, 1 - distance / width)) ** 4
            rates["xyz"[axis] + side] = STRENGTH * rise * np.where(x == low, 0.5, 1)
    return rates


@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        *(((n,), (0,)) for n in (256, 80, 37, 90)),
        *((shape, (0, 1)) for shape in ((32, 48), (12, 20), (9, 10), (7, 136), (50, 25))),
        ((16, 24), (1,)),
        *((shape, (0, 1, 2)) for shape in ((16, 32, 16), (8, 12, 20), (7, 10, 12), (8, 18, 25))),
        ((8, 8, 8), (0, 2)),
    ],
)
def test_every_engine_gives_each_point_to_its_faces(shape, axes, dtype):
    """In one step of S1, W acts last, so the state before it follows from the final one."""
    eq, psi = noisy(shape)
    eq = eq.replace(absorber=fd.Absorber(WIDTH, STRENGTH, axes))
    sol, rates = fd.solve(eq, psi, 0.3, 0.3, "S1", dtype=dtype), face_rates(eq.grid, axes)
    total = sum(rates.values()) + 1e-300
    lost = eq.density(sol.psi) * np.expm1(2 * 0.3 * total) * np.prod(eq.grid.spacing)
    expected = {face: np.sum(lost * rate / total) for face, rate in rates.items()}
    assert sol.absorbed_by == pytest.approx(expected, rel=300 * float(np.finfo(dtype).eps))
    assert sum(sol.absorbed_by.values()) == pytest.approx(sol.absorbed, rel=1e-14)


@cache
def corner(coupling):
    """A packet on its way into the corner where two layers overlap, and what each face has taken at t = 1.6."""
    grid, fields = fd.Grid([(-7, 7)] * 2, 96), {"V": lambda x, y: np.cos(np.pi * (x + y) / 7)}
    if coupling == "A":
        fields["A"] = lambda x, y: (np.sin(np.pi * y / 7), 0.5 * np.cos(np.pi * x / 7))
    if coupling == "mass":
        fields["mass"] = lambda x, y: np.sin(np.pi * x / 7)
    eq = fd.Dirac(grid, eps=0.9, absorber=fd.Absorber(6.9, STRENGTH), velocity=(1, -0.8), tilt=(0.2, 0), **fields)
    psi = eq.state(lambda x, y: [np.exp(-((x - 2.4) ** 2) - (y + 2) ** 2 + 1j * (x - y / 2))] * 2)
    rates = face_rates(grid, (0, 1), 6.9)
    return eq, psi, reference.with_integrals(eq, psi, 1.6, [2 * rate for rate in rates.values()])[1]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("coupling", ["none", "A", "mass"])
def test_the_faces_have_the_order_of_the_scheme(scheme, coupling):
    if takes(scheme, 2, coupling):
        eq, psi, exact = corner(coupling)
        steps = 6 if "6" in scheme else 16
        runs = [fd.solve(eq, psi, 1.6, 1.6 / n, scheme) for n in (steps, 2 * steps)]
        coarse, fine = (abs(np.array(list(sol.absorbed_by.values())) - exact).max() for sol in runs)
        assert np.log2(coarse / fine) > ORDERS[scheme] - 0.4


@pytest.mark.slow
def test_the_faces_give_the_transmission_of_a_step():
    """For V = 0.3 (1 + tanh(x/a)), by Sauter's formula, averaged over the packet."""
    a, grid = 0.5, fd.Grid((-160, 160), 2048)
    eq = fd.Dirac(grid, lambda x: 0.3 * (1 + np.tanh(x / a)), absorber=fd.Absorber(60))
    psi = fd.wave_packet(eq, -50, 1.6, 8)
    sol = fd.solve(eq, psi, 4000, 0.05, until=lambda psi, t: eq.probability(psi) < 1e-7)
    p, weights = grid.wavenumbers[0], eq.momentum_density(psi) * 2 * np.pi / 320
    p, weights = p[p > 1.26], weights[p > 1.26]
    q = np.sqrt((np.hypot(p, 1) - 0.6) ** 2 - 1)

    def s(z):
        return np.sinh(np.pi * a * z / 2)

    reflected = s(0.6 + p - q) * s(0.6 - p + q) / (s(0.6 + p + q) * s(0.6 - p - q))
    assert sol.absorbed_by["x-"] == pytest.approx(weights @ reflected, abs=2e-6)
    assert sol.absorbed_by["x+"] == pytest.approx(1 - weights @ reflected, abs=2e-6)


def damped(shape, **overrides):
    return smooth(shape, absorber=fd.Absorber(WIDTH, STRENGTH), **overrides)


@pytest.mark.parametrize("scheme", ["S4c", "S4p", "S4e", "S6g", "S6e"])
def test_a_pause_leaves_the_tallies_alone(scheme):
    eq, psi = damped((16, 16))
    paused = fd.solve(eq, psi, 1, 0.05, scheme, until=lambda psi, t: False)
    assert paused.absorbed_by == pytest.approx(fd.solve(eq, psi, 1, 0.05, scheme).absorbed_by, rel=1e-11)


@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize(("shape", "count"), [((64,), 35), ((64,), 3), ((37,), 5), ((16, 16), 5)])
@pytest.mark.parametrize("V", [np.cos, fd.Driven((np.sin, 1))], ids=["static", "driven"])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_each_member_has_its_own_tallies(shape, count, V, dtype):
    eq, states = many(*damped(shape, V=(lambda x, *rest: np.cos(x)) if V is np.cos else V), count)
    together = fd.solve(eq, states, 1, 0.05, dtype=dtype).absorbed_by
    for member in (0, count // 2, count - 1):
        alone = fd.solve(eq, states[member], 1, 0.05, dtype=dtype).absorbed_by
        assert {face: values[member] for face, values in together.items()} == pytest.approx(
            alone, rel=300 * float(np.finfo(dtype).eps)
        )


def test_threads_do_not_change_a_bit():
    eq, psi = damped((128, 128))
    assert fd.solve(eq, psi, 1, 0.05, threads=1).absorbed_by == fd.solve(eq, psi, 1, 0.05, threads=2).absorbed_by


def test_a_tolerance_and_cubic_terms_have_tallies_too():
    eq, psi = damped((64,), nonlinearity=fd.Cubic(scalar=0.3))
    exact = reference.with_integrals(eq, psi, 1, [2 * rate for rate in face_rates(eq.grid, (0,)).values()])[1]
    np.testing.assert_allclose(list(fd.solve(eq, psi, 1, tol=1e-9).absorbed_by.values()), exact, rtol=1e-8)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("snapshots", [3, 200], ids=["plain", "metered"])
def test_they_can_be_saved_against_time(on_disk, snapshots, tmp_path):
    eq, psi = damped((16, 16))
    times, output = np.linspace(0, 1, 3).repeat(1 if on_disk else snapshots // 3), tmp_path if on_disk else None
    sol = fd.solve(eq, psi, 1, 0.05, save_at=times, save=["absorbed", "absorbed_by"], output=output)
    sol = fd.load(tmp_path) if on_disk else pickle.loads(pickle.dumps(sol))
    saved = sol.saved["absorbed_by"]
    np.testing.assert_allclose(saved.sum(axis=1), sol.saved["absorbed"], atol=1e-13)
    for face, value in fd.solve(eq, psi, 0.5, 0.05).absorbed_by.items():
        np.testing.assert_allclose(saved[face][[0, len(times) // 2, -1]], [0, value, sol.absorbed_by[face]], atol=1e-12)
    np.testing.assert_array_equal(sol.to_xarray()["absorbed_by"].sel(face="y+"), saved["y+"])
    with pytest.raises(KeyError, match="absorbing faces are"):
        saved["z+"]
    assert saved.copy()["x+"][-1] == saved[-1]["x+"] == saved[1:]["x+"][-1] == saved["x+"][-1]
    with pytest.raises(KeyError, match="Pick the face first"):
        saved.T["x+"]


def test_without_an_absorber_there_are_no_faces():
    eq, psi = smooth((16,))
    assert fd.solve(eq, psi, 1, 0.1).absorbed_by == {}
    with pytest.raises(ValueError, match="needs an absorber"):
        fd.solve(eq, psi, 1, 0.1, save=["absorbed_by"])


@pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
def test_a_state_may_wrap_round_a_strip_along_which_nothing_varies():
    grid = fd.Grid([(-40, 40), (-12, 12)], (128, 48))
    eq = fd.Dirac(grid, fd.fields.step(grid, 0.2, 2), absorber=fd.Absorber(15, axes=(0,)))
    psi = fd.wave_packet(eq, 0, (0.5, 1.5), 2)
    fd.solve(eq, psi, 20, 0.1)
    with pytest.warns(fd.AccuracyWarning, match="wraps round"):
        fd.solve(eq.replace(V=fd.fields.disorder(grid, 0.05, 3, 0)), psi, 20, 0.1)
