"""The library among its host's threads, pools and settings. Every test runs real processes."""

import pytest
from processes import run_program


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_process_pools_before_and_after_a_solve(layer, tmp_path):
    assert float(run_program(tmp_path, "solve_in_process_pools.py", NUMBA_THREADING_LAYER=layer)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_python_threads_with_their_own_steppers_and_a_shared_one(layer, tmp_path):
    assert float(run_program(tmp_path, "advance_in_python_threads.py", NUMBA_THREADING_LAYER=layer)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_an_error_in_prange_reaches_its_own_thread_once(layer, tmp_path):
    assert run_program(tmp_path, "fail_in_prange.py", NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS=2) == "checked"


@pytest.mark.slow
def test_a_host_that_holds_the_gil_under_tracemalloc(tmp_path):
    assert run_program(tmp_path, "hold_the_gil.py", timeout=120) == "checked"


def test_the_hosts_settings_are_kept_and_obeyed(tmp_path):
    # Without what conftest sets, which would hide the library setting the same.
    assert (
        run_program(
            tmp_path, "watch_the_hosts_settings.py", scipy=True, OPENBLAS_NUM_THREADS=None, OMP_WAIT_POLICY=None
        )
        == "1"
    )
