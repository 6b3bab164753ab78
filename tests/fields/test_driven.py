"""`Driven` fields, whose envelopes are evaluated many steps ahead and whose profiles are added up in the passes."""

import numpy as np
import pytest
from reference import distance
from support import smooth

import fastdirac as fd

pytestmark = pytest.mark.usefixtures("bounds_checks")


def both_ways(shape, name, terms):
    """The same field as a `Driven` and as a `TimeDependent`, which is evaluated on the grid at each time."""
    random = np.random.default_rng(1)
    static, *profiles = random.normal(size=(1 + terms, *[len(shape)] * (name == "A"), *shape))
    envelopes = [lambda t, n=n: np.sin((n + 1) * t + n) for n in range(terms)]

    def function(t, *coords):
        field = static + sum(envelope(t) * profile for envelope, profile in zip(envelopes, profiles, strict=True))
        return list(field) if name == "A" else field

    driven = fd.Driven(*zip(envelopes, profiles, strict=True), static=static)
    return (smooth(shape, **{name: field}) for field in (driven, fd.TimeDependent(function)))


@pytest.mark.parametrize("shape", [(64,), (37,), (16, 24), (7, 9), (8, 4, 12)], ids=str)
@pytest.mark.parametrize(("name", "terms", "scheme"), [("V", 1, "S6e"), ("A", 2, "S4RK"), ("mass", 3, "S2")])
def test_it_equals_the_field_on_the_grid(shape, name, terms, scheme):
    driven, plain = both_ways(shape, name, terms)
    assert distance(*(fd.solve(*problem, (0.3, 0.8), 0.1, scheme).psi for problem in (driven, plain))) < 1e-13


@pytest.mark.parametrize("steps", [1, 255, 256, 257, 600])
@pytest.mark.parametrize("scheme", ["S4c", "S4e"])
def test_any_count_of_steps_with_v_and_a_uniform_a(steps, scheme):
    def problem(kind):
        def field(envelope, profile):
            return fd.Driven((envelope, profile)) if kind else fd.TimeDependent(lambda t, x: envelope(t) * profile(x))

        return smooth((16,), V=field(np.sin, np.cos), A=field(np.cos, lambda x: 0.7))

    (eq, ours), (plain, theirs) = problem(True), problem(False)
    fd.Stepper(eq, -0.01, scheme).advance(ours, steps, 2.0)
    fd.Stepper(plain, -0.01, scheme).advance(theirs, steps, 2.0)
    assert distance(ours, theirs) < 1e-12


def test_each_time_is_evaluated_once_in_order_and_within_the_call():
    times = []
    eq, psi = smooth((16,), V=fd.Driven((lambda t: times.append(t) or 1.0, np.cos)))
    stepper = fd.Stepper(eq, 0.01)
    times.clear()
    stepper.advance(psi, 600, 1.0)
    assert np.allclose(times, np.linspace(1, 7, 1201), rtol=0, atol=1e-13)


@pytest.mark.parametrize("steps", [0, 100, 256, 300])
@pytest.mark.parametrize("name", ["V", "A"])
@pytest.mark.parametrize(("fault", "kind"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: np.nan, ValueError)])
def test_a_failure_ahead_waits_for_its_step(steps, name, fault, kind):
    def envelope(t):
        return np.sin(t) if t < 0.01 * (steps + 0.2) else fault()

    eq, psi = smooth((16,), **{name: fd.Driven((envelope, np.cos if name == "V" else 1))})
    stepper, expected = fd.Stepper(eq, 0.01), psi.copy()
    stepper.advance(expected, steps)
    with pytest.raises(kind) as stop:
        stepper.advance(psi, 1000)
    assert stop.value.steps == steps
    assert distance(psi, expected) < 1e-13


def test_parts_that_are_zero_change_nothing():
    A = fd.Driven((np.sin, (lambda x, y: np.cos(y), 0)), (np.cos, (0, 0)))
    plain = fd.TimeDependent(lambda t, x, y: (np.sin(t) * np.cos(y), 0))
    ours, theirs = smooth((8, 12), V=fd.Driven((np.sin, 0)), A=A), smooth((8, 12), V=0, A=plain)
    assert distance(*(fd.solve(*problem, 0.5, 0.1, "S4").psi for problem in (ours, theirs))) < 1e-13
