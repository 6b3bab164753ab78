"""Programs that apply the Hamiltonian, or a polynomial in it, to many states."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._engines.engine import Engine
from .._machine.assembler import Assembler
from .._machine.ensemble_calls import EnsembleCall
from .._machine.layouts import Status
from .._machine.program import Program
from .._model.model import Model
from .builder import THREADED_WORK
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .sampling import Sampler
from .series import Series

PASSES = 4  # of one application

InPlace = Callable[[np.ndarray], None]  # on a C-ordered array with a row for each state


class ShiftedHamiltonian:
    """H − shift, of a model whose fields are static. It counts the `applications` of H to one state."""

    def __init__(self, model: Model, shift: float, engine: Engine, threads: int, ensemble_threads: int) -> None:
        self.model, self.shift, self.applications = model, shift, 0
        self._engine, self._threads, self._ensemble_threads = engine, threads, ensemble_threads
        centre, radius = model.spectral_range()
        self.norm = model.delta * radius + abs(model.delta * centre - shift)  # a bound
        self.apply = self._operator(lambda series: series.hamiltonian(shift), degree=1)

    def even_polynomial(self, coefficients: np.ndarray) -> InPlace:
        """Σ coefficients[n] T₂ₙ((H − shift)/norm), with Chebyshev's polynomials T."""
        degree = 2 * len(coefficients)
        return self._operator(lambda series: series.even_polynomial(coefficients, self.shift, self.norm), degree)

    def _operator(self, emit: Callable[[Series], None], degree: int) -> InPlace:
        model, engine = self.model, self._engine
        code = Assembler("a polynomial in H", model.state_shape, engine.precision, self._threads)
        sampler = Sampler(model, 0.0, code, engine.points, lag=0, has_series=True)
        emit(Series(kinetic_stages(engine, sampler, code), PotentialStages(engine, sampler, code)))
        worth_threads = 2 * THREADED_WORK // (degree * PASSES * math.prod(model.state_shape))
        return partial(self._run, code.link(worth_threads, ensemble_threads=self._ensemble_threads), degree)

    def _run(self, program: Program, degree: int, states: np.ndarray) -> None:
        self.applications += degree * len(states)
        if EnsembleCall(program, states, 1, (0.0, 0.0), False, False, False, 1).run() != Status.OK:
            raise MemoryError("A Fourier transform ran out of memory while H was applied.")
