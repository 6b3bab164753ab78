"""`Flux`, against Sauter's step, the strip's Fano factor and free packets."""

import warnings
from functools import cache

import numpy as np
import pytest
from support import ORDERS
from warned import AU, caught, watched

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")

ENERGIES = np.linspace(1.9, 3, 23)
PLANES = {"left": fd.Flux(x=-45, energies=ENERGIES), "right": fd.Flux(x=15.1, energies=ENERGIES)}
UNEVEN = [0, 13.33, 41.7, 47.123, 47.2, 61, 150]


@cache
def step(width=20, length=140, points=640):
    grid = fd.Grid((-length / 2, length / 2), points)
    eq = fd.Dirac(grid, fd.fields.step(grid, 5, 0.5), absorber=fd.Absorber(width))
    return eq, fd.wave_packet(eq, -22, 2.2, 2)


def sauter(E):
    k, q = np.sqrt(E**2 - 1), np.sqrt((E - 5) ** 2 - 1)
    a, b, c, d = np.sinh(np.pi / 2 * np.array([k, q, (5 + q - k) / 2, (5 - q + k) / 2]))
    return a * b / (c * d)


def transmission(sol):
    return sol.saved["right"][-1] / (sol.saved["right"][-1] - sol.saved["left"][-1])


def free_flux(eq, psi, energies):
    """A free packet of the upper band brings each momentum across once."""
    (x,), c = eq.grid.coords, 1 / eq.eps
    p = np.sqrt(energies**2 - (eq.nu * c**2) ** 2) / c
    density = (abs(psi @ np.exp(-1j * np.outer(x, p) / eq.delta) * eq.grid.spacing[0]) ** 2).sum(0)
    return density / (2 * np.pi * eq.delta) * energies / (c**2 * p)


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0.05},
        {"dt": 0.05, "save_at": UNEVEN},
        {"dt": 0.05, "scheme": "S4e", "save_at": UNEVEN},
        {"dt": 0.1, "scheme": "S6e", "save_at": np.linspace(0, 150, 76)},
        {"dt": 0.1, "scheme": "magnus"},
        {"dt": 0.05, "dtype": np.complex64},
        {"tol": 1e-4},
        {"tol": 1e-4, "until": lambda psi, t: step()[0].probability(psi) < 1e-6},
    ],
)
def test_one_packet_gives_sauters_transmission(options):
    sol = fd.solve(*step(), 150, save=PLANES, **options)
    assert sol.saved["right"].shape == (len(sol.times), 23)
    assert abs(transmission(sol) - sauter(ENERGIES)).max() < 1e-4


@pytest.mark.parametrize("save_at", [None, [7.7, 31, 62]])
def test_chebyshevs_steps_are_made_short_enough(save_at):
    eq = step()[0].replace(grid=fd.Grid((-100, 100), 1024), absorber=None, V=None)
    psi, save = fd.wave_packet(eq, -22, 2.2, 3), {"flux": fd.Flux(x=3.3, energies=ENERGIES)}
    sol = fd.solve(eq, psi, 62, scheme="chebyshev", save=save, save_at=save_at)
    assert sol.saved["flux"][-1] == pytest.approx(free_flux(eq, psi, ENERGIES), abs=1e-6)


@pytest.mark.parametrize("scheme", ORDERS)
def test_each_scheme_keeps_its_order_with_the_plane_on_a_slope(scheme):
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    eq = fd.Dirac(fd.Grid((-40, 40), 256), lambda x: 0.9 * np.exp(-(x**2) / 4))
    psi, save = fd.wave_packet(eq, -18, 3, 2), {"flux": fd.Flux(x=1, energies=np.linspace(2.5, 4, 7))}
    steps = {1: 768, 2: 384, 4: 384, 6: 192}[ORDERS[scheme]]
    exact = fd.solve(eq, psi, 48, 48 / 1536, "S6RK", save=save).saved["flux"]
    coarse, fine = (
        abs(fd.solve(eq, psi, 48, 48 / n, scheme, save=save).saved["flux"] - exact).max() for n in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) > ORDERS[scheme] - 0.3


def test_an_undoped_strip_has_the_fano_factor_of_a_third():
    grid, length, spacing = fd.Grid((-24, 24), 2048), 4, 0.1
    leads = fd.fields.barrier(grid, 20, length, 0.04) - 20
    save, found = {"left": fd.Flux(x=-17, energies=0), "right": fd.Flux(x=5, energies=0)}, []
    for q in (wavenumbers := spacing * (np.arange(14) + 0.5)):
        eq = fd.Dirac(grid, leads, A=(0, -q), nu=0, absorber=fd.Absorber(6))
        psi = fd.packet_at_energy(eq, -10, 0, 1, 1)
        found.append(transmission(fd.solve(eq, psi, 70, 0.01, "S4RK", save=save)).item())
    assert found == pytest.approx(1 / np.cosh(wavenumbers * length) ** 2, abs=0.02)
    assert np.dot(found, np.subtract(1, found)) / np.sum(found) == pytest.approx(1 / 3, abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "axis", "constants"),
    [((48, 128), 1, {"tilt": (0.1, 0.2)}), ((16, 16, 128), 2, {}), ((128, 4), 0, {"valleys": 2, "tilt": (-0.2, 0)})],
)
def test_all_of_a_free_packet_crosses_with_its_energy(shape, axis, constants):
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    eq, along = fd.Dirac(fd.Grid([(-32, 32)] * len(shape), shape), delta=0.9, **constants), np.eye(len(shape))[axis]
    valley = {"valley": "K'"} if "valleys" in constants else {}
    psi, energies = fd.wave_packet(eq, 16 * along, -2.5 * along, 8 - 6 * along, **valley), np.linspace(0.5, 6, 221)
    flux = fd.solve(eq, psi, 44, 0.1, save={"flux": fd.Flux(**{"xyz"[axis]: 1.3}, energies=energies)}).saved["flux"][-1]
    assert np.trapezoid([flux, flux * energies], energies) == pytest.approx([-1, -eq.energy(psi)], abs=2e-5)


@pytest.mark.parametrize("dt", [0.0201, 0.02017, 0.0203])
def test_negative_energies_do_not_fold_on_to_those_of_a_slow_electron(dt):
    eq = fd.Dirac(fd.Grid((-100, 100), 640), **AU)
    psi, energies = eq.state([lambda x: np.exp(-((x + 25) ** 2) / 36 + 2j * x), 0]), eq.eps**-2 + np.linspace(1, 3, 9)
    sol = fd.solve(eq, psi, 2100 * dt, dt, save={"flux": fd.Flux(x=0, energies=energies)})
    assert sol.saved["flux"][-1] == pytest.approx(free_flux(eq, fd.project(eq, psi, 1), energies), abs=1e-4)


def test_a_driven_barrier_gives_sidebands_that_hold_all_the_probability():
    V = fd.Driven((lambda t: np.sin(2 * t), lambda x: np.exp(-(x**2))))
    eq, energies = fd.Dirac(fd.Grid((-60, 60), 768), V, nu=0, absorber=fd.Absorber(15)), np.linspace(-7, 17, 481)
    flux = fd.solve(eq, fd.wave_packet(eq, -22, 5, 3), 60, 0.05, save={"flux": fd.Flux(x=12, energies=energies)}).saved[
        "flux"
    ][-1]
    # The barrier turns the phase by √π exp(−1) sin 2t, so the sidebands have Bessel's weights.
    turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    weights = abs(np.fft.fft(np.exp(1j * np.sqrt(np.pi) / np.e * np.sin(turn))) / 64) ** 2
    assert flux[200:281:40] / flux[240] == pytest.approx(weights[[-1, 0, 1]] / weights[0], abs=1e-5)
    assert np.trapezoid(flux, energies) == pytest.approx(1, abs=1e-6)


def test_a_flux_changes_nothing_else_and_treats_members_alike():
    eq, psi = step()
    states = [psi, 2j * fd.wave_packet(eq, -20, 2.4, 2)]
    both = fd.solve(eq, states, 150, 0.1, "S4e", save=PLANES)
    assert np.allclose(both.psi, fd.solve(eq, states, 150, 0.1, "S4e").psi, rtol=0, atol=1e-13)
    alone = fd.solve(eq, states[1], 150, 0.1, "S4e", save=PLANES)
    assert both.saved["left"][:, 1] == pytest.approx(alone.saved["left"], abs=1e-5)


def test_a_complete_stored_run_is_not_judged_again(tmp_path):
    eq = fd.Dirac(fd.Grid((-40, 40), 256), nu=0, absorber=fd.Absorber(12))
    arguments, save = (eq, fd.wave_packet(eq, -8, 3, 1.5), 50, 0.1), {"behind": fd.Flux(x=-25, energies=ENERGIES)}
    assert [caught(*arguments, save=save, output=tmp_path, resume=True) for _ in range(2)] == [[], []]


def test_a_run_backwards_counts_the_same_crossings():
    eq, save = fd.Dirac(fd.Grid((-50, 50), 256)), {"flux": fd.Flux(x=0, energies=ENERGIES)}
    psi = fd.wave_packet(eq, 22, 2.2, 2.5)
    assert fd.solve(eq, psi, (0, -55), 0.1, save=save).saved["flux"][-1] == pytest.approx(
        free_flux(eq, psi, ENERGIES), abs=1e-5
    )


@pytest.mark.parametrize(
    ("width", "t", "plane", "message"),
    [
        (20, 45, 15, "before all of the state has crossed the plane x = 15"),
        (20, 5, 15, "cut short"),
        (20, 150, 55, "lies inside the absorber.*between -50 and 50"),
        (20, 150, -18, "initial state lies on the plane"),
        (4, 300, 15, r"reflects about .* fringes .*Absorber\(width="),
    ],
)
def test_a_spoilt_flux_gets_one_warning(width, t, plane, message):
    with pytest.warns(fd.AccuracyWarning, match=message) as record:
        fd.solve(*step(width), t, 0.05, save={"flux": fd.Flux(x=plane, energies=ENERGIES)})
    assert len(record) == 1


@pytest.mark.parametrize("t", [150, 200, 300, 500])
def test_a_resonance_that_is_cut_short_gets_a_warning(t):
    eq = fd.Dirac(fd.Grid((-70, 70), 640), lambda x: 2.2 * np.exp(-((abs(x) - 3) ** 2)), absorber=fd.Absorber(25))
    save = {"flux": fd.Flux(x=12, energies=np.linspace(1.5, 2.6, 221))}
    psi, settled = fd.wave_packet(eq, -22, 1.7, 2.5), {"until": lambda psi, t: eq.probability(psi) < 1e-12}
    (early, messages), (late, none) = (
        watched(eq, psi, t, 0.1, save=save),
        watched(eq, psi, 1e4, 0.1, save=save, **settled),
    )
    assert abs(early.saved["flux"] - late.saved["flux"]).max() > 1e-3 * late.saved["flux"].max()
    assert "cut short" in messages[0] and not none


def test_a_driven_run_that_ends_before_the_wave_arrives_gets_a_warning():
    eq = fd.Dirac(fd.Grid((-70, 70), 512), fd.Driven((np.sin, lambda x: np.exp(-(x**2)))), absorber=fd.Absorber(20))
    (message,) = caught(eq, fd.wave_packet(eq, -22, 2.2, 2), 8, 0.1, save={"flux": PLANES["right"]})
    assert "cut short" in message


@pytest.mark.parametrize(("momentum", "is_spoilt"), [((2, 2), True), ((3, 0), False)])
def test_layers_that_take_a_wave_before_it_crosses_get_a_warning(momentum, is_spoilt):
    eq = fd.Dirac(fd.Grid([(-40, 40)] * 2, 160), absorber=fd.Absorber(14))
    save = {"flux": fd.Flux(x=20, energies=np.linspace(2, 4, 9))}
    messages = caught(eq, fd.wave_packet(eq, (-15, 0), momentum, 2.5), 90, 0.2, save=save)
    assert any("ends in the layers along y" in each for each in messages) == is_spoilt


def test_energies_without_the_rest_energy_get_a_warning():
    eq = fd.Dirac(fd.Grid((-40, 40), 256), **AU)
    messages = caught(eq, fd.wave_packet(eq, -15, 2, 2), 0.1, 0.01, save={"flux": fd.Flux(x=0, energies=[1, 2, 3])})
    assert "none of the energies" in messages[0]


def test_an_echo_of_other_energies_gets_no_warning():
    eq = step(8)[0]
    psi = step()[1] + fd.wave_packet(eq, -22, -0.8, 4) / 8
    assert caught(eq, psi, 400, 0.05, save={"flux": fd.Flux(x=15, energies=[2.4, 2.6])}) == []
    assert "fringes" in caught(eq, psi, 400, 0.05, save={"flux": fd.Flux(x=15, energies=[1.2, 2.6])})[0]


def test_steps_that_are_too_long_to_be_sampled_get_a_warning_with_good_advice():
    eq = fd.Dirac(fd.Grid((-60, 60), 512), nu=0)
    psi, save = fd.wave_packet(eq, -20, 5, 0.7), {"flux": fd.Flux(x=0, energies=[3, 5, 7])}
    (message,) = caught(eq, psi, 40, 2, save=save)
    sol, messages = watched(eq, psi, 40, float(message.split("dt=")[1][:-1]), save=save)
    assert "too long for the spectra" in message and not messages
    assert sol.saved["flux"][-1] == pytest.approx(free_flux(eq, psi, np.array([3.0, 5, 7])), abs=1e-4)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: fd.Flux(energies=[1]), TypeError, "one of x=, y= and z=, got none"),
        (lambda: fd.Flux(x=0, y=0, energies=[1]), TypeError, "Give each plane a Flux"),
        (lambda: fd.Flux(x=np.nan, energies=[1]), ValueError, "Flux's x"),
        (lambda: fd.Flux(x=0, energies=[]), ValueError, "finite real numbers"),
        (lambda: fd.Flux(x=0, energies=[1j]), ValueError, "finite real numbers"),
        (lambda: {"f": fd.Flux(y=0, energies=[1])}, ValueError, "must lie in the box.*y = 0"),
        (lambda: {"f": fd.Flux(x=71, energies=[1])}, ValueError, "must lie in the box"),
        (lambda: [fd.Flux(x=0, energies=[1])], TypeError, "needs a name"),
        (lambda: {"out": fd.Escaped}, TypeError, r"fd.Escaped\(\)"),
    ],
)
def test_bad_spectra_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        fd.solve(*step(), 1, 0.1, save=make())


def test_sums_that_would_not_fit_are_refused_before_any_state_is_made():
    eq = fd.Dirac(fd.Grid([(0, 1)] * 3, (4, 1024, 1024)))
    with pytest.raises(MemoryError, match=r"Summing 'flux'.*fewer energies"):
        fd.solve(eq, lambda x, y, z: 1 / 0, 1, 0.1, save={"flux": fd.Flux(x=0, energies=np.arange(10**6))})
