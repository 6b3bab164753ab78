"""The course of a run: the ends of its span, failures on the way, its progress, and `work_precision`."""

import math

import numpy as np
import pytest
from reference import distance
from support import smooth

import fastdirac as fd


@pytest.mark.parametrize("span", [(0, 2), (2, 0), (1e3, 1e3 + 2)])
@pytest.mark.parametrize("fast", [True, False])
def test_a_jump_at_an_end_costs_nothing(span, fast):
    def switch(t):
        return 1.0 * ((min(span) < t) & (t < max(span)))

    eq, psi0 = smooth(
        (32,), V=fd.Driven((switch, np.cos)) if fast else fd.TimeDependent(lambda t, x: switch(t) * np.cos(x))
    )
    static = eq.replace(V=np.cos)
    assert (
        distance(fd.solve(eq, psi0, span, tol=1e-7).psi, fd.solve(static, psi0, span, scheme="chebyshev").psi) <= 1e-7
    )
    assert fd.work_precision(eq, psi0, span, "S4c", dt=[0.1, 0.05]).orders("S4c")[1] == pytest.approx(4, abs=0.1)
    for scheme in ("S4c", "S4", "S4p"):
        assert distance(*(fd.solve(each, psi0, span, 0.05, scheme).psi for each in (eq, static))) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("span", [(0, 300), (1e6, 1e6 + 1)])
def test_a_smooth_drive_has_no_jump_at_an_end(span):
    """S4p reads the fields beyond the ends, where a jump's would be held constant."""
    eq, psi = smooth((16,), V=fd.Driven((lambda t: 50 * np.sin(t), 1)))
    expected = fd.solve(eq, psi, span, 0.125, "S4p").psi
    fd.Stepper(eq, 0.125, "S4p").advance(psi, round(8 * np.ptp(span)), span[0])
    assert distance(psi, expected) < 1e-12  # solve pauses on its way, which changes the rounding


def test_an_envelope_need_not_be_defined_past_the_end():
    eq, psi0 = smooth((16,), V=fd.Driven((lambda t: math.sqrt(t * (0.7 - t)), 1)))
    assert fd.solve(eq, psi0, 0.7, 0.01).steps == 70
    with pytest.raises(ValueError, match="outside the span"):
        fd.solve(eq, psi0, 0.7, 0.01, "S4p")


@pytest.mark.parametrize("shape", [(16,), (17,), (8, 12), (7, 9)], ids=str)
def test_a_state_that_turns_non_finite_stops_the_run(shape):
    A = [fd.Driven((lambda t: 1e200 * (t > 0.52), 1))] * len(shape)
    eq, psi0 = smooth(shape, V=None, A=A)
    with pytest.raises(FloatingPointError, match=r"non-finite by t = 0\.6"):
        fd.solve(eq, psi0, 5, 0.1, "S4c" if len(shape) == 1 else "S4RK")


@pytest.mark.parametrize("shape", [(16,), (17,), (8, 12), (7, 9)], ids=str)
@pytest.mark.parametrize("scheme", ["S1", "S2"])
def test_an_overflow_at_one_point_of_the_last_stage_is_reported(shape, scheme):
    spike = np.zeros(shape)
    spike.flat[3] = 1e200
    A = spike if scheme == "S1" else fd.Driven((lambda t: 1.0 * (t > 0.09), spike))
    eq, psi = smooth(shape, V=None, A=[A] * len(shape))
    with pytest.raises(FloatingPointError, match=r"non-finite by t = 0\.1"):
        fd.Stepper(eq, 0.1, scheme).advance(psi, 1)


def test_a_failing_potential_leaves_a_whole_step():
    eq, psi0 = smooth((16,), V=fd.TimeDependent(lambda t, x: np.cos(x) * (t if t < 0.52 else np.nan)))
    with pytest.raises(ValueError, match=r"V at t = 0\.55 must be finite") as raised:
        fd.solve(eq, psi0, 5, 0.1, save_at=[0.2, 4])
    stop = raised.value
    assert (stop.t, stop.steps, stop.solution.times.tolist()) == (pytest.approx(0.5), 5, [0.2])
    assert distance(stop.psi, fd.solve(eq, psi0, 0.5, 0.1).psi) < 1e-14


def test_progress_is_silent_unless_asked(capsys):
    fd.solve(*smooth((16,)), 1, 0.1)
    assert capsys.readouterr() == ("", "")
    fd.solve(*smooth((16,)), 1, 0.1, progress=True)
    assert "10/10" in capsys.readouterr().err


def test_work_precision():
    eq, psi0 = smooth((32,), magnetic=True)
    result = fd.work_precision(eq, psi0, 1, ["s2", "S4c", "chebyshev"], dt=[0.1, 0.05])
    assert result.orders("S2")[1] == pytest.approx(2, abs=0.05)
    assert result.errors["S4c"][0] == pytest.approx(
        distance(fd.solve(eq, psi0, 1, 0.1).psi, fd.solve(eq, psi0, 1, 1e-3).psi), rel=1e-3
    )
    assert all(result.times["S4c"] > 0)
    assert len(str(result).splitlines()) == 6
    assert set(fd.work_precision(eq, psi0, 1).errors) == set(fd.SCHEMES) - {"S6g", "S6e"}
    driven = fd.Dirac(eq.grid, fd.Driven((np.sin, np.cos)))
    assert fd.work_precision(driven, psi0, 1, "S4c").orders("S4c")[1] == pytest.approx(4, abs=0.25)
