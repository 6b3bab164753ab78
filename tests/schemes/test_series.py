"""Chebyshev's series in H², at the true speed of light and without any gap."""

import numpy as np
import pytest
from reference import dense_hamiltonian, dense_solution, distance
from support import noisy, smooth

import fastdirac as fd
from fastdirac._machine.passes import Buffer
from fastdirac._model.equation import model_of
from fastdirac._schemes import bands

pytestmark = pytest.mark.usefixtures("bounds_checks")
C = 137.036


def heavy(shape, components=None, **changes):
    """Random fields of atomic size, and a state with both signs of the energy."""
    eq, psi = noisy(shape, components, mass=True)
    fields = eq.potentials()
    A = [C * fields[f"A{j + 1}"] for j in range(len(shape))]
    return eq.replace(**{"eps": 1 / C, "A": A, "mass": fields["mass"] / C**2} | changes), psi


CASES = {
    "a line": lambda: heavy((64,)),
    "an odd line": lambda: heavy((37,), A=(0, lambda x: C * np.sin(x))),
    "a plane": lambda: heavy((8, 12)),
    "an odd plane": lambda: heavy((7, 9), 4),
    "space": lambda: heavy((4, 4, 8)),
    "a cone": lambda: heavy((8, 12), velocity=(0.7, -1.2)),
    "a tilted cone": lambda: heavy((8, 12), velocity=(0.7, -1.2), tilt=(0.01, -0.02)),
    "a mass of the other sign": lambda: heavy((64,), mass=lambda x: -1.7 + np.cos(x) / C**2),
    "a mass profile alone": lambda: heavy((64,), nu=0, mass=lambda x: 1 + np.cos(x) / C**2),
    "a wall that closes the gap": lambda: heavy((64,), V=lambda x: 3 * C**2 * (x > 2)),
}


@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_dense_exponential(case):
    """Rounding the phase of the rest energy alone gives 2e-16 Mt, which is 3e-12 here."""
    eq, psi = CASES[case]()
    for t in (1e-4, -0.7):
        sol = fd.solve(eq, psi, t, scheme="chebyshev")
        assert distance(sol.psi, dense_solution(eq, psi, t)) < 1e-13 + 5e-11 * abs(t)


@pytest.mark.parametrize("case", CASES)
def test_the_bands_hold_the_spectrum(case):
    eq, _ = CASES[case]()
    centre, (rest, low, high) = bands.static_bands(model_of(eq))
    frequencies = abs(np.linalg.eigvalsh(dense_hamiltonian(eq)) - centre)
    assert rest + low <= frequencies.min() and frequencies.max() <= rest + high


def applications(stepper):
    program = stepper._propagator.program
    loops = [each.count.item() for each in program.registers if hasattr(each, "count") and hasattr(each, "most")]
    repeats, turns = loops
    return repeats * (2 * turns + 1)


def test_its_cost_does_not_grow_with_the_speed_of_light():
    counts = [
        applications(fd.Stepper(fd.problems.nonrelativistic(1 / c, h=1 / 4).eq, 6, "chebyshev")) for c in (128, 1024)
    ]
    assert counts[1] < 1.05 * counts[0] < 1.5 * 6 * (4 * np.pi) ** 2 / 2


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("nu", [0, 1])
def test_a_long_series_keeps_a_slow_state_to_round_off(nu):
    """Such a state lies at the very end of the interval in H², where a careless recurrence loses three digits."""
    eq = fd.Dirac(fd.Grid((-128, 128), 4096), nu=nu)
    psi0 = eq.state(lambda x: [np.exp(-(x**2) / 400), 0.3 * np.exp(-(x**2) / 400)])
    exact = fd.solve(eq, psi0, 39, 39, "S2").psi
    assert distance(fd.solve(eq, psi0, 39, 39, "chebyshev").psi, exact) < 1e-13
    assert distance(fd.solve(eq, psi0, 39, 39, "chebyshev", dtype=np.complex64).psi, exact) < 5e-5


@pytest.mark.parametrize("case", ["a line", "a mass of the other sign", "a mass profile alone"])
def test_single_precision_does_not_feel_the_rest_energy(case):
    eq, psi = CASES[case]()
    sol = fd.solve(eq, psi, 1, tol=1e-3, scheme="chebyshev", dtype=np.complex64)
    assert distance(sol.psi, dense_solution(eq, psi, 1)) < sol.error_estimate < 1e-4


def test_single_precision_feels_it_on_a_tilted_cone():
    eq, psi = heavy((16,), eps=1 / 1024, A=None, mass=None, tilt=1e-9)
    with pytest.raises(ValueError, match="out of reach in single precision"):
        fd.solve(eq, psi, 100, tol=1e-2, scheme="chebyshev", dtype=np.complex64)
    assert np.isfinite(fd.solve(eq, psi, 100, 100, "chebyshev", dtype=np.complex64).psi).all()


def test_a_scheme_of_the_same_name_keeps_its_step():
    strang = [("W", 0.5), ("T", 1), ("W", 0.5)]
    errors = [fd.space_error(*smooth((8,)), 1, 0.1, scheme) for scheme in ("S2", fd.Scheme("chebyshev", strang))]
    assert errors[0] == pytest.approx(errors[1], rel=1e-9)


def test_a_tolerance_takes_it_for_an_atom_in_a_magnetic_field():
    eq, psi = heavy((8, 12))
    assert fd.solve(eq, psi, 1, tol=1e-4).scheme == "chebyshev"


@pytest.mark.parametrize(("scheme", "states"), [("chebyshev", 4), ("magnus", 3)])
def test_the_work_space(scheme, states):
    eq, psi = smooth((16, 8, 8), magnetic=True)
    buffers = [each for each in fd.Stepper(eq, 0.1, scheme)._propagator.program.registers if isinstance(each, Buffer)]
    assert sum(each.size // (2 * psi.size) for each in buffers if each.in_frame) == states
