"""Levels and spectra, against exact values and a dense matrix."""

import re
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from processes import run_program
from reference import dense_hamiltonian, distance
from scipy import integrate, special
from support import noisy, smooth

import fastdirac as fd
from examples import bound_states
from fastdirac._levels import search
from fastdirac._machine import blocks

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")

ON_ANY_GRID = pytest.mark.usefixtures("any_grid")

ATOMIC = fd.units.atomic()
REST = ATOMIC["eps"] ** -2
WELL = [-0.425989, -0.305214, -0.130846, 0.076400, 0.302020, 0.535736, 0.767843, 0.975460]


@pytest.fixture
def any_grid():
    """The search is tested on small grids and boxes, against their own exact levels."""
    for kind in (fd.GridWarning, fd.BoxWarning):
        warnings.simplefilter("ignore", kind)


def sech_well(points=128, **options):
    return fd.Dirac(fd.Grid((-16, 16), points), **{"V": lambda x: -1 / np.cosh(x) ** 2} | ATOMIC | options)


def assert_orthonormal_levels(eq, energies, states, residual):
    rows = states.reshape(len(states), -1)
    assert abs(rows.conj() @ rows.T * eq.grid.cell_volume - np.eye(len(rows))).max() < 1e-12
    assert max(eq.grid.norm(eq.hamiltonian(psi) - E * psi) for E, psi in zip(energies, states, strict=True)) < residual
    assert np.all(np.diff(energies) >= 0)


@pytest.mark.parametrize("shape", [(16,), (7, 4), (4, 3, 4)], ids=str)
def test_the_hamiltonian(shape):
    eq, psi = noisy(shape, mass=True)
    assert distance(eq.hamiltonian(psi).ravel(), eq.delta * dense_hamiltonian(eq) @ psi.ravel()) < 1e-14


@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize(
    ("make", "count", "near"),
    [
        (lambda: smooth((64,), magnetic=True, mass=np.cos)[0], 5, 0.3),
        (lambda: smooth((50,), 4)[0], 5, -2),  # spin doubles each level, and the count cuts through one
        (lambda: smooth((16, 12), magnetic=True)[0], 6, 1),
        (lambda: smooth((7, 9), magnetic=True, mass=0.3)[0], 3, 0),
        (lambda: smooth((4, 4, 8), magnetic=True)[0], 4, 1.5),
        (lambda: smooth((8,))[0], 16, 0),
        (lambda: fd.Dirac(fd.Grid((-10, 10), 64)), 6, 0),  # levels lie in pairs on both sides
        (lambda: fd.Dirac(fd.Grid([(-10, 10)] * 2, 12), nu=0), 6, 0),
        (lambda: fd.Dirac(fd.Grid((-20, 20), 192), mass=lambda x: 2 * np.tanh(10 - abs(x)), nu=0), 6, 0),
        (lambda: smooth((16, 12), magnetic=True, velocity=(1, -0.7), tilt=(0.3, 0.1))[0], 4, 1),
        (sech_well, 3, REST - 0.6),
        (sech_well, 1, 0),
        (lambda: sech_well(64, V=lambda x: 3 * np.cos(np.pi * x / 4), mass=lambda x: -2 / np.cosh(x)), 1, REST - 1),
        (lambda: sech_well(A=lambda x: 20 * np.exp(-(x**2)), components=4), 2, REST - 1),
    ],
)
@pytest.mark.parametrize("method", ["the cheapest", "iterations first"])
@ON_ANY_GRID
def test_the_nearest_levels_of_a_dense_matrix(make, count, near, method, monkeypatch):
    if method == "iterations first":
        monkeypatch.setattr(search, "dense_cost", lambda model: 3e9)
    eq = make()
    energies, states = fd.eigenstates(eq, count, near)
    exact = eq.delta * np.linalg.eigvalsh(dense_hamiltonian(eq))
    assert np.sort(abs(energies - near)) == pytest.approx(np.sort(abs(exact - near))[:count], abs=1e-9)
    assert_orthonormal_levels(eq, energies, states, 1e-5)


def test_the_well_and_its_spectrum():
    eq, energies, states, sol = bound_states.run(t=300)
    assert energies == pytest.approx(WELL, abs=1e-6)
    turned = fd.solve(eq, states[:4], 5, tol=1e-10).psi
    assert distance(turned, states[:4] * np.exp(-5j * energies[:4, None, None])) < 1e-6

    axis, weights = sol.spectrum()
    shares = abs(np.einsum("lcx,cx", states.conj(), sol.psi) * eq.grid.cell_volume) ** 2
    for level, share in zip(energies[:5], shares, strict=False):
        peak = abs(axis - level) < 0.055
        assert axis[peak][weights[peak].argmax()] == pytest.approx(level, abs=2e-3)
        assert weights[peak].sum() * (axis[1] - axis[0]) == pytest.approx(share, abs=2e-3)
    assert np.array_equal(sol.plot("spectrum").lines[0].get_ydata(), weights)
    plt.close("all")


def test_landau_levels_in_graphene():
    eq = fd.Dirac(fd.Grid([(-80, 80), (0, 60)], (64, 16)), A=(0, lambda x, y: 0.01 * x), **fd.units.graphene())
    energies, states = fd.eigenstates(eq, 3, near=0.1147)
    assert energies == pytest.approx([0.11473552] * 3, abs=2e-8)
    assert_orthonormal_levels(eq, energies, states, 1e-6)


@pytest.mark.slow
@ON_ANY_GRID
def test_a_hydrogen_like_ion_takes_few_applications(monkeypatch):
    searches, run = [], search.LevelSearch.run
    monkeypatch.setattr(search.LevelSearch, "run", lambda self, *given: searches.append(self) or run(self, *given))
    grid = fd.Grid([(-12, 12)] * 3, 64)
    (energy,), _ = fd.eigenstates(fd.Dirac(grid, fd.coulomb(grid, 0.5)), 1, near=0.8)
    assert energy == pytest.approx(np.sqrt(3) / 2, abs=1e-3)
    assert searches[0].H.applications <= 500


@pytest.mark.slow
@pytest.mark.parametrize(("count", "is_dense"), [(3, False), (60, True), (150, True)])
@ON_ANY_GRID
def test_the_dense_method_is_chosen_by_its_cost(count, is_dense, monkeypatch):
    monkeypatch.delattr(search.LevelSearch, "_iterate" if is_dense else "_dense")
    eq = fd.Dirac(fd.Grid((-40, 40), 512), V=lambda x: -1 / np.sqrt(x**2 + 2))
    assert_orthonormal_levels(eq, *fd.eigenstates(eq, count, 0.5), 1e-6)


@pytest.mark.parametrize("shape", [(3, 37), (6, 2**19 + 3)], ids=str)
def test_the_products_of_blocks(shape):
    random = np.random.default_rng(0).standard_normal
    rows, matrix = random((*shape, 2)).view(complex)[..., 0], random((2, shape[0], 2)).view(complex)[..., 0]
    products = [blocks.inner_products(rows[:2], rows, threads) for threads in (1, 2)]
    assert np.array_equal(*products) and distance(products[0], rows[:2].conj() @ rows.T) < 1e-14
    expected = matrix @ rows
    assert distance(blocks.combine(matrix, rows, rows[:2], threads=2), expected) < 1e-15


def test_the_coulomb_potential_is_a_fourier_integral():
    space, plane = (fd.Grid([(-8, 8)] * ndim, 32) for ndim in (3, 2))
    for i, r in [(16, 0), (17, 0.5), (29, 6.5)]:
        in_space = integrate.quad(lambda k, r=r: 2 / np.pi * np.sinc(k * r / np.pi), 0, 2 * np.pi)[0]
        assert fd.coulomb(space, 2)[i, 16, 16] == pytest.approx(-2 * in_space, rel=1e-12)
        in_plane = integrate.quad(lambda k, r=r: special.j0(k * r), 0, 2 * np.pi)[0]
        assert fd.coulomb(plane, 2, (0, 1))[i, 18] == pytest.approx(-2 * in_plane, rel=1e-10)


def test_the_coulomb_potential_in_a_plane_is_exact_at_any_distance():
    grid = fd.Grid([(-10, 10)] * 2, 64)  # one of these points lies where SciPy's Struve function gives NaN
    x = (
        np.pi
        / grid.spacing[0]
        * np.hypot(*((x - x0 + 10) % 20 - 10 for x, x0 in zip(grid.coords, (0.19, 0.06), strict=True)))
    )
    integral = 2 * sum(special.jv(order, x) for order in range(1, 220, 2))
    assert fd.coulomb(grid, 1, (0.19, 0.06)) == pytest.approx(-np.pi / grid.spacing[0] * integral / x, rel=1e-12)


@pytest.mark.parametrize(
    ("units", "near"), [(ATOMIC, -0.5), (ATOMIC, 0.5), ({"eps": 1 / 137}, -0.5)], ids=["below", "above", "by hand"]
)
def test_a_near_that_leaves_out_the_rest_energy(units, near):
    eq = fd.Dirac(fd.Grid((-16, 16), 64), V=lambda x: -1 / np.cosh(x) ** 2, **units)
    with pytest.warns(fd.AccuracyWarning, match="include the rest energy") as seen:
        fd.eigenstates(eq, 1, near)
    (energy,), _ = fd.eigenstates(eq, 1, float(re.search(r"pass near=(\S+)\.$", str(seen[0].message))[1]))
    assert energy - units["eps"] ** -2 == pytest.approx(near, abs=0.1)


@pytest.mark.parametrize(
    ("options", "near"),
    [
        (fd.units.graphene(gap=1.6) | {"V": lambda x: 0.01 * np.cos(np.pi * x / 16)}, 1e-3),
        ({"V": lambda x: -0.01 / np.cosh(x)}, 0),
        ({"V": lambda x: -0.5 / np.cosh(x)}, -0.05),
        ({}, 0.01),
        (ATOMIC | {"V": lambda x: -REST - 1 / np.cosh(x)}, -0.5),
        (ATOMIC | {"V": lambda x: -0.3 * REST / np.cosh(x)}, 1000),
    ],
)
@ON_ANY_GRID
def test_a_near_that_is_meant_to_lie_in_the_gap(options, near):
    fd.eigenstates(fd.Dirac(fd.Grid((-16, 16), 64), **options), 1, near)


class TestRegion:
    @staticmethod
    def sheet(grid, gap, **options):
        units = fd.units.graphene(gap=gap)
        return fd.Dirac(grid, A=fd.fields.magnetic(grid, 10, units), **units | options)

    @staticmethod
    def wells(x):
        return -0.5 * np.exp(-((abs(x) - 6) ** 2) / 4)

    @pytest.mark.parametrize("gap", [0.1, 0])
    @pytest.mark.parametrize("points", [128, pytest.param(1024, marks=pytest.mark.slow)])
    def test_landau_levels_without_those_of_the_seam(self, gap, points):
        eq = self.sheet(fd.Grid((-100, 100), points), gap)
        energies, states = fd.eigenstates(eq, 3, 0, region=(-50, 50))
        first = np.hypot(gap / 2, 0.11473552)
        assert energies == pytest.approx([-first, -gap / 2, first], abs=2e-8)
        assert eq.probability(states, (-50, 50)).min() > 1 - 1e-9
        assert_orthonormal_levels(eq, energies, states, 1e-7)

    @pytest.mark.slow
    def test_a_landau_level_in_a_plane(self):
        eq, region = self.sheet(fd.Grid([(-80, 80), (0, 30)], (64, 8)), 0), lambda x, y: abs(x) < 50
        energies, states = fd.eigenstates(eq, 3, 0, region=region)
        assert energies == pytest.approx([0] * 3, abs=1e-8)
        assert eq.probability(states, region).min() > 0.9
        assert_orthonormal_levels(eq, energies, states, 1e-7)

    @pytest.mark.parametrize("form", ["pair", "mask", "function"])
    @ON_ANY_GRID
    def test_against_a_dense_matrix(self, form):
        eq = fd.Dirac(fd.Grid((-16, 16), 64), V=lambda x: self.wells(x) * (1 + (x < 0)), components=4)
        mask = eq.grid.coords[0] >= 2
        exact, vectors = np.linalg.eigh(dense_hamiltonian(eq))
        exact = exact[np.tile(mask, 4) @ abs(vectors) ** 2 > 0.5]
        region = {"pair": (2, 16), "mask": mask, "function": lambda x: x >= 2}[form]
        energies, states = fd.eigenstates(eq, 4, 0.3, region=region)
        assert energies == pytest.approx(np.sort(exact[np.argsort(abs(exact - 0.3))[:4]]), abs=1e-10)
        assert_orthonormal_levels(eq, energies, states, 1e-9)

    def test_a_level_that_tunnelling_splits(self):
        eq, region = fd.Dirac(fd.Grid((-16, 16), 64), V=lambda x: 1.6 * self.wells(x)), (0.1, 15.9)
        with pytest.warns(fd.AccuracyWarning, match="passed over") as seen, pytest.raises(ValueError, match="Only 0"):
            fd.eigenstates(eq, 1, 0.4, region=region)
        tol = float(re.search(r"Pass tol=(\S+)", str(seen[0].message))[1])
        energies, states = fd.eigenstates(eq, 1, 0.4, region=region, tol=tol)
        assert energies == pytest.approx(fd.eigenstates(eq, 2, 0.4)[0].mean(), abs=tol / 10)
        assert eq.probability(states[0], region) > 0.999
        assert_orthonormal_levels(eq, energies, states, tol)

    @pytest.mark.slow
    def test_the_search_has_a_bound(self, monkeypatch):
        monkeypatch.setattr("fastdirac._levels.eigenstates.MOST_SPARE", 4)
        monkeypatch.setattr(search, "dense_cost", lambda model: np.inf)
        with pytest.raises(ValueError, match="Only 0 of the 20 levels"):
            fd.eigenstates(fd.Dirac(fd.Grid((-16, 16), 128)), 1, 1, region=(0, 1))


def test_an_atom_is_ionised_from_its_ground_state():
    force = fd.Driven((lambda t: 0.005 * np.exp(-(t**2) / 32) * np.cos(t), lambda x: 40 * np.sin(x / 40)))
    eq = fd.Dirac(fd.Grid((-40 * np.pi, 40 * np.pi), 768), lambda x: -1 / np.cosh(x) ** 2, **ATOMIC)
    (energy,), (psi0,) = fd.eigenstates(eq, 1, REST - 0.6)
    assert energy - REST == pytest.approx(-0.5, abs=1e-4)
    driven = eq.replace(V=fd.Driven(*force.terms, static=eq.potentials()["V"]))
    (left,) = fd.solve(driven, psi0, (-20, 20), 0.02, save=["autocorrelation"]).saved["autocorrelation"]
    assert 1 - abs(left) ** 2 == pytest.approx(6.49e-5, rel=0.01)


@ON_ANY_GRID
def test_a_loose_tolerance_misses_no_level():
    eq = fd.Dirac(fd.Grid((-60, 60), 512), V=lambda x: -4 * np.exp(-4 * x**2))
    assert fd.eigenstates(eq, 1, -0.8, tol=1e-2)[0] == pytest.approx(fd.eigenstates(eq, 1, -0.7)[0])


def test_a_time_and_an_absorber():
    eq, _ = smooth((32,), V=fd.Driven((np.sin, np.cos)), absorber=fd.Absorber(1))
    energies, states = fd.eigenstates(eq, 2, 1, t=0.7)
    assert distance(eq.hamiltonian(states, 0.7), energies[:, None, None] * states) < 1e-7
    with pytest.raises(ValueError, match="depend on time"):
        fd.eigenstates(eq, 2, 1)


@ON_ANY_GRID
def test_a_level_that_has_not_converged_is_named(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    with pytest.warns(fd.AccuracyWarning, match=r"indices \[0, 1\] have not converged"):
        fd.eigenstates(fd.Dirac(fd.Grid((-40, 40), 256), bound_states.well), 2, -0.4)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda eq: fd.eigenstates(eq.replace(nonlinearity=fd.Cubic(1)), 1, 0), ValueError, "needs a linear equation"),
        (lambda eq: fd.eigenstates(eq, 0, 0), ValueError, "count must be at least 1"),
        (lambda eq: fd.eigenstates(eq, 33, 0), ValueError, "count must be at most 32"),
        (lambda eq: fd.eigenstates(eq, 1, 1j), TypeError, "near must be a real number"),
        (lambda eq: fd.eigenstates(eq, 1, 1e6), ValueError, "an energy that the grid holds"),
        (lambda eq: fd.eigenstates(eq, 1, 0, tol=1e-17), ValueError, "below the round-off"),
        (lambda eq: fd.eigenstates(fd.Dirac(fd.Grid([(0, 1)] * 3, 128)), 10**5, 0), MemoryError, "Finding 100000"),
        (lambda eq: fd.eigenstates(eq, 1, 0, region=(90, 99)), ValueError, "region holds 0 of the grid's points"),
        (lambda eq: fd.eigenstates(eq, 1, 0, region=(1, 2, 3)), ValueError, "region must be"),
        (lambda eq: fd.coulomb(eq.grid, 1), ValueError, "2D or 3D"),
        (lambda eq: fd.coulomb(fd.Grid([(1, 2)] * 2, 8), 1), ValueError, "center must lie in the box"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(smooth((16,))[0])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_what_the_process_holds_counts_against_a_ulimit(tmp_path):
    assert run_program(tmp_path, "fill_the_ulimit.py", scipy=True).count("GB of memory") == 2


class TestSpectrum:
    @pytest.mark.slow
    @pytest.mark.parametrize("end", [83, -77])
    def test_an_atoms_level_lies_at_its_true_energy(self, end, tmp_path):
        times, psi0 = np.linspace(3, end, 101), lambda x: [1 / np.cosh(x), 0]
        fd.solve(sech_well(), psi0, (3, end), 0.02, save_at=times, save={"C": "autocorrelation"}, output=tmp_path)
        energies, weights = fd.load(tmp_path).spectrum()
        assert energies[weights.argmax()] == pytest.approx(REST - 0.5, abs=5e-3)
        assert weights.sum() * (energies[1] - energies[0]) == pytest.approx(2, rel=1e-6)

    @pytest.mark.parametrize("share", [0.1, 0.01, 0.001])
    @pytest.mark.parametrize("end", [300, -300])
    def test_a_small_peak_that_is_folded(self, share, end):
        eq = fd.Dirac(fd.Grid((-20, 20), 64), V=lambda x: -0.8 * np.exp(-(x**2) / 9))
        (low, _, high), states = fd.eigenstates(eq, 3, 0.3)
        psi0 = np.sqrt(1 - share) * states[0] + np.sqrt(share) * states[2]

        def spectrum(count):
            times = np.linspace(0, end, count + 1)
            return fd.solve(eq, psi0, end, scheme="chebyshev", save_at=times, save=["autocorrelation"]).spectrum()

        count = round(1.5 * (high - low) * 300 / (2 * np.pi))
        if share < 0.005:
            spectrum(count)
            return
        with pytest.warns(fd.AccuracyWarning, match="folded") as seen:
            spectrum(count)
        energies, weights = spectrum(count * int(re.search(r"(\d+) times as often", str(seen[0].message))[1]))
        assert weights[abs(energies - high) < 0.06].sum() * np.diff(energies)[0] == pytest.approx(share, rel=0.05)

    def test_a_soliton_has_one_energy(self):
        eq = fd.Dirac(fd.Grid((0, 1), 4), nonlinearity=fd.Cubic(1))
        energies, weights = fd.solve(eq, [2, 0], 40, 0.01, save_at=range(0, 41, 4), save="autocorrelation").spectrum()
        assert energies[weights.argmax()] == pytest.approx(eq.hamiltonian([2, 0])[0, 0].real / 2)

    def test_what_it_cannot_tell(self):
        def spectrum(save_at, save="autocorrelation"):
            return fd.solve(fd.Dirac(fd.Grid((0, 1), 4)), [1, 1], 40, 0.1, save_at=save_at, save=save).spectrum()

        with pytest.warns(fd.AccuracyWarning, match="folded"):
            spectrum(np.linspace(0, 40, 11))
        for times in ([0, 1, 3], [1, 2, 3], None):
            with pytest.raises(ValueError, match="evenly spaced"):
                spectrum(times)
        with pytest.raises(ValueError, match="needs the autocorrelation"):
            spectrum([0, 1, 2], "energy")
