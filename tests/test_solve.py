import math

import numpy as np
import pytest
from reference import distance
from support import REGIMES, smooth

import fastdirac as fd
from fastdirac import problems


@pytest.mark.parametrize("scheme", [None, "S4c", "S4", "S4p", "S6RK"])
@pytest.mark.parametrize("regime", REGIMES)
def test_tolerance_is_met(regime, scheme):
    eq, psi0, t = REGIMES[regime]()
    exact = fd.solve(eq, psi0, t, scheme="chebyshev").psi
    for tol in 10.0 ** -np.arange(3, 10, 1 if scheme is None else 3):
        sol = fd.solve(eq, psi0, t, tol=tol, scheme=scheme)
        assert distance(sol.psi, exact) <= tol
        assert 0 < sol.error_estimate <= tol
        assert sol.scheme == (scheme or sol.scheme)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("times", [[2.1, 5], [1.97], np.linspace(0, 5, 201)])
def test_tolerance_with_a_pulse_and_saved_times(times, tol):
    eq, psi0 = smooth((64,), A=fd.Driven((lambda t: 3 * np.exp(-((t - 2) ** 2) * 30), np.cos)))
    exact, sol = fd.solve(eq, psi0, 5, 0.005, "S6RK", save_at=times), fd.solve(eq, psi0, 5, tol=tol, save_at=times)
    assert max(map(distance, [sol.psi, *sol.saved["psi"]], [exact.psi, *exact.saved["psi"]])) <= tol


@pytest.mark.parametrize("scheme", [None, "S2", "S4c"])
@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
def test_tolerance_where_a_rough_potential_lowers_the_order(scheme, tol):
    eq = fd.Dirac(fd.Grid((-20, 20), 512), V=lambda x: 4.0 * (abs(x) < 1))
    psi0 = fd.wave_packet(eq, -5, 2, 1)
    assert (
        distance(fd.solve(eq, psi0, 6, tol=tol, scheme=scheme).psi, fd.solve(eq, psi0, 6, scheme="chebyshev").psi)
        <= tol
    )


@pytest.mark.parametrize("start", [6, 11.1, 17.35])
@pytest.mark.parametrize("fast", [True, False])
def test_tolerance_finds_a_short_pulse(start, fast):
    def envelope(t):
        return 8 * np.sin(np.pi * (t - start) / 0.25) ** 4 * (start < t < start + 0.25)

    V = fd.Driven((envelope, np.cos)) if fast else fd.TimeDependent(lambda t, x: envelope(t) * np.cos(x))
    eq, psi0 = smooth((48,), V=V)
    assert distance(fd.solve(eq, psi0, 30, tol=1e-5).psi, fd.solve(eq, psi0, 30, 0.005, "S6RK").psi) <= 1e-5


@pytest.mark.parametrize(("when", "background", "fast"), [(100, 0, True), (77.777, 1, True), (13.131, 0.5, False)])
def test_tolerance_with_a_very_short_pulse(when, background, fast):
    """A uniform V only turns the phase, by its integral."""
    end = 200 if fast else 25

    def envelope(t):
        return 100 * np.exp(-(((t - when) / 0.005) ** 2)) + background * np.cos(np.pi * t / end)

    eq, psi0 = smooth((16,), V=fd.Driven((envelope, 1)) if fast else fd.TimeDependent(lambda t, x: envelope(t)))
    exact = fd.solve(eq.replace(V=0), psi0, end, end).psi * np.exp(-0.5j * np.sqrt(np.pi) / eq.delta)
    assert distance(fd.solve(eq, psi0, end, tol=1e-3).psi, exact) <= 1e-3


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


@pytest.mark.parametrize("span", [(0, 300), (1e6, 1e6 + 1)])
def test_a_smooth_drive_has_no_jump_at_an_end(span):
    """S4p reads the fields beyond the ends, where a jump's would be held constant."""
    eq, psi = smooth((16,), V=fd.Driven((lambda t: 50 * np.sin(t), 1)))
    expected = fd.solve(eq, psi, span, 0.125, "S4p").psi
    fd.Stepper(eq, 0.125, "S4p").advance(psi, round(8 * np.ptp(span)), span[0])
    assert distance(psi, expected) < 1e-12  # solve pauses on its way, which changes the rounding


@pytest.mark.parametrize("when", [1.3, 4.1])
def test_tolerance_refuses_a_jump_in_time(when):
    eq, psi0 = smooth((32,), V=fd.Driven((lambda t: t > when, np.cos), (np.sin, 1)))
    with pytest.raises(ValueError, match=f"jump at t = {when}"):
        fd.solve(eq, psi0, 5, tol=1e-4)


@pytest.mark.parametrize(("absorber", "scheme", "t"), [(fd.Absorber(8), None, 60), (None, "S4p", 15)])
def test_tolerance_at_a_square_barrier(absorber, scheme, t):
    eq = fd.Dirac(fd.Grid((-40, 40), 512), V=lambda x: 3.0 * (abs(x - 10) < 5), absorber=absorber)
    psi0 = fd.wave_packet(eq, 0, 1, 2)
    assert distance(fd.solve(eq, psi0, t, tol=1e-4, scheme=scheme).psi, fd.solve(eq, psi0, t, 0.01, "S6RK").psi) <= 1e-4


def test_an_envelope_need_not_be_defined_past_the_end():
    eq, psi0 = smooth((16,), V=fd.Driven((lambda t: math.sqrt(t * (0.7 - t)), 1)))
    assert fd.solve(eq, psi0, 0.7, 0.01).steps == 70
    with pytest.raises(ValueError, match="outside the span"):
        fd.solve(eq, psi0, 0.7, 0.01, "S4p")


def test_tolerance_at_the_extremes():
    eq, psi0, t = problems.standard_1d()
    with pytest.raises(ValueError, match="round-off"):
        fd.solve(eq, psi0, t, tol=1e-15)
    assert fd.solve(eq, psi0, 0, tol=1e-6).steps == 0
    assert not fd.solve(eq, 0 * psi0, t, tol=1e-3).psi.any()
    assert distance(fd.solve(eq, fd.solve(eq, psi0, t, tol=1e-4).psi, (t, 0), tol=1e-4).psi, psi0) < 2e-4


@pytest.mark.parametrize("scheme", ["S4c", "S4p", "chebyshev"])
@pytest.mark.parametrize("times", [[0, 0.25, 0.25, 1], [0.123, 0.9], np.linspace(0, 1, 11), []])
@pytest.mark.parametrize("direction", [1, -1])
def test_saved_times_are_hit(times, direction, scheme):
    eq, psi0 = smooth((32,))
    times = direction * np.array(times, float)
    sol = fd.solve(eq, psi0, direction, 0.01, scheme, save_at=times)
    assert np.array_equal(sol.times, times)
    for t, psi in zip([*times, direction], [*sol.saved.get("psi", []), sol.psi], strict=True):
        assert distance(psi, fd.solve(eq, psi0, t, scheme="chebyshev").psi) < 1e-8


def test_only_the_final_state_is_kept_by_default():
    sol = fd.solve(*smooth((32,)), 1, 0.1)
    assert sol.times.tolist() == [1]
    assert list(sol.saved) == ["psi"]
    assert np.shares_memory(sol.saved["psi"], sol.psi)


def test_saving_by_name_and_by_function():
    eq, psi0 = smooth((8, 12))
    names = ["density", "current", "probability", "energy", "position", "momentum", "spin", "momentum_density"]
    mine = {"late": lambda psi, t: t and 1j * t, "left": ("probability", lambda x, y: x < 3), "rho": eq.density}
    sol = fd.solve(eq, psi0, 1, 0.1, save_at=[0, 1], save=[*names, mine])
    for name in names:
        assert np.array_equal(sol.saved[name], [getattr(eq, name)(psi) for psi in (psi0, sol.psi)])
    assert np.array_equal(sol.saved["rho"], sol.saved["density"])
    assert sol.saved["late"].tolist() == [0, 1j]
    assert sol.saved["left"][1] == eq.probability(sol.psi, [(0, 3), (0, 7)])
    with pytest.raises(ValueError, match="read-only"):
        fd.solve(eq, psi0, 1, 0.1, save={"vandal": lambda psi, t: psi.fill(0)})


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
    assert set(fd.work_precision(eq, psi0, 1).errors) == set(fd.SCHEMES) - {"S6g"}
    driven = fd.Dirac(eq.grid, fd.Driven((np.sin, np.cos)))
    assert fd.work_precision(driven, psi0, 1, "S4c").orders("S4c")[1] == pytest.approx(4, abs=0.25)
