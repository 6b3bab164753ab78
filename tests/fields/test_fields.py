"""Fields in one line, and packets by their kinetic momentum or their energy."""

import pickle

import numpy as np
import pytest

import fastdirac as fd
from fastdirac import fields

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
GRAPHENE, HBAR = fd.units.graphene(), 0.6582119569509067
PLANE = fd.Grid([(-20, 20), (-15, 15)], (160, 120))


@pytest.mark.parametrize("grid", [fd.Grid((-80, 80), 256), fd.Grid([(-80, 80), (0, 2)], (256, 4))], ids=["1D", "2D"])
def test_the_landau_level_of_graphene_at_10_tesla(grid):
    eq = fd.Dirac(grid, A=fields.magnetic(grid, 10, GRAPHENE), **GRAPHENE)
    x = grid.coords[0]
    np.testing.assert_allclose(eq.potentials()["A2"], np.broadcast_to(-0.01 * x, grid.shape), rtol=1e-15)
    psi = eq.state([np.exp(-0.01 * x**2 / (2 * HBAR)), 0])
    levels, states = fd.eigenstates(eq, 2, near=0.115)
    inside = np.argmax(eq.probability(states, lambda x, *y: abs(x) < 40))
    assert levels[inside] == pytest.approx(0.11473552, abs=1e-8)
    assert abs(eq.energy(psi)) < 1e-14


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize(("speed", "py"), [(1.0, 0.02), (1.0, 0.05), (0.6, 0.05)])
def test_the_landau_zener_probability(ndim, speed, py):
    """0.01 V/nm drives a mode from far on one side of the cone's tip to far on the other."""
    units, force, end = fd.units.graphene(speed), 0.01, 300
    grid = fd.Grid([(0, 1), (0, 2 * np.pi * HBAR / py)][:ndim], (16, 4)[:ndim])
    across = [0, -speed * py * (ndim == 1)]
    eq = fd.Dirac(grid, A=fields.electric((force, 0), units) + across, **units)
    psi = fd.plane_wave(eq, (0, py)[:ndim], energy=-1, t=-end)
    final = fd.solve(eq, psi, (-end, end), 0.05).psi
    crossed = eq.probability(fd.project(eq, final, 1, t=end))
    assert crossed == pytest.approx(np.exp(-np.pi * py**2 * speed / (HBAR * force)), abs=1e-4)


@pytest.mark.parametrize("charge", [-1, 2])
def test_an_electric_field_pushes_as_its_scalar_potential_does(charge):
    grid, units = fd.Grid((-60, 60), 512), fd.units.graphene(0.8, gap=0.5)
    by_a = fd.Dirac(grid, A=fields.electric(0.02, units, charge), **units)
    by_v = fd.Dirac(grid, V=lambda x: -charge * 0.02 * x, **units)
    psi = fd.wave_packet(by_v, 0, 0, 4)
    a, v = (eq.density(fd.solve(eq, psi, 20, 0.1).psi) for eq in (by_a, by_v))
    np.testing.assert_allclose(a, v, atol=1e-9)


def test_a_magnetic_field_has_its_curl_in_atomic_units():
    grid, B = fd.Grid([(-1, 1)] * 3, (4, 6, 8)), np.array([0.1, -0.2, 0.3])
    A = fields.magnetic(grid, B, fd.units.atomic(), center=(0.5, 0, 0)) / -137.035999177
    slope = np.array([np.gradient(part, *grid.spacing) for part in A]).mean(axis=(2, 3, 4))
    np.testing.assert_allclose([slope[j, i] - slope[i, j] for i, j in ((1, 2), (2, 0), (0, 1))], B)
    assert not A[1, 3].any()


def test_a_laser_has_its_field_and_duration():
    amplitude, omega, units = np.array([0.03, 0.04j]), 5.0, fd.units.atomic()
    eq = fd.Dirac(fd.Grid((0, 1), 8), A=fields.laser(amplitude, omega, 400, units, at=7), **units)

    def field(t):
        later, earlier = (np.ravel([eq.potentials(s)[name] for name in ("A1", "A2")]) for s in (t + 1e-5, t - 1e-5))
        return (later - earlier) / 2e-5 * eq.eps

    np.testing.assert_allclose(field(7.2), (amplitude * np.exp(-0.2j * omega)).real, atol=1e-6)
    np.testing.assert_allclose(np.sum((field(207) / abs(amplitude)) ** 2), 0.5, rtol=1e-4)
    assert pickle.loads(pickle.dumps(eq)).potentials(3.0)["A2"] == eq.potentials(3.0)["A2"]


def test_fields_combine_by_addition_in_any_order():
    parts = [
        fields.electric((0.1, 0.2), {}),
        fields.magnetic(PLANE, 0.3, {}),
        fields.laser((1, 0.5j), 2, 3, {}),
        fields.magnetic(PLANE, 0.1, {}, center=(1, 0)),
        fd.Driven((np.cos, (0, lambda x, y: x)), static=lambda x, y: (y, 1)),
    ]

    def values(A):
        found = fd.Dirac(PLANE, A=A).potentials(0.7)
        return np.array([np.broadcast_to(found.get(name, 0), PLANE.shape) for name in ("A1", "A2")])

    for total in sum(parts), sum(parts[::-1]), parts[1] + parts[0] + (parts[2] + parts[3]) + parts[4]:
        np.testing.assert_allclose(values(total), sum(map(values, parts)), atol=1e-14)
    with pytest.raises(TypeError, match="one TimeDependent"):
        parts[0] + fd.TimeDependent(lambda t, x, y: (t, t))


def test_steps_and_barriers():
    x, y = PLANE.coords
    np.testing.assert_allclose(
        fields.step(PLANE, 2, 0.5, at=3, angle=np.pi / 2), 1 + np.tanh(2 * (y - 3)) + 0 * x, atol=1e-13
    )
    expected = -(np.tanh(x - 1 + 4) - np.tanh(x - 1 - 4)) / 2 + 0 * y
    np.testing.assert_allclose(fields.barrier(PLANE, -1, 8, 1, at=1), expected, atol=1e-15)


def test_a_polygon_has_the_sides_of_a_step_and_its_own_area():
    corners = np.array([(-10, -15), (6, -15), (6, 15), (-10, 15)])
    np.testing.assert_allclose(fields.polygon(PLANE, 3, corners, 1), fields.barrier(PLANE, 3, 16, 1, at=-2), atol=2e-7)
    notched = [(-9, -8), (-9, 8), (0, 2), (9, 8), (9, -8)]
    whole, halves = fields.polygon(PLANE, 1, notched, 1), ([*notched[:3], (0, -8)], [(0, -8), *notched[:1:-1]])
    assert whole.mean() * 40 * 30 == pytest.approx(18 * 16 - 9 * 6)
    np.testing.assert_allclose(sum(fields.polygon(PLANE, 1, half, 1) for half in halves), whole, atol=1e-13)
    assert whole[80, 48] > 0.99 and abs(whole[80, 104]) < 0.01


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_disorder_depends_on_its_seed_and_not_on_the_grid(ndim):
    coarse, fine = (fd.Grid([(0, 10)] * ndim, n) for n in (24, 48))
    field = fields.disorder(coarse, 0.2, 1.5, seed=3)
    assert field.mean() == pytest.approx(0, abs=1e-15) and field.std() == pytest.approx(0.2)
    np.testing.assert_allclose(
        fields.disorder(fine, 0.2, 1.5, seed=3)[(slice(None, None, 2),) * ndim], field, atol=1e-12
    )
    assert abs(fields.disorder(coarse, 0.2, 1.5, seed=4) - field).max() > 0.1


def test_disorder_has_its_correlation_length():
    field = fields.disorder(fd.Grid([(0, 400)] * 2, 400), 1, 2, seed=0)
    for shift in (0, 2), (2, 0), (2, 2), (2, -2), (0, 8):
        correlation = np.mean(field * np.roll(field, shift, (0, 1)))
        assert correlation == pytest.approx(np.exp(-np.dot(shift, shift) / 8), abs=0.04)


def test_a_packet_by_its_kinetic_momentum():
    eq = fd.Dirac(PLANE, A=fields.magnetic(PLANE, 0.02, {"eps": 0.5}), eps=0.5, velocity=(1, -0.7))
    psi = fd.wave_packet(eq, (5, 0), (1, 0.5), 2, kinetic=True)
    np.testing.assert_allclose(eq.momentum(psi), (1, 0.5 - 0.02 * 5), atol=0.01)


@pytest.mark.parametrize("energy", [2.5, -1.9])
@pytest.mark.parametrize("nu", [0, 0.4])
def test_a_packet_by_its_energy_and_direction(energy, nu):
    grid, direction = fd.Grid([(-100, 100)] * 2, 256), np.array([-0.6, 0.8])
    cone = {"velocity": (1.2, -0.9, 1.1), "tilt": (0.3, -0.2, 0.4)}
    eq = fd.Dirac(grid, V=0.3, A=(0.2, -0.1, 0.5), nu=nu, eps=0.9, delta=1.1, components=4, **cone)
    psi = fd.packet_at_energy(eq, (0, 0), energy, 3 * direction, 12)
    assert eq.energy(psi) == pytest.approx(energy, abs=2e-3)
    velocity = eq.current(psi).sum(axis=(1, 2))
    np.testing.assert_allclose(velocity / np.linalg.norm(velocity), direction, atol=1e-3)


LINE = fd.Grid((-20, 20), 64)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fields.step(LINE, 1, 0), "edge must be positive"),
        (lambda: fields.step(LINE, 1, 1, angle=1), "cannot be turned"),
        (lambda: fields.polygon(LINE, 1, [], 1), "needs a 2D grid"),
        (lambda: fields.polygon(PLANE, 1, [(0, 0), (1, 1)], 1), "three or more"),
        (lambda: fields.polygon(PLANE, 1, [(0, 0), (1, 1), (0, 99)], 1), "must lie in the box"),
        (lambda: fields.disorder(LINE, 1, 0.1, 0), "length must lie between"),
        (lambda: fields.disorder(LINE, 1, 1, None), "seed must be an integer"),
        (lambda: fields.magnetic(PLANE, (1, 0, 0), {}), "along z"),
        (lambda: fields.magnetic(PLANE, 1, "graphene"), "what fd.units returned"),
        (lambda: fields.electric(1j, {}), "must be real"),
        (lambda: fields.laser(np.nan, 1, 1, {}), "finite"),
        (lambda: fd.packet_at_energy(fd.Dirac(LINE, V=1), 0, 0.5, 1, 2), "above 2 or below 0"),
        (lambda: fd.packet_at_energy(fd.Dirac(LINE), 0, 2, 0, 2), "must not be zero"),
        (lambda: fd.packet_at_energy(fd.Dirac(LINE, tilt=2), 0, 2, 1, 2), "overtilted"),
        (lambda: fd.packet_at_energy(fd.Dirac(PLANE), 0, 2, 0.3, 2), "must have 2 entries"),
    ],
)
def test_wrong_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


class TestTravellingPulse:
    ATOMIC = fd.units.atomic()

    @pytest.mark.parametrize("envelope", ["gaussian", "sin2"])
    def test_the_duration_and_the_peak_field(self, envelope):
        eq = fd.Dirac(fd.Grid((0, 1), 4), A=fields.laser(1j, 50 * np.pi, 4, {}, at=1, envelope=envelope))
        heights = [eq.potentials(t)["A1"].item() for t in (-1, 1, 3)]  # which are crests of the wave
        assert np.array(heights) * -50 * np.pi == pytest.approx([0.5**0.5, 1, 0.5**0.5])
        assert (eq.potentials(1 + 2 * 2.75)["A1"] == 0) == (envelope == "sin2")

    @pytest.mark.parametrize(("units", "speed"), [({}, 1), (ATOMIC, 137.035999177), (GRAPHENE, 299.792458)])
    def test_it_is_the_uniform_pulse_delayed_by_the_light(self, units, speed):
        pulse = {"amplitude": (0.4j, -0.3j), "frequency": 2, "duration": 3, "units": units, "envelope": "sin2"}
        travelling, uniform = (fd.Dirac(PLANE, A=fields.laser(**pulse, direction=n), **units) for n in ((3, 4), None))
        for i, j in [(85, 61), (70, 66), (0, 0)]:
            delay = (0.6 * PLANE.coords[0][i, 0] + 0.8 * PLANE.coords[1][0, j]) / speed
            for name in ("A1", "A2"):
                assert travelling.potentials(0.7)[name][i, j] == pytest.approx(
                    uniform.potentials(0.7 - delay)[name].item()
                )

    def test_it_pushes_a_free_electron_as_far_as_a_classical_one(self):
        """The shift along the pulse is ∫A² dt/2c³, to first order in 1/c."""
        c, pulse = 1 / self.ATOMIC["eps"], {"frequency": 1, "duration": 5, "at": 8, "envelope": "sin2"}
        A = fields.laser((0, 2), units=self.ATOMIC, direction=(1, 0), **pulse)
        eq = fd.Dirac(fd.Grid((-60, 60), 64), A=A, **self.ATOMIC)
        sol = fd.solve(eq, fd.wave_packet(eq, 0, 0, 5, t=0), 16, 0.2, "magnus")
        squares = [eq.potentials(t)["A2"][32] ** 2 for t in np.linspace(0, 16, 161)]
        assert eq.position(sol.psi)[0] == pytest.approx(0.1 * sum(squares) / (2 * c**3), rel=1e-3)

    def test_it_adds_to_the_other_fields_and_pickles(self):
        forth, back = (fields.laser((0, 0.3), 2, 3, {}, direction=(sign, 0)) for sign in (1, -1))
        others = [fields.magnetic(PLANE, 0.1, {}), fields.electric((0.1, 0), {}), (0, lambda x, y: x * y), back]
        for other in [*others, others[0] + others[1]]:
            parts = [fd.Dirac(PLANE, A=each).potentials(0.7) for each in (forth, other)]
            for total in (forth + other, other + forth):
                values = pickle.loads(pickle.dumps(fd.Dirac(PLANE, A=total))).potentials(0.7)
                for name in ("A1", "A2"):
                    assert np.allclose(values[name], sum(part.get(name, 0) for part in parts), rtol=0, atol=1e-13)

    @pytest.mark.parametrize(
        ("call", "error", "message"),
        [
            (lambda: fields.laser(1, 1, 1, {}, direction=1), ValueError, r"transverse.*\(0, strength\)"),
            (lambda: fields.laser((0, 1), 1, 1, {}, direction=(0, 0)), ValueError, "other than zero"),
            (lambda: fields.laser((0, 1), 1, 1, {}, direction=(1j, 0)), ValueError, "real vector"),
            (lambda: fields.laser(1, 1, 1, {}, envelope="box"), ValueError, '"gaussian" or "sin2"'),
            (lambda: fields.laser((0, 1), 1, 1, {}, direction=1) + np.ones(8), TypeError, "entry for each direction"),
        ],
    )
    def test_bad_input(self, call, error, message):
        with pytest.raises(error, match=message):
            call()
