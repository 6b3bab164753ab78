"""The library inside other people's processes. Every test runs real ones."""

import gc
import os
import shutil
import signal
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pytest
from processes import copied, run_program, start_program
from support import ROOT, smooth

import fastdirac as fd
from fastdirac import _host
from fastdirac._stepping.assembler import Buffer


@pytest.fixture
def installed(tmp_path):
    """A copy of the package that has never run."""
    shutil.copytree(ROOT / "fastdirac", tmp_path / "site" / "fastdirac", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_process_pools_before_and_after_a_solve(layer, tmp_path):
    assert float(run_program(tmp_path, "solve_in_process_pools.py", NUMBA_THREADING_LAYER=layer)) == 0


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_python_threads_with_their_own_steppers_and_a_shared_one(layer, tmp_path):
    assert float(run_program(tmp_path, "advance_in_python_threads.py", NUMBA_THREADING_LAYER=layer)) == 0


def test_a_users_cached_function_runs_twice_and_sees_a_new_plan(tmp_path):
    copy = copied("cache_a_users_functions.py", tmp_path)
    assert run_program(tmp_path, copy, 128) == "0.0 0 0"
    assert run_program(tmp_path, copy, 91) == "0.0 1 1"


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_an_error_in_prange_reaches_its_own_thread_once(layer, tmp_path):
    assert run_program(tmp_path, "fail_in_prange.py", NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=2) == "checked"


def test_a_host_that_holds_the_gil_under_tracemalloc(tmp_path):
    assert run_program(tmp_path, "hold_the_gil.py", timeout=120) == "checked"


def test_numba_disable_jit_with_a_cold_cache(tmp_path):
    assert (
        run_program(tmp_path, "call_kernels_from_python.py", NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path / "cache")
        == "True"
    )


@pytest.mark.parametrize(
    ("shape", "options", "scheme"),
    [
        ((64, 64), {"V": lambda x, y: np.cos(x)}, "S4c"),
        ((64, 64), {"absorber": fd.Absorber(1)}, "S4RK"),
        ((64, 64), {"V": fd.Driven((np.sin, 1)), "magnetic": True}, "S4p"),
        ((64, 64), {"V": lambda x, y: np.cos(x)}, "chebyshev"),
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


def test_a_plan_as_a_global_is_never_stale(tmp_path):
    copy = copied("cache_a_global_plan.py", tmp_path)
    assert run_program(tmp_path, copy) == run_program(tmp_path, copy) == "0.0"


def test_the_hosts_settings_are_kept_and_obeyed(tmp_path):
    assert run_program(tmp_path, "watch_the_hosts_settings.py") == "1"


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


def test_the_memory_guard_without_posix(monkeypatch):
    pytest.importorskip("psutil")
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setitem(sys.modules, "resource", None)
    with pytest.raises(MemoryError, match="GB"):
        fd.Dirac(fd.Grid((0, 1), 10**13))


def test_a_read_only_install_with_no_home(installed, tmp_path):
    # Permissions do not bind root, so files stand where the cache's folders would go.
    for package in installed.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    nowhere = installed / "fastdirac" / "__init__.py"
    copy = copied("solve_once.py", tmp_path)  # so that a file written beside the program shows too
    files = set(tmp_path.rglob("*"))
    result = run_program(tmp_path, copy, PYTHONPATH=installed, HOME=nowhere, XDG_CACHE_HOME=None, NUMBA_CACHE_DIR=None)
    assert result == run_program(tmp_path, copy)
    assert set(tmp_path.rglob("*")) == files


def test_the_cache_through_races_damage_and_edits(installed, tmp_path):
    cache = tmp_path / "cache"
    settings = {"PYTHONPATH": installed, "NUMBA_CACHE_DIR": cache}
    expected = run_program(tmp_path, "solve_once.py")
    racers = [start_program(tmp_path, "solve_once.py", **settings) for _ in range(3)]
    assert [racer.communicate()[0].strip() for racer in racers] == [expected] * 3

    def entries():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.is_file()}

    written = entries()
    assert run_program(tmp_path, "solve_once.py", **settings) == expected
    assert entries() == written != {}, "a warm start compiles nothing"

    for i, path in enumerate(written):
        os.truncate(path, i * path.stat().st_size // len(written))
    assert run_program(tmp_path, "solve_once.py", **settings) == expected

    for name, old, new in [
        ("_spinor.py", "+ b[2] * up", "- b[2] * up"),
        ("kernels/_vectors.py", "(math.pi / 2)", "(math.pi / 3)"),
    ]:
        source = installed / "fastdirac" / name
        source.write_text(source.read_text().replace(old, new))
        assert expected != (expected := run_program(tmp_path, "solve_once.py", **settings))


def test_a_cpu_without_avx(tmp_path):
    assert (
        float(run_program(tmp_path, "compare_fused_with_numpy.py", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""))
        < 1e-13
    )


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        ("fused line", "S4c"),
        ("odd line", "S4c"),
        ("fused plane", "S4p"),
        ("odd plane", "chebyshev"),
        ("driven plane", "S4c"),
    ],
)
@pytest.mark.parametrize("call", ["solve", "advance"])
def test_ctrl_c_leaves_a_whole_step(problem, scheme, call, tmp_path):
    with start_program(tmp_path, "run_until_interrupted.py", problem, scheme, call) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            steps, time_error, error = map(float, process.communicate(timeout=60)[0].split())
        finally:
            process.kill()
    assert steps > 0
    assert abs(time_error) < 1e-9
    assert error < 1e-12
