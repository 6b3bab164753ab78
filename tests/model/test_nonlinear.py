"""Cubic terms, against exact solitary waves and a Runge-Kutta solver."""

import dataclasses
import pickle
from functools import cache

import numpy as np
import pytest
from reference import cubic_terms, distance, nonlinear_solution
from support import ORDERS, measured_order, smooth

import fastdirac as fd
from examples import solitons
from examples.solitons import COUPLING, soler_wave

pytestmark = pytest.mark.usefixtures("bounds_checks")

SCALAR, DENSITY, THIRRING, ALL = fd.Cubic(-0.7), fd.Cubic(density=0.7), fd.Cubic(thirring=0.7), fd.Cubic(-0.5, 0.3, 0.4)
LAYER, LASER = {"absorber": fd.Absorber(3.1, 1.5)}, {"A": fd.Driven((np.sin, 0.5))}
GENERAL = ("S1", "S2", "S4", "S4RK", "S6RK")
# The terms, what else the equation has, and the schemes that keep their orders.
CASES = {
    "density": (DENSITY, {}, set(ORDERS) - {"S4p"}),
    "density, laser": (DENSITY, LASER | {"V": fd.Driven((np.cos, np.sin))}, set(ORDERS) - {"S4p"}),
    "density, A": (DENSITY, {"magnetic": True}, (*GENERAL, "S4c", "S4e")),
    "density, mass": (DENSITY, {"mass": np.cos}, GENERAL),
    "density, absorber": (DENSITY, LAYER, GENERAL),
    "scalar": (SCALAR, {"mass": np.cos}, GENERAL),
    "scalar, laser": (SCALAR, LASER, GENERAL),
    "scalar, A": (SCALAR, {"magnetic": True}, GENERAL),
    "thirring": (THIRRING, {"magnetic": True}, GENERAL),
    "thirring, mass": (THIRRING, {"mass": np.cos}, GENERAL),
    "everything": (ALL, {"magnetic": True, "mass": fd.Driven((np.cos, np.sin)), **LAYER}, GENERAL),
}


@cache
def problem(case):
    cubic, options, _ = CASES[case]
    eq, psi0 = smooth((128,), nonlinearity=cubic, **options)
    return eq, 0.7 * psi0, nonlinear_solution(eq, 0.7 * psi0, 1)


@pytest.mark.parametrize("case", CASES)
def test_every_scheme_keeps_its_order_or_is_refused(case):
    eq, psi0, exact = problem(case)
    for scheme in fd.SCHEMES:
        if scheme in CASES[case][2]:
            order = measured_order(eq, psi0, 1, scheme, exact, steps=8 if ORDERS[scheme] == 6 else 16)
            assert order > ORDERS[scheme] - 0.35, scheme
        else:
            with pytest.raises(ValueError, match=r"would lower it. Use S[46]RK|no cubic terms"):
                fd.Stepper(eq, 0.1, scheme)


@pytest.mark.parametrize("case", CASES)
def test_the_default_has_order_4_and_a_tolerance_holds(case):
    eq, psi0, exact = problem(case)
    assert measured_order(eq, psi0, 1, None, exact, steps=16) > 3.65
    assert pickle.loads(pickle.dumps(fd.Stepper(eq, 0.1))).scheme == ("S4c" if "S4c" in CASES[case][2] else "S4RK")
    assert distance(fd.solve(eq, psi0, 1, tol=1e-7).psi, exact) < 1e-7


@pytest.mark.parametrize(
    ("shape", "components", "engine"),
    [
        ((50,), 2, None),
        ((48,), 4, "general"),
        ((24, 16), 2, None),
        ((16, 8), 4, None),
        ((7, 9), 2, None),
        ((8, 4, 8), 4, None),
    ],
    ids=str,
)
def test_every_engine_in_either_precision(shape, components, engine):
    options = {"magnetic": True, "absorber": fd.Absorber(3, 1, axes=(0,)), "nonlinearity": fd.Cubic(-0.3, 0.2)}
    eq, psi0 = smooth(shape, components, **options)
    exact = nonlinear_solution(eq, psi0, 0.2)
    assert distance(fd.solve(eq, psi0, 0.2, 0.02, engine=engine).psi, exact) < 1e-8
    assert distance(fd.solve(eq, psi0, 0.2, 0.02, engine=engine, dtype=np.complex64).psi, exact) < 1e-5


@pytest.mark.parametrize("scheme", GENERAL)
def test_a_pause_changes_nothing(scheme):
    eq, whole = smooth((16,), magnetic=True, nonlinearity=ALL, **LAYER)
    stepper, paused = fd.Stepper(eq, 0.2, scheme), whole.copy()
    stepper.advance(whole, 5)
    stepper.advance(paused, 3, stepper.advance(paused, 2))
    assert distance(paused, whole) < 1e-13


def test_a_large_state_whose_factors_are_computed():
    (eq, psi0), (line, start) = (smooth(n, V=fd.Driven((np.sin, 1)), nonlinearity=SCALAR) for n in ((128, 512), (128,)))
    psi = fd.solve(eq, start[..., None], 0.2, 0.1).psi
    assert distance(psi, np.broadcast_to(fd.solve(line, start, 0.2, 0.1).psi[..., None], psi0.shape)) < 1e-13


@pytest.mark.parametrize("strength", [1e-9, 0.3, 40])
def test_damping_weakens_the_phase_exactly(strength):
    """Nothing moves, so one step is exact however long it is."""
    eq = fd.Dirac(fd.Grid((0, 8), 64), eps=1e15, nu=0, absorber=fd.Absorber(3, strength), nonlinearity=DENSITY)
    rate = eq.potentials()["absorption"] + 1e-300
    exact = 3 * np.exp(-2 * rate + 1j * 0.7 * 9 * np.expm1(-4 * rate) / (2 * rate))
    assert distance(fd.solve(eq, [3, 0], 2, 2, "S2").psi[0], exact) < 1e-13


@pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
class TestSolerWaves:
    EQ = fd.Dirac(fd.Grid((-48, 48), 1024), nonlinearity=fd.Cubic(scalar=-COUPLING))

    @pytest.mark.parametrize(("frequency", "velocity"), [(0.75, 0), (0.5, 0), (0.75, 0.5)])
    def test_they_keep_their_shape(self, frequency, velocity):
        start, end = (soler_wave(*self.EQ.grid.coords, t, frequency, velocity) for t in (0, 10))
        assert distance(fd.solve(self.EQ, start, 10, 0.02).psi, end) < 1e-9
        assert distance(fd.solve(self.EQ, start, 10, tol=1e-6).psi, end) < 1e-6

    def test_charge_energy_and_frequency(self):
        psi = soler_wave(*self.EQ.grid.coords, 0, 0.6)
        assert self.EQ.probability(psi) == pytest.approx(2 * 0.8 / (COUPLING * 0.6), rel=1e-12)
        assert self.EQ.energy(psi) == pytest.approx(4 / COUPLING * np.arctanh(0.5), rel=1e-12)
        assert distance(self.EQ.hamiltonian(psi), 0.6 * psi) < 1e-10

    def test_a_collision_keeps_its_energy(self):
        energy = solitons.run().saved["energy"]
        exact = 4 / COUPLING * (np.arctanh(1 / 2) + np.arctanh(1 / 3)) / np.sqrt(1 - 0.4**2)
        assert energy[0] == pytest.approx(exact, rel=1e-5)
        assert np.ptp(energy) < 1e-8 * exact

    def test_a_long_step_gets_a_warning(self):
        with pytest.warns(fd.AccuracyWarning, match="too long for S2"):
            fd.solve(self.EQ, soler_wave(*self.EQ.grid.coords, 0, 0.5), 20, 0.25, "S2")


def test_the_hamiltonian_and_the_energy_have_all_terms():
    eq, psi = smooth((4096,), magnetic=True, nonlinearity=ALL)
    linear, own = eq.replace(nonlinearity=None), cubic_terms(eq, psi)
    assert distance(eq.hamiltonian(psi) - linear.hamiltonian(psi), own) < 1e-13
    energy = linear.energy(psi) + np.vdot(psi, own).real * eq.grid.cell_volume / 2
    metered = fd.solve(eq, psi, 0, 0.1, save_at=[0] * 8, save=["energy"]).saved["energy"][0]
    assert [eq.energy(psi), metered] == pytest.approx([energy] * 2, rel=1e-12)


def test_copies_keep_the_terms_and_zero_is_linear():
    eq, psi = smooth((16,), nonlinearity=ALL)
    for copy in (eq.replace(nu=eq.nu), dataclasses.replace(eq), pickle.loads(pickle.dumps(eq))):
        assert np.array_equal(copy.hamiltonian(psi), eq.hamiltonian(psi))
    assert fd.solve(eq.replace(nonlinearity=fd.Cubic()), psi, 1, scheme="chebyshev").steps


def test_bad_input():
    with pytest.raises(ValueError, match="Thirring's term needs a 1D grid and two components"):
        smooth((8,), 4, nonlinearity=THIRRING)
    with pytest.raises(TypeError, match="must be a Cubic"):
        smooth((8,), nonlinearity=0.5)
    with pytest.raises(TypeError, match="Cubic's density must be a real number"):
        fd.Cubic(density=1j)
    with pytest.raises(ValueError, match="must be finite"):
        fd.Cubic(np.nan)
