"""The levels nearest to an energy σ. They lie inside the spectrum of H, but at the bottom of that of (H − σ)².

SciPy's LOBPCG works on that square, for a *round* of iterations at a time. After each the block is resolved into states
of H, and only their residuals under H say whether they have converged. States are rows, of Euclidean norm 1.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from .._model.local_grid import squares_by_row
from .._model.model import Model
from .._precision import DOUBLE
from .._programs.hamiltonian import ShiftedHamiltonian
from .._running.extras import need
from .._stepping.choice import EngineOptions, allowed_threads, choose
from .preconditioners import ByModes, ByPolynomial, least_energy

Preconditioner: TypeAlias = ByModes | ByPolynomial

FIRST_ROUND, USUAL_ROUND, LONGEST_ROUND, MOST_ROUNDS = 8, 16, 128, 40
SLOW = 0.1  # a round that leaves more of the residual is followed by a stronger one
SHARPEST = 1 / 500  # of ‖H − σ‖: the least softness of a polynomial
SHARPER = 4  # with each further slow round
ACCEPTED, POLISHED = 1e-6, 1e-9  # of the energies in a state: the residual that will do, and that which is aimed at
ROUNDING = 100 * DOUBLE.round_off  # of ‖H‖
PATIENCE, SMALL = 5, 2048  # after so many slow rounds, a matrix of this size is quicker to solve whole
DENSE_SHARE = 5  # LOBPCG needs a space so many times as large as its block


class Levels(NamedTuple):
    offsets: np.ndarray  # from σ
    states: np.ndarray
    residuals: np.ndarray  # ‖Hψ − Eψ‖

    @property
    def distances(self) -> np.ndarray:
        """‖(H − σ)ψ‖. By that, a mixture of far states from both sides does not pass for a near one."""
        return np.asarray(np.hypot(self.offsets, self.residuals))

    @property
    def worst(self) -> float:
        return float(self.residuals.max())

    def taken(self, order: np.ndarray) -> "Levels":
        return Levels(*(each[order] for each in self))


class LevelSearch:
    """For `count` levels, on a block of at most `largest_block` states."""

    def __init__(self, model: Model, sigma: float, count: int, largest_block: int, threads: int | None) -> None:
        self.model, self.sigma, self.count, self._threads = model, sigma, count, allowed_threads(model, threads)
        self.H = ShiftedHamiltonian(model, sigma, *choose(model, EngineOptions(threads)), self._threads)
        self._largest_block = min(largest_block, model.whole_size // DENSE_SHARE)
        self._random = np.random.default_rng(0)
        self.round_off = ROUNDING * (self.H.norm + abs(sigma))

    def run(self, tol: float | None, report: Callable[[int], None]) -> Levels:
        """The best that it finds. `report` is told the count of applications of H.

        A loose `tol` does not end it sooner: any smooth state would pass before a nearer one had grown from the noise.
        """
        if DENSE_SHARE * self.count > (size := self.model.whole_size):
            return self._dense()
        precondition: Preconditioner = ByModes(self.model, self.sigma, np.ones(size), 0.0, 0.0, self._threads)
        block, iterations, slow_rounds, before = self._noise(self.count, precondition), FIRST_ROUND, 0, math.inf
        for _ in range(MOST_ROUNDS):
            block = self._iterated(block, precondition, iterations)
            levels = self._resolved(block)
            report(self.H.applications)
            is_slow, before = levels.worst > SLOW * before, levels.worst
            slow_rounds += is_slow
            aim = self.residual(ACCEPTED if is_slow or slow_rounds > 2 else POLISHED, levels)
            if levels.worst <= min(aim, tol or aim):
                break
            if slow_rounds > PATIENCE and size <= SMALL:
                return self._dense()
            precondition = self._preconditioner(levels, slow_rounds)
            iterations = USUAL_ROUND
            if isinstance(precondition, ByModes):  # a polynomial grows sharper instead
                iterations = min(LONGEST_ROUND, USUAL_ROUND * 2**slow_rounds)
            # Levels that lie close to the last one slow it down, until the block holds them too.
            if is_slow and slow_rounds > 2 and (more := min(self._largest_block - len(block), 2 + len(block) // 2)) > 0:
                block = np.vstack([block, self._noise(more, precondition)])
        return levels

    def residual(self, share: float, levels: Levels) -> float:
        """That share of the energies in these states, beside the rounding errors of H."""
        grid, free = self.model.grid, self.model.free
        spectra = need("scipy.fft", "levels").fftn(
            self.model.stacked(levels.states), axes=range(-grid.ndim, 0), norm="ortho"
        )
        kinetic = free.kinetic_energy(np.sqrt(sum(k**2 for k in grid.wavenumbers)))
        mean = float((abs(spectra) ** 2 * kinetic).sum()) / len(spectra)
        return share * (mean + least_energy(self.model)) + self.round_off

    def _preconditioner(self, levels: Levels, slow_rounds: int) -> Preconditioner:
        nearest, furthest = max(0.0, abs(levels.offsets[0]) - levels.residuals[0]), float(levels.distances[-1])
        by_modes = ByModes(self.model, self.sigma, levels.states, nearest, furthest, self._threads)
        softness = max(by_modes.softness / SHARPER ** (slow_rounds - 1), furthest / 2, SHARPEST * self.H.norm)
        return ByPolynomial(self.H, softness) if SHARPER * softness <= by_modes.softness else by_modes

    def _noise(self, count: int, precondition: Preconditioner) -> np.ndarray:
        """It has a part in every state, and more in the likely ones."""
        return precondition(self._random.standard_normal((count, 2 * self.model.whole_size)).view(complex))

    def _times(self, rows: np.ndarray, power: int = 1) -> np.ndarray:
        """(H − σ) to that power."""
        product = np.array(rows, complex, order="C")
        for _ in range(power):
            self.H.apply(product)
        return product

    def _iterated(self, block: np.ndarray, precondition: Preconditioner, iterations: int) -> np.ndarray:
        """LOBPCG warns that its own tolerance is not met, and may break down. The next round then goes another way."""
        columns = block.T
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            _, columns = need("scipy.sparse.linalg", "levels").lobpcg(
                lambda x: self._times(x.T, 2).T / precondition.softness**2,
                _orthonormal(block).T,
                M=lambda x: precondition(np.array(x.T, order="C")).T,
                tol=1e-13,
                maxiter=iterations - 1,
                largest=False,
            )
        return np.asarray(columns.T)

    def _resolved(self, block: np.ndarray) -> Levels:
        """The square mixes levels at σ ± d. One more application of H parts them."""
        plain = self._ritz(_orthonormal(block))
        parted = self._ritz(_orthonormal(np.vstack([block, self._times(block)])))
        return min(plain, parted, key=lambda levels: levels.worst)

    def _dense(self) -> Levels:
        return self._ritz(np.eye(self.model.whole_size, dtype=complex))

    def _ritz(self, basis: np.ndarray) -> Levels:
        """The nearest of Rayleigh and Ritz's approximations within its span."""
        products = self._times(basis)
        offsets, rotation = np.linalg.eigh(basis.conj() @ products.T)
        states, products = rotation.T @ basis, rotation.T @ products
        products -= offsets[:, None] * states
        levels = Levels(offsets, states, np.sqrt(squares_by_row(products)))
        return levels.taken(np.argsort(levels.distances, kind="stable")[: self.count])


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    return np.asarray(need("scipy.linalg", "levels").qr(rows.T, mode="economic", check_finite=False)[0].T)
