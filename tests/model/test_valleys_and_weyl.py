"""Two valleys in four components, and two components in 3D."""

import numpy as np
import pytest
import reference
from reference import distance
from support import ORDERS, many, measured_order, noisy, smooth

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdirac.AccuracyWarning")

CONE = {"velocity": (1, 0.8), "tilt": (0.2, 0.3)}
OTHER = {"velocity": (1, -0.8), "tilt": (-0.2, -0.3)}
K, K_PRIME = [0, 3], [1, 2]


@pytest.mark.parametrize("scheme", ["S4c", "S6RK", "magnus"])
@pytest.mark.parametrize("A", [None, fd.Driven((np.sin, (0.3, 0.2))), lambda x, y: (np.sin(y), 0.2)])
def test_valleys_that_do_not_mix_are_two_cones(scheme, A):
    eq, psi = smooth((16, 16), valleys=2, A=A, absorber=fd.Absorber(2, 1), **CONE)
    both = fd.solve(eq, psi, 0.5, 0.01, scheme, save="probability_by_valley")
    for index, (name, own, cone) in enumerate([("K", K, CONE), ("K'", K_PRIME, OTHER)]):
        single = eq.replace(valleys=1, components=2, **cone)
        sol = fd.solve(single, psi[own], 0.5, 0.01, scheme)
        assert distance(both.psi[own], sol.psi) < 1e-8
        assert both.saved["probability_by_valley"][-1, index] == pytest.approx(single.probability(sol.psi))
        assert {face: both.absorbed_by[face + name] for face in sol.absorbed_by} == pytest.approx(sol.absorbed_by)
    assert distance(eq.current(psi * np.c_[0, 1, 1, 0].T[..., None]), single.current(psi[K_PRIME])) < 1e-14


@pytest.mark.parametrize("term", [("intervalley", lambda x, y: np.cos(x)), ("alpha3", 0.4)])
def test_coupled_valleys_follow_the_dense_hamiltonian(term):
    eq, psi = smooth((8, 12), valleys=2, A=(0.2, -0.1), terms=[term], **CONE)
    exact, dense = reference.dense_solution(eq, psi, 1), eq.delta * reference.dense_hamiltonian(eq)
    assert distance(fd.solve(eq, psi, 1, scheme="chebyshev").psi, exact) < 1e-12
    assert measured_order(eq, psi, 1, None, exact) == pytest.approx(4, abs=0.2)
    assert distance(eq.hamiltonian(psi).ravel(), dense @ psi.ravel()) < 1e-13
    levels = np.linalg.eigvalsh(dense)
    assert fd.eigenstates(eq, 3, near=1)[0] == pytest.approx(np.sort(levels[np.argsort(abs(levels - 1))[:3]]), abs=1e-8)


@pytest.mark.parametrize("scheme", ["S2", "S4RK", "S6RK"])
def test_the_drains_of_valleys_that_mix_in_the_layers_keep_their_order(scheme):
    terms = [("intervalley", lambda x: 1 + np.cos(x))]
    eq, psi = smooth((32,), valleys=2, tilt=0.3, terms=terms, absorber=fd.Absorber(2.5, 1))
    psi[K_PRIME] *= 0.3j
    lower, rate = np.r_[0.5, np.arange(1, 32) < 16], 2 * eq.potentials()["absorption"]
    weights = [np.outer(np.isin(range(4), own), rate * side) for own in (K, K_PRIME) for side in (lower, 1 - lower)]
    exact = reference.with_integrals(eq, psi, 1, weights)[1]
    runs = [fd.solve(eq, psi, 1, 1 / steps, scheme).absorbed_by for steps in (8, 16)]
    assert list(runs[0]) == ["x-K", "x+K", "x-K'", "x+K'"]
    coarse, fine = (abs(list(each.values()) - exact).max() for each in runs)
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[scheme], abs=0.4)
    for other in ("S4c", "magnus"):
        with pytest.raises(ValueError, match="mixes the valleys inside the absorber"):
            fd.solve(eq, psi, 1, 0.1, other)


def test_an_ensemble_of_valleys_is_stored_with_its_drains(tmp_path):
    eq, states = many(*smooth((32,), valleys=2, terms=[("intervalley", 0.5)], absorber=fd.Absorber(2, 1)), 9)
    fd.solve(eq, states, 1, 0.1, save=["absorbed_by", "probability_by_valley", "psi"], output=tmp_path)
    sol, alone = fd.load(tmp_path), fd.solve(eq, states[8], 1, 0.1)
    assert {name: shares[8] for name, shares in sol.absorbed_by.items()} == pytest.approx(alone.absorbed_by)
    assert sol.saved["absorbed_by"]["x+K'"][-1, 8] == pytest.approx(alone.absorbed_by["x+K'"])
    assert sol.to_xarray()["probability_by_valley"].dims == ("t", "member", "valley")
    assert sol.parameters["valleys"] == 2
    assert [each.get_text() for each in sol.plot("probability_by_valley", member=0).get_legend().texts] == ["K", "K'"]


@pytest.mark.parametrize(("valley", "own", "cone"), [("K", K, CONE), ("K'", K_PRIME, OTHER)])
@pytest.mark.parametrize("energy", [2, -2])
def test_a_packet_lies_in_the_valley_that_is_named(valley, own, cone, energy):
    eq = fd.Dirac(fd.Grid([(-16, 16)] * 2, 64), nu=0.2, valleys=2, **CONE)
    psi = fd.packet_at_energy(eq, 0, energy, (2, 1), 3, valley=valley)
    alone = fd.packet_at_energy(eq.replace(valleys=1, components=2, **cone), 0, energy, (2, 1), 3)
    assert abs(np.vdot(psi[own], alone)) / 4 == pytest.approx(1)
    shifted = eq.replace(A=(0.1, 0.2))
    assert shifted.energy(fd.packet_at_energy(shifted, 0, energy, (2, 1), 3, valley=valley)) == pytest.approx(
        energy, rel=1e-3
    )


def test_coupled_valleys_of_a_tilted_cone_make_no_pairs_by_themselves():
    eq = fd.Dirac(fd.Grid([(0, 8)] * 2, 8), nu=0.5, valleys=2, terms=[("alpha3", 0.3)], **CONE)
    assert fd.pair_creation(eq, 3, scheme="chebyshev").number.max() < 1e-20


@pytest.mark.parametrize("shape", [(8, 16, 8), (5, 7, 17), (18, 20, 21)])
def test_weyls_equation_takes_exact_stages(shape):
    eq, psi = noisy(shape)
    eq, psi = eq.replace(nu=0, components=2, terms=[("sigma3", np.cos(eq.grid.coords[0]))]), psi[:2]
    for each in (eq, eq.replace(A=(0.1, 0.2, 0.3), terms=None, tilt=(0.1, 0, 0.4), velocity=(1, 2, -1))):
        assert distance(fd.solve(each, psi, 0.2, 0.1, "S2").psi, reference.strang(each, psi, 0.1, 2)) < 1e-13


@pytest.mark.parametrize("scheme", ["S4c", "S4RK", "magnus"])
def test_weyls_equation_keeps_each_order(scheme):
    A = fd.Driven((np.cos, lambda x, y, z: (0.2, np.sin(z), np.cos(x))))
    eq, psi = smooth((8, 8, 8), 2, nu=0, A=A)
    assert measured_order(eq, psi, 1, scheme, reference.nonlinear_solution(eq, psi, 1), 16) > 3.6


def test_weyls_waves_have_one_helicity():
    eq = fd.Dirac(fd.Grid([(0, 2 * np.pi)] * 3, 8), nu=0, components=2)
    for momentum, sign in [((0, 0, -2), 1), ((1, -2, 2), -1)]:
        wave, size = fd.plane_wave(eq, momentum, sign), np.linalg.norm(momentum)
        assert eq.spin(wave) == pytest.approx(sign * np.array(momentum) / size)
        assert distance(fd.solve(eq, wave, 3, scheme="chebyshev").psi, np.exp(-3j * sign * size) * wave) < 1e-12
    assert fd.eigenstates(eq, 6, near=1.1)[0] == pytest.approx(np.ones(6))


def test_two_weyl_cones_make_the_pairs_of_one_massless_dirac_field():
    eq = fd.Dirac(fd.Grid([(0, 9)] * 3, 8), A=fd.Driven((np.tanh, (0, 0.1, 0.3)), static=(0.2, 0, 0)), nu=0)
    four, two = (fd.pair_creation(eq.replace(components=n), (-8, 8), 0.05).spectrum for n in (4, 2))
    assert 2 * two == pytest.approx(four, abs=1e-10)


@pytest.mark.parametrize(
    ("ndim", "arguments", "message"),
    [
        (3, {"components": 2}, "hold no mass, got nu = 1. Use components=4"),
        (3, {"components": 2, "nu": 0, "mass": 1}, "hold no mass"),
        (3, {"components": 2, "nu": 0, "nonlinearity": fd.Cubic(scalar=1)}, "hold no mass"),
        (3, {"valleys": 2}, "lie in the plane"),
        (2, {"valleys": 2, "components": 2}, "need four components"),
        (2, {"valleys": 3}, "valleys must"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(ndim, arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.Dirac(fd.Grid([(0, 1)] * ndim, 8), **arguments)
