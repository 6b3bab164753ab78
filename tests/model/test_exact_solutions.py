import numpy as np
import pytest
import reference
from reference import distance
from support import ORDERS, measured_order, smooth, takes

import fastdirac as fd


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("shape", "components", "nu"),
    [((16,), 2, 0.6), ((9,), 4, 0), ((8, 7), 2, 0), ((8, 12), 4, 0.6), ((8, 8, 8), 4, 0.6)],
)
def test_plane_waves(shape, components, nu, sign):
    d, eps, delta, V = len(shape), 0.7, 0.8, 0.3
    k, A = np.array([2.0, -1, 3][:d]), np.array([0.4, -0.2, 0.1][:d])
    eq = fd.Dirac(fd.Grid([(0, 2 * np.pi)] * d, shape), V, A, eps, delta, nu, components)
    omega = V + sign * np.sqrt(nu**2 + eps**2 * np.sum((delta * k - eps * A) ** 2)) / eps**2
    psi0 = fd.plane_wave(eq, delta * k, energy=sign)
    assert distance(fd.solve(eq, psi0, 1, 1 / 256).psi, np.exp(-1j * omega / delta) * psi0) < 1e-9
    assert eq.energy(psi0) == pytest.approx(omega, rel=1e-13)
    assert eq.momentum(psi0) == pytest.approx(delta * k)
    velocity = (delta * k - eps * A) / (eps**2 * (omega - V))
    assert eq.current(psi0).reshape(d, -1).sum(axis=1) * eq.grid.cell_volume == pytest.approx(velocity)


@pytest.mark.parametrize("scheme", ["S4c", "S4RK", "S4p"])
def test_landau_level(scheme):
    eq, E = fd.Dirac(fd.Grid([(-12, 12)] * 2, (64, 72)), A=lambda x, y: (-y / 2, x / 2)), np.sqrt(3)
    psi0 = eq.state(lambda x, y: [f * np.exp(-(x**2 + y**2) / 4) for f in ((E + 1) * (x - 1j * y), -2j)])
    assert eq.energy(psi0) / eq.probability(psi0) == pytest.approx(E, rel=1e-12)
    assert measured_order(eq, psi0, 1, scheme, np.exp(-1j * E) * psi0, 16) == pytest.approx(4, abs=0.25)
    assert eq.probability(fd.solve(eq, psi0, 5, 0.05, scheme).psi) == pytest.approx(eq.probability(psi0), rel=1e-12)


@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4RK", "S4p"])
def test_zero_mode_of_a_mass_wall(scheme):
    eq = fd.Dirac(fd.Grid((-24, 24), 320), nu=0, mass=lambda x: 2 * np.tanh(x))
    psi0 = eq.state(lambda x: np.array([[1], [1j]]) / np.cosh(x) ** 2)
    assert abs(eq.energy(psi0)) < 1e-13
    assert measured_order(eq, psi0, 2, scheme, psi0, 32) == pytest.approx(ORDERS[scheme], abs=0.25)


def gauged(base):
    """The equation after the gauge transformation χ = sin(2t) cos(Σx)/3, and χ."""
    field, d = base.potentials(), base.grid.ndim
    V = fd.TimeDependent(lambda t, *x: field["V"] - 2 * np.cos(2 * t) * np.cos(sum(x)) / 3)
    A = fd.TimeDependent(
        lambda t, *x: [field[f"A{j + 1}"] - np.sin(2 * t) * np.sin(sum(x)) / (3 * base.eps) for j in range(d)]
    )
    eq = fd.Dirac(base.grid, V, A, base.eps, base.delta, base.nu, base.components, field.get("mass"))
    return eq, lambda t: np.exp(1j * np.sin(2 * t) * np.cos(sum(base.grid.coords)) / (3 * base.delta))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "mass", "scheme"),
    [
        (shape, mass, scheme)
        for shape, mass in [((64,), None), ((45,), np.sin), ((36, 40), None), ((32, 32, 32), None)]
        for scheme in ORDERS
        if takes(scheme, len(shape), "mass" if mass else "A")
    ],
)
def test_gauge_transformation(shape, mass, scheme):
    base, psi0 = smooth(shape, magnetic=True, mass=mass)
    eq, phase = gauged(base)
    exact = phase(1.3) * fd.solve(base, psi0, 1, scheme="chebyshev").psi
    order = measured_order(eq, phase(0.3) * psi0, (0.3, 1.3), scheme, exact, 4 if scheme == "S6RK" else 8)
    assert order == pytest.approx(ORDERS[scheme], abs=0.25)


@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4p", "S4RK"])
@pytest.mark.parametrize(("shape", "components"), [((4, 4), 2), ((3, 5), 4), ((4, 4, 4), 4)])
def test_circular_polarisation(shape, components, scheme):
    """At k = 0, a frame that turns with A makes the equation static."""
    d, omega = len(shape), 1.7
    A = fd.Driven((lambda t: np.cos(omega * t), np.eye(d)[0]), (lambda t: np.sin(omega * t), np.eye(d)[1]))
    eq = fd.Dirac(fd.Grid([(0, 1e2)] * d, shape), A=A, components=components)
    alpha, beta = reference.matrices(components)
    turning, spinor = omega / 2 * np.kron(np.eye(components // 2), reference.SIGMA[2]), np.arange(1, components + 1)
    exact = reference.exponential(turning, 2) @ reference.exponential(beta - alpha[0] - turning, 2) @ spinor
    order = measured_order(eq, list(spinor), 2, scheme, eq.state(list(exact)), 16)
    assert order == pytest.approx(ORDERS[scheme], abs=0.25)


@pytest.mark.parametrize("scheme", ["S4c", "S4p", "S6g"])
def test_driven_v_in_either_form_and_across_calls(scheme):
    base, psi0 = smooth((32, 36))
    V0, y = base.potentials()["V"], base.grid.coords[1]
    forms = [
        fd.Driven((np.sin, lambda x, y: np.cos(x)), (lambda t: t * t, np.sin(y)), static=V0),
        fd.TimeDependent(lambda t, x, y: V0 + np.sin(t) * np.cos(x) + t * t * np.sin(y)),
    ]
    fast, plain = (fd.Dirac(base.grid, V) for V in forms)
    stepper, psi, t = fd.Stepper(fast, 0.1, scheme), psi0.copy(), -0.4
    for steps in (1, 4, 0, 5):
        t = stepper.advance(psi, steps, t)
    assert distance(psi, fd.solve(plain, psi0, (-0.4, 0.6), 0.1, scheme).psi) < 1e-13
    exact = fd.solve(plain, psi0, (-0.4, 0.6), 0.01, "S6RK").psi
    assert measured_order(fast, psi0, (-0.4, 0.6), scheme, exact) == pytest.approx(ORDERS[scheme], abs=0.25)


def test_mixed_static_and_varying_fields_run_backwards():
    grid = fd.Grid([(0, 2 * np.pi)] * 2, 16)
    eq = fd.Dirac(grid, A=(0.3, fd.Driven((np.sin, 1.0))), mass=fd.TimeDependent(lambda t, x, y: t * np.cos(x)))
    psi0 = eq.state([1, np.sin(grid.coords[1])])
    assert distance(fd.solve(eq, fd.solve(eq, psi0, (1, 2), 0.1).psi, (2, 1), 0.1).psi, psi0) < 1e-13
    exact = fd.solve(eq, psi0, (1, 2), 0.01, "S6RK").psi
    assert measured_order(eq, psi0, (1, 2), "S4c", exact) == pytest.approx(4, abs=0.25)
