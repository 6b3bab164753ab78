"""Programs that apply the Hamiltonian, or a polynomial in it, to many states."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._engines.engine import Engine
from .._machine.ensemble_calls import EnsembleCall
from .._machine.layouts import Status
from .._machine.program import Program
from .._model.bands import Bands
from .._model.model import Model
from .builder import THREADED_WORK, Draft
from .sampling import Sampler
from .series import Series, field_numbers, term_rows

PASSES = 3  # of one application

InPlace = Callable[[np.ndarray], None]  # on a C-ordered array with a row for each state


class ShiftedHamiltonian:
    """H − shift, of a model whose fields are static. It counts the `applications` of H to one state."""

    def __init__(self, model: Model, shift: float, engine: Engine, threads: int, ensemble_threads: int) -> None:
        self.model, self.shift, self.applications = model, shift, 0
        self._engine, self._threads, self._ensemble_threads = engine, threads, ensemble_threads
        centre, radius = model.spectral_range()
        self.norm = model.delta * radius + abs(model.delta * centre - shift)  # a bound
        self.apply = self._operator(lambda series: series.hamiltonian(series.code.psi, model.delta), degree=1)

    def even_polynomial(self, coefficients: np.ndarray) -> InPlace:
        """Σ coefficients[n] T₂ₙ((H − shift)/norm), with Chebyshev's polynomials T."""
        f = coefficients * (-1) ** np.arange(len(coefficients))
        rows = term_rows(f, 0 * f, Bands(0.0, 0.0, self.norm / self.model.delta), 0.0, self._engine.precision)
        numbers = field_numbers(self.model, 0.0)
        return self._operator(lambda series: series.polynomial(series.code.psi, rows, len(f) - 1, numbers), 2 * len(f))

    def _operator(self, emit: Callable[[Series], object], degree: int) -> InPlace:
        model, engine = self.model, self._engine
        draft = Draft.begin("a polynomial in H", model, 0.0, engine, self._threads)
        series = Series(engine, Sampler(model, 0.0, draft.code, engine.points, 0, True), 0.0, once=True)
        series.fill_static(draft.setup, field_numbers(model, self.shift / model.delta))
        emit(series)
        draft.fill_tables(math.prod(model.state_shape))
        worth_threads = 2 * THREADED_WORK // (degree * PASSES * math.prod(model.state_shape))
        return partial(self._run, draft.code.link(worth_threads, ensemble_threads=self._ensemble_threads), degree)

    def _run(self, program: Program, degree: int, states: np.ndarray) -> None:
        self.applications += degree * len(states)
        if EnsembleCall(program, states, 1, (0.0, 0.0), False, False, False, 1).run() != Status.OK:
            raise MemoryError("A Fourier transform ran out of memory while H was applied.")
