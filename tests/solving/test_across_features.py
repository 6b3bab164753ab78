"""The features of `solve` in random combinations, against the exponential of the dense Hamiltonian."""

import tempfile
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import fastdirac as fd

CONES = {"usual": {}, "skewed": {"velocity": (-1, 0.7), "tilt": (0.3, -0.2)}}
LEAST_SHARE = {np.complex128: 1e-3, np.complex64: 0.1}


@dataclass(frozen=True)
class Problem:
    shape: tuple[int, ...]
    cone: str
    absorbs: bool
    is_driven: bool  # by a uniform V, which only turns the phase
    is_heavy: bool
    members: int | None

    @property
    def static(self):
        return equation(self.shape, self.cone, self.absorbs, self.is_heavy)

    @property
    def eq(self):
        if not self.is_driven:
            return self.static
        return self.static.replace(V=fd.Driven((np.ones_like, self.static.potentials()["V"]), (np.cos, 1)))

    @property
    def states(self):
        """Packets whose norms differ widely, so that an error is seen in each."""
        x = self.static.grid.coords
        packets = [np.exp(sum(2 * np.cos(np.pi * (xj - i) / 6) for xj in x) + 1j * np.pi * x[0] / 2) for i in range(3)]
        return np.array([30.0**-i * fd.project(self.static, [packets[i], 0], 1) for i in range(self.members or 1)])

    def exact(self, psi0, start, t):
        """The state, and the probability that each face has taken."""
        rates, modes, faces = eigensystem(self.static)
        amplitudes, sums = np.linalg.solve(modes, psi0.ravel()), rates.conj()[:, None] + rates
        psi = (modes @ (amplitudes * np.exp(rates * (t - start)))).reshape(psi0.shape)
        taken = [(amplitudes.conj() @ (face * np.expm1(sums * (t - start)) / sums) @ amplitudes).real for face in faces]
        return psi * np.exp(-1j * self.is_driven * (np.sin(t) - np.sin(start))), np.array(taken)


@cache
def equation(shape, cone, absorbs, is_heavy):
    grid = fd.Grid([(-6, 6)] * len(shape), shape)
    V = sum(0.6 * np.cos(np.pi * xj / 6 + j + 1) for j, xj in enumerate(grid.coords))
    absorber = fd.Absorber(4, strength=3, axes=(0,)) if absorbs else None
    return fd.Dirac(grid, V, absorber=absorber, **{"eps": 1 / 60} if is_heavy else {"nu": 0.3}, **CONES[cone])


@cache
def eigensystem(eq):
    """The eigenvalues and modes of T + W, and the matrix of each face's loss between the modes."""
    x, shape = eq.grid.coords[0], (eq.components, *eq.grid.shape)
    damping = np.broadcast_to(eq.potentials().get("absorption", 0), shape)
    rates, modes = np.linalg.eig(-1j * reference.dense_hamiltonian(eq) - np.diag(damping.ravel()))
    lower = np.where(x == x.min(), 0.5, x < 0)
    losses = [2 * (damping * side).ravel() * np.prod(eq.grid.spacing) for side in (lower, 1 - lower) if eq.absorber]
    return rates, modes, [modes.conj().T @ (loss[:, None] * modes) for loss in losses]


@dataclass(frozen=True)
class Run:
    problem: Problem
    start: float
    span: float
    stops: tuple[float, ...] | None  # as shares of the span
    ends_by: str | None
    ends_at: float  # as a share of the span, or of the probability in the middle
    dtype: type

    def until(self, share):
        eq, x = self.problem.static, self.problem.static.grid.coords[0]
        return {
            "time": lambda psi, t: (t - self.start) / self.span >= share,
            "state": lambda psi, t: eq.probability(psi, region=abs(x) < 3) < (1 - share) * eq.probability(psi),
        }.get(self.ends_by)

    def solve(self, share=None, **options):
        problem, states = self.problem, self.problem.states
        return fd.solve(
            problem.eq,
            states if problem.members else states[0],
            (self.start, self.start + self.span),
            save_at=None if self.stops is None else self.start + self.span * np.array(self.stops),
            save=["psi", *["absorbed_by"] * problem.absorbs],
            until=self.until(self.ends_at if share is None else share),
            dtype=self.dtype,
            **options,
        )

    def error(self, sol):
        """The worst error of any member, at any time, of its state and of its drains: all that `tol` bounds."""
        problem, errors = self.problem, []
        taken = np.transpose(list(sol.absorbed_by.values()))
        drains = sol.saved["absorbed_by"] if problem.absorbs else [taken] * len(sol.times)
        for t, psi, drained in [(sol.t, sol.psi, taken), *zip(sol.times, sol.saved["psi"], drains, strict=True)]:
            for i, psi0 in enumerate(problem.states):
                exact, exactly_drained = problem.exact(psi0, self.start, t)
                size = max(np.linalg.norm(exact), LEAST_SHARE[self.dtype] * np.linalg.norm(psi0))
                errors.append(np.linalg.norm((psi[i] if problem.members else psi) - exact) / size)
                if problem.absorbs:
                    ours = np.reshape(drained, (-1, 2))[i]
                    errors.append(abs(ours - exactly_drained).max() / problem.static.probability(psi0))
        return max(errors)

    def check_times(self, sol):
        """The run ends where it may, and has saved all that it has passed."""
        reached, until = (sol.t - self.start) / self.span, self.until(self.ends_at)
        if sol.t != self.start + self.span:
            assert all(until(psi, sol.t) for psi in (sol.psi if self.problem.members else [sol.psi]))
        due = [reached] if self.stops is None else [each for each in self.stops if each <= reached + 1e-12]
        np.testing.assert_allclose((sol.times - self.start) / self.span, due, atol=1e-12)
        assert (sol.saved["psi"].shape, sol.saved["psi"].dtype) == ((len(due), *sol.psi.shape), self.dtype)


@st.composite
def runs(draw, heavy=(False, False, True)):
    shape, cone = draw(st.sampled_from([(32,), (8, 8)])), draw(st.sampled_from(list(CONES)))
    absorbs, is_driven, is_heavy = draw(st.booleans()), draw(st.booleans()), draw(st.sampled_from(heavy))
    problem = Problem(shape, cone, absorbs, is_driven, is_heavy, draw(st.sampled_from([None, 3])))
    span = draw(st.sampled_from([0.3, 2] if is_heavy else [0.7, 6, 40]))
    shares = st.integers(0, 100).map(lambda percent: percent / 100)
    return Run(
        problem,
        start=draw(st.sampled_from([0, -1.3, 20])),
        span=span * (1 if absorbs else draw(st.sampled_from([1, -1]))),
        stops=draw(st.none() | st.lists(shares, max_size=4).map(lambda each: tuple(sorted(each)))),
        ends_by=draw(st.sampled_from(["time", "state", None])),
        ends_at=draw(shares),
        dtype=draw(st.sampled_from([np.complex128, np.complex64])),
    )


@pytest.mark.slow
@settings(max_examples=100)
@given(runs(), st.sampled_from([None, None, "S2", "S4c", "S4e", "magnus"]), st.sampled_from([1e-2, 1e-3, 1e-5, 1e-7]))
def test_a_tolerance_holds_for_all_that_is_read(run, scheme, tol):
    if run.dtype == np.complex64 or scheme == "S2":
        tol = max(tol, 1e-2 if run.dtype == np.complex64 else 1e-3)
    sol = run.solve(scheme=None if run.problem.is_heavy and scheme != "magnus" else scheme, tol=tol)
    run.check_times(sol)
    assert sol.error_estimate <= tol
    assert run.error(sol) <= min(tol, 3 * sol.error_estimate + 1e-9)


@pytest.mark.slow
@settings(max_examples=30)
@given(runs(heavy=[False]), st.sampled_from(["S4c", "S4e", "magnus"]))
def test_short_steps_give_the_exact_solution(run, scheme):
    is_double = run.dtype == np.complex128
    # The sheet is too coarse for [W,[T,W]] to vanish, which all these schemes need.
    sol = run.solve(scheme=scheme if run.problem.shape == (32,) else "S4RK", dt=0.02 if is_double else 0.08)
    run.check_times(sol)
    assert run.error(sol) < (1e-5 if is_double else 1e-3)


@pytest.mark.slow
@settings(max_examples=20)
@given(runs(heavy=[False]), st.sampled_from([{"dt": 0.1}, {"dt": 0.1, "scheme": "S4e"}, {"tol": 1e-2}]))
def test_a_resumed_run_is_the_plain_one(run, method):
    plain = run.solve(**method)
    with tempfile.TemporaryDirectory() as folder:
        # A tolerance is proven for one end alone.
        run.solve(run.ends_at / (1 if "tol" in method else 2), output=folder, **method)
        for sol in run.solve(output=folder, resume=True, **method), fd.load(folder):
            run.check_times(sol)
            assert (sol.t, sol.steps, sol.error_estimate) == (plain.t, plain.steps, plain.error_estimate)
            close = {"rtol": 0, "atol": 1e-11 if run.dtype == np.complex128 else 1e-3}
            np.testing.assert_allclose(sol.psi, plain.psi, **close)
            for name, values in plain.saved.items():
                np.testing.assert_allclose(np.asarray(sol.saved[name]), np.asarray(values), **close)
