"""S4c as an expert would write it on a library FFT, for ε = δ = ν = 1.

All three precompute their factors, fold 1/N into them, merge neighbouring W stages and work in place.
With A in 2D and 3D they sum the same commutator series as fastdirac, to the same tolerance. They work in the
precision of the state that they are given, with tables that were formed in double.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import pyfftw
import rocket_fft
import scipy.fft

import fastdirac as fd

from .peer_kernels import kernels


class Peer:
    def __init__(self, eq: fd.Dirac, psi0: np.ndarray, dt: float, threads: int) -> None:
        grid, fields = eq.grid, eq.potentials()
        numba.set_num_threads(threads)
        self.dt, self.threads, self.ndim = dt, threads, grid.ndim
        self.real, self.complex = psi0.real.dtype.type, psi0.dtype
        self.axes = tuple(range(1, grid.ndim + 1))
        self.kernels = kernels(eq.components, grid.ndim, threads > 1 and grid.ndim > 1, psi0.real.dtype)
        self.V, *self.A = (
            self.flat(np.broadcast_to(fields[name], grid.shape)) for name in ("V", "A1", "A2", "A3") if name in fields
        )
        self.series = bool(self.A) and grid.ndim > 1
        self.psi, *self.spare = (
            pyfftw.empty_aligned(psi0.shape, psi0.dtype, n=64) for _ in range(6 if self.series else 1)
        )
        self.prepare()
        self.psi[:] = psi0

        k, points = grid.wavenumbers, math.prod(grid.shape)
        r = self.flat(np.sqrt(1 + sum(kj**2 for kj in k)))
        by_row = np.array(
            [np.broadcast_to(kj, (*grid.shape[:-1], 1)).ravel() for kj in [*k[:-1], *np.zeros((2, 1))][:2]]
        )
        self.frequency, self.symbol = r, (by_row.astype(self.real), k[-1].ravel().astype(self.real), self.real(1))
        self.free = self.free_table(1 / 2)
        self.end, self.joint = self.potential_table(1 / 6, 0), self.potential_table(1 / 3, 0)
        self.middle = self.joint if self.series else self.potential_table(2 / 3, 1 / 72)
        if self.series:
            self.generator = np.zeros_like(r), np.full_like(r, 1 / points), *self.symbol
            self.fields, coupling = np.array([self.V, *self.A]), np.sqrt(sum(a * a for a in self.A))
            self.bound = dt**3 / 72 * r.max() * ((self.V + coupling).max() - (self.V - coupling).min()) ** 2

    def flat(self, array: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(array).reshape(*array.shape[: -self.ndim], -1, array.shape[-1])

    def free_table(self, weight: float) -> tuple[Any, ...]:
        angle, points = weight * self.dt * self.frequency, self.frequency.size
        cos, sinc = np.cos(angle) / points, np.sin(angle) / (self.frequency * points)
        return cos.astype(self.real), sinc.astype(self.real), *self.symbol

    def potential_table(self, weight: float, gradient: float) -> tuple[np.ndarray, ...]:
        phase = np.exp(-1j * weight * self.dt * self.V).astype(self.complex)
        if not self.A:
            return (phase,)
        terms = np.array([4 * gradient * self.dt**3 * self.A[0] ** 2, *(-weight * self.dt * a for a in self.A)])
        r = np.linalg.norm(terms, axis=0)
        return phase, np.array([np.cos(r), *(terms * np.sinc(r / np.pi))], self.real)

    def prepare(self) -> None:
        """Make the FFT's plans, which may overwrite the arrays."""

    def fft(self, array: np.ndarray, forward: bool) -> None:
        """In place and unscaled."""
        raise NotImplementedError

    def kinetic(self, array: np.ndarray, flat: np.ndarray, table: tuple[Any, ...]) -> None:
        self.fft(array, True)
        self.kernels.kinetic(flat, *table)
        self.fft(array, False)

    def advance(self, steps: int) -> None:
        potential, psi, flat = self.kernels.coupled if self.A else self.kernels.phase, self.psi, self.flat(self.psi)
        potential(flat, *self.end)
        for step in range(steps):
            self.kinetic(psi, flat, self.free)
            potential(flat, *self.middle)
            if self.series:
                self.commutator()
                potential(flat, *self.middle)
            self.kinetic(psi, flat, self.free)
            potential(flat, *(self.joint if step < steps - 1 else self.end))

    def commutator(self) -> None:
        psi, x, once, twice, p, q = map(self.flat, (self.psi, *self.spare))
        W = self.kernels.apply_w
        x[:] = psi
        for n in range(1, 30):
            W(once, x, 1.0, x, 0.0, self.fields)
            W(twice, once, 1.0, once, 0.0, self.fields)
            for array in self.spare[:3]:
                self.kinetic(array, self.flat(array), self.generator)
            W(p, x, 1.0, x, 0.0, self.fields)
            W(q, once, 2.0, p, -1.0, self.fields)
            if self.kernels.add_term(psi, x, q, twice, self.dt**3 / 72 / n) * (self.bound / (n + 1)) ** 2 < 4e-32:
                return


class Fftw(Peer):
    def prepare(self) -> None:
        self.plans = {
            (id(array), direction == "FFTW_FORWARD"): pyfftw.FFTW(
                array, array, self.axes, direction, ["FFTW_MEASURE"], self.threads
            ).execute
            for array in (self.psi, *self.spare[:3])
            for direction in ("FFTW_FORWARD", "FFTW_BACKWARD")
        }

    def fft(self, array: np.ndarray, forward: bool) -> None:
        self.plans[id(array), forward]()


@numba.njit
def _c2c(array: np.ndarray, axes: np.ndarray, forward: bool, threads: int) -> None:
    rocket_fft.c2c(array, array, axes, forward, array.real.dtype.type(1), threads)


class Rocket(Peer):
    """The whole step loop is compiled."""

    def prepare(self) -> None:
        kinetic, potential = self.kernels.kinetic, self.kernels.coupled if self.A else self.kernels.phase

        @numba.njit
        def loop(
            psi: Any, flat: Any, axes: Any, threads: int, steps: int, free: Any, end: Any, middle: Any, joint: Any
        ) -> None:
            potential(flat, *end)
            for stage in range(1, 2 * steps + 1):
                _c2c(psi, axes, True, threads)
                kinetic(flat, *free)
                _c2c(psi, axes, False, threads)
                table = middle if stage % 2 else joint if stage < 2 * steps else end
                potential(flat, *table)

        self.loop, self.axis_array = loop, np.array(self.axes)

    def fft(self, array: np.ndarray, forward: bool) -> None:
        _c2c(array, self.axis_array, forward, self.threads)

    def advance(self, steps: int) -> None:
        if self.series:
            return super().advance(steps)
        self.loop(
            self.psi,
            self.flat(self.psi),
            self.axis_array,
            self.threads,
            steps,
            self.free,
            self.end,
            self.middle,
            self.joint,
        )


class Scipy(Peer):
    """No Numba: each factor is a sparse matrix of complex arrays."""

    def __init__(self, eq: fd.Dirac, psi0: np.ndarray, dt: float, threads: int) -> None:
        super().__init__(eq, psi0, dt, threads)
        cos, sinc = self.free[:2]
        k = [sinc * self.flat(np.broadcast_to(kj, eq.grid.shape)) for kj in eq.grid.wavenumbers]
        self.out, self.term = np.empty_like(self.flat(self.psi)), np.empty(cos.shape, complex)
        self.stages = [self.matrix(1, cos, sinc, *k)]
        self.stages += [
            self.matrix(table[0], *table[1]) if self.A else self.scaling(table[0])
            for table in (self.end, self.middle, self.joint)
        ]

    def scaling(self, phase: np.ndarray) -> Callable[[np.ndarray], Any]:
        return lambda u: np.multiply(u, phase, out=u)

    def matrix(self, phase: Any, cos: np.ndarray, m: np.ndarray, *b: np.ndarray) -> Callable[[np.ndarray], Any]:
        sigma = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
        n = len(self.psi)
        alpha, beta = (
            (sigma, sigma[2]) if n == 2 else ([np.kron(sigma[0], s) for s in sigma], np.kron(sigma[2], np.eye(2)))
        )
        terms = [(np.eye(n), cos), (-1j * beta, m), *((-1j * a, bj) for a, bj in zip(alpha, b, strict=False))]
        columns = [[j for j in range(n) if any(matrix[i, j] for matrix, _ in terms)] for i in range(n)]
        rows = [
            [(j, phase * sum(matrix[i, j] * f for matrix, f in terms if matrix[i, j])) for j in columns[i]]
            for i in range(n)
        ]

        def multiply(u: np.ndarray) -> None:
            for out, ((j, entry), *rest) in zip(self.out, rows, strict=True):
                np.multiply(entry, u[j], out=out)
                for j, entry in rest:
                    out += np.multiply(entry, u[j], out=self.term)
            u[:] = self.out

        return multiply

    def fft(self, array: np.ndarray, forward: bool) -> None:
        transform, norm = (scipy.fft.fftn, "backward") if forward else (scipy.fft.ifftn, "forward")
        if not np.may_share_memory(
            result := transform(array, axes=self.axes, norm=norm, overwrite_x=True, workers=self.threads), array
        ):
            array[:] = result

    def advance(self, steps: int) -> None:
        (free, end, middle, joint), flat = self.stages, self.flat(self.psi)
        end(flat)
        for potential in [middle, joint] * (steps - 1) + [middle, end]:
            self.fft(self.psi, True)
            free(flat)
            self.fft(self.psi, False)
            potential(flat)


class S6e:
    """A peer's kernels under fastdirac's scheme S6e, for V alone. Each of its steps is a whole run of `steps`."""

    KERNEL = (0.23859548288385932, 0.5683927600262643, 0.26140451711614066, -0.13678552005252853)
    OPENING = (
        *(0.04325905046881998, 0.1607406452689888, 0.268975232387392, 0.4361393746616964, 0.327726966789033),
        *(-0.112993659974325, 0.23581077485080365, 0.14842168582500276, -0.1142870207841704, 0.367691954218637),
        0.23851499628812167,
    )

    def __init__(self, peer: Peer, steps: int) -> None:
        weights = list(self.OPENING)  # W, T, W, …
        for first, *rest in [self.KERNEL + self.KERNEL[-2::-1]] * (steps - 2) + [self.OPENING[::-1]]:
            weights += [weights.pop() + first, *rest]
        free, potential = cache(peer.free_table), cache(peer.potential_table)
        self.tables = [free(weight) if i % 2 else potential(weight, 0) for i, weight in enumerate(weights)]
        self.peer, self.psi = peer, peer.psi

    def advance(self, runs: int) -> None:
        peer, flat = self.peer, self.peer.flat(self.psi)
        for i, table in list(enumerate(self.tables)) * runs:
            if i % 2:
                peer.kinetic(self.psi, flat, table)
            else:
                peer.kernels.phase(flat, *table)


PEERS: dict[str, type[Peer]] = {"NumPy + SciPy": Scipy, "FFTW + Numba": Fftw, "rocket-fft + Numba": Rocket}
