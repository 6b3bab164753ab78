"""Walls that leak and absorbers that reflect are named, with the size of the effect and advice that works."""

import re
import warnings

import numpy as np
import pytest
from warned import AU, caught, packet, watched

import fastdirac as fd

GRAPHENE = fd.units.graphene()


def number(after, message):
    return float(re.search(rf"{after}(-?[\d.e+-]*\d)", message)[1])


def sheet(absorber):
    """A packet just above the gap, whose wavelength is 170 nm."""
    half = 936 + absorber.width
    eq = fd.Dirac(fd.Grid((-half, half), 512), absorber=absorber, **fd.units.graphene(gap=0.2))
    sol, said = watched(eq, fd.packet_at_energy(eq, 0, 0.103, 1, 150), 40000, 2)
    return 1 - sol.absorbed_by["x+"], said


def slow_electron(absorber):
    half = 270 + absorber.width
    sol, said = watched(*packet((-half, half), 512, 0, 0.2, 40, 3000, absorber=absorber, **AU), 0.5)
    return 1 - sol.absorbed, said


def oblique(absorber, ndim=2):
    """A massless packet meets the layers on the last axis at 65° from their normal."""
    half, angle = 45 + absorber.width, np.radians(65)
    grid = fd.Grid([(0, 2 * np.pi)] * (ndim - 1) + [(-half, half)], [4] * (ndim - 1) + [192])
    eq = fd.Dirac(grid, nu=0, absorber=fd.Absorber(absorber.width, absorber.strength, axes=(ndim - 1,)))
    x, z = grid.coords[0], grid.coords[-1]
    wave = np.exp(-((z / 18) ** 2) + 1j * (x + z / np.tan(angle))) + 0 * sum(grid.coords)
    psi0 = fd.project(eq, [wave, *[0] * (eq.components - 1)], 1)
    sol, said = watched(eq, psi0 / grid.norm(psi0), 150 + 3.5 * half, 0.3)
    return 1 - sol.absorbed_by["xyz"[ndim - 1] + "+"], said


@pytest.mark.parametrize(
    ("run", "absorber", "given_back"),
    [
        (sheet, fd.Absorber(64), 0.22),
        (slow_electron, fd.Absorber(30), 0.124),
        (slow_electron, fd.Absorber(30, 14 * 0.2 / 30), 0.016),
        (slow_electron, fd.Absorber(90, 0.003), 0.135),
        (oblique, fd.Absorber(8), 0.12),
        (lambda absorber: oblique(absorber, ndim=3), fd.Absorber(8), 0.12),
    ],
)
def test_what_an_absorber_gives_back_is_told_with_one_that_works(run, absorber, given_back):
    lost, (message,) = run(absorber)
    assert lost == pytest.approx(given_back, rel=0.1)
    assert lost / 2 < number("about ", message) / 100 < 2 * lost
    lost, said = run(fd.Absorber(number("width=", message)))
    assert lost < 1e-3 and said == []


def test_a_barriers_own_reflection_is_no_cause():
    grid = fd.Grid((-400, 400), 1024)
    eq = fd.Dirac(grid, fd.fields.barrier(grid, 0.25, 60, 3), absorber=fd.Absorber(100), **fd.units.graphene(gap=0.2))
    sol, said = watched(eq, fd.packet_at_energy(eq, -150, 0.25, 1, 25), 1500, 1)
    assert sol.absorbed_by["x-"] > 0.99 and said == []


def test_a_wave_that_a_step_slows_down_is_judged_where_it_arrives():
    grid = fd.Grid((-900, 900), 2048)
    V = fd.fields.barrier(grid, 0.143, 860, 20, at=450)
    eq = fd.Dirac(grid, V, absorber=fd.Absorber(100), **fd.units.graphene(gap=0.2))
    packets = [fd.packet_at_energy(eq, -350, energy, 1, 90) for energy in (0.4, 0.25)]
    (message,) = caught(eq, packets, 6000, 1)
    assert "reflects" in message and "member 1 of" in message


def wall(ndim, height, edge):
    """Return what passes a wall of mass across the last axis, and the warnings."""
    grid = fd.Grid([(0, 400)] * (ndim - 1) + [(-512, 512)], [4] * (ndim - 1) + [1024])
    x = grid.coords[-1] + 0 * sum(grid.coords)
    eq = fd.Dirac(grid, mass=height * (0.5 + 0.5 * np.tanh((49.5 - abs(x)) / edge)), **GRAPHENE)
    wave = np.exp(-(((x + 230) / 60) ** 2) + 0.076j * x)
    psi0 = fd.project(eq.replace(mass=None), [wave, *[0] * (eq.components - 1)], 1)
    sol, said = watched(eq, psi0 / grid.norm(psi0), 400, scheme="chebyshev")
    return eq.probability(sol.psi, x > 50), said


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("ndim", "height"), [(1, 100), (2, 10), (3, -3)])
def test_a_wall_that_is_too_high_is_named_with_a_height_that_works(ndim, height):
    passed, (message,) = wall(ndim, height, edge=1e-3)
    assert message.startswith(f"A wall of mass is too high for the grid along {'xyz'[ndim - 1]}")
    assert 1e-3 < passed < number("up to ", message) / 100
    assert wall(ndim, number("mass = ", message), edge=1e-3)[0] < 1e-5
    passed, said = wall(ndim, number("mass = ", message), edge=2)
    assert passed < 1e-5 and said == []


def test_a_wall_of_v_for_a_slow_particle():
    def run(V):
        return caught(*packet((-200, 200), 256, -80, 0.2, 15, 350, V=V, **AU), scheme="chebyshev")

    (message,) = run(lambda x: 5.0 * (abs(x) < 20))
    assert message.startswith("A wall of V is too high")
    assert run(lambda x: number("V = ", message) * np.exp(-((x / 20) ** 4))) == []


def test_a_high_wall_that_the_state_does_not_reach_is_no_cause():
    assert caught(*packet((-40, 40), 256, 0, 0, 2, 5, mass=lambda x: 100.0 * (abs(x) > 35)), scheme="chebyshev") == []
    assert caught(*packet((-12, 12), 128, 2, 0, 0.7, 6, V=lambda x: x**2 / 2, **AU), 0.01) == []


KINDS = fd.StepWarning, fd.GridWarning, fd.BoxWarning


def kinds_of(*arguments, ignored=None):
    with warnings.catch_warnings(record=True, action="always") as record:
        if ignored:
            warnings.simplefilter("ignore", ignored)
        fd.solve(*arguments)
    return {each.category for each in record}


@pytest.mark.parametrize("ignored", [None, *KINDS])
def test_ignoring_one_kind_of_warning_leaves_the_others(ignored):
    ring = packet((-20, 20), 256, 0, 3, 2, 40, V=lambda x: np.cos(np.pi * x / 4) / 2)
    assert kinds_of(*ring, 0.1, ignored=ignored) == {fd.BoxWarning} - {ignored}
    assert (fd.StepWarning in kinds_of(*ring, 4, ignored=ignored)) == (ignored is not fd.StepWarning)
    coarse = packet((-20, 20), 48, 0, 3, 2, 40)
    assert kinds_of(*coarse, 0.1, ignored=ignored) == {fd.GridWarning, fd.BoxWarning} - {ignored}
