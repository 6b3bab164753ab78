import errno
import fcntl
import json
import os
import pickle
import shutil
import stat
import sys
import time
import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray
from processes import run_program, start_program
from reference import distance
from support import ROOT, smooth

import fastdirac as fd
from fastdirac._running.storage import archive

RUN = {"t": 1, "dt": 0.03, "save_at": [0, 0.3, 0.5, 0.9]}
EVERYTHING = ["psi", "density", "current", "momentum_density", "energy", "position", "spin"]


class Stop(Exception):
    pass


def stopping_at(when, seen):
    def mark(psi, t):
        seen.append(t)
        if t == when:
            raise Stop
        return t > 0.4

    return {"mark": mark, "probability": "probability"}


@pytest.mark.parametrize("shape", [(16,), (3,), (8, 12), (4, 3, 5)], ids=str)
def test_the_disk_holds_what_memory_does(shape, tmp_path):
    eq, psi0 = smooth(shape)
    save = [
        *EVERYTHING,
        {"flag": lambda psi, t: t > 0.4, "ψ corner": lambda psi, t: psi.ravel()[:2], "count": lambda psi, t: 7},
    ]
    expected, streamed = (
        fd.solve(eq, psi0, save=save, **RUN),
        fd.solve(eq, psi0, save=save, output=tmp_path / "new" / "run", **RUN),
    )
    for sol in (streamed, fd.load(tmp_path / "new" / "run"), pickle.loads(pickle.dumps(streamed))):
        assert (sol.t, sol.steps, sol.scheme, sol.dt, sol.grid) == (1, expected.steps, "S4c", expected.dt, eq.grid)
        assert distance(sol.psi, expected.psi) < 1e-14
        xarray.testing.assert_allclose(sol.to_xarray(), expected.to_xarray(), atol=1e-12, rtol=0)
        assert all(sol.saved[name].dtype == expected.saved[name].dtype for name in expected.saved)
    files = [xarray.load_dataset(path, engine="h5netcdf") for path in sorted(tmp_path.rglob("snapshot-*.nc"))]
    assert files[0].attrs.items() >= {"format_version": 2, "eps": eq.eps, "scheme": "S4c"}.items()
    xarray.testing.assert_allclose(
        xarray.concat(files, "t").drop_vars("flag"), expected.to_xarray().drop_vars("flag"), atol=1e-12
    )


def test_snapshots_index_like_an_array(tmp_path):
    lazy = fd.solve(*smooth((8, 12)), output=tmp_path, **RUN).saved["psi"]
    whole = np.asarray(lazy)
    assert lazy.shape == whole.shape == (4, 2, 8, 12)
    for key in (
        -1,
        np.int64(2),
        slice(1, None, 2),
        [3, 0],
        np.s_[:, 1, ::2],
        np.s_[1, ..., 3],
        np.s_[..., 0],
        np.s_[[0, 1], [1, 0]],
        np.s_[4:],
    ):
        assert np.array_equal(lazy[key], whole[key])
    assert np.array_equal(list(lazy), whole)


def test_memory_does_not_grow_with_the_snapshots(tmp_path):
    eq, psi0 = smooth((128, 128))
    fd.solve(eq, psi0, 0.1, 0.01, output=tmp_path / "warm")
    tracemalloc.start()
    try:
        fd.solve(eq, psi0, 1, 0.01, save_at=np.linspace(0, 1, 41), output=tmp_path / "run")
        assert fd.load(tmp_path / "run").saved["psi"][20].shape == psi0.shape
        assert tracemalloc.get_traced_memory()[1] < 20 * psi0.nbytes
    finally:
        tracemalloc.stop()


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
        assert sol.absorbed == pytest.approx(fd.load(tmp_path).absorbed) == pytest.approx(expected.absorbed)
    assert seen == [0.9]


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


@pytest.mark.parametrize("room", [0, 3000, 40000])
def test_a_full_disk(room, tmp_path):
    run_program(tmp_path, "fill_the_disk.py", room, json.dumps(RUN))
    assert fd.load(tmp_path / "run").times.tolist() == [0, 0.3]
    sol = fd.solve(
        *smooth((64, 64)), save=["psi", {"t2": lambda psi, t: t}], output=tmp_path / "run", resume=True, **RUN
    )
    assert distance(sol.saved["psi"][:], fd.solve(*smooth((64, 64)), **RUN).saved["psi"]) < 1e-12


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


def flip_a_bit_of_psi(path):
    with h5py.File(path) as file:
        offset = file["psi"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 9] ^= 1
    path.write_bytes(data)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize("name", ["checkpoint.nc", "snapshot-000001.nc", "snapshot-000003.nc"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (os.unlink, "missing"),
        (lambda path: os.truncate(path, path.stat().st_size - 10), "damaged"),
        (lambda path: path.write_bytes(pickle.dumps(print)), "damaged"),
        (flip_a_bit_of_psi, "damaged"),
        (make_newer, "newer format version 99.*Upgrade"),
    ],
)
def test_a_harmed_file_is_named(name, harm, message, tmp_path):
    fd.solve(*smooth((16,)), output=tmp_path, **RUN)
    harm(tmp_path / name)
    with pytest.raises(OSError, match=f"{name}.*{message}"):
        np.asarray(fd.load(tmp_path).saved["psi"])


def test_bad_places_and_names(tmp_path):
    with pytest.raises(FileNotFoundError, match="no run"):
        fd.load(tmp_path)
    with pytest.raises(ValueError, match="Rename"):
        fd.solve(*smooth((16,)), 1, 0.1, save={"x": "position"}, output=tmp_path / "run")
    assert not any(tmp_path.iterdir())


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


def stored(fixture, folder):
    return shutil.copytree(ROOT / "tests" / "stored" / fixture, folder / "run")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.nc")}


def test_a_run_under_the_released_absorber_resumes_under_it(tmp_path):
    eq = fd.Dirac(fd.Grid((-40, 40), 128), absorber=fd.Absorber(16), **fd.units.atomic())
    psi0, folder = fd.wave_packet(eq, 15, 1.5, 3), stored("format-1-absorber", tmp_path)
    run = {"t": 12, "dt": 0.01, "save_at": [0, 6, 12], "save": ["momentum_density", {"mark": lambda psi, t: t}]}
    expected = fd.solve(eq.replace(absorber=fd.Absorber(16, 14 / (16 * eq.eps))), psi0, **run)
    assert distance(fd.solve(eq, psi0, **run).psi, expected.psi) > 0.01
    assert distance(fd.solve(eq, psi0, output=folder, resume=True, **run).psi, expected.psi) < 1e-12
    xarray.testing.assert_allclose(fd.load(folder).to_xarray(), expected.to_xarray(), atol=1e-11)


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


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("reader", [{"engine": "h5netcdf"}, {"engine": "netcdf4", "auto_complex": True}], ids=str)
def test_files_that_xarray_has_open_load_and_resume(reader, tmp_path):
    problem, folder = smooth((16,)), tmp_path / "run"
    with pytest.raises(Stop):
        fd.solve(*problem, save=["psi", stopping_at(0.9, [])], output=folder, **RUN)
    with (
        xarray.open_dataset(folder / "snapshot-000000.nc", **reader) as first,
        xarray.open_dataset(folder / "checkpoint.nc", **reader),
    ):
        assert np.array_equal(first.psi[0], problem[1])
        assert np.array_equal(fd.load(folder).saved["psi"][0], problem[1])
        sol = fd.solve(*problem, save=["psi", stopping_at(None, [])], output=folder, resume=True, **RUN)
    sol.to_xarray().to_netcdf(tmp_path / "all.nc", **reader)
    assert np.array_equal(xarray.load_dataset(tmp_path / "all.nc", **reader).psi, sol.saved["psi"])


@pytest.mark.parametrize("shape", [(64,), (33,), (16, 15)], ids=str)
def test_momenta_rise_in_datasets_and_files(shape, tmp_path):
    eq, psi0 = smooth(shape)
    save, axes = ["momentum_density", {"named": "momentum_density", "method": eq.momentum_density}], ["px", "py"]
    in_memory, streamed = (fd.solve(eq, psi0, 0.1, 0.1, save=save, output=where) for where in (None, tmp_path))
    file = xarray.load_dataset(tmp_path / "snapshot-000000.nc", engine="h5netcdf")
    assert np.array_equal(fd.load(tmp_path).saved["named"][0], eq.momentum_density(streamed.psi))
    for dataset in (in_memory.to_xarray(), streamed.to_xarray(), fd.load(tmp_path).to_xarray(), file):
        for density in dataset.data_vars.values():
            assert density.integrate(axes[: len(shape)]).item() == pytest.approx(eq.probability(psi0))
            assert density.sel(px=0.1, method="nearest").max() == density.max()


def refusing(number):
    def refuse(*arguments):
        raise OSError(number, "refused")

    return refuse


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_or_syncs(number, tmp_path, monkeypatch):
    sync = os.fsync
    monkeypatch.setattr(fcntl, "flock", refusing(number))
    monkeypatch.setattr(
        os, "fsync", lambda file: (refusing(errno.EINVAL) if stat.S_ISDIR(os.fstat(file).st_mode) else sync)(file)
    )
    sol = fd.solve(*smooth((16,)), output=tmp_path, **RUN)
    assert np.array_equal(fd.load(tmp_path).psi, sol.psi)


def test_the_ways_of_windows(tmp_path, monkeypatch):
    """A mock of what its manual says: no fcntl, no descriptor for a folder, and no rename over an open file."""
    locks, refusals, replace, open_ = [], [None, None], os.replace, os.open

    def locking(file, mode, count):
        if mode == "lock" and locks[-1:] == ["lock"]:
            raise PermissionError(errno.EACCES, "locked")
        locks.append(mode)

    def second_writer(psi, t):
        with pytest.raises(BlockingIOError, match="Another process"):
            fd.solve(*smooth((16,)), output=tmp_path, resume=True, **RUN)
        return t

    denied = refusing(errno.EACCES)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK="lock", LK_UNLCK="unlock"))
    monkeypatch.setattr(os, "open", lambda path, *rest: (denied if os.path.isdir(path) else open_)(path, *rest))
    monkeypatch.setattr(os, "replace", lambda *paths: denied(refusals.pop()) if refusals else replace(*paths))
    sol = fd.solve(*smooth((16,)), save={"mark": second_writer}, output=tmp_path, **RUN)
    assert locks == ["lock", "unlock"]
    assert np.array_equal(fd.load(tmp_path).psi, sol.psi)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    sol = fd.solve(*smooth((16,)), output="~/new", **RUN)
    assert os.listdir(tmp_path) == ["home"]
    assert np.array_equal(fd.load("~/new").psi, sol.psi)
    stored("format-1", tmp_path / "~")  # where the release put it
    assert fd.load("~/run").t == 0.5
