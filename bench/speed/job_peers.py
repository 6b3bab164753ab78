"""Peers for ensembles and for cubic terms, from the kernels and tables of peers.py. V is their only field."""

from typing import Any

import numba
import numpy as np
import pyfftw

import fastdirac as fd

from .compiled_fft import fftw_pair, rocket_pair
from .peer_kernels import cubic_kernel
from .peers import Fftw, Peer

IN_PLACE, OUT_OF_PLACE, ROCKET = TRANSFORMS = "FFTW in place", "FFTW out of place", "rocket-fft"
STEPS_AT_ONCE = 8  # for which a driven peer's tables stay in cache beside a state
_S4RK = 0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818, -0.0420650803577195
_S4RK_HALF = (*_S4RK, 0.5 - sum(_S4RK[1::2]), 1 - 2 * sum(_S4RK[::2]))
WEIGHTS = {"S4c": (1 / 6, 1 / 2, 2 / 3, 1 / 2, 1 / 6), "S4RK": _S4RK_HALF + _S4RK_HALF[-2::-1]}  # W, T, W, …


class Splitting:
    """The tables of a scheme's stages. Those of W are the first stage's, each inner one's, and two ends merged."""

    def __init__(self, peer: Peer, scheme: str) -> None:
        weights = WEIGHTS[scheme]
        self.kicks, self.clocks = np.array([*weights[:-1:2], 2 * weights[0]]), np.cumsum([0, *weights[1::2]])
        self.phases = np.array([peer.potential_table(weight, 0)[0] for weight in self.kicks])
        # Mirrored stages share a table, as they would in a hand-written code.
        drifts, self.drift_of = np.unique(weights[1::2], return_inverse=True)
        self.cos, self.sinc = (np.array(each) for each in zip(*(peer.free_table(w)[:2] for w in drifts), strict=True))

    def stages(self, steps: int) -> np.ndarray:
        """The index of each W stage of a run."""
        return np.r_[0, np.tile(np.arange(1, len(self.kicks)), steps)[:-1], 0]


def _potential_kernel(peer: Peer, eq: fd.Dirac, polynomial: bool) -> tuple[Any, float]:
    """A function of the state, V's phases and a strength; and that strength for a stage of weight 1."""
    if cubic := eq.nonlinearity:
        parallel = peer.threads > 1 and peer.ndim > 1
        return cubic_kernel(bool(cubic.scalar), polynomial, parallel), peer.dt * (cubic.scalar or cubic.density)
    phase = peer.kernels.phase
    return numba.njit(lambda u, p, strength: phase(u, p)), 0.0


class WholeStates:
    """1D states, each of which one core takes through many steps in a compiled loop.

    With an `envelope` and a `profile`, the phases of their product are found once for all states.
    """

    def __init__(
        self,
        eq: fd.Dirac,
        states: np.ndarray,
        dt: float,
        threads: int,
        transform: str,
        scheme: str = "S4c",
        polynomial: bool = True,
        drive: tuple[Any, np.ndarray] | None = None,
    ) -> None:
        shape = states.shape[-2:]
        self.peer, self.drive = Peer(eq, states.reshape(-1, *shape)[0], dt, threads), drive
        self.splitting = Splitting(self.peer, scheme)
        self.psi, self.spare = (pyfftw.empty_aligned(each, complex, n=64) for each in (states.shape, (threads, *shape)))
        self.psi[:] = states
        fft = rocket_pair() if transform == ROCKET else fftw_pair(shape, transform == IN_PLACE)
        kinetic, (potential, self.strength) = self.peer.kernels.kinetic, _potential_kernel(self.peer, eq, polynomial)
        in_place, flat = transform != OUT_OF_PLACE, (shape[0], 1, shape[1])

        @numba.njit(parallel=threads > 1 and states.ndim > 2)
        def loop(states: Any, spare: Any, stages: Any, phases: Any, strengths: Any, free: Any, symbol: Any) -> None:
            cos, sinc, drift_of = free
            by_row, last, mass = symbol
            for member in numba.prange(len(states)):
                psi = states[member]
                modes = psi if in_place else spare[numba.get_thread_id()]
                rows, mode_rows = psi.reshape(flat), modes.reshape(flat)
                for i, stage in enumerate(stages):
                    if i:
                        drift = drift_of[(i - 1) % len(drift_of)]
                        fft(psi, modes, True)
                        kinetic(mode_rows, cos[drift], sinc[drift], by_row, last, mass)
                        fft(modes, psi, False)
                    potential(rows, phases[stage], strengths[stage])

        self.loop, self.states = loop, self.psi.reshape(-1, *shape)

    def advance(self, steps: int) -> None:
        splitting, dt = self.splitting, self.peer.dt
        if not self.drive:
            return self._run(splitting.stages(steps), splitting.phases, splitting.kicks)
        envelope, profile = self.drive
        for done in range(0, steps, STEPS_AT_ONCE):
            count = min(STEPS_AT_ONCE, steps - done)
            kicks = splitting.kicks[splitting.stages(count)]
            times = dt * (done + np.r_[0, np.add.outer(np.arange(count), splitting.clocks[1:]).ravel()])
            V = self.peer.V + envelope(times)[:, None, None] * profile
            self._run(np.arange(len(kicks)), np.exp(-1j * dt * kicks[:, None, None] * V), kicks)

    def _run(self, stages: np.ndarray, phases: np.ndarray, kicks: np.ndarray) -> None:
        free = self.splitting.cos, self.splitting.sinc, self.splitting.drift_of
        self.loop(self.states, self.spare, stages, phases, self.strength * kicks, free, self.peer.symbol)


class CubicFftw:
    """One state in any dimension, on FFTW's threads and Numba's."""

    def __init__(self, eq: fd.Dirac, psi0: np.ndarray, dt: float, threads: int, scheme: str, polynomial: bool) -> None:
        self.peer = Fftw(eq, psi0, dt, threads)
        self.psi, self.splitting = self.peer.psi, Splitting(self.peer, scheme)
        self.potential, self.strength = _potential_kernel(self.peer, eq, polynomial)

    def advance(self, steps: int) -> None:
        peer, splitting, flat = self.peer, self.splitting, self.peer.flat(self.psi)
        for i, stage in enumerate(splitting.stages(steps).tolist()):
            if i:
                drift = splitting.drift_of[(i - 1) % len(splitting.drift_of)]
                peer.kinetic(self.psi, flat, (splitting.cos[drift], splitting.sinc[drift], *peer.symbol))
            self.potential(flat, splitting.phases[stage], self.strength * splitting.kicks[stage])
