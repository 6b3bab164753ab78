"""The protocol by which observers look at a run."""

import numpy as np
import pytest
from reference import distance
from runs import Stop
from support import smooth

import fastdirac as fd
from fastdirac._integrators import select
from fastdirac._model import model_of
from fastdirac._running import Integration, Method, Observer, Schedule
from fastdirac._stepping import EngineOptions

EQ, PSI0 = smooth((32,))


def integration(scheme, save_at=None):
    model = model_of(EQ)
    method = Method(select(scheme, model), 0.1)
    return Integration(model, PSI0.copy(), Schedule.read(2, save_at), method, EngineOptions())


class Diary(Observer):
    def __init__(self, every, stops_at=None, fails_at=None):
        self.every, self.stops_at, self.fails_at = every, stops_at, fails_at
        self.events, self.states = [], {}

    def steps_until_due(self, run):
        return self.every - run.steps % self.every

    def at_pause(self, run):
        self.events.append(run.steps)
        self.states[run.steps] = run.state().psi.copy()
        if run.steps == self.fails_at:
            raise Stop
        if run.steps == self.stops_at:
            run.stop()

    def at_save_time(self, run, index):
        self.events.append(f"save {index}")

    def at_end(self, run):
        self.events.append(f"end at {run.steps}")

    def at_failure(self, stop):
        self.events.append(f"failure at {stop.steps}")


def true_state(scheme, steps):
    fd.Stepper(EQ, 0.1, scheme).advance(psi := PSI0.copy(), steps)
    return psi


def test_the_run_pauses_whenever_any_observer_is_due():
    first, second = Diary(8), Diary(15)
    integration("S2", save_at=[0, 1.2]).run(first, second)
    assert first.events == second.events == ["save 0", 0, 8, "save 1", 12, 15, 16, "end at 20"]


@pytest.mark.parametrize("scheme", ["S4c", "S4e", "S6e", "magnus"])
def test_an_observer_sees_true_states_and_changes_nothing(scheme):
    (run := integration(scheme)).run(diary := Diary(5))
    assert list(diary.states) == [0, 5, 10, 15]
    for steps, psi in (diary.states | {20: run.psi}).items():
        assert distance(psi, true_state(scheme, steps)) < 1e-13


@pytest.mark.parametrize("scheme", ["S4c", "S6e"])
def test_a_run_that_is_stopped_or_fails_is_left_at_a_true_state(scheme):
    (run := integration(scheme)).run(diary := Diary(5, stops_at=10))
    assert diary.events[-2:] == [10, "end at 10"]
    with pytest.raises(Stop) as raised:
        integration(scheme).run(diary := Diary(5, fails_at=10))
    assert diary.events[-2:] == [10, "failure at 10"]
    assert np.allclose([run.psi, raised.value.psi], true_state(scheme, 10), atol=1e-13, rtol=0)
