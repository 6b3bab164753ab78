"""Pair creation, against Sauter's formulas and a dense propagator."""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import dense_hamiltonian, distance, exponential, wavenumbers

import fastdirac as fd
from examples import pairs as sauter_step
from fastdirac._pairs import creation

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")

LINE = fd.Grid((-20, 20), 64)


def pulse(t):
    return -np.tanh(t / 2)


def sauter_pulse(p, mass=1):
    """With a = 1 and τ = 2."""
    plus, minus = np.hypot(mass, p + 1), np.hypot(mass, p - 1)
    a, b, c, d = np.sinh(2 * np.pi * np.array([1 + (plus - minus) / 2, 1 - (plus - minus) / 2, plus, minus]))
    return a * b / (c * d)


@pytest.mark.slow
@pytest.mark.parametrize("A", [fd.Driven((pulse, 1)), fd.TimeDependent(lambda t, x: pulse(t) + 0 * x)])
def test_the_sauter_pulse(A):
    pairs = fd.pair_creation(fd.Dirac(LINE, A=A), (-24, 24), dt=0.05)
    assert pairs.states == 1
    assert pairs.spectrum[0] == pytest.approx(0.00548812795, abs=1e-9)
    assert pairs.spectrum == pytest.approx(sauter_pulse(*pairs.momenta), abs=1e-8)
    assert (pairs.times[0], pairs.times[-1], pairs.number[0]) == pytest.approx((-24, 24, 0), abs=1e-20)
    assert [pairs.number[-1], pairs.density.mean() * 40] == pytest.approx([pairs.spectrum.sum()] * 2, rel=1e-12)
    assert "plane waves in the mean A" in pairs.modes


@pytest.mark.slow
def test_the_sauter_pulse_in_3d_and_in_other_units():
    grid, c, hbar = fd.Grid([(0, 8)] * 3, (16, 12, 12)), 4, 0.5
    A = fd.Driven((lambda t: c**2 * pulse(t * c**2 / hbar), (1, 0, 0)))
    eq = fd.Dirac(fd.Grid(np.array(grid.bounds) * hbar / c, grid.shape), A=A, **fd.units.physical(hbar, c, 1))
    pairs, (px, py, pz) = fd.pair_creation(eq, np.array([-24, 24]) * hbar / c**2, 0.05 * hbar / c**2), wavenumbers(grid)
    assert pairs.states == 2
    assert pairs.spectrum == pytest.approx(2 * sauter_pulse(px, np.sqrt(1 + py**2 + pz**2)), abs=1e-8)


@pytest.mark.slow
def test_the_sauter_steps_rate():
    assert sauter_step.rate(sauter_step.run()) == pytest.approx(0.0174447, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "components", "V", "states"),
    [
        ((24,), 2, lambda x: 2 * np.cos(x), 24),
        ((16,), 4, lambda x: 2 * np.cos(x), 32),
        ((8, 6), 2, lambda x, y: np.cos(x) + np.sin(y), 48),
        ((8, 6), 4, lambda x, y: 2 * np.sin(y) + 0 * x, 12),
    ],
)
def test_against_a_dense_propagator(shape, components, V, states, monkeypatch):
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    monkeypatch.setattr(creation, "BATCH_BYTES", 4000)
    free = fd.Dirac(
        fd.Grid([(0, 2 * np.pi)] * len(shape), shape), A=[0.3] * len(shape), mass=-1.8, components=components
    )
    energies, modes = np.linalg.eigh(dense_hamiltonian(free))
    evolved = exponential(dense_hamiltonian(free.replace(V=V)), 1.5) @ modes[:, energies < 0]
    electrons = (modes[:, energies > 0] @ modes[:, energies > 0].conj().T @ evolved).T.reshape(-1, *shape)
    spectra = np.fft.fftn(electrons, axes=range(1, 1 + len(shape)), norm="ortho")

    pairs = fd.pair_creation(free.replace(V=V), 1.5, scheme="chebyshev", cutoff=np.inf, save_at=[0, 1.5])
    assert pairs.states == states
    assert pairs.number == pytest.approx([0, np.linalg.norm(electrons) ** 2], abs=1e-11)
    assert distance(pairs.spectrum, (abs(spectra) ** 2).sum(axis=0)) < 1e-11
    assert distance(pairs.density * free.grid.cell_volume, (abs(electrons) ** 2).sum(axis=0)) < 1e-11

    evolved = exponential(dense_hamiltonian(free.replace(V=V)), 1.5) @ modes[:, energies > 0]
    holes = (modes[:, energies < 0] @ modes[:, energies < 0].conj().T @ evolved).T.reshape(-1, *shape)
    spectra = np.fft.fftn(holes.conj(), axes=range(1, 1 + len(shape)), norm="ortho")  # of the antiparticles
    assert distance(pairs.positron_spectrum, (abs(spectra) ** 2).sum(axis=0)) < 1e-11
    assert distance(pairs.positron_density * free.grid.cell_volume, (abs(holes) ** 2).sum(axis=0)) < 1e-11


def test_positrons_mirror_the_electrons_of_a_uniform_field_and_can_be_left_out():
    eq = fd.Dirac(LINE, A=fd.Driven((pulse, 1), static=0.4))
    pairs, bare = (fd.pair_creation(eq, (-12, 12), dt=0.1, positrons=each) for each in (True, False))
    assert pairs.positron_spectrum[-np.arange(64)] == pytest.approx(bare.spectrum, abs=1e-14)
    assert pairs.plot("positron_spectrum").get_ylabel() == "positrons in a mode"
    assert pairs.plot("positron_density").get_ylabel() == "density of positrons"
    with pytest.raises(ValueError, match="positrons=True"):
        bare.plot("positron_density")


def test_a_field_that_only_seemed_uniform():
    warnings.simplefilter("ignore", fd.AccuracyWarning)

    def flash(t):
        return 3 * np.sin(np.pi * (t - 0.1) / 0.3) ** 2 * (0.1 < t < 0.4)

    fast, general = (
        fd.Driven((flash, lambda x: np.exp(-(x**2)))),
        fd.TimeDependent(lambda t, x: flash(t) * np.exp(-(x**2))),
    )
    expected, pairs = (fd.pair_creation(fd.Dirac(LINE, V), 10, 0.02) for V in (fast, general))
    assert pairs.states == expected.states > 1
    assert pairs.number == pytest.approx(expected.number, rel=1e-9, abs=1e-20)


def test_no_field_makes_no_pairs_and_no_warning():
    assert fd.pair_creation(fd.Dirac(LINE, V=3, A=0.5), 10, 0.1).number.max() < 1e-20


def test_a_massless_mode_at_rest_has_no_sign():
    eq = fd.Dirac(fd.Grid([(-40, 40)] * 2, 32), nu=0, A=fd.fields.laser((1e-6, 0), 0.5, 20, {}))
    assert fd.pair_creation(eq, (-120, 120), 0.1).number[-1] == pytest.approx(8.838e-9, rel=1e-3)


@pytest.mark.parametrize("components", [2, 4])
@pytest.mark.parametrize(("first", "last", "crossed"), [(0, 0, 0), (3, 3, 0), (0, 2.5, 2), (0, -2.5, 2), (0.5, 3, 2)])
@pytest.mark.parametrize("t", [(-20, 20), (20, -20)])
def test_on_a_massless_line_each_mode_that_crosses_the_tip_makes_a_pair(first, last, crossed, components, t):
    def A(t):
        return 2 * np.pi / 40 * (first + (last - first) * (1 + np.tanh(t / 2)) / 2 + 0.3 * np.tanh(t) / np.cosh(t / 2))

    pairs = fd.pair_creation(fd.Dirac(LINE, A=fd.Driven((A, 1)), nu=0, components=components), t, 0.1)
    assert pairs.number[-1] == pytest.approx(crossed * components / 2, abs=1e-12)


def test_a_potential_on_a_massless_line_makes_pairs_as_its_phase_says():
    """Either chirality gains the phase ∫V dt along its path, whose nth harmonic lifts n modes out of the sea."""
    grid = fd.Grid((-10, 10), 128)
    eq = fd.Dirac(grid, fd.Driven((lambda t: np.exp(-(t**2)), lambda x: np.exp(-(x**2)))), nu=0)
    harmonics = np.fft.fft(np.exp(-1j * np.sqrt(np.pi / 2) * np.exp(-(grid.coords[0] ** 2) / 2)), norm="forward")
    exact = 2 * np.arange(64) @ abs(harmonics[:64]) ** 2
    assert fd.pair_creation(eq, (-5, 5), 0.05).number[-1] == pytest.approx(exact, rel=1e-5)


def test_a_massive_mode_at_rest_counts_in_a_box_of_any_size():
    pairs = fd.pair_creation(fd.Dirac(fd.Grid((0, 1e-3), 2), A=fd.Driven((pulse, 1))), (-24, 24), 0.05, cutoff=1)
    assert pairs.number[-1] == pytest.approx(sauter_pulse(0), rel=1e-6)


@pytest.mark.parametrize("points", [256, 240, 320])
def test_steps_that_would_resonate_on_a_finer_grid_raise_no_alarm(points):
    A = fd.Driven((lambda t: 2 * np.tanh(t / 20) + 0.02 * np.tanh(t / 2), 1))
    pairs = fd.pair_creation(fd.Dirac(fd.Grid((-40, 40), points), A=A), (-200, 200), 64 / points)
    assert pairs.number[-1] == pytest.approx(2.712e-6, rel=1e-3)


BUMP = fd.Dirac(fd.Grid((-10, 10), 128), V=lambda x: 3 * np.exp(-(x**2)))
ROUGH = 3 * np.exp(-(LINE.coords[0] ** 2))  # a function that returns it suits no other grid


def shaking(t):
    return np.cos(np.pi * t / 16) ** 2 * (3 + 3 * np.cos(8.8 * t))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("eq", "options", "message"),
    [
        (BUMP, {"cutoff": 1}, "The cut-off matters"),
        (fd.Dirac(LINE, A=fd.Driven((pulse, 1))), {"cutoff": 0.5}, "The cut-off matters"),
        (fd.Dirac(fd.Grid((-20, 20), 16), A=fd.Driven((pulse, 1))), {}, "grid's own cut-off matters"),
        (fd.Dirac(LINE, A=fd.Driven((lambda t: np.exp(-(t**2) / 9) * np.cos(13 * t), 1))), {"dt": 0.02}, "beyond it"),
        (fd.Dirac(LINE, fd.Driven((shaking, lambda x: np.exp(-(x**2) / 4)))), {"dt": 0.02}, "on a finer grid"),
        (fd.Dirac(LINE, fd.TimeDependent(lambda t, x: np.exp(-(t**2)) * ROUGH)), {"cutoff": 1}, "The cut-off matters"),
        (BUMP, {"dt": 0.5, "scheme": "S2"}, "too long for S2"),
        (BUMP.replace(V=lambda x: 1.25 * np.tanh(x)), {}, "V jumps by 2.5"),
        (BUMP.replace(A=lambda x: np.exp(-(x**2))), {}, "A1 varies in space at t = -8"),
    ],
)
def test_what_changes_the_count_gets_a_warning(eq, options, message):
    with pytest.warns(fd.AccuracyWarning) as seen:
        fd.pair_creation(eq, (-8, 8), **{"dt": 0.05} | options)
    assert message in str(seen[0].message)
    kinds = {"too": fd.StepWarning, "V": fd.BoxWarning, "A1": fd.AccuracyWarning}
    assert seen[0].category is kinds.get(message.split()[0], fd.GridWarning)


@pytest.mark.parametrize("ignored", [fd.StepWarning, fd.GridWarning, fd.BoxWarning])
def test_ignoring_one_kind_of_warning_skips_only_its_check(ignored, monkeypatch):
    if check := {fd.StepWarning: "check_step", fd.GridWarning: "check_cutoffs"}.get(ignored):
        monkeypatch.delattr(creation, check)
    with warnings.catch_warnings(record=True, action="always") as seen:
        warnings.simplefilter("ignore", ignored)
        fd.pair_creation(BUMP.replace(V=lambda x: 1.25 * np.tanh(x)), 4, 0.5, "S2", cutoff=1)
    assert {each.category for each in seen} == {fd.StepWarning, fd.GridWarning, fd.BoxWarning} - {ignored}


@pytest.mark.parametrize(
    ("V", "t", "options"),
    [
        (lambda x, y, z: x * y * z, 1000, {"dt": 1e-3}),
        (lambda x, y, z: x * y * z, 1e6, {"scheme": "chebyshev"}),
        (fd.TimeDependent(lambda t, x, y, z: t * x * y), 1000, {"dt": 1e-5}),
        (lambda x, y, z: x * y * z, 1, {"dt": 0.1, "save_at": np.linspace(0, 1, 10**6)}),
    ],
)
def test_the_steps_of_all_states_count_against_the_limit(V, t, options, monkeypatch):
    monkeypatch.delattr(creation, "rehearsed_axes")
    with pytest.raises(MemoryError, match=r"for each of the [\d,]+ states"):
        fd.pair_creation(fd.Dirac(fd.Grid([(-10, 10)] * 3, 64), V), t, **options)


def test_the_advice_about_the_grid_settles_the_count():
    def number(points, dt):
        return fd.pair_creation(fd.Dirac(fd.Grid((-20, 20), points), A=fd.Driven((pulse, 1))), (-24, 24), dt).number[-1]

    with pytest.warns(fd.GridWarning, match="twice as many with half the step"):
        number(20, 0.1)
    assert number(40, 0.05) == pytest.approx(sauter_pulse(*wavenumbers(LINE)).sum(), rel=1e-3)


def test_the_warning_tells_how_many_pairs_are_missing():
    with pytest.warns(fd.AccuracyWarning, match="The cut-off matters") as seen:
        missing = fd.pair_creation(BUMP, 4, 0.05).number[-1] - fd.pair_creation(BUMP, 4, 0.05, cutoff=2).number[-1]
    assert float(re.search(r"add about (\S+) pairs", str(seen[0].message))[1]) == pytest.approx(missing, rel=0.3)


def test_a_progress_bar_and_pictures(capsys):
    pairs = fd.pair_creation(BUMP, 2, 0.1, progress=True)
    assert f"{20 * pairs.states}/{20 * pairs.states}" in (bars := capsys.readouterr().err)
    assert bars.index("check") < bars.index("pairs")
    number, spectrum, density = (ax.lines[0].get_ydata() for ax in pairs.plot().figure.axes)
    assert np.array_equal(np.r_[number, density], np.r_[pairs.number, pairs.density])
    assert np.array_equal(spectrum, np.fft.fftshift(pairs.spectrum))
    plane = fd.pair_creation(fd.Dirac(fd.Grid([(0, 8)] * 2, (16, 12)), A=fd.Driven((pulse, (1, 0)))), (-9, 9), 0.1)
    assert np.array_equal(plane.plot("spectrum").collections[0].get_array(), np.fft.fftshift(plane.spectrum).T)
    plt.close("all")


@pytest.mark.parametrize(
    ("eq", "options", "message"),
    [
        (BUMP.replace(nonlinearity=fd.Cubic(1)), {"dt": 0.1}, "needs a linear equation"),
        (BUMP.replace(absorber=fd.Absorber(2)), {"dt": 0.1}, "takes no absorber"),
        (BUMP, {}, "needs a time step"),
        (BUMP, {"dt": 0.1, "cutoff": -1}, "cutoff must be positive"),
        (BUMP, {"dt": 1e-12}, "the limit is"),
    ],
)
def test_bad_input(eq, options, message):
    with pytest.raises(ValueError, match=message):
        fd.pair_creation(eq, 1, **options)
