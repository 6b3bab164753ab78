"""The memory that a run holds, and the limits that a host sets on memory and cores."""

import gc
import os
import sys
import tracemalloc
import warnings

import numpy as np
import pytest
from processes import run_program
from support import smooth

import fastdirac as fd
from fastdirac import _host
from fastdirac._machine.passes import Buffer


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("shape", "options", "scheme"),
    [
        ((64, 64), {"V": lambda x, y: np.cos(x)}, "S4c"),
        ((64, 64), {"absorber": fd.Absorber(1)}, "S4RK"),
        ((64, 64), {"V": fd.Driven((np.sin, 1)), "magnetic": True}, "S4p"),
        ((64, 64), {"V": lambda x, y: np.cos(x)}, "chebyshev"),
        ((64, 64), {"A": fd.Driven((np.sin, (1, 0))), "absorber": fd.Absorber(1)}, "magnus"),
        ((1001,), {}, "S4c"),
    ],
)
def test_dead_tables_go_without_the_garbage_collector(shape, options, scheme):
    eq, psi0 = smooth(shape, **options)
    times = np.linspace(0, 0.5, 41) ** 2
    fd.solve(eq, psi0, 0.25, 0.01, scheme, save_at=times, save=["probability"])

    def buffers():
        return sum(type(each) is Buffer for each in gc.get_objects())

    gc.collect()
    before = buffers()
    gc.disable()
    try:
        fd.solve(eq, psi0, 0.25, 0.01, scheme, save_at=times, save=["probability"])
        assert buffers() == before
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"V": lambda x, y: np.exp(-x * x)}, {"absorber": fd.Absorber(8)}], ids=["V", "absorber"]
)
def test_uneven_stops_hold_no_more_memory_than_one(options):
    eq = fd.Dirac(fd.Grid([(-32, 32)] * 2, 256), **options)
    psi0, peaks = fd.wave_packet(eq, 0, (1, 0), 2), []
    for times in ([1], [1], np.linspace(0, 1, 41) ** 2):
        tracemalloc.start()
        try:
            with warnings.catch_warnings(action="error"):
                fd.solve(eq, psi0, 1, 0.05, save_at=times, save=["probability"])
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[2] < peaks[1] + psi0.nbytes / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "150000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "100000000"},
        ),
        *(
            (
                f"2:{listed}:/job\n1:memory:/job",
                {
                    f"{mounted}/job/cpu.cfs_quota_us": "50000",
                    f"{mounted}/job/cpu.cfs_period_us": "100000",
                    "memory/memory.limit_in_bytes": "100000000",
                },
            )
            for listed, mounted in [("cpu,cpuacct",) * 2, ("cpuacct,cpu", "cpu,cpuacct"), ("cpu,cpuacct", "cpu")]
        ),
    ],
)
def test_cgroup_limits(membership, files, tmp_path):
    for name, text in (files | {_host.MEMBERSHIP.name: membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert run_program(tmp_path, "obey_cgroups.py") == "1"


@pytest.mark.slow
def test_absurd_requests_are_refused_with_their_size(tmp_path):
    assert run_program(tmp_path, "ask_for_too_much.py", scipy=True) == "refused"


def test_a_failed_allocation_keeps_what_the_run_reached():
    def fails(psi, t):
        return np.empty(2**56 if t else 1)

    with pytest.raises(_host.TooLargeError, match=r"GB of memory .* Unable to allocate") as stop:
        fd.solve(*smooth((16,)), 1, 0.5, save_at=[0, 1], save={"fails": fails})
    assert (stop.value.t, stop.value.solution.times.tolist()) == (1, [0])


def test_iterators_and_ranges_within_the_limits():
    for times in (iter([0, 1, 2]), range(3)):
        assert fd.solve(*smooth((16,)), 2, 0.5, save_at=times).times.tolist() == [0, 1, 2]
    assert fd.fields.disorder(fd.Grid((0, 8), 8), 1, 1, seed=2**512).std() == pytest.approx(1)


def test_the_memory_guard_without_posix(monkeypatch):
    pytest.importorskip("psutil")
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setitem(sys.modules, "resource", None)
    with pytest.raises(MemoryError, match="GB"):
        fd.Dirac(fd.Grid((0, 1), 10**13))
