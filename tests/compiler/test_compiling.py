"""Compiling, and the caches of compiled code: ours and the user's. Every test runs real processes."""

import os
import re
import shutil

import pytest
from processes import copied, run_program, start_program
from support import ROOT


@pytest.fixture
def installed(tmp_path):
    """A copy of the package that has never run."""
    shutil.copytree(ROOT / "fastdirac", tmp_path / "site" / "fastdirac", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


@pytest.mark.slow
def test_a_users_cached_function_runs_twice_and_sees_a_new_plan(tmp_path):
    copy = copied("cache_a_users_functions.py", tmp_path)
    assert run_program(tmp_path, copy, 128) == "0.0 0 0"
    assert run_program(tmp_path, copy, 91) == "0.0 1 1"


@pytest.mark.slow
def test_a_users_cached_function_may_call_a_plain_kernel(tmp_path):
    copy = copied("cache_a_plain_kernels_caller.py", tmp_path)
    assert run_program(tmp_path, copy) == run_program(tmp_path, copy) == "checked"


@pytest.mark.slow
def test_numba_disable_jit_with_a_cold_cache(tmp_path):
    assert (
        run_program(tmp_path, "call_kernels_from_python.py", NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path / "cache")
        == "True"
    )


@pytest.mark.slow
def test_a_plan_as_a_global_is_never_stale(tmp_path):
    copy = copied("cache_a_global_plan.py", tmp_path)
    assert run_program(tmp_path, copy) == run_program(tmp_path, copy) == "0.0"


@pytest.mark.slow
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


@pytest.mark.slow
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
    abandoned = next(path for path in written if path.name.startswith("multiply")).with_suffix(".claim")
    abandoned.mkdir()  # as by a process that was killed while it compiled
    assert run_program(tmp_path, "solve_once.py", **settings) == expected
    assert not list(cache.rglob("*.claim"))

    for name, old, new in [
        ("_spinor.py", "+ b[2] * up", "- b[2] * up"),
        ("_compiler/elementary.py", "(-1) ** (power // 2)", "(-1) ** (power // 3)"),
    ]:
        source = installed / "fastdirac" / name
        source.write_text(source.read_text().replace(old, new))
        assert expected != (expected := run_program(tmp_path, "solve_once.py", **settings))


@pytest.mark.slow
def test_a_lost_name_of_numba_costs_its_feature_or_the_cache(tmp_path):
    def without(*names):
        return run_program(tmp_path, "lose_a_name_of_numba.py", *names, NUMBA_CACHE_DIR=tmp_path / "cache")

    said = without("np.arrayobj.reshape_unchecked", "core.codegen.get_host_cpu_features")  # this warms the cache
    assert re.search(r"refused: .* for potential_step .* tested with Numba 0\.60", said, re.DOTALL)
    assert re.search(r"warned: .* the widest vectors .* tested with Numba 0\.60", said)
    said = without("core.compiler.CompileResult._rebuild", "core.codegen.Codegen.unserialize_library")
    assert re.fullmatch(r"warned: .* its cache, .* tested with Numba 0\.60.*", said)


def test_a_cpu_without_avx(tmp_path):
    assert (
        float(run_program(tmp_path, "compare_fused_with_numpy.py", NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""))
        < 1e-13
    )
