"""Storage on file systems that are full, lack locks or follow other rules, and the paths that name a run."""

import errno
import fcntl
import json
import os
import stat
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from processes import run_program
from reference import distance
from runs import RUN, stored
from support import smooth

import fastdirac as fd


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 3000, 40000])
def test_a_full_disk(room, tmp_path):
    run_program(tmp_path, "fill_the_disk.py", room, json.dumps(RUN))
    assert fd.load(tmp_path / "run").times.tolist() == [0, 0.3]
    sol = fd.solve(
        *smooth((64, 64)), save=["psi", {"t2": lambda psi, t: t}], output=tmp_path / "run", resume=True, **RUN
    )
    assert distance(sol.saved["psi"][:], fd.solve(*smooth((64, 64)), **RUN).saved["psi"]) < 1e-12


def test_bad_places_and_names(tmp_path):
    with pytest.raises(FileNotFoundError, match="no run"):
        fd.load(tmp_path)
    with pytest.raises(ValueError, match="Rename"):
        fd.solve(*smooth((16,)), 1, 0.1, save={"x": "position"}, output=tmp_path / "run")
    assert not any(tmp_path.iterdir())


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
