"""A uniform A belongs to T, in whatever form it is given."""

from functools import cache

import numpy as np
import pytest
import reference
from reference import distance
from runs import Stop, stopping_at, stored
from support import ORDERS, atom, measured_order, noisy, smooth, takes

import fastdirac as fd

AU = fd.units.atomic()
CIRCULAR = fd.Driven((lambda t: np.cos(2 * t), (0.7, 0)), (lambda t: np.sin(2 * t), (0, 0.7)), static=(0.2, 0))


@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("shape", [(64,), (37,), (16, 24), (7, 9), (8, 8, 16)], ids=str)
def test_a_static_one_equals_plain_numpy(shape):
    eq, psi = noisy(shape, magnetic=False)
    for A in ([0.8, -0.5, 0.3], [np.full(shape, 0.8), psi[0].real, 0]):
        shifted = eq.replace(A=A[: len(shape)])
        assert distance(fd.solve(shifted, psi, 0.3, 0.1, "S2").psi, reference.strang(shifted, psi, 0.1, 3)) < 1e-13


@pytest.mark.usefixtures("bounds_checks")
@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4RK"])
@pytest.mark.parametrize("shape", [(64,), (37,), (16, 24), (7, 9), (8, 8, 16)], ids=str)
def test_a_driven_one_equals_the_length_gauges_splitting(shape, scheme):
    """For a polynomial envelope, whose derivative the samples give exactly."""
    eq, psi = noisy(shape, magnetic=False)
    profile = [0.8, -0.5, 0.3][: len(shape)]
    envelope = np.polynomial.Polynomial([1, 1, -3, 2][: ORDERS[scheme]])
    driven, slope = (eq.replace(A=fd.Driven((f, profile))) for f in (envelope, envelope.deriv()))
    stages = fd._schemes.schemes.built_in(scheme).stages * 3
    expected = reference.splitting(driven, psi, 0.1, stages, lambda t: reference.uniform_part(slope, t))
    assert distance(fd.solve(driven, psi, 0.3, 0.1, scheme).psi, expected) < 1e-12


@cache
def in_circular_light(extra):
    """And the exact state, from a run in which a ripple below round-off keeps A in W."""

    def problem(ripple):
        bend = 0.4 * (extra == "A")
        static = lambda x, y: (0.2 + bend * np.sin(y), bend * np.cos(x))  # noqa: E731
        terms = [*CIRCULAR.terms, (lambda t: 1, lambda x, y: [ripple * np.cos(x)] * 2)]
        mass = (lambda x, y: 0.5 * np.cos(x + y)) if extra == "mass" else None
        return smooth((32, 32), A=fd.Driven(*terms, static=static), mass=mass)

    return *problem(0), fd.solve(*problem(1e-30), (0.3, 1.3), 0.01, "S6RK").psi


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("extra", ["none", "A", "mass"])
def test_every_scheme_keeps_its_order_in_circular_light(extra, scheme):
    eq, psi0, exact = in_circular_light(extra)
    if takes(scheme, 2, extra):
        order = measured_order(eq, psi0, (0.3, 1.3), scheme, exact, {"S6RK": 4, "S6g": 4, "S4e": 16}.get(scheme, 8))
        assert order == pytest.approx(ORDERS[scheme], abs=0.25)


def test_circular_light_needs_no_series():
    program = fd.Stepper(smooth((16, 16), A=CIRCULAR)[0], 0.1)._propagator.program
    assert not any("commutator" in call.of.name for call in program.pass_calls.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "A",
    [
        fd.Driven((lambda t: -137.036 * 0.05 * t, 1.0)),
        fd.Driven((lambda t: -137.036 * 0.05 * t, np.ones_like)),
        fd.TimeDependent(lambda t, x: -137.036 * 0.05 * t),
        fd.TimeDependent(lambda t, x: -137.036 * 0.05 * t + 0 * x),
    ],
)
@pytest.mark.parametrize("points", [256, 250])
def test_a_uniform_field_accelerates_a_packet(A, points):
    eq = fd.Dirac(fd.Grid((-40, 40), points), A=A, **AU)
    psi0 = fd.wave_packet(eq, 0, 0, 3)
    fd.Stepper(eq, 0.01).advance(psi := psi0.copy(), 1000)
    assert distance(fd.solve(eq, psi0, 10, 0.01).psi, psi) < 1e-10
    assert eq.position(psi) == pytest.approx([2.5], abs=1e-4)


def test_an_atom_in_a_laser_takes_long_steps():
    eq, psi0, t, exact = atom(laser=True)
    assert distance(fd.solve(eq, psi0, t, t / 300).psi, exact) == pytest.approx(1.3e-4, rel=0.05)


@pytest.mark.parametrize("scheme", ["S2", "S4c", "S4p", "S4e", "S6e"])
@pytest.mark.parametrize(("when", "error"), [(0.5, 1e-4), (0.5037, 0.05)])
def test_a_jump_is_not_lost(scheme, when, error):
    """Within a step it costs an error of first order. Losing it would cost 0.3."""
    eq, psi0 = smooth((32,), A=fd.Driven((lambda t: t > when, 0.8)))
    before = reference.dense_solution(eq.replace(A=0), psi0, when)
    exact = reference.dense_solution(eq.replace(A=0.8), before, 1 - when)
    assert distance(fd.solve(eq, psi0, 1, 0.01, scheme).psi, exact) < error
    assert distance(reference.dense_solution(eq.replace(A=0), psi0, 1), exact) > 0.3


def mostly_uniform(t, x):
    return np.sin(t) + np.cos(x) * np.sin(np.pi * (t - 0.34) / 0.12) ** 6 if 0.34 < t < 0.46 else np.sin(t)


def test_a_function_that_only_seems_uniform():
    eq, psi0 = smooth((32,), A=fd.TimeDependent(mostly_uniform))
    assert (
        fd._model.equation.model_of(eq)
        .with_uniform_A_in_kinetic([0.618, 0.236, 0.854, 0.472, 0.09, 0.708, 0.326])
        .shift.functions
    )
    uneven = eq.replace(A=fd.TimeDependent(lambda t, x: mostly_uniform(t, x) + 1e-14 * np.cos(x)))
    exact = fd.solve(uneven, psi0, 1, 0.002, "S6RK").psi
    psi = psi0.copy()
    assert fd.Stepper(eq, 0.005).advance(psi, 200) == 1
    for state in (psi, fd.solve(eq, psi0, 1, 0.005).psi, fd.solve(eq, psi0, 1, tol=1e-7).psi):
        assert distance(state, exact) < 1e-7
    with pytest.raises(ValueError, match=r"at t = 0\.3\d* it is not.*S6RK") as raised:
        fd.solve(eq, psi0, 1, 0.01, "S6e")
    assert distance(raised.value.psi, fd.solve(uneven, psi0, raised.value.t, 0.01, "S6RK").psi) < 1e-9


@pytest.mark.slow
def test_such_a_function_resumes_and_can_be_measured(tmp_path):
    eq, psi0 = smooth((32,), A=fd.TimeDependent(mostly_uniform))
    run = {"t": 1, "dt": 0.02, "save_at": [0.6, 0.9]}
    with pytest.raises(Stop):
        fd.solve(eq, psi0, save=stopping_at(0.9, []), output=tmp_path, **run)
    expected = fd.solve(eq, psi0, **run).psi
    assert (
        distance(fd.solve(eq, psi0, save=stopping_at(None, []), output=tmp_path, resume=True, **run).psi, expected)
        < 1e-12
    )
    assert set(fd.work_precision(eq, psi0, 1, dt=0.05, reference=expected).errors) == {*ORDERS, "magnus"} - {
        "S6g",
        "S6e",
    }


def test_a_run_that_was_stored_with_a_in_w_resumes_so(tmp_path):
    """Of format 2, and cut short after t = 0.5."""
    (eq, psi0), folder = smooth((16,), A=fd.Driven((np.sin, 1))), stored("format-2-uniform-a", tmp_path)
    run = {"t": 1, "dt": 0.1, "scheme": "S2", "save_at": [0.5, 1], "save": {"mark": lambda psi, t: t}}
    expected = reference.splitting(eq, psi0, 0.1, [("W", 0.5, 0), ("T", 1, 0), ("W", 0.5, 0)] * 10)
    assert distance(fd.solve(eq, psi0, output=folder, resume=True, **run).psi, expected) < 1e-12
