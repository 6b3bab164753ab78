import gc
import os
from collections import defaultdict

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Idle threads must not spin on a core that another worker needs. Workers and programs inherit these.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OMP_WAIT_POLICY"] = "passive"
# Nor must a waiting rank of MPICH, which has more ranks than cores here. With these it sleeps between its polls.
os.environ["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = os.environ["MPIR_CVAR_POLLS_BEFORE_YIELD"] = "1"
# Without bytecode, each of over a hundred programs would compile the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# No deadline and no shared database: the same examples on every worker, however loaded.
settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

QUICK_CASES = 3  # of each parametrized test
QUICK_IN_FULL = {"test_docstrings.py", "test_releases.py"}  # each case in these files is another feature


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow tests, and run a few cases of each other one")


def quick_cases(cases):
    """Pick a test's first case, its last, and some between, so that stacked parameters all vary."""
    if slow := cases[0].get_closest_marker("slow"):
        return cases[: slow.kwargs.get("keep", 0)]
    if cases[0].path.name in QUICK_IN_FULL:
        return cases
    return [cases[i * (len(cases) - 1) // (QUICK_CASES - 1)] for i in range(QUICK_CASES)]


def pytest_collection_modifyitems(config, items):
    """Select the quick tier. It depends only on the order of collection, so all workers agree on it."""
    if not config.getoption("quick"):
        return
    tests = defaultdict(list)
    for item in items:
        tests[item.parent, item.originalname].append(item)
    kept = {item for cases in tests.values() for item in quick_cases(cases)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def pytest_collection_finish():
    gc.freeze()  # the imported packages hold many objects, which every full collection would walk
    gc.set_threshold(50_000)


@pytest.fixture
def bounds_checks(monkeypatch):
    """Every program that the test builds is first proven to stay inside its memory."""
    monkeypatch.setenv("FASTDIRAC_DEBUG", "check")
