import numpy as np
import pytest
import reference
from reference import distance
from support import ORDERS, measured_order, noisy, smooth

import fastdirac as fd


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("shape", "components"), [((256,), 2), ((96, 100), 2), ((96, 100), 4), ((64, 48, 48), 4)])
def test_a_packet_moves_whole_at_its_group_velocity(shape, components, sign):
    d = len(shape)
    eq = fd.Dirac(fd.Grid([(-40, 40)] * d, shape), eps=0.8, delta=0.9, components=components)
    p, center = np.array([0.8, -0.4, 0.2][:d]), np.array([1.0, 2, -3][:d])
    psi0 = fd.wave_packet(eq, center, p, width=5, energy=sign)
    assert eq.probability(psi0) == pytest.approx(1)
    assert eq.grid.norm(fd.project(eq, psi0, -sign)) < 1e-14
    assert eq.position(psi0) == pytest.approx(center, abs=0.01)
    assert eq.momentum(psi0) == pytest.approx(p, abs=1e-3)
    assert np.average(
        (eq.grid.coords[0] - center[0] + 0 * psi0[0].real) ** 2, weights=eq.density(psi0)
    ) == pytest.approx(25, rel=0.01)
    moved = eq.position(fd.solve(eq, psi0, 5, 1).psi) - eq.position(psi0)
    assert moved / 5 == pytest.approx(sign * p / np.sqrt(1 + eq.eps**2 * p @ p), rel=0.01)


@pytest.mark.parametrize("spin", [(0, 0, 1), (0, 0, -2), (1, 0, 0), (1, -2, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_spin_at_rest(spin, sign):
    eq = fd.Dirac(fd.Grid((0, 1), 4), components=4)
    assert eq.spin(fd.plane_wave(eq, 0, sign, spin)) == pytest.approx(spin / np.linalg.norm(spin))


@pytest.mark.parametrize("nu", [0, 1])
def test_projections_split_the_free_energy(nu):
    _, psi = noisy((6, 5))
    eq = fd.Dirac(fd.Grid([(0, 3), (0, 2)], (6, 5)), nu=nu)
    values, vectors = np.linalg.eigh(reference.dense_hamiltonian(fd.Dirac(eq.grid, nu=nu or 1e-9)))
    positive = vectors[:, values > 0]
    assert distance(fd.project(eq, psi, 1).ravel(), positive @ positive.conj().T @ psi.ravel()) < (
        1e-13 if nu else 1e-5
    )
    assert distance(fd.project(eq, psi, 1) + fd.project(eq, psi, -1), psi) < 1e-14


@pytest.mark.parametrize(("shape", "components"), [((7,), 2), ((4, 5), 2), ((3, 4, 2), 4)])
def test_observables_against_matrices(shape, components):
    eq, psi = noisy(shape, components, mass=True)
    flat, volume = psi.ravel(), eq.grid.cell_volume
    assert eq.energy(psi) == pytest.approx(
        eq.delta * volume * (flat.conj() @ reference.dense_hamiltonian(eq) @ flat).real
    )
    alpha = reference.matrices(components)[0][: len(shape)]
    assert np.allclose(eq.current(psi), np.einsum("a...,jab,b...->j...", psi.conj(), alpha, psi) / eq.eps)
    assert np.allclose(eq.density(psi), (abs(psi) ** 2).sum(axis=0))
    dp = np.prod(2 * np.pi * eq.delta / np.ptp(eq.grid.bounds, axis=1))
    assert eq.momentum_density(psi).sum() * dp == pytest.approx(eq.probability(psi))
    right = eq.probability(psi, lambda x, *_: x >= 0)
    assert right == pytest.approx(volume * eq.density(psi)[eq.grid.coords[0].ravel() >= 0].sum())
    assert eq.probability(psi, [(0, np.inf)] + [(-9, 9)] * (len(shape) - 1)) == pytest.approx(right)


@pytest.mark.parametrize(("nu", "eps", "p"), [(1, 1, 0.5), (1, 1, 2), (1, 1, 6), (0, 1, 2), (1, 0.2, 2), (1, 3, 2)])
def test_an_absorber_leaves_under_a_millionth(nu, eps, p):
    wavelength, speed = 2 * np.pi / p, p / np.sqrt(nu**2 + eps**2 * p**2)
    eq = fd.Dirac(
        fd.Grid((-20 * wavelength, 20 * wavelength), 512), eps=eps, nu=nu, absorber=fd.Absorber(4 * wavelength)
    )
    psi0, t = fd.wave_packet(eq, 0, p, 2 * wavelength), 38 * wavelength / speed
    sol = fd.solve(eq, psi0, t, min(0.2 * eps**2, wavelength / 20), save=["absorbed"])
    assert eq.probability(sol.psi) < 1e-6
    assert sol.absorbed == sol.saved["absorbed"][0] == pytest.approx(1, abs=1e-6)


@pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
@pytest.mark.parametrize(
    ("speed", "waves", "points", "mass"),
    [
        *((speed, 4, 512, {}) for speed in (0.001, 1 / 137, 0.03, 0.1, 0.25)),
        (0.001, 4, 160, {}),
        (0.001, 4, 2048, {}),
        (0.01, 24, 1024, {}),
        (0.01, 4, 512, {"nu": 0, "mass": 1}),
    ],
)
def test_the_default_absorber_takes_slow_packets(speed, waves, points, mass):
    """A packet of momentum 1, in a layer of so many wavelengths."""
    width = 2 * np.pi * waves
    eq = fd.Dirac(fd.Grid((-4 * width, 4 * width), points), eps=speed, absorber=fd.Absorber(width), **mass)
    psi0, t = fd.wave_packet(eq, 0, 1, width / 2), 8.8 * width
    if mass:  # as a profile, the rest energy would need far shorter steps
        assert np.array_equal(eq.potentials()["absorption"], eq.replace(nu=1, mass=None).potentials()["absorption"])
    else:
        assert eq.probability(fd.solve(eq, psi0, t, 0.0107).psi) < 1e-6


@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4RK", "S4p"])
@pytest.mark.parametrize("shape", [(128,), (127,), (64, 64)])
def test_order_with_an_absorber(shape, scheme):
    eq, psi0 = smooth(shape, magnetic=True, absorber=fd.Absorber(2.5, strength=1))
    exact = fd.solve(eq, psi0, 1, 0.005, "S6RK").psi
    assert eq.probability(exact) < 0.7 * eq.probability(psi0)
    assert measured_order(eq, psi0, 1, scheme, exact) == pytest.approx(ORDERS[scheme], abs=0.25)


def test_an_absorber_refuses_what_it_cannot_do():
    eq, psi0 = smooth((32,), absorber=fd.Absorber(1))
    for attempt, message in [
        (lambda: fd.solve(eq, psi0, -1, 0.1), "backwards"),
        (lambda: fd.Stepper(eq, -0.1), "backwards"),
        (lambda: fd.solve(eq, psi0, 1, scheme="chebyshev"), "S6RK"),
        (lambda: smooth((32,), absorber=fd.Absorber(4)), "half the box"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


def test_a_packet_heeds_the_static_part_of_a_driven_field():
    grid = fd.Grid((-40, 40), 256)
    packets = [fd.wave_packet(fd.Dirac(grid, A=A), 0, 2, 2) for A in (2, fd.Driven((np.sin, 1), static=2))]
    assert np.array_equal(*packets)


def test_units():
    electron = fd.Dirac(fd.Grid((0, 1), 4), **fd.units.atomic())
    assert electron.energy(fd.plane_wave(electron, 0)) * 27.211386 == pytest.approx(510998.95, rel=1e-7)  # eV
    sheet = fd.Dirac(fd.Grid([(0, 2 * np.pi)] * 2, 4), **fd.units.graphene(fermi_velocity=0.9, gap=0.2))
    one_per_nm = fd.plane_wave(sheet, (sheet.delta, 0))
    assert sheet.energy(one_per_nm) == pytest.approx(np.hypot(0.1, 0.9 * 0.658212), rel=1e-6)


@pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
class TestStatesInAField:
    square, line = fd.Grid([(-24, 24)] * 2, 96), fd.Grid((-64, 64), 512)

    @pytest.mark.parametrize("x", [0, 10, 7.3])
    def test_a_packet_heeds_the_fields_at_its_centre(self, x):
        eq = fd.Dirac(self.square, A=lambda x, y: (0, 0.1 * x), nu=0)
        assert eq.energy(fd.wave_packet(eq, (x, 0), (1, 0.1 * x), 3)) == pytest.approx(1.014, abs=1e-3)

    @pytest.mark.parametrize("sign", [1, -1])
    @pytest.mark.parametrize("name", ["A", "mass"])
    def test_on_a_plateau_the_sign_is_the_plateaus(self, name, sign):
        def plateau(x):
            return -3 * (1 + np.tanh(x)) / 2

        uniform = fd.Dirac(self.line, **{name: -3})
        expected, mixed = (
            fd.wave_packet(uniform, 30, -2, 3, sign),
            uniform.state([lambda x: np.exp(-((x - 30) ** 2)), 0]),
        )
        for field in (
            plateau,
            fd.Driven((lambda t: t / 2, plateau)),
            fd.TimeDependent(lambda t, x: t / 2 * plateau(x)),
        ):
            eq = uniform.replace(**{name: field})
            assert distance(fd.wave_packet(eq, 30, -2, 3, sign, t=2), expected) < 1e-13
            assert distance(fd.project(eq, mixed, sign, t=2), fd.project(uniform, mixed, sign)) < 1e-13

    def test_the_sauter_pulse_by_projection(self):
        eq = fd.Dirac(fd.Grid((0, 1), 4), A=fd.Driven((lambda t: -np.tanh(t / 2), 1.0)))
        psi = fd.solve(eq, fd.plane_wave(eq, 0, energy=-1, t=-30), (-30, 30), 0.02).psi
        assert eq.probability(fd.project(eq, psi, +1, t=30)) == pytest.approx(0.00548812795, rel=1e-6)

    def test_an_ill_defined_sign_is_said_to_be(self):
        eq = fd.Dirac(self.line, mass=lambda x: 2 * np.tanh(x), nu=0)
        psi = fd.wave_packet(eq.replace(A=None, mass=None), 0, 1, 3)
        for attempt in (
            lambda: fd.project(eq, psi, 1),
            lambda: fd.wave_packet(eq, 0, 1, 3),
            lambda: fd.plane_wave(eq, 0),
        ):
            with pytest.warns(fd.AccuracyWarning, match="mass profile varies.*ill defined"):
                attempt()

    def test_a_state_made_for_another_time_is_noticed(self):
        eq = fd.Dirac(self.line, A=fd.Driven((lambda t: np.exp(-t * t), 1.0)))
        with pytest.warns(fd.AccuracyWarning, match="Pass t=-5"):
            fd.solve(eq, fd.wave_packet(eq, 0, 0, 3) + fd.wave_packet(eq, 9, 1, 3), (-5, -4), 0.05)
        psi = fd.solve(eq, fd.wave_packet(eq, 0, 0, 3, t=-5), (-5, -4), 0.05).psi
        with pytest.warns(fd.AccuracyWarning, match="own time as t="):
            assert np.array_equal(fd.project(eq, psi, 1), fd.project(eq, psi, 1, t=0))
        odd = eq.replace(A=fd.Driven((lambda t: t * np.exp(-t * t), 1.0)))
        fd.solve(odd, fd.wave_packet(odd, 0, 0, 3), (-5, -4), 0.05)

    def test_a_field_that_begins_later(self):
        eq = fd.Dirac(self.line, A=fd.Driven((lambda t: 1 / t, 1.0)))
        with pytest.warns(fd.AccuracyWarning, match="start time as t="):
            assert np.array_equal(fd.wave_packet(eq, 0, 1, 3), fd.wave_packet(eq.replace(A=None), 0, 1, 3))
