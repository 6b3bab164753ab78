"""Real runs under mpiexec, against the serial result."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from processes import environment, finish, program
from reference import distance
from support import ROOT, smooth

import fastdirac as fd

MPIEXEC = Path(sys.executable).with_name("mpiexec")


@pytest.fixture(autouse=True)
def one_core_for_all_ranks(request):
    """Waiting ranks spin. Beside another worker they waste far less if they hand one core to each other."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if not worker or not hasattr(os, "sched_setaffinity") or request.node.get_closest_marker("all_cores"):
        yield
        return
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])
    yield
    os.sched_setaffinity(0, cores)


def mpiexec(ranks, command):
    return [MPIEXEC if MPIEXEC.exists() else "mpiexec", "-n", str(ranks), *command]


def run_ranks(ranks, folder, name, *arguments, **options):
    return finish(mpiexec(ranks, program(f"mpi/{name}", *arguments)), folder, MPIEXEC_TIMEOUT=280, **options)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 4])
@pytest.mark.usefixtures("bounds_checks")
def test_every_scheme_equals_the_serial_result(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_schemes.py").stdout.count("checked") == ranks


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.usefixtures("bounds_checks")
def test_ensembles_and_cubic_terms_equal_the_serial_result(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_jobs.py", scipy=True).stdout.count("checked") == ranks


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.usefixtures("bounds_checks")
def test_transport_equals_the_serial_result(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_transport.py").stdout.count("checked") == ranks


@pytest.mark.slow
@pytest.mark.usefixtures("bounds_checks")
def test_spectra_and_valleys_equal_the_serial_result(tmp_path):
    assert run_ranks(3, tmp_path, "compare_spectra.py").stdout.count("checked") == 3


@pytest.mark.slow
@pytest.mark.parametrize("widths", [(8, 8, 8), (8, 4, 8)], ids=str)
@pytest.mark.usefixtures("bounds_checks")
def test_ranks_agree_on_a_vector_width(widths, tmp_path):
    assert run_ranks(3, tmp_path, "mix_vector_widths.py", *widths).stdout.count("checked") == 3


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.all_cores
def test_packets_observables_and_tolerance(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_observables.py").stdout.count("checked") == ranks


@pytest.mark.slow
@pytest.mark.all_cores
def test_one_progress_bar_and_compiling_at_once(tmp_path):
    run_ranks(3, tmp_path, "show_progress.py", NUMBA_CACHE_DIR=tmp_path / "cache")
    assert ["10/10" in (tmp_path / f"rank{rank}").read_text() for rank in range(3)] == [True, False, False]


@pytest.mark.slow
def test_bad_input_on_one_rank_is_raised_on_all(tmp_path):
    assert run_ranks(3, tmp_path, "give_bad_input.py").stdout.count("checked") == 3


@pytest.mark.slow
def test_a_failure_anywhere_reaches_every_rank(tmp_path):
    assert run_ranks(3, tmp_path, "recover_from_failures.py", timeout=120).stdout.count("checked") == 3


@pytest.mark.slow
@pytest.mark.parametrize("place", ["script", "saved function"])
def test_an_exception_in_the_users_code_ends_all_ranks(place, tmp_path):
    done = run_ranks(3, tmp_path, "raise_on_one_rank.py", place, check=False, timeout=60)
    assert done.returncode != 0
    assert "rank one gives up" in done.stderr


@pytest.mark.slow
def test_a_killed_run_resumes_on_other_rank_counts(tmp_path):
    arguments = {"t": 3, "dt": 0.02, "save_at": np.linspace(0, 3, 31).tolist(), "save": ["psi", "energy"]}
    expected, folder = fd.solve(*smooth((20, 12)), **arguments), tmp_path / "run"
    command = program("mpi/resume_a_run.py", json.dumps(arguments))
    for ranks, earliest in [(3, 2), (2, 8), (4, 14)]:
        # A kill may come late. Only a new snapshot shows that the process ids on disk are this launch's.
        snapshot = max(earliest, len(list(folder.glob("snapshot-*.nc"))))
        with subprocess.Popen(mpiexec(ranks, command), cwd=tmp_path, env=environment(MPIEXEC_TIMEOUT=120)) as launcher:
            while not (folder / f"snapshot-{snapshot:06d}.nc").exists():
                assert launcher.poll() is None
                time.sleep(0.002)
            for rank in range(ranks):
                with suppress(ProcessLookupError):
                    os.kill(int((tmp_path / f"pid{rank}").read_text()), signal.SIGKILL)
        so_far = fd.load(folder)
        assert distance(so_far.saved["psi"][:], expected.saved["psi"][: len(so_far.times)]) < 1e-12
    run_ranks(2, tmp_path, "resume_a_run.py", json.dumps(arguments))
    sol = fd.load(folder)
    assert distance(sol.psi, expected.psi) < 1e-12
    assert all(distance(sol.saved[name][:], expected.saved[name]) < 1e-12 for name in arguments["save"])


@pytest.mark.slow
def test_the_example(tmp_path):
    output = finish(mpiexec(2, [sys.executable, ROOT / "examples" / "slabs.py", "48"]), tmp_path).stdout
    energies = [float(word) for word in output.split()[1:]]
    assert energies == pytest.approx([energies[0]] * 3, rel=1e-6)


@pytest.mark.slow
def test_a_ulimit_holds_for_each_rank(tmp_path):
    assert run_ranks(2, tmp_path, "obey_a_ulimit.py").stdout.count("checked") == 2


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_spelling_means_the_whole_grid(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_spellings.py", scipy=True).stdout.count("checked") == ranks


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_states_and_warnings_equal_the_serial_ones(ranks, tmp_path):
    assert run_ranks(ranks, tmp_path, "compare_warnings.py").stdout.count("checked") == ranks
