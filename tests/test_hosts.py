"""The library inside other people's processes. Every test runs real ones."""

import gc
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pytest
from fastdirac._stepping.assembler import Buffer
from support import ROOT, environment, finish, run_python, script, smooth, start_python

import fastdirac as fd
from fastdirac import _host

SOLVE = "print(repr(fd.solve(*smooth((16,)), 1, 0.1, 'S2').psi[0, 0]))"
HOSTS_OWN_POOL = """
        import numba
        @numba.njit(parallel=True)
        def total(x):
            return x.sum()
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package that has never run."""
    shutil.copytree(ROOT / "fastdirac", tmp_path / "site" / "fastdirac", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_process_pools_before_and_after_a_solve(layer, tmp_path):
    code = f"""
        import multiprocessing
        {HOSTS_OWN_POOL}
        def work(problem):
            return fd.solve(*problem, 0.5, 0.01, threads=2)

        if __name__ == "__main__":
            problems, results = [smooth((128, 128)), smooth((90, 91))], []
            for _ in range(2):
                for method in ("fork", "spawn"):
                    with multiprocessing.get_context(method).Pool(2) as pool:
                        results.append(pool.map_async(work, problems).get(120))
                results.append([work(problem) for problem in problems])
                total(np.ones(1000))
            print(max(distance(a.psi, b.psi) for result in results for a, b in zip(result, results[0])))
    """
    assert float(run_python(tmp_path, code, NUMBA_THREADING_LAYER=layer)) == 0


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_python_threads_with_their_own_steppers_and_a_shared_one(layer, tmp_path):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        worst = 0
        driven = smooth((64, 64), V=fd.Driven((np.sin, 1)))
        for eq, psi0 in (smooth((128, 128)), smooth((90, 91), magnetic=True), driven):
            shared = fd.Stepper(eq, 0.01, threads=2)
            def work(i):
                psi = 2.0**i * psi0
                (shared if i % 2 else fd.Stepper(eq, 0.01, threads=2)).advance(psi, 30)
                return psi / 2.0**i
            with ThreadPoolExecutor(4) as pool:
                results = list(pool.map(work, range(12)))
            worst = max(worst, *(distance(psi, work(0)) for psi in results))
        print(worst)
    """
    assert float(run_python(tmp_path, code, NUMBA_THREADING_LAYER=layer)) == 0


def test_a_users_cached_function_runs_twice_and_sees_a_new_plan(tmp_path):
    code = """
        import os, numba
        @numba.njit(cache=True)
        def one(plan, psi):
            fd.kernels.advance(plan, psi, 20)
        @numba.njit(cache=True, parallel=True)
        def many(plan, states):
            for i in numba.prange(len(states)):
                fd.kernels.advance(plan, states[i], 20)
        eq, psi0 = smooth((int(os.environ["SIZE"]), 128))
        plan, states = fd.Stepper(eq, 0.01, threads=2).plan, np.array([psi0] * 5)
        one(plan, states[0])
        many(plan, states[1:])
        error = distance(states, np.array([fd.solve(eq, psi0, 0.2, 0.01).psi] * 5))
        print(error, len(one.stats.cache_hits), len(many.stats.cache_hits))
    """
    assert run_python(tmp_path, code, SIZE=128) == "0.0 0 0"
    assert run_python(tmp_path, code, SIZE=91) == "0.0 1 1"


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_an_error_in_prange_reaches_its_own_thread_once(layer, tmp_path):
    code = """
        import threading, time, numba, pytest
        from concurrent.futures import ThreadPoolExecutor
        from test_kernels import advance_all

        @numba.njit
        def wrapped(plan, states, steps):
            advance_all(plan, states, steps)

        @numba.njit(parallel=True)
        def kick_all(states, V):
            for i in numba.prange(len(states)):
                fd.kernels.potential_step(states[i], 0.1, V[i])

        eq, psi0 = smooth((16,))
        plan, expected = fd.Stepper(eq, 0.1).plan, fd.solve(eq, psi0, 0.1, 0.1).psi

        def spoilt(bad):
            states = np.array([psi0] * 8)
            states[bad, 0, 0] = np.nan
            return states

        def check():
            for loop in (advance_all, wrapped):
                with pytest.raises(ValueError, match="parallel loop"):
                    loop(plan, np.ones((4, 2, 32), complex), 1)
                for bad in ([0], [4], [7], [1, 6]):
                    states = spoilt(bad)
                    with pytest.raises(ValueError, match="parallel loop"):
                        loop(plan, states, 1)
                    assert all(np.array_equal(psi, expected) for psi in np.delete(states, bad, 0))
                loop(plan, spoilt([]), 1)
            with pytest.raises(ValueError, match="parallel loop"):
                kick_all(spoilt([]), np.array([0, 0, 0, 0, 0, np.nan, 0, 0]))
            with pytest.raises(ValueError, match="must be finite"):
                fd.kernels.advance(plan, spoilt([0])[0], 1)

        check()
        with ThreadPoolExecutor(2) as pool:
            pool.submit(check).result()
            busy = pool.submit(check)
            while not busy.done():
                np.sort(np.ones(1000))
                time.sleep(1e-4)
            busy.result()
            assert isinstance(pool.submit(advance_all, plan, spoilt([7]), 1).exception(), ValueError)
            if numba.threading_layer() == "omp":  # workqueue aborts concurrent callers
                jobs = [pool.submit(advance_all, plan, spoilt([7] * (i % 2)), 20000) for i in range(8)]
                assert [job.exception() is not None for job in jobs] == [False, True] * 4
        print("checked")
    """
    assert run_python(tmp_path, code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=2) == "checked"


def test_a_host_that_holds_the_gil_under_tracemalloc(tmp_path):
    code = """
        import ctypes, threading, tracemalloc, numba
        libc = ctypes.PyDLL(None)  # its calls keep the GIL
        @numba.njit
        def advance(plan, psi):
            fd.kernels.advance(plan, psi, 20)
        tracemalloc.start()
        for shape in [(128, 128), (90, 91)]:
            eq, psi = smooth(shape)
            stepper, expected = fd.Stepper(eq, 0.01, threads=2), fd.solve(eq, psi, 0.6, 0.01).psi
            c, sizes = stepper.c_interface, np.array(psi.shape)
            arguments = c.plan, psi.ctypes.data, 3, sizes.ctypes.data, 20
            assert ctypes.PYFUNCTYPE(*[ctypes.c_int64] * 6)(c.function)(*arguments) == 1
            advance(stepper.plan, psi)

            # The host keeps the GIL, and waits for a thread of its own that makes the call.
            function, (plan, state, _, extents, _) = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(c.function), arguments
            work = numba.cfunc("int64(int64)")(lambda _: function(plan, state, 3, extents, 20))
            thread = ctypes.c_ulong()
            libc.pthread_create(ctypes.byref(thread), None, work.ctypes, None)
            libc.pthread_join(thread, None)
            assert distance(psi, expected) < 1e-13
        print("checked")
    """
    assert finish(script(tmp_path, code), tmp_path, timeout=120).stdout == "checked\n"


def test_numba_disable_jit_with_a_cold_cache(tmp_path):
    code = """
        import numba, reference
        for shape in [(16,), (7, 9)]:
            eq, psi = noisy(shape)
            expected = reference.strang(eq, psi, 0.1, 2)
            fd.kernels.advance(fd.Stepper(eq, 0.1, "S2").plan, psi, 2)
            fd.kernels.potential_step(psi, np.pi, 2.0)
            assert distance(psi, expected) < 1e-13
        print(numba.njit(distance) is distance)
    """
    assert run_python(tmp_path, code, NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path / "cache") == "True"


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
    code = """
        import numba
        eq, psi0 = smooth((16,))
        PLAN, psi = fd.Stepper(eq, 0.1).plan, psi0.copy()
        numba.njit(cache=True)(lambda psi: fd.kernels.advance(PLAN, psi, 1))(psi)
        print(distance(psi, fd.solve(eq, psi0, 0.1, 0.1).psi))
    """
    assert run_python(tmp_path, code) == run_python(tmp_path, code) == "0.0"


def test_the_hosts_settings_are_kept_and_obeyed(tmp_path):
    code = """
        import os, signal, sys, numba
        def settings():
            handlers = signal.getsignal(signal.SIGINT), sys.excepthook
            return dict(os.environ), handlers, np.geterr(), os.sched_getaffinity(0)
        assert not {"matplotlib", "h5py", "h5netcdf", "xarray", "mpi4py", "tqdm"} & set(sys.modules)
        before, (eq, psi0) = settings(), smooth((256, 256))
        fd.solve(eq, psi0, 0.1, 0.01)
        assert settings() == before
        try:
            raise SystemExit(f"started the {numba.threading_layer()} pool")
        except ValueError:
            pass
        assert fd.Stepper(eq, 0.1, threads=1).threads == 1
        numba.set_num_threads(1)
        fd.solve(eq, psi0, 0.1, 0.01, threads=2)
        assert fd.Stepper(eq, 0.1).threads == numba.get_num_threads() == 1
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(fd.Stepper(eq, 0.1, threads=8).threads)
    """
    assert run_python(tmp_path, code) == "1"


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
    code = """
        import pytest
        fd._host.CGROUPS, fd._host.MEMBERSHIP = Path("."), Path("cgroup")
        with pytest.raises(MemoryError, match="has 0.1 GB"):
            fd.solve(*smooth((1024, 1024)), 1, 0.1)
        print(fd.Stepper(smooth((256, 256))[0], 0.1).threads)
    """
    assert run_python(tmp_path, code) == "1"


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
    files = set(tmp_path.rglob("*"))
    result = run_python(tmp_path, SOLVE, PYTHONPATH=installed, HOME=nowhere, XDG_CACHE_HOME=None, NUMBA_CACHE_DIR=None)
    assert result == run_python(tmp_path, SOLVE)
    assert set(tmp_path.rglob("*")) - files == {tmp_path / "script.py"}


def test_the_cache_through_races_damage_and_edits(installed, tmp_path):
    cache = tmp_path / "cache"
    settings = {"PYTHONPATH": installed, "NUMBA_CACHE_DIR": cache}
    expected, command = run_python(tmp_path, SOLVE), script(tmp_path, SOLVE)
    racers = [
        subprocess.Popen(command, env=environment(**settings), stdout=subprocess.PIPE, text=True) for _ in range(3)
    ]
    assert [racer.communicate()[0].strip() for racer in racers] == [expected] * 3

    def entries():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*") if path.is_file()}

    written = entries()
    assert run_python(tmp_path, SOLVE, **settings) == expected
    assert entries() == written != {}, "a warm start compiles nothing"

    for i, path in enumerate(written):
        os.truncate(path, i * path.stat().st_size // len(written))
    assert run_python(tmp_path, SOLVE, **settings) == expected

    for name, old, new in [
        ("_spinor.py", "+ b[2] * up", "- b[2] * up"),
        ("kernels/_vectors.py", "(math.pi / 2)", "(math.pi / 3)"),
    ]:
        source = installed / "fastdirac" / name
        source.write_text(source.read_text().replace(old, new))
        assert expected != (expected := run_python(tmp_path, SOLVE, **settings))


def test_a_cpu_without_avx(tmp_path):
    code = """
        import reference
        problems = [noisy((80,)), noisy((64, 24), mass=True), noisy((8, 12, 16), magnetic=False)]
        def error(eq, psi):
            return distance(fd.solve(eq, psi, 0.2, 0.1, "S2", engine="fused").psi, reference.strang(eq, psi, 0.1, 2))
        print(max(error(*problem) for problem in problems))
    """
    assert float(run_python(tmp_path, code, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")) < 1e-13


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        ("(1024,)", "S4c"),
        ("(1001,)", "S4c"),
        ("(128, 128)", "S4p"),
        ("(90, 91)", "chebyshev"),
        ("(64, 64), V=fd.Driven((np.sin, 1))", "S4c"),
    ],
)
@pytest.mark.parametrize("call", ["fd.solve(eq, psi, 1e6, 0.01, scheme, threads=2)", "stepper.advance(psi, 10**8)"])
def test_ctrl_c_leaves_a_whole_step(problem, scheme, call, tmp_path):
    code = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        (eq, psi0), scheme = smooth({problem}), {scheme!r}
        psi, stepper = psi0.copy(), fd.Stepper(eq, 0.01, scheme, threads=2)
        try:
            print("ready", flush=True)
            {call}
        except KeyboardInterrupt as stop:
            psi = getattr(stop, "psi", psi)
            t = stepper.advance(psi, 3, stop.t)
            stepper.advance(psi0, stop.steps + 3)
            print(stop.steps, t - 0.01 * (stop.steps + 3), distance(psi, psi0))
    """
    with start_python(tmp_path, code) as process:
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
