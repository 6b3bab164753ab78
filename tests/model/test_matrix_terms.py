"""Equations with `terms=`, against dense exponentials, SciPy's integrator and exact levels."""

import dataclasses
import pickle

import numpy as np
import pytest
import reference
from reference import SIGMA, distance
from support import ORDERS, many, measured_order, noisy, smooth
from warned import caught

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdirac.AccuracyWarning")

LINE = fd.Grid((-8, 8), 32)


def hermitian(size, seed=0):
    random = np.random.default_rng(seed).standard_normal
    matrix = random((size, size)) + 1j * random((size, size))
    return (matrix + matrix.conj().T) / 4


def with_terms(shape, components, kind="static", **overrides):
    """Two terms that commute with nothing. The second has this kind of field."""
    fields = {
        "static": lambda x, *_: np.sin(x),
        "driven": fd.Driven((np.cos, lambda x, *_: np.sin(x)), static=0.3),
        "function": fd.TimeDependent(lambda t, x, *_: np.sin(x - t)),
    }
    terms = [(hermitian(components), lambda *x: np.cos(x[-1])), (hermitian(components, 1), fields[kind])]
    return smooth(shape, components, terms=terms, **overrides)


def test_the_named_matrices_are_those_of_the_dirac_representation():
    named, (alpha, beta) = fd.Dirac(LINE, components=4).matrices, reference.matrices(4)
    gamma5 = -1j * alpha[0] @ alpha[1] @ alpha[2]
    expected = {"identity": np.eye(4), "beta": beta, "gamma5": gamma5, "i beta gamma5": 1j * beta @ gamma5}
    for j, a in enumerate(alpha, start=1):
        expected |= {f"alpha{j}": a, f"Sigma{j}": gamma5 @ a, f"beta Sigma{j}": beta @ gamma5 @ a}
        expected[f"i beta alpha{j}"] = 1j * beta @ a
    np.testing.assert_equal(named, expected)
    two = fd.Dirac(LINE).matrices
    np.testing.assert_equal([two[name] for name in ("sigma1", "alpha2", "sigma3", "beta")], SIGMA[[0, 1, 2, 2]])


@pytest.mark.parametrize(
    ("shape", "components", "matrices", "options"),
    [
        ((32,), 4, ["i beta gamma5"], {}),
        ((16, 16), 4, ["Sigma1"], {}),
        ((32,), 4, [hermitian(4)], {}),
        ((16, 16), 2, [hermitian(2), "sigma2"], {}),
        ((17, 5), 4, [hermitian(4), "gamma5"], {}),
        ((18, 21), 4, ["beta Sigma2"], {}),
        ((19,), 4, ["Sigma3", "i beta alpha1"], {}),
        ((4, 8, 4), 4, ["Sigma3"], {}),
        ((64,), 4, ["Sigma1"], {"dtype": np.complex64}),
        ((16, 16), 4, [hermitian(4)], {"dtype": np.complex64}),
    ],
)
@pytest.mark.parametrize("dt", [0.1, 40])
def test_a_step_is_the_product_of_exact_exponentials(shape, components, matrices, options, dt):
    eq, psi = noisy(shape, components, magnetic=len(shape) == 1, mass=shape != (16, 16))
    fields = np.random.default_rng(1).standard_normal((len(matrices), *shape))
    eq = eq.replace(terms=list(zip(matrices, fields, strict=True)), tilt=[0.2] * len(shape), velocity=-0.7)
    expected, state = reference.strang(eq, psi, dt, 2), eq.state(psi, **options)
    fd.Stepper(eq, dt, "S2", **options).advance(state, 2)
    assert distance(state, expected) < (2e-5 if options else 2e-14) * max(1, dt)


@pytest.mark.parametrize("shape", [(32,), (19,), (16, 20), (17, 5)])
@pytest.mark.parametrize(
    "field", [0.7, lambda x, *_: np.sin(x), fd.Driven((np.cos, 1), static=lambda x, *_: np.sin(x))]
)
def test_a_lone_term_is_applied_in_its_eigenbasis(shape, field):
    eq, states = many(
        *smooth(shape, 4, terms=[(hermitian(4), field)], absorber=fd.Absorber(2.6, 1), tilt=[0.2] * len(shape)), 9
    )
    exact = reference.nonlinear_solution(eq, states[8], 0.5)
    assert distance(fd.solve(eq, states, 0.5, 0.025, "S6RK").psi[8], exact) < 1e-10


@pytest.mark.parametrize("scheme", ["S2", "S4", "S4RK", "S4c", "S4p", "S6RK", "magnus", None])
@pytest.mark.parametrize(("components", "kind"), [(4, "static"), (4, "driven"), (4, "function"), (2, "function")])
def test_each_scheme_keeps_its_order(scheme, components, kind):
    eq, psi = with_terms((32,), components, kind)
    exact = reference.nonlinear_solution(eq, psi, 1)
    if (scheme, kind) == ("magnus", "static"):
        assert distance(fd.solve(eq, psi, 1, 0.5, scheme).psi, exact) < 1e-12
    else:
        assert measured_order(eq, psi, 1, scheme, exact, 16) == pytest.approx(ORDERS.get(scheme, 4), abs=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("matrix", ["i beta gamma5", "gamma5", "i beta alpha2"])
def test_long_magnus_steps_are_corrected_for_a_term_that_mixes_the_energy_signs(matrix):
    """Without the corrections, these 30 steps are off by over 1e-4."""
    drive = fd.Driven((lambda t: 100 * np.sin(np.pi * t / 6) ** 2 * np.sin(t), lambda x: np.exp(-(x**2) / 9)))
    eq = fd.Dirac(
        fd.Grid((-16, 16), 64),
        lambda x: -1 / np.cosh(x / 2) ** 2,
        components=4,
        terms=[(matrix, drive)],
        **fd.units.atomic(),
    )
    psi = fd.wave_packet(eq, 0, 0, 1.5, t=0)
    assert distance(fd.solve(eq, psi, 6, 0.2, "magnus").psi, fd.solve(eq, psi, 6, 2e-5, "S6RK").psi) < 1e-5


@pytest.mark.parametrize("scheme", ["S4e", "S6g", "S6e"])
def test_a_scheme_that_would_lose_its_order_is_refused(scheme):
    eq, psi = with_terms((32,), 4)
    with pytest.raises(ValueError, match=r"matrix terms.*Use S[46]RK"):
        fd.solve(eq, psi, 1, 0.1, scheme)
    assert fd.solve(eq, psi, 1, 0.1).scheme == fd.Stepper(eq, 0.1).scheme == "S4RK"


@pytest.mark.parametrize("constants", [{}, {"eps": 0.02}, {"nu": 0}, {"tilt": 0.4}])
def test_the_series_and_the_observables_are_those_of_the_dense_hamiltonian(constants):
    eq, psi = with_terms((32,), 4, magnetic=True, **constants)
    sol = fd.solve(eq, psi, 2, scheme="chebyshev", save_at=np.linspace(0, 2, 600), save="energy")
    assert distance(sol.psi, reference.dense_solution(eq, psi, 2)) < 1e-10
    product = eq.delta * reference.dense_hamiltonian(eq) @ psi.ravel()
    assert distance(eq.hamiltonian(psi).ravel(), product) < 1e-13
    energy = np.vdot(psi, product).real * eq.grid.spacing[0]
    assert [eq.energy(psi), *sol.saved["energy"]] == pytest.approx([energy] * 601, rel=1e-9)


A_KINDS = {
    "uniform and driven": [fd.Driven((np.sin, 0.5)), 0.2],
    "one function": fd.TimeDependent(lambda t, x: (0.3 * t, np.cos(x), t)),
    "two functions": [fd.TimeDependent(lambda t, x: 0.3 * t), fd.TimeDependent(lambda t, x: t * np.cos(x))],
}


@pytest.mark.parametrize("A", A_KINDS)
@pytest.mark.parametrize("kind", ["static", "driven", "function"])
def test_terms_add_to_fields_of_every_kind(A, kind):
    others = {"V": fd.TimeDependent(lambda t, x: np.cos(x + t)), "mass": fd.Driven((np.sin, np.cos))}
    eq, psi = with_terms((32,), 4, kind, A=A_KINDS[A], tilt=(0.2, 0.1), **(others if kind == "static" else {}))
    assert distance(fd.solve(eq, psi, 1, 0.05, "S6RK").psi, reference.nonlinear_solution(eq, psi, 1)) < 1e-9


def test_a_terms_function_is_called_once_for_each_time():
    times = []
    eq, psi = smooth((32,), 4, terms=[(hermitian(4), fd.TimeDependent(lambda t, x: times.append(t) or np.sin(x)))])
    stepper = fd.Stepper(eq, 0.1)
    times.clear()
    stepper.advance(psi, 2)
    assert len(times) == len(set(times)) == 13


@pytest.mark.parametrize("cubic", [fd.Cubic(scalar=-0.3), fd.Cubic(density=0.3)])
def test_cubic_terms_and_an_absorber_keep_their_order(cubic):
    terms = [("Sigma1", np.sin), ("i beta gamma5", np.cos), ("alpha3", 0.2)]
    eq, psi = smooth((32,), 4, terms=terms, nonlinearity=cubic, absorber=fd.Absorber(2, 1))
    assert measured_order(eq, psi, 0.5, None, reference.nonlinear_solution(eq, psi, 0.5)) == pytest.approx(4, abs=0.3)


def test_an_ensemble_meets_its_tolerance():
    eq, states = many(*with_terms((32,), 4, "driven"), 9)
    sol = fd.solve(eq, states, 1, tol=1e-8)
    assert distance(sol.psi[7], reference.nonlinear_solution(eq, states[7], 1)) < 1e-8


def test_a_kekule_mass_opens_twice_its_gap():
    eq = fd.Dirac(fd.Grid([(0, 10)] * 2, 8), nu=0, components=4, terms=[("alpha3", 0.3)])
    assert fd.eigenstates(eq, 4, near=0)[0] == pytest.approx([-0.3, -0.3, 0.3, 0.3])


def test_levels_are_those_of_the_dense_hamiltonian():
    eq, _ = with_terms((128,), 4)
    exact = eq.delta * np.linalg.eigvalsh(reference.dense_hamiltonian(eq))
    assert fd.eigenstates(eq, 4, near=1)[0] == pytest.approx(np.sort(exact[np.argsort(abs(exact - 1))[:4]]), abs=1e-8)


@pytest.mark.parametrize("matrix", ["i beta gamma5", "Sigma2", hermitian(4)])
@pytest.mark.parametrize("sign", [1, -1])
def test_states_have_one_energy_sign_in_uniform_terms(matrix, sign):
    eq = fd.Dirac(LINE, components=4, terms=[(matrix, 0.4)])
    energies, vectors = np.linalg.eigh(reference.dense_hamiltonian(eq))
    packet = fd.wave_packet(eq, 0, 0.5, 1.5, sign)
    for psi in (packet, fd.plane_wave(eq, np.pi / 4, sign), fd.project(eq, lambda x: [np.exp(-x * x), 0, 1, 0], sign)):
        assert abs(vectors[:, sign * energies < 0].conj().T @ psi.ravel()).max() < 1e-12
    assert eq.energy(fd.packet_at_energy(eq, 0, sign * 2.5, 1, 1.5)) == pytest.approx(sign * 2.5, abs=0.02)
    assert fd.pair_creation(eq, 3, scheme="chebyshev").number.max() < 1e-20


def test_terms_survive_copies_and_other_grids():
    eq, psi = with_terms((32,), 4, "function", V=np.cos)
    assert list(eq.potentials(1)) == ["V", "terms[0]", "terms[1]"]
    same = [pickle.loads(pickle.dumps(eq)), dataclasses.replace(eq), eq.replace(terms=eq.terms[::-1])]
    for other in [*same, eq.replace(grid=fd.Grid((0, 2 * np.pi), 20)).replace(grid=eq.grid)]:
        assert distance(other.hamiltonian(psi, 1), eq.hamiltonian(psi, 1)) < 1e-14
    assert np.array_equal(eq.replace(terms=None).hamiltonian(psi), smooth((32,), 4, V=np.cos)[0].hamiltonian(psi))


def test_the_error_in_space_heeds_the_terms():
    eq, psi = smooth((16,), 4, terms=[("Sigma1", lambda x: np.cos(4 * x))])
    fine, start = smooth((128,), 4, terms=[("Sigma1", lambda x: np.cos(4 * x))])
    error = distance(reference.dense_solution(eq, psi, 1), reference.dense_solution(fine, start, 1)[:, ::8])
    assert fd.space_error(eq, psi, 1, 0.02) == pytest.approx(error, rel=0.5)


def test_a_run_with_other_terms_is_not_resumed(tmp_path):
    eq, psi = smooth((32,), 4, terms=[("Sigma1", np.cos)])
    fd.solve(eq, psi, 1, 0.1, output=tmp_path)
    with pytest.raises(ValueError, match="another equation"):
        fd.solve(eq.replace(terms=[("Sigma2", np.cos)]), psi, 1, 0.1, output=tmp_path, resume=True)


def test_a_feature_that_the_grid_misses_gets_a_warning():
    eq = fd.Dirac(
        fd.Grid((-16, 16), 64), components=4, terms=[(hermitian(4), lambda x: 9 * np.exp(-(((x - 0.25) / 0.03) ** 2)))]
    )
    assert any("misses a feature of terms[0]" in each for each in caught(eq, fd.wave_packet(eq, -4, 1, 1.5), 1, 0.1))


def test_a_subclass_that_takes_the_earlier_arguments_can_be_replaced():
    class Well(fd.Dirac):
        def __init__(self, grid, V=None, nu=1):
            super().__init__(grid, V, nu=nu)

    assert Well(LINE, 2).replace(nu=3).energy([0.25, 0]) == pytest.approx(5)


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ([(np.eye(4), 1)], ValueError, r"terms\[0\] must have the shape \(2, 2\).*got \(4, 4\). Pass components=4"),
        ([("beta", 1), ([[0, 1], [0, 0]], 1)], ValueError, r"terms\[1\] must be Hermitian.*conjugate transpose"),
        ([(1j * np.eye(2), 1)], ValueError, "must be Hermitian"),
        ([([[np.nan, 0], [0, 1]], 1)], ValueError, "must be finite"),
        ([("Sigma3", 1)], ValueError, "one of the names.*components=4"),
        ([(np.cos, "beta")], TypeError, "Put the matrix first"),
        ([(0.5, "beta")], ValueError, "Put the matrix first"),
        (("beta", 1), TypeError, r"list of \(matrix, field\) pairs"),
        ([("beta", 1j)], (TypeError, ValueError), r"terms\[0\] must be real"),
        ([("beta", np.ones(5))], ValueError, r"terms\[0\]"),
    ],
)
def test_bad_terms_are_refused(terms, error, message):
    with pytest.raises(error, match=message):
        fd.Dirac(LINE, terms=terms)
