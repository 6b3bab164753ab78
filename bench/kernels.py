"""pytest-benchmark timings of the kernels: `make bench-kernels`."""

from typing import Any

import numpy as np
import pytest

import fastdirac as fd
from bench.speed.workloads import DT, Workload

pytestmark = pytest.mark.parametrize(
    "workload", [Workload((1024,)), Workload((256, 256)), Workload((64, 64, 64))], ids=str
)


def _time_unitary(benchmark: Any, eq: fd.Dirac, psi: np.ndarray, step: Any) -> None:
    before = eq.probability(psi)
    step()
    benchmark(step)
    assert eq.probability(psi) == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize("engine", ["fused", "general"])
@pytest.mark.parametrize("scheme", ["S2", "S4c", "chebyshev"])
def test_ten_steps(benchmark: Any, workload: Workload, scheme: str, engine: str) -> None:
    eq, psi = workload.build()
    plan = fd.Stepper(eq, DT, scheme, engine=engine).plan
    _time_unitary(benchmark, eq, psi, lambda: fd.kernels.advance(plan, psi, 10))


def test_kinetic_step(benchmark: Any, workload: Workload) -> None:
    eq, psi = workload.build()
    plan = fd.kinetic_plan(eq, DT)
    _time_unitary(benchmark, eq, psi, lambda: fd.kernels.kinetic_step(plan, psi))


def test_potential_step(benchmark: Any, workload: Workload) -> None:
    eq, psi = workload.build()
    V = eq.potentials()["V"]
    _time_unitary(benchmark, eq, psi, lambda: fd.kernels.potential_step(psi, DT, V, mass=V))
