import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Idle threads must not spin on a core that another worker needs. Workers and programs inherit these.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OMP_WAIT_POLICY"] = "passive"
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


def pytest_collection_finish():
    gc.freeze()  # the imported packages hold many objects, which every full collection would walk
    gc.set_threshold(50_000)


@pytest.fixture
def bounds_checks(monkeypatch):
    """Every program that the test builds is first proven to stay inside its memory."""
    monkeypatch.setenv("FASTDIRAC_DEBUG", "check")
