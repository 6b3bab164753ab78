"""A short numerical set for other platforms, against plain NumPy. It needs the required dependencies alone."""

import platform
import sys
import warnings

import numba
import numpy as np
import reference
from reference import distance
from support import many, noisy, smooth

import fastdirac as fd


def engines():
    for shape, options, engine in [
        ((80,), {}, "fused"),
        ((37,), {}, "general"),
        ((24, 16), {"mass": True}, "fused"),
        ((7, 9), {}, "general"),
        ((18, 25), {"magnetic": False}, "fused"),
        ((8, 4, 8), {"magnetic": False}, "fused"),
    ]:
        eq, psi = noisy(shape, **options)
        sol = fd.solve(eq, psi, 0.2, 0.1, "S2")
        assert sol.engine == engine
        yield f"S2 on {shape}", distance(sol.psi, reference.strang(eq, psi, 0.1, 2)), 1e-13


def single_precision():
    for shape in [(256,), (16, 24), (7, 9), (90,)]:
        eq, psi = noisy(shape)
        sol = fd.solve(eq, psi, 0.2, 0.1, "S2", dtype=np.complex64)
        yield f"complex64 on {shape}", distance(sol.psi, reference.strang(eq, psi, 0.1, 2)), 1e-6


def series():
    eq, psi = smooth((24, 16), magnetic=True, mass=0.1)
    exact = reference.dense_solution(eq, psi, 0.2)
    yield "Chebyshev", distance(fd.solve(eq, psi, 0.2, scheme="chebyshev").psi, exact), 1e-13
    driven = eq.replace(V=fd.Driven((np.cos, eq.potentials()["V"])))
    ours, other = (fd.solve(driven, psi, 0.2, 0.02, scheme).psi for scheme in ("magnus", "S6RK"))
    yield "Magnus steps", distance(ours, other), 1e-8
    yield "S4c with its commutator", distance(fd.solve(eq, psi, 0.2, 0.01).psi, exact), 1e-8


def threads_and_embedding():
    eq, psi = noisy((96, 64), mass=True)
    expected, stepper = reference.strang(eq, psi, 0.01, 40), fd.Stepper(eq, 0.01, "S2", threads=2)
    numba.njit(lambda plan, psi: fd.kernels.advance(plan, psi, 40))(stepper.plan, psi)
    yield f"{stepper.threads} threads, from @njit", distance(psi, expected), 1e-13


def ensembles_and_cubic_terms():
    eq, states = many(*smooth((64,), magnetic=True), 63)
    expected = [reference.strang(eq, psi, 0.01, 10) for psi in states]
    fd.Stepper(eq, 0.01, "S2", threads=2).advance(states, 10)
    yield "an ensemble", distance(states, np.array(expected)), 1e-13
    eq = fd.Dirac(eq.grid, nonlinearity=fd.Cubic(scalar=0.5, density=0.25))
    yield "cubic terms", distance(fd.solve(eq, [2, 0], 1, 0.1).psi, eq.state([2 * np.exp(-4j), 0])), 1e-13


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    print(
        f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    )
    failed = 0
    for part in (engines, single_precision, series, threads_and_embedding, ensembles_and_cubic_terms):
        for name, error, allowed in part():
            failed += not error < allowed
            print(f"  {name}: {error:.1e}{'' if error < allowed else f', over {allowed:g}'}", flush=True)
    sys.exit(failed)
