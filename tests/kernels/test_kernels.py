import ctypes
import gc
import pickle
import re
from pathlib import Path

import numba
import numpy as np
import pytest
import reference
from compiled import advance, advance_all
from reference import distance
from support import noisy, smooth

import fastdirac as fd


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("scheme", ["S4c", "S4p", "chebyshev"])
@pytest.mark.parametrize("shape", [(64,), (37,), (96, 64), (7, 9), (8, 12, 16)], ids=str)
def test_advance_inside_njit_and_prange(shape, scheme):
    eq, psi0 = noisy(shape)
    plan = fd.Stepper(eq, 0.02, scheme).plan
    gc.collect()  # the plan alone must keep the tables alive
    states = np.array([np.roll(psi0, shift, axis=1) for shift in range(6)])
    expected = np.array([fd.solve(eq, psi, 0.1, 0.02, scheme).psi for psi in states])
    advance(plan, states[0], 5)
    advance_all(plan, states[1:], 5)
    assert distance(states, expected) < 1e-14


@pytest.mark.parametrize("scheme", ["S4e", "S6e"])
@pytest.mark.parametrize("shape", [(37,), (96, 64)], ids=str)
def test_a_plan_with_an_opening_takes_any_count_of_steps(shape, scheme):
    eq, psi0 = noisy(shape, magnetic=False)
    eq = eq.replace(A=[0.3] * len(shape))
    plan = fd.Stepper(eq, 0.02, scheme).plan
    for steps in range(7):
        advance_all(plan, states := np.array([psi0, psi0]), steps)
        assert distance(states, np.array([fd.solve(eq, psi0, 0.02 * steps, 0.02, scheme).psi] * 2)) < 1e-14


def test_advance_checks_its_arguments():
    eq, psi = noisy((8, 12))
    plan, frozen, before = fd.Stepper(eq, 0.1).plan, psi.copy(), psi.copy()
    frozen.flags.writeable = False
    for arguments, message in [
        ((plan, np.ones((2, 12, 8), complex), 1), "shape"),
        ((plan, np.ones((2, 96), complex), 1), "shape"),
        ((plan, np.ones((2, 8, 24), complex)[..., ::2], 1), "contiguous"),
        ((plan, np.asfortranarray(psi), 1), "contiguous"),
        ((plan, psi.real.copy(), 1), "complex128"),
        ((plan, frozen, 1), "writeable"),
        ((plan, psi * np.nan, 1), "finite"),
        ((plan, psi, -1), "steps"),
        ((plan, psi, 1.5), "steps"),
        ((pickle.loads(pickle.dumps(plan)), psi, 1), "copy"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            advance(*arguments)
    assert np.array_equal(psi, before)


def test_no_plan_for_what_needs_python():
    with pytest.raises(ValueError, match=r"stepper\.advance"):
        _ = fd.Stepper(smooth((16,), V=fd.Driven((np.sin, 1)))[0], 0.1).plan


@pytest.mark.parametrize(("shape", "components"), [((9,), 2), ((9,), 4), ((4, 6), 2), ((4, 6), 4), ((4, 3, 5), 4)])
def test_building_blocks(shape, components):
    eq, psi0 = noisy(shape, components, mass=True)
    field, psi = eq.potentials(), psi0.copy()
    A = np.array([field[f"A{j + 1}"] for j in range(len(shape))])
    fd.kernels.potential_step(psi, 0.3 / eq.delta, field["V"], A, field["mass"] / eq.eps**2)
    expected = reference.times(reference.exponential(reference.potential_symbol(eq), 0.3), psi0)
    assert distance(psi, expected) < 1e-14
    fd.kernels.kinetic_step(fd.kinetic_plan(eq, 0.3), psi)
    assert (
        distance(psi, reference.in_fourier_space(reference.exponential(reference.kinetic_symbol(eq), 0.3), expected))
        < 1e-14
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [fd.kernels.potential_step, fd.kernels.parallel.potential_step], ids=["serial", "plain"]
)
def test_potential_step_takes_the_forms_of_a_that_dirac_takes(step):
    line, plane, row = fd.Grid((0, 1), 6), fd.Grid([(0, 1)] * 2, (4, 6)), np.linspace(1, 2, 6)
    for grid, components, A in [
        (line, 2, row),
        (line, 2, list(row)),
        (line, 2, np.array([0.3, 0.4])),
        (line, 2, fd.fields.magnetic(line, 2, {})),
        (line, 4, np.array([row, -row, row**2])),
        (plane, 4, [0, plane.coords[0], row]),
    ]:
        eq, psi = fd.Dirac(grid, A=A, components=components), noisy(grid.shape, components)[1]
        expected = reference.times(reference.exponential(reference.potential_symbol(eq), 0.3), psi)
        step(psi, 0.3, None, A)
        assert distance(psi, expected) < 1e-14


def test_building_blocks_check_their_arguments():
    eq, psi = noisy((4, 6))
    expected = np.exp(-0.6j) * psi
    fd.kernels.potential_step(psi, 0.3, 2)
    for options, message in [
        ({"V": np.ones((6, 4))}, "shape"),
        ({"V": np.ones(24)}, "shape"),
        ({"A": np.ones((4, 6))}, "shape"),
        ({"A": 1.0}, "shape"),
        ({"A": (0, 0, 1)}, r"^A must .* got 3 for a psi of shape \(2, 4, 6\)\. Give"),
        ({"A": (0, np.ones(4))}, r"^V, mass and .* the shape \(2, 4, 6\)\. Give"),
        ({"V": np.ones((4, 6), complex)}, "real"),
        ({"mass": np.full((4, 6), np.nan)}, "finite"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            fd.kernels.potential_step(psi, 0.1, **options)
    with pytest.raises(ValueError, match="kinetic_plan"):
        fd.kernels.kinetic_step(fd.Stepper(eq, 0.1).plan, psi)
    assert distance(psi, expected) < 1e-15


def test_the_c_function_returns_the_statuses_of_its_header():
    eq, psi = noisy((16,))
    stepper = fd.Stepper(eq, 0.1)
    interface = stepper.c_interface
    status = {
        name: int(value)
        for name, value in re.findall(r"FASTDIRAC_(\w+) = (-?\d)", Path(interface.include, "fastdirac.h").read_text())
    }
    function = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(interface.function)
    right, wrong, spoilt = np.array([2, 16]), np.array([16, 2]), psi * np.inf

    def call(state, shape, steps):
        return function(interface.plan, 0 if state is None else state.ctypes.data, 2, shape.ctypes.data, steps)

    assert 0 not in status.values()
    assert call(psi, right, 1) == call(psi, right, 0) == status["OK"]
    assert call(psi, wrong, 1) == status["BAD_SHAPE"]
    assert call(psi, right, -1) == status["BAD_STEPS"]
    assert call(spoilt, right, 1) == status["BAD_STATE"]
    assert call(None, right, 1) == status["NULL_POINTER"]


@pytest.mark.slow
def test_try_advance_returns_a_status_for_each_state():
    @numba.njit(parallel=True)
    def statuses(plan, states, steps):
        result = np.zeros(len(states), np.int64)
        for i in numba.prange(len(states)):
            result[i] = fd.kernels.try_advance(plan, states[i], steps[i])
        return result

    eq, psi0 = noisy((16,))
    plan, states = fd.Stepper(eq, 0.1).plan, np.array([psi0, psi0 * np.nan, psi0, psi0])
    assert statuses(plan, states, np.array([1, 1, -1, 1])).tolist() == [1, -3, -2, 1]
    assert np.array_equal(states[2:], [psi0, fd.solve(eq, psi0, 0.1, 0.1).psi])
    assert [fd.kernels.try_advance(*each, 1) for each in [(plan, psi0.real), (plan.copy(), psi0)]] == [-1, -6]


def test_the_c_interface_keeps_its_program_alive():
    eq, psi = noisy((16,))
    expected, shape = fd.solve(eq, psi, 0.01, 0.01).psi, np.array(psi.shape)
    function, plan, _ = fd.Stepper(eq, 0.01).c_interface
    gc.collect()
    others = [fd.Stepper(eq, 0.5) for _ in range(8)]
    assert ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(function)(plan, psi.ctypes.data, 2, shape.ctypes.data, 1) == 1
    assert np.array_equal(psi, expected)
    assert pickle.loads(pickle.dumps(plan)) == plan != others[0].c_interface.plan


def test_refusals_quote_their_own_constant_steps():
    eq, psi = noisy((8,))
    stepper = fd.Stepper(eq, 0.01)
    for steps in (-1, -2, -3):
        with pytest.raises(ValueError, match=rf"^steps must .* got {steps}\.$"):
            numba.njit(advancing_by(steps))(stepper.plan, psi)


def advancing_by(steps):
    return lambda plan, psi: fd.kernels.advance(plan, psi, steps)
