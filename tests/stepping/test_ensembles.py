"""An ensemble gives what its members would give alone."""

import pickle

import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
import xarray
from reference import distance, strang
from runs import RUN, Stop, stopping_at, stored
from support import many, smooth

import fastdirac as fd
from fastdirac._stepping import propagator

pytestmark = pytest.mark.usefixtures("bounds_checks")

DRIVEN = {"V": fd.Driven((np.sin, lambda x, *rest: np.cos(x)), static=0.3)}
LASER = {"A": fd.Driven((np.sin, 1))}
MOVING = {"V": fd.TimeDependent(lambda t, x: np.cos(x - t))}
SOLER = {"nonlinearity": fd.Cubic(scalar=-0.2), "magnetic": True, "absorber": fd.Absorber(1)}


def worst(ours, theirs):
    return max(map(distance, ours, theirs))


def one_by_one(stepper, states, steps, t=0.0):
    states = states.copy()
    for psi in states:
        stepper.advance(psi, steps, t)
    return states


class TestSteps:
    @pytest.mark.parametrize(
        ("shape", "options", "scheme"),
        [
            ((64,), {"magnetic": True}, "S4c"),
            ((64,), DRIVEN, "S4e"),
            ((64,), {"mass": np.cos}, "S4c"),
            ((64,), {}, "chebyshev"),
            ((50,), {}, "S4p"),
            ((50,), DRIVEN, "S4c"),
            ((50,), LASER, "S6e"),
            ((50,), SOLER, "S4RK"),
            ((16, 12), DRIVEN, "S4c"),
            ((16, 12), {"magnetic": True}, "S4c"),
            ((7, 9), DRIVEN, "S4e"),
            ((8, 4, 4), {}, "S2"),
        ],
    )
    def test_each_member_equals_its_run_alone(self, shape, options, scheme):
        eq, states = many(*smooth(shape, **options), 37)
        states[5] *= 1e-9  # a series must converge for the smallest too
        stepper = fd.Stepper(eq, 0.01, scheme)
        expected = one_by_one(stepper, states, 300, t=0.5)
        assert stepper.advance(states, 300, t=0.5) == pytest.approx(3.5)
        assert worst(states, expected) < 1e-12

    @pytest.mark.parametrize(
        ("points", "options", "scheme"),
        [
            (16, {}, "S1"),
            (64, {"magnetic": True, "components": 4}, "S4c"),
            (64, MOVING, "S6e"),
            (80, SOLER, "S4RK"),
            (384, LASER, "S4e"),
            (1024, DRIVEN, "S4c"),
            (2048, {}, "S2"),
        ],
    )
    def test_so_it_does_in_bundles(self, points, options, scheme, monkeypatch):
        monkeypatch.setattr(propagator, "bundles_pay", lambda *_: True)
        eq, states = many(*smooth((points,), **options), 19)
        stepper = fd.Stepper(eq, 0.01, scheme)
        assert stepper._propagator.bundled
        for steps in (1, 20):
            expected = one_by_one(stepper, states, steps)
            stepper.advance(states, steps)
            assert worst(states, expected) < 1e-13

    @pytest.mark.parametrize("count", [0, 1, 2, 3, 8, 31, 64, 257])
    @pytest.mark.parametrize("threads", [1, 2])
    def test_any_count_from_python_and_from_numba(self, count, threads):
        eq, states = many(*smooth((64,)), count + 1)
        stepper, untouched = fd.Stepper(eq, 0.01, "S2", threads), states[-1].copy()
        expected = strang(eq, states[0], 0.01, 40), one_by_one(stepper, states[:-1], 40)
        stepper.advance(states[:-1], 20)
        advance(stepper.plan, states[:-1], 20)
        assert np.array_equal(states[-1], untouched)
        assert not count or (distance(states[0], expected[0]) < 1e-13 and worst(states, expected[1]) < 1e-13)

    @pytest.mark.parametrize("count", [3, 17])
    def test_states_that_threads_would_share(self, count):
        eq, states = many(*smooth((128, 64)), count)
        stepper = fd.Stepper(eq, 0.01, threads=2)
        expected = one_by_one(stepper, states, 9)
        stepper.advance(states, 9)
        assert worst(states, expected) < 1e-14

    def test_single_precision(self):
        eq, states = many(*smooth((256,)), 63)
        single = fd.solve(eq, states, 0.5, 0.05, dtype=np.complex64).psi
        assert single.dtype == np.complex64
        assert worst(single, fd.solve(eq, states, 0.5, 0.05).psi) < 3e-6

    def test_the_fields_are_evaluated_once_for_all(self):
        def calls(count):
            times = []
            eq, states = many(*smooth((64,), V=fd.TimeDependent(lambda t, x: times.append(t) or np.cos(x))), count)
            stepper = fd.Stepper(eq, 0.01)
            stepper.advance(states, 1)
            times.clear()
            stepper.advance(states, 30)
            return times

        assert calls(64) == calls(1)

    @pytest.mark.parametrize(("points", "scheme"), [(64, "S4c"), (64, "S4e"), (50, "S2")])
    def test_a_failing_potential_leaves_all_at_one_step(self, points, scheme):
        eq, states = many(*smooth((points,), V=fd.Driven((lambda t: 1 / (t < 0.305), np.cos))), 63)
        stepper = fd.Stepper(eq, 0.01, scheme)
        expected = one_by_one(stepper, states, 30)
        with pytest.raises(ZeroDivisionError) as stop:
            stepper.advance(states, 99)
        assert stop.value.steps == 30
        assert worst(states, expected) < 1e-13

    def test_one_bad_member_leaves_all_untouched(self):
        eq, states = many(*smooth((64,)), 64)
        states[41, 1, 7] = np.nan
        stepper, before = fd.Stepper(eq, 0.01), states.copy()
        with pytest.raises(ValueError, match=r"(?s)must be finite.*member 41"):
            stepper.advance(states, 100)
        assert fd.kernels.try_advance(stepper.plan, states, 100) == -3
        assert np.array_equal(states, before, equal_nan=True)

    def test_wrong_shapes(self):
        eq, states = many(*smooth((16,)), 3)
        stepper = fd.Stepper(eq, 0.01)
        with pytest.raises(ValueError, match=r"Each member of psi must have shape \(2, 16\), got \(3, 16\)"):
            stepper.advance(states.swapaxes(0, 1).copy(), 1)
        assert [fd.kernels.try_advance(stepper.plan, x.copy(), 1) for x in (states[None], states[..., 1:])] == [-1, -1]
        with pytest.raises(ValueError, match="at least one state"):
            fd.solve(eq, states[:0], 1, 0.1)
        for function in (fd.space_error, fd.work_precision):
            with pytest.raises(ValueError, match="takes one state, got an ensemble of 3"):
                function(eq, states, 1, dt=0.1)
        with pytest.raises(MemoryError, match="An ensemble of 1000000000 states"):
            fd.solve(eq, np.broadcast_to(states[0], (10**9, 2, 16)), 1, 0.1)


@numba.njit
def advance(plan, states, steps):
    fd.kernels.advance(plan, states, steps)


SAVE = ["psi", "density", "current", "momentum_density", "probability", "absorbed", "energy", "position", "momentum"]
SAVE += [
    "spin",
    "autocorrelation",
    {"left": ("probability", lambda x, *_: x < 3), "peak": lambda psi, t: abs(psi).max()},
]


class TestRuns:
    @pytest.mark.slow(keep=1)
    @pytest.mark.parametrize(("shape", "count"), [((16,), 16), ((16,), 2), ((8, 12), 1), ((64, 64), 3)], ids=str)
    def test_all_that_is_saved_has_the_axis(self, shape, count, tmp_path):
        eq, states = many(*smooth(shape, absorber=fd.Absorber(2), **DRIVEN), count)
        alone = [fd.solve(eq, psi, save=SAVE, **RUN) for psi in states]
        expected = xarray.concat([sol.to_xarray() for sol in alone], "member").transpose("t", "member", ...)
        fd.solve(eq, list(states), save=SAVE, output=tmp_path, **RUN)
        for sol in (pickle.loads(pickle.dumps(fd.solve(eq, states, save=SAVE, **RUN))), fd.load(tmp_path)):
            assert sol.members == count
            assert worst(sol.psi, [each.psi for each in alone]) < 1e-13
            assert sol.absorbed == pytest.approx([each.absorbed for each in alone])
            xarray.testing.assert_allclose(sol.to_xarray(), expected, atol=1e-11, rtol=1e-11)

    def test_so_have_the_methods(self):
        eq, states = many(*smooth((8, 12), magnetic=True), 2)
        names = "density", "current", "probability", "energy", "position", "momentum", "momentum_density", "spin"
        for method in [*(getattr(eq, name) for name in (*names, "hamiltonian")), lambda psi: fd.project(eq, psi, -1)]:
            assert np.array_equal(method(states), [method(psi) for psi in states])

    def test_a_labelled_one(self):
        eq, states = many(*smooth((8, 12)), 2)
        labelled = fd.solve(eq, states, 0, 0.1).to_xarray().psi[0].transpose("y", "component", "member", "x")
        assert np.array_equal(eq.state(labelled), states)
        with pytest.raises(ValueError, match="must not have the dimension t"):
            eq.state(labelled.rename(member="t", t="time"))

    @pytest.mark.parametrize("save_at", [None, [0.5, 1]])
    def test_the_tolerance_holds_for_a_small_and_hard_member(self, save_at):
        eq, psi = smooth((64,), **DRIVEN)
        states = [psi, 1e-8 * psi * np.exp(15j * eq.grid.coords[0]), 0 * psi]
        sol = fd.solve(eq, states, 1, scheme="S2", tol=1e-4, save_at=save_at)
        error = worst(sol.psi[:2], fd.solve(eq, states, 1, 1e-3, "S6RK").psi[:2])
        assert 1e-5 < error < sol.error_estimate <= 1e-4

    def test_a_run_resumes_only_with_the_same_members(self, tmp_path):
        eq, states = many(*smooth((64,), **DRIVEN), 16)
        states[3] *= 1e-14
        run = RUN | {"scheme": "S4e", "output": tmp_path, "resume": True}
        with pytest.raises(Stop):
            fd.solve(eq, states, save=stopping_at(0.9, []), **run)
        other = states.copy()
        other[3] *= 2
        for given, message in [(other, "psi0"), (states[:8], "number of states"), (states[0], "number of states")]:
            with pytest.raises(ValueError, match=f"another {message}"):
                fd.solve(eq, given, save=stopping_at(None, []), **run)
        resumed = fd.solve(eq, states, save=stopping_at(None, []), **run)
        assert worst(resumed.psi, fd.solve(eq, states, scheme="S4e", **RUN).psi) < 1e-12

    def test_format_5_opens_and_resumes(self, tmp_path):
        """An ensemble with cubic terms, cut short after t = 0.5."""
        problem, folder = many(*smooth((16,), **SOLER), 3), stored("format-5-ensemble", tmp_path)
        run = {"t": 1, "dt": 0.05, "save_at": [0, 0.25, 0.5, 1], "save": ["density", "autocorrelation"]}
        run["save"].append(stopping_at(None, []))
        expected, so_far = fd.solve(*problem, **run), fd.load(folder)
        xarray.testing.assert_allclose(so_far.to_xarray(), expected.to_xarray().isel(t=slice(3)), atol=1e-11)
        assert so_far.spectrum()[1].shape[0] == len(so_far.absorbed) == so_far.members == 3
        with pytest.raises(ValueError, match="another nonlinearity"):
            fd.solve(problem[0].replace(nonlinearity=None), problem[1], output=folder, resume=True, **run)
        assert distance(fd.solve(*problem, output=folder, resume=True, **run).psi, expected.psi) < 1e-12

    def test_pictures(self, tmp_path):
        sol = fd.solve(*many(*smooth((16,)), 16), save=["density", "energy"], **RUN)
        assert np.allclose(sol.plot(member=2).collections[0].get_array(), sol.saved["density"][:, 2])
        assert np.allclose([line.get_ydata() for line in sol.plot("energy").lines], sol.saved["energy"].T)
        assert sol.animate(tmp_path / "one.gif").get_title() == "t = 0.9, member 0"
        with pytest.raises(ValueError, match="from 0 to 15"):
            sol.plot(member=16)
        plt.close("all")


@pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
class TestWarnings:
    EQ = fd.Dirac(fd.Grid((-40, 40), 256), V=lambda x: 0.5 * np.exp(-(x**2)))

    def packets(self, *last):
        return [fd.wave_packet(self.EQ, -10, p, 2) for p in np.linspace(0.5, 1, 20)] + list(last)

    def test_none_without_cause(self):
        assert fd.solve(self.EQ, self.packets(), 20, 0.1).members == 20

    @pytest.mark.parametrize(("center", "momentum", "cause"), [(25, 3, "wraps round"), (-10, 8.8, "does not resolve")])
    def test_one_for_each_cause_that_names_the_member(self, center, momentum, cause):
        odd = 1e-6 * fd.wave_packet(self.EQ, center, momentum, 2)
        with pytest.warns(
            fd.AccuracyWarning, match=f"{cause}.*member 20 of the ensemble, and so far in 1 more"
        ) as seen:
            fd.solve(self.EQ, self.packets(odd, odd), 20, 0.05)
        assert len(seen) == 1

    def test_a_step_that_only_one_member_finds_too_long(self):
        eq = self.EQ.replace(V=lambda x: 3 * np.exp(-((x - 20) ** 2)))
        with pytest.warns(fd.AccuracyWarning, match=r"too long.*member 20 of the ensemble\."):
            fd.solve(eq, self.packets(1e-6 * fd.wave_packet(eq, 16, 1, 2)), 8, 1, "S2")
