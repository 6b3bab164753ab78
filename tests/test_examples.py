import json
import re
import shutil
import sys

import numpy as np
import pytest
from processes import finish, run_program
from support import ROOT

import fastdirac as fd
from examples import (
    atom,
    barrier,
    ensemble,
    floquet,
    graphene,
    junction,
    kapitza_dirac,
    klein,
    laser,
    soler,
    superlattice,
    zitterbewegung,
)
from examples.native import drive

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")


def test_klein_tunnelling():
    eq, psi0, sol = klein.run(points=1024, dt=0.05)
    assert klein.exact_transmission(eq, psi0) == pytest.approx(0.513350, abs=2e-6)
    assert sol.saved["transmitted"][-1] == pytest.approx(0.513350, abs=2e-5)


def test_zitterbewegung_needs_both_signs():
    mixed, positive = zitterbewegung.run(points=256).values()
    early = mixed.times < 4
    assert mixed.saved["position"][early, 0] == pytest.approx(np.sin(2 * mixed.times[early]) / 2, abs=0.05)
    assert abs(np.diff(positive.saved["position"][:, 0], 2)).max() < 1e-9


def test_the_junction_focuses_at_the_mirror_point():
    _, sol = graphene.run(points=(224, 160), dt=1, frames=11)
    x, on_axis = sol.grid.coords[0].ravel(), sol.saved["density"][:, :, 80]
    assert x[on_axis[6].argmax()] == pytest.approx(90, abs=10)
    assert on_axis[4].max() < on_axis[6].max() > on_axis[8].max()
    assert 0.6 < sol.saved["transmitted"].max() < 1


@pytest.mark.slow
def test_the_pulse_shifts_the_electron_as_it_would_a_classical_one():
    phase = np.linspace(-20, 20, 4001)
    shift = np.trapezoid(laser.pulse(phase + 20, 0, 0, 0)[0] ** 2, phase) / 2
    with pytest.warns(fd.AccuracyWarning, match="more points"):  # it is coarse, to be quick
        sol = laser.run(points=(24, 20, 64), dt=0.4)
    assert sol.saved["position"][-1, 2] == pytest.approx(shift, rel=0.1)


def test_the_standing_wave_diffracts_as_short_splitting_steps_have_it():
    """S4RK gives this value from 120,000 steps."""
    sol = kapitza_dirac.run(periods=60)
    assert sol.saved["diffracted"][-1] == pytest.approx(0.44425, abs=1e-5)
    assert sol.steps < 1000


@pytest.mark.slow
def test_the_ensemble_crosses_the_barrier_as_plane_waves_would():
    eq, momenta, sol = ensemble.run(count=6, points=1536)
    (k,) = eq.grid.wavenumbers
    k = k[(k > 0.3) & (k < 7)]
    transmission = barrier.exact_transmission(np.hypot(1, k), ensemble.barrier)
    expected = [np.average(transmission, weights=np.exp(-128 * (k - p) ** 2)) for p in momenta]
    assert sol.saved["transmitted"][-1] == pytest.approx(expected, abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("valley", junction.VALLEYS)
def test_each_valley_crosses_the_junction_as_sauter_has_it(valley):
    eq, packets, sol = junction.run(valley, np.radians([-27, 27, -9, 9]))  # one of the last is near the critical angle
    exact = [junction.packet_transmission(eq, psi, junction.HEIGHT, junction.EDGE) for psi in packets]
    assert sol.absorbed_by["x+"] == pytest.approx(exact, abs=2e-3)
    angles, curve = junction.exact_curve(eq)
    assert exact[:2] == pytest.approx(np.interp(np.radians([-27, 27]), angles, curve), abs=0.02)
    assert (exact[1] > 0.8) == (exact[0] < 0.01) == (valley == "K")


def test_one_packet_gives_the_barriers_whole_curve():
    assert barrier.transmission(barrier.run()) == pytest.approx(barrier.exact_transmission(barrier.ENERGIES), abs=1e-4)


@pytest.mark.slow
def test_the_atoms_harmonics_and_photoelectrons_are_those_of_schroedingers_equation():
    """The reference solves Schrödinger's equation by Strang's splitting, in a box that no electron leaves."""
    sol, (x,), (k,) = atom.run(), (grid := fd.Grid((-1024, 1024), 6144)).coords, grid.wavenumbers
    ground_state, dt, acceleration = np.sqrt(-atom.well(x) / 6), atom.TIMES[1] / 40, np.zeros(len(atom.TIMES))
    psi, half = ground_state + 0j, np.exp(-0.5j * dt * atom.well(x))
    for step in range(40 * np.searchsorted(atom.TIMES, 1.2 * atom.DURATION)):
        acceleration[step // 40] += (step % 40 == 0) and atom.force(x) @ abs(psi) ** 2
        psi = half * np.fft.ifft(
            np.exp(-0.5j * dt * (k - atom.quiver((step + 0.5) * dt)) ** 2) * np.fft.fft(half * psi)
        )
    electrons = abs(np.fft.fft(psi - ground_state * (ground_state @ psi))[::4]) ** 2 / (6 * np.pi)
    assert sol.saved["electrons"][-1] == pytest.approx(electrons, abs=5e-3 * electrons.max())
    (orders, ours), (_, theirs) = atom.harmonics(sol.saved["acceleration"]), atom.harmonics(acceleration)
    peaks = np.searchsorted(orders, [1, 3, 5, 7, 9])
    assert ours[peaks] == pytest.approx(theirs[peaks], rel=5e-3)


@pytest.mark.parametrize("height", [0.05, 0.2, 0.4])
def test_a_superlattice_slows_graphene_by_bessels_function(height):
    phases = 2 * height / (superlattice.HBAR_V * superlattice.G) * np.sin(np.linspace(0, np.pi, 64, endpoint=False))
    assert superlattice.speed_along_the_stripes(height) == pytest.approx(abs(np.cos(phases).mean()), abs=1e-5)


@pytest.mark.parametrize("amplitude", [0.1, 0.6])
def test_circular_light_opens_the_floquet_gap(amplitude):
    assert floquet.gap(amplitude) == pytest.approx(np.sqrt(1 + 4 * amplitude**2) - 1, abs=1e-8)


def test_the_soler_soliton_at_second_order():
    coarse, fine = soler.error(250), soler.error(500)
    assert fine < 1e-3
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_the_pulse_optimised_in_jax_does_as_well_in_solve(tmp_path):
    found = json.loads(run_program(tmp_path, "optimise_a_pulse.py", scipy=True, JAX_PLATFORMS="cpu"))
    assert found["distance"] < 1e-12
    assert found["gradient's error"] < 1e-7
    assert found["loss before"] > 0.9
    assert found["loss after, in shorter steps"] < 0.03


@pytest.mark.parametrize("compiler", drive.SOURCES)
def test_c_and_fortran(compiler):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    assert drive.difference(compiler) < 1e-14


def test_the_command_line(tmp_path):
    rows = re.findall(
        r"^S4c +0\.0625 +(\S+) +(\S+)", finish([sys.executable, "-m", "fastdirac"], tmp_path).stdout, re.MULTILINE
    )
    assert rows == [("1.95e-06", "4.00")]


SNIPPETS = {
    path.name: "\n".join(blocks)
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", path.read_text(), re.MULTILINE | re.DOTALL))
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("page", SNIPPETS)
def test_the_manuals_snippets_run_without_a_warning(page, tmp_path):
    (tmp_path / "page.py").write_text(SNIPPETS[page])
    assert "Warning" not in finish([sys.executable, "page.py"], tmp_path, scipy=True).stderr
