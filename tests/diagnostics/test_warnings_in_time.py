"""Each warning about the time step names its true cause and a fix that works. A healthy run gets none."""

import math
import re
import warnings

import numpy as np
import pytest
from reference import distance
from support import ORDERS, atom, takes
from warned import AU, bump, caught, packet, watched

import fastdirac as fd
from fastdirac import problems
from fastdirac._diagnostics import shadow
from fastdirac._diagnostics.step_check import StepCheck
from fastdirac._model.equation import model_of


def well(x):
    return -1 / np.cosh(x) ** 2


def pulse(t):
    return 30 * np.exp(-(((t - 3.123) / 0.01) ** 2))


def spot(t, x, y):
    return 2 * bump(x + 8) * bump(y) * np.cos(20 * np.pi * t)


def klein(**fields):
    return packet((-100, 100), 2048, -40, 2, 6, 90, **{"V": lambda x: 2.5 * (1 + np.tanh(2 * x))} | fields)


def at_rest(t, **fields):
    return packet((-40, 40), 256, 0, 0, 2, t, **fields)


# The problem, and the shortest and longest steps to try.
SWEEPS = {
    "Klein": (klein, 0.05, 4),
    "standard": (problems.standard_1d, 0.03, 2),
    "nonrelativistic": (lambda: problems.nonrelativistic(1 / 16), 0.001, 0.2),
    "semiclassical": (lambda: problems.semiclassical(1 / 8, h=1 / 32), 0.005, 0.5),
    "honeycomb": (lambda: problems.honeycomb_2d(1 / 8), 0.05, 1),
    "mass": (lambda: packet((-60, 60), 512, -20, 2, 3, 40, mass=lambda x: 2 * bump(x)), 0.05, 3),
    "atom": (lambda: packet((-30, 30), 256, 1, 0, 1, 6, V=well, **AU), 0.01, 2),
    "a light atom": (lambda: packet((-30, 30), 256, 1, 0, 1, 3, V=lambda x: 0.5 * well(x), **AU), 0.01, 3),
    "a fast packet": (
        lambda: packet((-10 * np.pi, 10 * np.pi), 2048, -15, 80, 2, 30, V=lambda x: 0.01 * np.cos(2 * x)),
        0.1,
        3,
    ),
    "absorber": (lambda: packet((-40, 40), 512, 10, 3, 2, 24, absorber=fd.Absorber(8)), 0.1, 12),
    "laser": (lambda: at_rest(25, A=fd.Driven((lambda t: 0.5 * np.sin(3 * t), 1))), 0.05, 4),
    "an atom in a laser": (lambda: atom(laser=True)[:3], 0.03, 3),
    "a drive in step": (
        lambda: at_rest(2, V=fd.TimeDependent(lambda t, x: np.cos(40 * np.pi * t) * bump(x))),
        0.01,
        0.4,
    ),
    "a small spot": (
        lambda: packet([(-24, 24)] * 2, 96, (-8, 0), (1, 0), 2.5, 2, V=fd.TimeDependent(spot)),
        0.02,
        0.4,
    ),
    "a pulse": (lambda: at_rest(6, V=fd.Driven((pulse, bump))), 0.01, 1),
    "a pulse in a function": (lambda: at_rest(6, V=fd.TimeDependent(lambda t, x: pulse(t) * bump(x))), 0.01, 1),
    "a pulse in math": (lambda: at_rest(6, V=fd.TimeDependent(lambda t, x: math.fabs(pulse(t)) * bump(x))), 0.01, 1),
}


def exact(eq, psi0, t, dt):
    if model_of(eq).suits_chebyshev:
        return fd.solve(eq, psi0, t, scheme="chebyshev").psi
    return fd.solve(eq, psi0, t, dt / 3, "S6RK").psi


def advised(message):
    return float(re.search(r"Use dt=([\d.e-]*\d)", message)[1])


@pytest.mark.slow
@pytest.mark.parametrize("case", SWEEPS)
def test_a_step_is_warned_of_if_and_only_if_it_is_too_long(case):
    make, shortest, longest = SWEEPS[case]
    problem, errors = make(), []
    expected = exact(*problem, shortest)
    coupling = {"mass": "mass"}.get(case, "A" if case in ("standard", "nonrelativistic", "semiclassical") else "none")
    for scheme in (name for name in ORDERS if name != "S6g" and takes(name, 1, coupling)):
        for dt in (float(f"{dt:.1g}") for dt in np.geomspace(shortest, longest, 5)):
            if scheme == "S4p" and "atom" in case and dt > 0.5:
                continue  # its processor is refused
            sol, said = watched(*problem, dt, scheme)
            errors.append(error := distance(sol.psi, expected))
            messages = [message for message in said if re.match("dt = .* error in time", message)]
            assert len(messages) == (error > 0.03) or 0.007 < error <= 0.03, (scheme, dt, error)
            if messages and scheme == "S4c":
                assert distance(fd.solve(*problem, advised(messages[0])).psi, expected) < 0.01
    assert min(errors) < 1e-3 < 0.1 < max(errors)


@pytest.mark.parametrize(
    ("problem", "dt"),
    [
        (klein, 3),
        (lambda: packet((-20, 20), 128, 0, 1, 1, 0.3, A=lambda x: 50 * bump(x / 3), **AU), 1e-3),
        (lambda: packet((-20, 20), 128, 0, 1, 1, 0.1, A=fd.Driven((np.cos, lambda x: 50 * bump(x / 3))), **AU), 1e-3),
    ],
)
def test_a_long_step_is_the_one_cause_that_is_named(problem, dt):
    (message,) = caught(*problem(), dt)
    assert message.startswith(f"dt = {dt:g} is too long")
    assert caught(*problem(), advised(message)) == []


def test_a_long_step_is_noticed_in_what_was_saved_before_an_absorber_took_it():
    eq, psi0, _ = klein(absorber=fd.Absorber(30), V=lambda x: 5 * np.exp(-((x / 10) ** 8)))
    assert "too long" in caught(eq, psi0, 600, 1.5, save_at=np.linspace(0, 600, 21), save=["probability"])[0]


def gapped_barrier(grid=None, **packet):
    grid = grid or fd.Grid((-240, 240), 1024)
    drains = fd.Absorber(64, axes=(0,))
    eq = fd.Dirac(grid, fd.fields.barrier(grid, 0.2, 20, 2), absorber=drains, **fd.units.graphene(gap=0.1))
    return eq, fd.packet_at_energy(eq, **{"center": -90, "energy": 0.25, "direction": 1, "width": 18} | packet)


@pytest.mark.parametrize(
    "ending", [{"t": 1500}, {"t": 1e5}, {"t": 1e7, "until": lambda psi, t: np.vdot(psi, psi).real < 1e-5}]
)
def test_a_long_step_is_noticed_in_what_the_drains_took(ending):
    (sol, (message,)), exact = watched(*gapped_barrier(), dt=10, scheme="S4e", **ending), 0.4949
    assert sol.absorbed_by["x+"] > exact + 0.05 and "what the drains took" in message
    sol, said = watched(*gapped_barrier(), 1500, advised(message), "S4e")
    assert said == [] and sol.absorbed_by["x+"] == pytest.approx(exact, abs=1e-4)


def test_the_member_whose_drains_are_wrong_is_named():
    grid = fd.Grid([(-240, 240), (-200, 200)], (512, 16))
    ways = [gapped_barrier(grid, center=(-90, 0), direction=(x, 0), width=(18, 35)) for x in (-1, 1)]
    (message,) = caught(ways[0][0], [psi for _, psi in ways], 1500, 10, "S4e")
    assert "too long" in message and "member 1 of" in message


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("place", [-250, 3, 170, 611])
def test_a_short_event_in_a_long_run_is_seen(place):
    """The packet crosses the barrier in a hundredth of the run."""
    problem = packet((-1024, 1024), 8192, -900, 3, 2, 1700, nu=0.1, V=lambda x: 3 * bump(2 * (x - place)))
    sol, said = watched(*problem, 1.7, "S2")
    assert distance(sol.psi, exact(*problem, None)) > 0.03 and "too long" in said[0]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("time", [7.3, 133.3])
@pytest.mark.parametrize("form", ["Driven", "TimeDependent", "math"])
def test_a_short_pulse_in_a_long_run_is_seen(time, form):
    def kick(t):
        return 25 * np.exp(-(((t - time) / 0.05) ** 2))

    function = (lambda t, x: math.fabs(kick(t)) * bump(x)) if form == "math" else lambda t, x: kick(t) * bump(x)
    V = fd.Driven((kick, bump)) if form == "Driven" else fd.TimeDependent(function)
    eq = fd.Dirac(fd.Grid((-8, 8), 128), V)
    assert "too long" in caught(eq, [1, 0], 140, 0.1 + 1e-5 * time, "S2")[0]


def test_an_error_that_cubic_terms_amplify_is_seen():
    """The uniform state is unstable, so each window alone would show a tiny error."""
    eq = fd.Dirac(fd.Grid((0, 8 * np.pi), 256), nonlinearity=fd.Cubic(density=-0.35))
    psi0 = eq.state([lambda x: 1 + 1e-3 * np.cos(x / 4) + 1e-3 * np.sin(x / 2), 0])
    sol, said = watched(eq, psi0, 120, 0.02, "S2")
    assert distance(sol.psi, fd.solve(eq, psi0, 120, 0.02, "S4RK").psi) > 0.03 and "too long" in said[-1]


@pytest.mark.parametrize(("fails", "share"), [(False, 1 / 8), (True, 2 / 5)])
def test_a_faint_gap_stretches_the_shadows_steps_unless_they_fail(fails, share, monkeypatch):
    taken = []

    class Counting(shadow.Propagator):
        def start(self, psi, steps, *span):
            if fails and self.dt > 0.03:
                raise FloatingPointError
            taken.append(steps)
            return super().start(psi, steps, *span)

    monkeypatch.setattr(shadow, "Propagator", Counting)
    monkeypatch.delattr(StepCheck, "_judge")
    assert caught(*at_rest(20, nonlinearity=fd.Cubic(scalar=-0.5)), 0.01, "S4RK") == []
    assert share / 2 < sum(taken) / 2000 < share


def test_steps_that_scatter_less_than_the_advice_would_leave_get_no_warning():
    grid, cone = fd.Grid((-240, 240), 384), fd.units.graphene(gap=0.1)
    eq = fd.Dirac(grid, fd.fields.step(grid, 0.4, 2.5), absorber=fd.Absorber(64), **cone)
    problem = eq, fd.packet_at_energy(eq, -88, 0.2, 1, 18), 160
    with pytest.warns(fd.GridWarning), warnings.catch_warnings(action="ignore", category=fd.StepWarning):
        fd.solve(*problem, 3, "S4e")
    sol, said = watched(*problem, 3, "S4e")
    assert said == [] and distance(sol.psi, fd.solve(*problem, 0.5, "S4e").psi) < 0.01


@pytest.mark.parametrize("scheme", ["S4c", "S4p", "S4e"])
def test_the_checks_change_no_result(scheme):
    problem = klein(absorber=fd.Absorber(30))
    checked, unchecked = watched(*problem, 0.2, scheme)[0], fd.solve(*problem, 0.2, scheme)
    assert distance(checked.psi, unchecked.psi) < 1e-13
    assert checked.absorbed_by == pytest.approx(unchecked.absorbed_by, abs=1e-14)


def test_a_field_that_draws_random_numbers_gets_no_shadow(monkeypatch):
    monkeypatch.delattr(shadow.Shadow, "_find_pulse")
    random = np.random.default_rng(0)
    assert caught(*at_rest(4, V=fd.Driven((lambda t: 1e-4 * random.standard_normal(), bump))), 0.05) == []


def test_a_sound_run_is_not_repeated_on_resuming(tmp_path, monkeypatch):
    monkeypatch.delattr(StepCheck, "_judge")
    for until in (lambda psi, t: t > 60, None):
        assert caught(*klein(), 0.1, until=until, output=tmp_path, resume=True) == []


def test_a_large_state_keeps_one_set_of_tables(monkeypatch):
    expected = watched(*klein(), 0.2, "S4e")
    monkeypatch.setattr(shadow, "LARGE_STATE", 0)
    sol, said = watched(*klein(), 0.2, "S4e")
    assert said == expected[1] == [] and np.array_equal(sol.psi, expected[0].psi)


def test_a_long_step_is_noticed_backwards_and_on_resuming(tmp_path):
    eq, psi0, t = klein()
    assert "too long" in caught(eq, fd.wave_packet(eq, -40, -2, 6), -t, 3, save_at=[-30])[0]

    def stop(psi, t):
        if t == 90 and not seen:
            seen.append(t)
            raise KeyboardInterrupt
        return t

    seen, run = [], {"save_at": [87, 90], "save": {"t2": stop}, "output": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        fd.solve(eq, psi0, t, 3, **run)
    assert "too long" in caught(eq, psi0, t, 3, **run)[0]


@pytest.mark.parametrize("turns", [1, 2, 7])
def test_a_resonance_with_the_rest_energy(turns):
    problem, dt = packet((-30, 30), 256, 1, 0, 1, 0, V=well, **AU)[:2], turns * np.pi * AU["eps"] ** 2
    t = dt * round(1 / dt)
    (message,) = caught(*problem, t, dt)
    assert "resonance with the rest energy" in message
    assert caught(*problem, t, advised(message)) == caught(*problem, t, 0.01) == caught(*problem, t, 1.07 * dt) == []


@pytest.mark.parametrize(
    "run",
    [
        lambda: (*klein(), 0.05),
        lambda: (*klein(V=lambda x: 5.0 * (x > 0)), 0.05),
        lambda: (*problems.standard_1d(), 0.05),
        lambda: (*problems.nonrelativistic(1 / 8), 1 / 256),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 89),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 19, "S6e"),
        lambda: (*problems.honeycomb_2d(1 / 16), 2 / 107, "S4e"),
        lambda: (*atom(laser=True)[:3], 0.02),
        lambda: (*packet((-60, 60), 512, -15, 2, 3, 25, V=bump, absorber=fd.Absorber(15), **AU), 0.01),
        lambda: (*at_rest(25, A=fd.Driven((np.sin, 0.5)), V=fd.TimeDependent(lambda t, x: well(x - t / 4))), 0.05),
    ],
)
def test_a_healthy_run_is_made_once(run, monkeypatch):
    monkeypatch.delattr(StepCheck, "_fault")
    assert not [message for message in caught(*run()) if "dt" in message]


def test_a_random_state_is_drawn_once():
    eq, random = klein()[0], np.random.default_rng(0)
    assert caught(eq, lambda x: [np.exp(-x * x / 50 + 1j * random.uniform(0, 6)), 0], 20, 0.25) == []


@pytest.mark.parametrize("kind", [fd.AccuracyWarning, fd.StepWarning])
def test_ignoring_the_warnings_saves_their_cost(kind, monkeypatch):
    monkeypatch.delattr(StepCheck, "_judge")
    monkeypatch.delattr(shadow.Shadow, "_follow")
    with warnings.catch_warnings(action="ignore", category=kind):
        assert fd.solve(*klein(), 3).steps == 30


@pytest.mark.parametrize("mass", [lambda x: 1e4 * bump(x), fd.Driven((np.cos, lambda x: 1e4 * bump(x)))])
def test_a_costly_commutator_is_named_before_the_first_step(mass):
    eq, psi0, _ = packet((-64, 64), 1024, 0, 0, 6, 0)
    with warnings.catch_warnings(action="error"), pytest.raises(fd.AccuracyWarning, match="S4RK") as raised:
        fd.solve(eq.replace(mass=mass), psi0, 0.1, dt=0.05)
    assert raised.value.steps == 0
