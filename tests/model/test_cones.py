"""Cones with velocities and a tilt, and the components of A that lie across the grid."""

import pickle

import numpy as np
import pytest
import reference
from reference import distance
from support import ORDERS, many, measured_order, noisy, smooth, takes

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdirac.AccuracyWarning")
VELOCITY, TILT = (1.2, -0.7, 0.9), (0.2, 0.3, -0.25)


def cone(count, tilt=1):
    return {"velocity": VELOCITY[:count], "tilt": [tilt * w for w in TILT[:count]]}


@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize(
    ("shape", "components"), [((64,), 2), ((37,), 4), ((16, 24), 2), ((9, 10), 4), ((8, 8, 16), 4), ((5, 6, 3), 4)]
)
@pytest.mark.parametrize("uniform", [False, True])
def test_every_engine_matches_a_plain_solver(shape, components, dtype, uniform):
    eq, psi = noisy(shape, components, mass=True)
    count = 2 if components == 2 else 3
    A = np.random.default_rng(1).standard_normal((count, *(() if uniform else shape)))
    eq = eq.replace(A=list(A), **cone(count))
    sol = fd.solve(eq, psi, 0.3, 0.1, "S2", dtype=dtype)
    assert distance(sol.psi, reference.strang(eq, psi, 0.1, 3)) < 60 * np.finfo(dtype).eps


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize(("shape", "coupling"), [((32,), "none"), ((32,), "A"), ((20, 20), "none"), ((20, 20), "A")])
@pytest.mark.parametrize("tilt", [1, 5], ids=["tilted", "overtilted"])
def test_every_scheme_keeps_its_order(scheme, shape, coupling, tilt):
    eq, psi = smooth(shape, magnetic=coupling == "A", **cone(len(shape), tilt))
    if not takes(scheme, len(shape), coupling):
        with pytest.raises(ValueError, match="would lower it"):
            fd.solve(eq, psi, 1, 0.1, scheme)
        return
    order = measured_order(eq, psi, 0.6, scheme, reference.dense_solution(eq, psi, 0.6), 4 if "6" in scheme else 16)
    assert order > ORDERS[scheme] - 0.4


def laser(t):
    return 0.7 * np.sin(2 * t + 0.3)


ACROSS = {
    "a transverse momentum": (0, 0.8),
    "a transverse momentum and A₁": (lambda x: np.sin(x), 0.8),
    "a static field": (0, lambda x: np.cos(x)),
    "a dipole laser": (0, fd.Driven((laser, 1))),
    "a driven profile": fd.Driven((laser, (0, lambda x: np.cos(x)))),
    "a travelling wave": fd.TimeDependent(lambda t, x: (0, np.cos(x - t))),
    "a circular wave": fd.TimeDependent(lambda t, x: (0, np.cos(x - t), np.sin(x - t))),
    "a circular dipole laser": fd.TimeDependent(lambda t, x: (0, np.cos(t), np.sin(t))),
}


@pytest.mark.parametrize("name", ACROSS)
@pytest.mark.parametrize("scheme", ["S4c", "S4p", "S4RK"])
@pytest.mark.parametrize("points", [32, 34])
def test_a_across_a_line_keeps_the_order(name, scheme, points):
    components = 4 if "circular" in name else 2
    eq, psi = smooth((points,), components, A=ACROSS[name], **cone(2) if points == 32 else {})
    assert measured_order(eq, psi, 1, scheme, reference.nonlinear_solution(eq, psi, 1), 12) > 3.7


def test_a_transverse_momentum_is_a_plane_wave_along_the_missing_axis():
    V, py = lambda x, *y: np.cos(x), 2.0
    plane = fd.Dirac(fd.Grid([(0, 2 * np.pi)] * 2, (32, 8)), V, **cone(2))
    line, psi = smooth((32,), V=V, A=(0, -py), eps=1, delta=1, nu=1, **cone(2))
    wave = np.exp(1j * py * plane.grid.coords[1])
    whole = fd.solve(plane, psi[..., None] * wave, 1, 0.05).psi
    assert distance(fd.solve(line, psi, 1, 0.05).psi[..., None] * wave, whole) < 1e-13


@pytest.mark.parametrize("cubic", [fd.Cubic(thirring=0.4), fd.Cubic(scalar=0.3, density=0.2)])
def test_cubic_terms_keep_the_order(cubic):
    eq, psi = smooth((64,), A=(lambda x: np.sin(x), lambda x: np.cos(x)), nonlinearity=cubic, **cone(2))
    assert measured_order(eq, psi, 0.5, "S4RK", reference.nonlinear_solution(eq, psi, 0.5)) > 3.7


def test_the_series_the_levels_and_the_observables_match_dense_matrices():
    eq, psi = smooth((12, 16), magnetic=True, **cone(2))
    H = eq.delta * reference.dense_hamiltonian(eq)
    assert distance(fd.solve(eq, psi, 2, scheme="chebyshev").psi, reference.dense_solution(eq, psi, 2)) < 1e-12
    assert distance(eq.hamiltonian(psi).ravel(), H @ psi.ravel()) < 1e-13
    energy = np.vdot(psi, H @ psi.ravel()).real * np.prod(eq.grid.spacing)
    metered = fd.solve(eq, psi, 1e-9, 1, save_at=np.zeros(200), save=["energy"]).saved["energy"]
    np.testing.assert_allclose([eq.energy(psi), metered[0]], energy, rtol=1e-12)
    current = [(psi.conj() * reference.times(m, psi)).sum(0).real / eq.eps for m in reference.velocity_matrices(eq)]
    assert distance(eq.current(psi), np.array(current)) < 1e-14
    levels = np.linalg.eigvalsh(H)
    nearest = np.sort(levels[np.argsort(abs(levels - 0.3))[:3]])
    np.testing.assert_allclose(fd.eigenstates(eq, 3, near=0.3)[0], nearest, atol=1e-8)


def test_an_ensemble_in_bundles_matches_its_members():
    eq, states = many(*smooth((64,), A=(0, fd.Driven((laser, 1))), **cone(2)), 32)
    assert distance(fd.solve(eq, states, 1, 0.05).psi[-1], fd.solve(eq, states[-1], 1, 0.05).psi) < 1e-13


@pytest.mark.parametrize("sign", [1, -1])
def test_a_packet_keeps_its_band_and_moves_at_the_group_velocity(sign):
    eq, p = fd.Dirac(fd.Grid([(-60, 60)] * 2, 128), nu=0.5, **cone(2)), np.array([1.0, 0.6])
    psi = fd.wave_packet(eq, (0, 0), p, 8, energy=sign)
    assert eq.probability(fd.project(eq, psi, -sign)) < 1e-28
    v, w = np.array(VELOCITY[:2]), np.array(TILT[:2])
    velocity = w + sign * v**2 * p / np.hypot(np.linalg.norm(v * p), 0.5)
    np.testing.assert_allclose(eq.position(fd.solve(eq, psi, 10, 10).psi) / 10, velocity, atol=3e-3)


@pytest.mark.parametrize(("velocity", "tilt"), [(-3, 0), (1, 0.8), (1, -0.8), (0.5, 2)])
def test_the_default_absorber_suits_the_cone(velocity, tilt):
    eq = fd.Dirac(fd.Grid((-60, 60), 1024), nu=0, absorber=fd.Absorber(20), velocity=velocity, tilt=tilt)
    speed = abs(abs(velocity) + tilt)
    assert eq.probability(fd.solve(eq, fd.wave_packet(eq, 0, 3, 3), 90 / speed, 0.05).psi) < 1e-6


def test_the_cone_and_all_of_a_survive_replace_and_pickle():
    eq, psi = smooth((32,), 4, A=(0, np.sin, fd.Driven((laser, 1))), **cone(3))
    end = fd.solve(eq, psi, 0.5, 0.1).psi
    for other in pickle.loads(pickle.dumps(eq)), eq.replace(nu=eq.nu), eq.replace(grid=fd.Grid(eq.grid.bounds, 32)):
        np.testing.assert_array_equal(fd.solve(other, psi, 0.5, 0.1).psi, end)
    with pytest.raises(ValueError, match="components=4"):
        eq.replace(components=2, velocity=1, tilt=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"velocity": (1, 0)}, "must be nonzero"),
        ({"velocity": (1, 1, 1)}, "must have 2 entries"),
        ({"tilt": 0.3}, "must have 2 entries"),
        ({"tilt": (0, np.nan)}, "finite"),
        ({"A": (0, 0, 1)}, "components=4"),
    ],
)
def test_a_wrong_cone_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.Dirac(fd.Grid([(0, 1)] * 2, 8), **arguments)


def test_pair_creation_refuses_an_overtilted_cone():
    with pytest.raises(ValueError, match="overtilted"):
        fd.pair_creation(fd.Dirac(fd.Grid((-8, 8), 32), tilt=1.5), 1, dt=0.1)
