"""Matrix terms: S4RK against FFTW and Numba with tables, and two coupled valleys against dirac-wavepacket."""

import math
import time
from contextlib import redirect_stdout
from functools import cache, partial
from io import StringIO
from typing import Any

import numba
import numpy as np

import fastdirac as fd

from ..output import CORES, table
from . import transport
from .contest import OURS, race
from .headline import FOLDER
from .peer_kernels import FLAGS
from .peers import Fftw
from .workloads import DT, smooth_problem

SHAPE = (256, 256)
_RANDOM = np.random.default_rng(0).standard_normal((4, 4, 2)).view(complex)[..., 0]
MATRICES: dict[str, Any] = {"Σ₁": "Sigma1", "a full Hermitian matrix": (_RANDOM + _RANDOM.conj().T) / 4}
FORMS = {"Σ₁": ["two tables"], "a full Hermitian matrix": ["sixteen tables", "its eigenbasis"]}
_W, _T = (0.0792036964311957, 0.353172906049774, -0.0420650803577195), (0.209515106613362, -0.143851773179818)
HALF = (_W[0], _T[0], _W[1], _T[1], _W[2], 0.5 - sum(_T), 1 - 2 * sum(_W))  # Blanes and Moan's W, T, W, …
COUPLING, LINE_WIDTH = 0.05, 5.0  # of the valleys, on a line along the junction


def _problem(matrix: str) -> tuple[fd.Dirac, np.ndarray]:
    eq, psi = smooth_problem(SHAPE, magnetic=False)
    eq = eq.replace(
        components=4, terms=[(MATRICES[matrix], lambda x, y: np.sin(np.pi / 4 * x) * np.cos(np.pi / 8 * y))]
    )
    return eq, eq.state([*psi, *(1j * psi)])


@cache
def _kernel(form: str, parallel: bool) -> Any:
    def two_tables(u: Any, table: Any, basis: Any) -> None:
        for i in numba.prange(u.shape[1]):
            for c in (0, 2):
                for j in range(u.shape[2]):
                    a, b, up, down = table[0, i, j], table[1, i, j], u[c, i, j], u[c + 1, i, j]
                    u[c, i, j], u[c + 1, i, j] = a * up + b * down, a * down + b * up

    def sixteen_tables(u: Any, table: Any, basis: Any) -> None:
        for i in numba.prange(u.shape[1]):
            for j in range(u.shape[2]):
                m, x0, x1, x2, x3 = table[i, j], u[0, i, j], u[1, i, j], u[2, i, j], u[3, i, j]
                for c in range(4):
                    u[c, i, j] = m[c, 0] * x0 + m[c, 1] * x1 + m[c, 2] * x2 + m[c, 3] * x3

    def its_eigenbasis(u: Any, table: Any, basis: Any) -> None:
        for i in numba.prange(u.shape[1]):
            rows, own = u[:, i], np.empty((4, u.shape[2]), u.dtype)
            for c in range(4):
                a0, a1, a2, a3 = basis[:, c].conjugate()
                for j in range(u.shape[2]):
                    own[c, j] = table[c, i, j] * (a0 * rows[0, j] + a1 * rows[1, j] + a2 * rows[2, j] + a3 * rows[3, j])
            for c in range(4):
                a0, a1, a2, a3 = basis[c]
                for j in range(u.shape[2]):
                    u[c, i, j] = a0 * own[0, j] + a1 * own[1, j] + a2 * own[2, j] + a3 * own[3, j]

    kernels = {"two tables": two_tables, "sixteen tables": sixteen_tables, "its eigenbasis": its_eigenbasis}
    return numba.njit(parallel=parallel, **FLAGS)(kernels[form])


class _Peer:
    """S4RK on FFTW. Each W stage reads a table, in the form that suits the term's matrix."""

    def __init__(self, matrix: str, form: str, threads: int) -> None:
        eq, psi0 = _problem(matrix)
        self._peer, self._kernel, fields = Fftw(eq, psi0, DT, threads), _kernel(form, threads > 1), eq.potentials()
        V, field, self.psi = fields["V"], fields["terms[0]"], self._peer.psi
        values, self._basis = np.linalg.eigh(eq.terms[0][0])  # type: ignore[attr-defined]

        @cache
        def potential(weight: float) -> np.ndarray:
            phases = np.exp(-1j * weight * DT * (V + values[:, None, None] * field))
            if form == "two tables":
                return np.array([phases[-1] + phases[0], phases[-1] - phases[0]]) / 2
            if form == "sixteen tables":
                return np.ascontiguousarray(np.einsum("ae,eij,be->ijab", self._basis, phases, self._basis.conj()))
            return phases

        weights, free = HALF + HALF[-2::-1], cache(self._peer.free_table)
        self._end, self._joint = potential(HALF[0]), potential(2 * HALF[0])
        self._stages = list(zip(map(free, weights[1::2]), map(potential, weights[2::2]), strict=True))

    def advance(self, steps: int) -> None:
        psi = self.psi
        self._kernel(psi, self._end, self._basis)
        for step in range(steps):
            for free, potential in self._stages:
                self._peer.kinetic(psi, psi, free)
                self._kernel(
                    psi, self._joint if potential is self._end and step < steps - 1 else potential, self._basis
                )


class _Ours:
    def __init__(self, matrix: str, threads: int) -> None:
        eq, self.psi = _problem(matrix)
        self.advance = partial(fd.Stepper(eq, DT, "S4RK", threads).advance, self.psi)


def _row(matrix: str, threads: int) -> dict[str, Any]:
    field: dict[tuple[str, int], Any] = {(OURS, threads): partial(_Ours, matrix, threads)}
    field |= {(form, n): partial(_Peer, matrix, form, n) for form in FORMS[matrix] for n in {1, threads}}
    timings = race(field)
    ours, best = timings.pop((OURS, threads)).step, min(timings, key=lambda entrant: timings[entrant].step)
    row = {
        "matrix": matrix,
        "threads": threads,
        "ms a step": 1e3 * ours,
        "the peer at its best": "{}, {}".format(*best),
    }
    return row | {"its ms": 1e3 * timings[best].step, "speed-up": timings[best].step / ours}


def _our_valleys(shape: tuple[int, int], dt: float) -> dict[str, float]:
    eq, psi = transport.problem(shape)
    terms = [("intervalley", lambda x, y: COUPLING * np.exp(-((x / LINE_WIDTH) ** 2) / 2))]
    eq, psi0 = eq.replace(components=4, valleys=2, terms=terms), [psi[0], 0, 0, psi[1]]
    sol = fd.solve(eq, psi0, transport.LONGEST, dt, until=lambda psi, t: eq.probability(psi) < transport.LEFT)
    return dict(sol.absorbed_by)


def _their_valleys(shape: tuple[int, int], dt: float) -> dict[str, float]:
    from dirac_wavepacket import config, run_simulation

    job = transport.their_job(transport.Setting(shape, dt))
    job.physics.valleys, job.physics.source_mode = "both", "K_only"
    job.coupling = config.CouplingConfig(True, "defect_line", COUPLING, line_width=LINE_WIDTH)
    with redirect_stdout(StringIO()):
        found = run_simulation(job, make_animation=False, verbose=False, data_only=True)
    return {"x-K": found["R"], "x+K": found["T"], "x-K'": found["R_Kp"], "x+K'": found["T_Kp"]}


def _valley_rows() -> list[dict[str, Any]]:
    rows, shape = [], (512, 32)
    for name, solver, dt in [
        (OURS, _our_valleys, 0.2),
        (OURS, _our_valleys, 0.1),
        (transport.PEER, _their_valleys, transport.advised(shape).dt),
        (transport.PEER, _their_valleys, transport.advised(shape).dt / 4),
    ]:
        seconds = math.inf
        for _ in range(2):
            start, drains = time.perf_counter(), solver(shape, dt)
            seconds = min(seconds, time.perf_counter() - start)
        rows.append({"code": name, "dt": dt} | {face: f"{x:.5f}" for face, x in drains.items()} | {"seconds": seconds})
    return rows


def terms() -> str:
    rows = [_row(matrix, threads) for matrix in MATRICES for threads in sorted({1, CORES})]
    return (
        "## Matrix terms\n\nA step of S4RK on 256² × 4, with V and one static term. The peer is FFTW with Numba, on up "
        "to as many threads. Its W stages read tables, in the fastest of the forms that suit the matrix.\n\n"
        f"{table(FOLDER / 'terms.csv', rows)}\n\n"
        "The transport job with two valleys, which a line defect along the junction couples. The packet starts in K, "
        f"and the grid has 512 × 32 points. These are the drains of each valley.\n\n"
        f"{table(FOLDER / 'valleys.csv', _valley_rows())}"
    )
