"""Packets of a given energy, in fields that vary across them."""

import numpy as np
import pytest

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")

GRAPHENE, ATOMIC = fd.units.graphene(), fd.units.atomic()
LINE, PLANE = fd.Grid((-200, 200), 256), fd.Grid([(-200, 200)] * 2, 128)


@pytest.mark.parametrize("energy", [0.2, -0.2])
@pytest.mark.parametrize("name", ["V", "mass", "A"])
@pytest.mark.parametrize("grid", [PLANE, LINE], ids=["2D", "1D"])
def test_the_mean_energy_in_disorder(grid, name, energy):
    field = fd.fields.disorder(grid, 0.05, 10, 1)
    eq = fd.Dirac(grid, **{name: (field, 0) if name == "A" else field}, **fd.units.graphene(gap=0.1))
    psi = fd.packet_at_energy(eq, (-80, 0)[: grid.ndim], energy, (1, 0)[: grid.ndim], 25)
    assert eq.energy(psi) == pytest.approx(energy, abs=3e-5)
    assert eq.current(psi)[0].sum() > 0


@pytest.mark.parametrize("name", ["V", "mass"])
def test_a_slow_packet_in_a_weak_field(name):
    field = fd.fields.disorder(LINE, 0.01, 10, 1) * (ATOMIC["eps"] ** 2 if name == "mass" else 1)
    eq, rest = fd.Dirac(LINE, **{name: field}, **ATOMIC), ATOMIC["eps"] ** -2
    assert eq.energy(fd.packet_at_energy(eq, -80, rest + 0.1, 1, 25)) - rest == pytest.approx(0.1, abs=2e-5)


def test_a_distant_barrier_leaves_the_packet_as_it_is():
    free = fd.Dirac(LINE, **GRAPHENE)
    packets = [fd.packet_at_energy(eq, -90, 0.2, 1, 15) for eq in (free, free.replace(V=lambda x: abs(x) < 10))]
    assert np.array_equal(*packets)


def test_a_faint_tail_in_a_high_wall_leaves_the_energy_sign_well_defined():
    eq = fd.Dirac(fd.Grid((-512, 512), 1024), mass=lambda x: 100 * (abs(x) < 50), **GRAPHENE)
    psi = fd.packet_at_energy(eq, -250, 0.05, 1, 40)
    assert eq.probability(psi, (-50, 50)) < 1e-6
    with pytest.warns(fd.AccuracyWarning, match="mass profile varies"):
        fd.wave_packet(eq, -100, 0.05, 40)


@pytest.mark.parametrize("V", [lambda x: 0.4 * (abs(x) > 10), lambda x: 20 * (x > 80)], ids=["no band", "a tall wall"])
def test_an_energy_that_cannot_be_met(V):
    eq = fd.Dirac(LINE, V, **fd.units.graphene(gap=0.3))
    with pytest.warns(fd.AccuracyWarning, match="ill defined"):
        fd.packet_at_energy(eq, 0, 0.25, 1, 25)
    assert eq.energy(fd.packet_at_energy(eq, -100, 0.8, 1, 15)) == pytest.approx(0.8, abs=1e-3)
