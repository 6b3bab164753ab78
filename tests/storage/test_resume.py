"""A run that was cut short goes on from its checkpoint, and any other run is refused."""

import json
import os
import time

import numpy as np
import pytest
import xarray
from processes import start_program
from reference import distance
from runs import RUN, Stop, stopping_at, stored
from support import many, smooth

import fastdirac as fd
from fastdirac._solving import solution
from fastdirac._storage import archive, identity


@pytest.mark.parametrize(
    "method", [{"dt": 0.03}, {"dt": 0.03, "scheme": "S4p"}, {"tol": 1e-5}, {"scheme": "chebyshev"}]
)
def test_resume_goes_on_from_the_checkpoint(method, tmp_path):
    eq, psi0 = smooth(
        (8, 12),
        magnetic=True,
        **{} if "dt" not in method else {"V": fd.Driven((np.sin, 1)), "absorber": fd.Absorber(2)},
    )
    run, seen = {"t": 1, "save_at": RUN["save_at"]} | method, []
    expected = fd.solve(eq, psi0, save=stopping_at(None, []), **run)
    with pytest.raises(Stop):
        fd.solve(eq, psi0, save=stopping_at(0.9, []), output=tmp_path, resume=True, **run)
    assert (fd.load(tmp_path).t, fd.load(tmp_path).times.tolist()) == (0.5, [0, 0.3, 0.5])
    for _ in range(2):
        sol = fd.solve(eq, psi0, save=stopping_at(None, seen), output=tmp_path, resume=True, **run)
        assert distance(sol.psi, expected.psi) < 1e-12
        assert sol.saved["probability"] == pytest.approx(expected.saved["probability"], rel=1e-12)
        assert (sol.steps, sol.error_estimate) == (expected.steps, expected.error_estimate)
        assert sol.absorbed == fd.load(tmp_path).absorbed == pytest.approx(expected.absorbed)
    assert seen == [0.9]


@pytest.mark.parametrize("dtype", [complex, np.complex64])
def test_a_stored_run_reports_the_very_digits_of_what_was_absorbed(dtype, tmp_path):
    eq, psi0 = smooth((8, 12), absorber=fd.Absorber(2))
    members = [np.roll(psi0, shift, axis=2) for shift in range(12)]
    sol, loaded = fd.solve(eq, members, 1, 0.03, output=tmp_path, dtype=dtype), fd.load(tmp_path)
    assert sol.absorbed.min() > 0.01 and np.array_equal(loaded.absorbed, sol.absorbed)
    assert all(np.array_equal(loaded.absorbed_by[face], taken) for face, taken in sol.absorbed_by.items())


@pytest.mark.slow
@pytest.mark.parametrize("lists_members", [False, True], ids=["new", "older"])
def test_a_large_ensembles_files_are_mostly_data_and_still_tell_each_member(lists_members, tmp_path, monkeypatch):
    eq, states = many(*smooth((16,)), 1500)
    states[700] *= 1e-12
    run = {"t": 0.2, "dt": 0.1, "save_at": [0.1, 0.2], "output": tmp_path, "resume": True}
    run["save"] = ["probability", "position"]
    with monkeypatch.context() as patch:
        if lists_members:
            patch.setattr(identity, "LISTED_MEMBERS", len(states))
        fd.solve(eq, states, until=lambda psi, t: t > 0, **run)
    assert lists_members != ((tmp_path / "snapshot-000000.nc").stat().st_size < 2 * 24_000)
    scaled, turned, swapped = states.copy(), states.copy(), states[[1, 0, *range(2, len(states))]]
    scaled[700] *= 1 + 1e-6
    turned[700] *= np.exp(1e-6j)
    for other in (scaled, turned, swapped):
        with pytest.raises(ValueError, match="another psi0"):
            fd.solve(eq, other, **run)
    assert distance(fd.solve(eq, states * (1 + 1e-15), **run).psi, fd.solve(eq, states, 0.2, 0.1).psi) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("save", ["psi", "energy"])
def test_real_kills(save, tmp_path):
    arguments = {"t": 4, "dt": 0.01, "save_at": np.linspace(0, 4, 81).tolist(), "save": [save]}
    expected, delays = fd.solve(*smooth((64, 64)), **arguments), np.random.default_rng(0).uniform(0, 0.05, 6)
    for kill, delay in enumerate(delays):
        with start_program(tmp_path, "stream_a_run.py", json.dumps(arguments | {"resume": True})) as process:
            while not (tmp_path / "run" / f"snapshot-{10 * kill:06d}.nc").exists() and process.poll() is None:
                time.sleep(0.001)
            time.sleep(delay)
            process.kill()
        so_far = fd.load(tmp_path / "run")
        assert len(so_far.times) > 10 * kill
        assert distance(so_far.saved[save][:], expected.saved[save][: len(so_far.times)]) < 1e-12
    sol = fd.solve(*smooth((64, 64)), output=tmp_path / "run", resume=True, **arguments)
    assert distance(sol.psi, expected.psi) < 1e-12
    assert distance(sol.saved[save][:], expected.saved[save]) < 1e-12
    assert len(os.listdir(tmp_path / "run")) == 81 + 2  # with the checkpoint and the lock


@pytest.mark.slow
def test_a_long_leg_is_checkpointed_and_shuts_out_a_second_writer(tmp_path):
    with start_program(tmp_path, "stream_a_run.py", json.dumps({"t": 1e5, "dt": 0.01})) as process:
        try:
            while not (tmp_path / "run" / "checkpoint.nc").exists() or fd.load(tmp_path / "run").steps < 100:
                assert process.poll() is None
                time.sleep(0.1)
            with pytest.raises(BlockingIOError, match="Another process is writing"):
                fd.solve(*smooth((64, 64)), 1e5, 0.01, output=tmp_path / "run", resume=True)
        finally:
            process.kill()
    so_far = fd.load(tmp_path / "run")
    assert distance(so_far.psi, fd.solve(*smooth((64, 64)), so_far.t, 0.01).psi) < 1e-12


def test_a_checkpoint_that_is_replaced_while_it_is_loaded(tmp_path, monkeypatch):
    problem, read_state = smooth((16,)), solution.read_state
    with pytest.raises(Stop):
        fd.solve(*problem, save=stopping_at(0.9, []), output=tmp_path, **RUN)

    def after_the_run_went_on(*arguments):
        monkeypatch.undo()
        fd.solve(*problem, save=stopping_at(None, []), output=tmp_path, resume=True, **RUN)
        return read_state(*arguments)

    monkeypatch.setattr(solution, "read_state", after_the_run_went_on)
    assert fd.load(tmp_path).t == 1


def test_another_run_is_refused_and_changes_nothing(tmp_path):
    eq, psi0 = smooth((16,))
    fd.solve(eq, psi0, output=tmp_path, **RUN)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(FileExistsError, match="resume=True"):
        fd.solve(eq, psi0, output=tmp_path, **RUN)
    for change, message in [
        ({"eq": smooth((16,), eps=0.5)[0]}, "another equation"),
        ({"eq": smooth((16,), magnetic=True)[0]}, "another equation"),
        ({"eq": smooth((16,), V=eq.potentials()["V"] + 1e-8 * (np.arange(16) == 3))[0]}, "another equation"),
        ({"eq": smooth((16,), V=np.roll(eq.potentials()["V"], 1))[0]}, "another equation"),
        ({"psi0": psi0.conj()}, "another psi0"),
        ({"scheme": "S4RK"}, "another scheme .stored: S4c; given: S4RK"),
        ({"dt": 0.02}, "another dt"),
        ({"dt": None, "tol": 1e-3}, "another tol"),
        ({"t": 2}, "another t "),
        ({"save_at": [0, 0.3, 0.5, 1]}, "another save_at"),
        ({"save": ["energy"]}, "another save"),
    ]:
        with pytest.raises(ValueError, match=message):
            fd.solve(**{"eq": eq, "psi0": psi0, "output": tmp_path, "resume": True} | RUN | change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("fast", [True, False])
def test_another_pulse_is_another_equation(fast, tmp_path):
    def run(height):
        def envelope(t):
            return height * np.sin(np.pi * (t - 6.1) / 0.4) ** 2 * (6.1 < t < 6.5)

        V = fd.Driven((envelope, np.cos)) if fast else fd.TimeDependent(lambda t, x: envelope(t) * np.cos(x))
        return fd.solve(*smooth((16,), V=V), 20, 0.02, output=tmp_path, resume=True)

    assert np.array_equal(run(1).psi, run(1).psi)
    with pytest.raises(ValueError, match="another equation"):
        run(1.001)


@pytest.mark.parametrize("fixture", ["format-1", "format-1-two-ranks"])
def test_stored_runs_of_every_format_open_and_resume(fixture, tmp_path):
    """These folders were cut short after t = 0.5. They must never be written again."""
    folder = stored(fixture, tmp_path)
    arguments = {"t": 1, "dt": 0.05, "save_at": [0, 0.5, 1], "save": ["psi", {"mark": lambda psi, t: t}, "energy"]}
    expected, sol = fd.solve(*smooth((8, 4)), **arguments), fd.load(folder)
    assert (sol.t, sol.steps, sol.times.tolist()) == (0.5, 10, [0, 0.5])
    assert distance(sol.saved["psi"][:], expected.saved["psi"][:2]) < 1e-12
    assert sol.saved["energy"] == pytest.approx(expected.saved["energy"][:2])
    assert distance(fd.solve(*smooth((8, 4)), output=folder, resume=True, **arguments).psi, expected.psi) < 1e-12


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.nc")}


def test_a_run_under_the_released_absorber_resumes_under_it(tmp_path):
    eq = fd.Dirac(fd.Grid((-40, 40), 128), absorber=fd.Absorber(16), **fd.units.atomic())
    psi0, folder = fd.wave_packet(eq, 15, 1.5, 3), stored("format-1-absorber", tmp_path)
    run = {"t": 12, "dt": 0.01, "save_at": [0, 6, 12], "save": ["momentum_density", {"mark": lambda psi, t: t}]}
    expected = fd.solve(eq.replace(absorber=fd.Absorber(16, 14 / (16 * eq.eps))), psi0, **run)
    assert distance(fd.solve(eq, psi0, **run).psi, expected.psi) > 0.01
    before, resumed = fd.load(folder), fd.solve(eq, psi0, output=folder, resume=True, **run)
    assert distance(resumed.psi, expected.psi) < 1e-12
    xarray.testing.assert_allclose(fd.load(folder).to_xarray(), expected.to_xarray(), atol=1e-11)
    # It has no tallies, so what each face took is unknown.
    assert all(np.isnan(sol.absorbed_by["x+"]) for sol in (before, resumed, fd.load(folder)))
    assert resumed.absorbed == pytest.approx(expected.absorbed)


def test_format_2_opens_and_resumes(tmp_path):
    """Written on two ranks, and cut short after t = 0.5."""
    problem, folder = smooth((10, 5), V=fd.Driven((np.sin, 1))), stored("format-2-two-ranks", tmp_path)
    run = {"t": 1, "dt": 0.05, "save_at": [0.5, 1], "save": {"n": "momentum_density", "mark": lambda psi, t: t}}
    expected = fd.solve(*problem, **run)
    assert distance(fd.load(folder).saved["n"][:], expected.saved["n"][:1]) < 1e-12
    assert distance(fd.solve(*problem, output=folder, resume=True, **run).psi, expected.psi) < 1e-12
    xarray.testing.assert_allclose(fd.load(folder).to_xarray(), expected.to_xarray(), atol=1e-11)


@pytest.mark.parametrize("fast", [True, False])
def test_another_pulse_beyond_the_checkpoint_is_refused(fast, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "SMALL_STATE", 0)
    monkeypatch.setattr(archive, "SHORTEST_INTERVAL", 1e9)

    def run(height, stop=None, **where):
        def pulse(t):
            return height * np.sin(np.pi * (t - 0.3) / 0.2) ** 2 * (0.3 < t < 0.5)

        V = fd.Driven((pulse, np.cos)) if fast else fd.TimeDependent(lambda t, x: pulse(t) * np.cos(x))
        return fd.solve(*smooth((16,), V=V), save=stopping_at(stop, []), **RUN, **where)

    with pytest.raises(Stop):
        run(1, stop=0.9, output=tmp_path)
    before = contents(tmp_path)
    assert (fd.load(tmp_path).t, len(before)) == (0, 4)
    with pytest.raises(ValueError, match="another equation"):
        run(20, output=tmp_path, resume=True)
    assert contents(tmp_path) == before
    assert distance(run(1, output=tmp_path, resume=True).psi, run(1).psi) < 1e-12


def test_another_drive_beyond_a_released_checkpoint_is_refused(tmp_path):
    def run(envelope, **where):
        save = ["density", {"mark": lambda psi, t: t}]
        return fd.solve(
            *smooth((8,), V=fd.Driven((envelope, np.cos))), 1, 0.05, save_at=[0.25, 0.5, 1], save=save, **where
        )

    folder = stored("format-1-driven", tmp_path)
    before = contents(folder)
    with pytest.raises(ValueError, match="another equation"):
        run(lambda t: np.sin(t) * (1 + (t > 0.3)), output=folder, resume=True)
    assert contents(folder) == before
    assert distance(run(np.sin, output=folder, resume=True).psi, run(np.sin).psi) < 1e-12
