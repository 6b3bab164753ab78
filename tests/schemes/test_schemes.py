from functools import cache

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import distance
from support import ORDERS, measured_order, noisy, smooth, takes

import fastdirac as fd
from bench.paper.cells import TABLES, cells

GRIDS = [((64,), 2), ((45,), 4), ((32, 36), 2), ((30, 32), 4), ((24, 24, 24), 4)]


def test_every_scheme_has_an_expected_order():
    assert {*ORDERS, "chebyshev", "magnus"} == set(fd.SCHEMES)


@cache
def solved(shape, components, coupling):
    """A problem and its exact solution at t = 1, which all schemes share."""
    mass = (lambda *x: 0.5 * np.cos(sum(x))) if coupling == "mass" else None
    eq, psi0 = smooth(shape, components, coupling == "A", mass=mass)
    return eq, psi0, fd.solve(eq, psi0, 1, scheme="chebyshev").psi


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("coupling", ["none", "A", "mass"])
@pytest.mark.parametrize(("shape", "components"), GRIDS)
def test_measured_order(shape, components, coupling, scheme):
    eq, psi0, exact = solved(shape, components, coupling)
    if not takes(scheme, len(shape), coupling):
        with pytest.raises(ValueError, match=f"Use S{ORDERS[scheme]}RK"):
            fd.solve(eq, psi0, 1, 0.1, scheme)
        return
    order = measured_order(eq, psi0, 1, scheme, exact, steps=4 if ORDERS[scheme] == 6 else 8)
    assert order == pytest.approx(ORDERS[scheme], abs=0.25)


def test_s6g_takes_a_massless_line_with_a():
    eq, psi0 = smooth((64,), magnetic=True, nu=0)
    assert measured_order(eq, psi0, 2, "S6g", reference.dense_solution(eq, psi0, 2)) == pytest.approx(6, abs=0.25)


@pytest.mark.parametrize(("shape", "components"), [((5, 6), 2), ((3, 4, 2), 4)])
@pytest.mark.parametrize("scheme", ["S4c", "S4p", "S4RK"])
def test_fourth_order_against_the_dense_exponential(shape, components, scheme):
    eq, psi0 = noisy(shape, components)
    assert measured_order(eq, psi0, 0.5, scheme, reference.dense_solution(eq, psi0, 0.5), 16) == pytest.approx(
        4, abs=0.25
    )


@pytest.mark.parametrize(("shape", "components"), [((32, 32), 2), ((32, 32), 4), ((16, 16, 16), 4)])
def test_double_commutator_against_its_formula(shape, components):
    """Two schemes that differ only in a gradient term differ by that term."""
    eq, psi = smooth(shape, components, magnetic=True)
    (alpha, beta), d, field = reference.matrices(components), len(shape), eq.potentials()
    k = [*reference.wavenumbers(eq.grid), 0][:3]
    V, *A = (np.broadcast_to(field.get(name, 0.0), shape) for name in ("V", "A1", "A2", "A3"))
    axes = tuple(range(-d, 0))

    def derivative(f, j):
        return np.fft.ifftn(1j * k[j] * np.fft.fftn(f, axes=axes), axes=axes)

    def matrix(coefficients, basis):
        return sum(c[..., None, None] * b for c, b in zip(coefficients, basis, strict=False))

    gamma = np.kron(reference.SIGMA[0], np.eye(2)) if components == 4 else np.zeros((2, 2))
    spin = gamma @ alpha if components == 4 else reference.SIGMA
    square, scale = sum(a * a for a in A), 1 / (eq.delta**2 * eq.eps)
    curl = [derivative(A[j - 1], j - 2) - derivative(A[j - 2], j - 1) for j in range(3)]
    cross = [derivative(V, j - 2) * A[j - 1] - derivative(V, j - 1) * A[j - 2] for j in range(3)]
    local = (
        1j * scale * (matrix([2 * sum(a * c for a, c in zip(A, curl, strict=True))], [gamma]) + 4 * matrix(cross, spin))
    )
    expected = reference.times(local - matrix([4j * eq.nu * square / (eq.delta**3 * eq.eps**2)], [beta]), psi)
    for j in range(d):
        F = 4 * scale * (matrix([A[j] * a for a in A], alpha) - matrix([square], [alpha[j]]))
        expected += (reference.times(F, derivative(psi, j)) + derivative(reference.times(F, psi), j)) / 2

    dt, gradient = 1e-5, 1e9  # so that the stages round it are nearly the identity
    plus, minus = (fd.Scheme("probe", [("T", 0.5), ("W", 1, g), ("T", 0.5)]) for g in (gradient, -gradient))
    measured = (fd.solve(eq, psi, dt, dt, plus).psi - fd.solve(eq, psi, dt, dt, minus).psi) / (2 * gradient * dt**3)
    assert distance(measured, expected) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("number", [number for number, table in TABLES.items() if table["problem"] != "honeycomb_2d"])
def test_the_papers_1d_tables(number):
    verdicts = [cell.verdict for row in cells(number) for cell in row]
    assert "DISAGREES" not in verdicts
    assert verdicts.count("agrees") >= 14


@pytest.mark.slow
def test_s4p_meets_its_published_errors():
    for (eq, psi0, t), relative, expected in [
        (fd.problems.standard_1d(), False, 8.26e-8),
        (fd.problems.honeycomb_2d(1 / 16), True, 7.68e-8),
    ]:
        exact = fd.solve(eq, psi0, t, scheme="chebyshev").psi
        error = eq.grid.norm(fd.solve(eq, psi0, t, 1 / 64, "S4p").psi - exact) / (
            eq.grid.norm(exact) if relative else 1
        )
        assert error == pytest.approx(expected, rel=0.01)


shapes = st.sampled_from([(16,), (21,), (8, 12), (5, 6), (4, 4, 8), (3, 4, 2)])
symmetric = st.sampled_from(["S2", "S4", "S4RK", "S4c", "S4p", "S6RK", "chebyshev"])


@given(shapes, symmetric, st.floats(1e-3, 0.5), st.integers(1, 6), st.integers(0, 99))
def test_unitarity_time_reversal_and_restarts(shape, scheme, dt, steps, seed):
    eq, psi0 = noisy(shape, seed=seed)
    psi, stepwise, stepper = psi0.copy(), psi0.copy(), fd.Stepper(eq, dt, scheme)
    t = stepper.advance(psi, steps)
    assert eq.probability(psi) == pytest.approx(eq.probability(psi0), rel=1e-12)
    for _ in range(steps):
        stepper.advance(stepwise, 1)
    assert distance(stepwise, psi) < 1e-12
    assert fd.Stepper(eq, -dt, scheme).advance(psi, steps, t) == 0
    assert distance(psi, psi0) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        fd.problems.standard_1d(),
        fd.problems.standard_1d(64 / 720),
        fd.problems.honeycomb_2d(20 / 64),
        fd.problems.honeycomb_2d(20 / 60),
        fd.problems.standard_1d(64 / 784),
        fd.problems.standard_1d(64 / 251),
        fd.problems.standard_1d(64 / 1001),
    ],
)
def test_probability_over_100000_steps(problem):
    eq, psi0, _ = problem
    psi = psi0 / eq.grid.norm(psi0)
    fd.Stepper(eq, 0.01).advance(psi, 100_000)
    assert abs(eq.probability(psi) - 1) < 1e-10


@pytest.mark.parametrize(
    ("stages", "order"),
    [
        ([("W", 1), ("T", 1)], 1),
        ([("T", 0.5), ("W", 0.25), ("W", 0.75), ("T", 0.5)], 2),
        ([("W", 7 / 24), ("T", 2 / 3), ("W", 3 / 4), ("T", -2 / 3), ("W", -1 / 24), ("T", 1)], 3),  # Ruth
        ([("W", 1 / 6, 1 / 144), ("T", 0.5), ("W", 2 / 3), ("T", 0.5), ("W", 1 / 6, 1 / 144)], 4),
    ],
)
@pytest.mark.parametrize("shape", [(64,), (32, 32)])
def test_a_users_scheme_has_the_order_of_its_coefficients(stages, order, shape):
    scheme, (eq, psi0) = fd.Scheme("mine", stages), smooth(shape, magnetic=True)
    assert scheme.order == order
    exact = fd.solve(eq, psi0, 1, scheme="chebyshev").psi
    assert measured_order(eq, psi0, 1, scheme, exact, 16) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(
    ("stages", "order", "message"),
    [
        ([("W", 0.5), ("T", 1)], None, "W weights .* must sum to 1"),
        ([], None, "must sum to 1"),
        ([("W", 0.5), ("T", 1), ("W", 0.5)], 4, "claims order 4, but its coefficients give order 2"),
        ([("X", 1), ("T", 1)], None, "A stage must be"),
        ([("W", 1), ("T", 1, 0.1)], None, "Only a W stage"),
        ([("W", np.nan), ("T", 1)], None, "finite"),
    ],
)
def test_an_inconsistent_scheme_is_refused(stages, order, message):
    with pytest.raises(ValueError, match=message):
        fd.Scheme("mine", stages, order)
