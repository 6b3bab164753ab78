"""Programs that apply the Hamiltonian, or a function of it, to many states."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._compiler.bodies.factors import ResolventNumbers
from .._engines import Engine
from .._fields import Shift
from .._machine import EnsembleCall, Program, Status
from .._model import Model, Uniform
from .._precision import DOUBLE, Precision
from .._schemes import Bands
from .._terms import A_NAMES
from .builder import THREADED_WORK, Draft
from .kinetic import ByMode
from .sampling import Sampler
from .series import Series, field_numbers, term_rows

PASSES = 3  # of one application

InPlace = Callable[[np.ndarray], None]  # on a C-ordered array with a row for each state
EngineFor = Callable[[Precision], tuple[Engine, int]]  # with its threads


class ShiftedHamiltonian:
    """The operator H − shift of a model with static fields. It counts the `applications` of H to one state."""

    def __init__(self, model: Model, shift: float, engine_for: EngineFor, ensemble_threads: int) -> None:
        self.model, self.shift, self.applications = model, shift, 0
        self._engine_for, self._ensemble_threads = engine_for, ensemble_threads
        centre, radius = model.spectral_range()
        self.norm = model.delta * radius + abs(model.delta * centre - shift)  # a bound
        self.apply, self.square = self._power(1), self._power(2)

    def even_polynomial(self, coefficients: np.ndarray, precision: Precision) -> InPlace:
        """Return Σ coefficients[n] T₂ₙ((H − shift)/norm), with Chebyshev's polynomials T."""
        f = coefficients * (-1) ** np.arange(len(coefficients))
        rows = term_rows(f, 0 * f, Bands(0.0, 0.0, self.norm / self.model.delta), 0.0, precision)
        numbers = field_numbers(self.model, 0.0)
        emit = partial(self._series, lambda series: series.polynomial(series.code.psi, rows, len(f) - 1, numbers))
        return self._operator(emit, 2 * len(f) - 1, precision)

    def resolvent(self, uniform: Uniform, pole: float, softness: float) -> InPlace:
        """Return a multiple of 1/(|(H₀ − shift)² − pole| + softness), where H₀ has these `uniform` fields."""
        model, delta = self.model, self.model.delta
        free = replace(model.free, nu=model.free.nu + uniform.get("mass", 0.0))
        if free.valleys == 2:  # one level cone stands in for both
            free = replace(free, cone=replace(free.cone, tilt=(0.0, 0.0, 0.0)))
        model = replace(model, free=free, shift=Shift({name: uniform[name] for name in A_NAMES if name in uniform}))
        numbers = ResolventNumbers((uniform["V"] - self.shift) / delta, pole / delta**2, softness / delta**2)

        def emit(draft: Draft, sampler: Sampler) -> None:
            ByMode(model, draft.engine, sampler, draft.setup).resolvent(draft.code.psi, numbers)

        return self._operator(emit, degree=0)

    def _power(self, degree: int) -> InPlace:
        def emit(series: Series) -> None:
            for _ in range(degree):
                series.hamiltonian(series.code.psi, self.model.delta)

        return self._operator(partial(self._series, emit), degree)

    def _series(self, emit: Callable[[Series], None], draft: Draft, sampler: Sampler) -> None:
        series = Series(draft.engine, sampler, mass=0.0, once=True)
        series.fill_static(draft.setup, field_numbers(self.model, self.shift / self.model.delta))
        emit(series)

    def _operator(self, emit: Callable[[Draft, Sampler], None], degree: int, precision: Precision = DOUBLE) -> InPlace:
        model, size, (engine, threads) = self.model, math.prod(self.model.state_shape), self._engine_for(precision)
        draft = Draft.begin("a function of H", model, 0.0, engine, threads)
        emit(draft, Sampler(model, 0.0, draft.code, engine.points, lag=0, on_the_grid=True))
        draft.fill_tables(size)
        worth_threads = 2 * THREADED_WORK // (max(1, degree) * PASSES * size)
        return partial(self._run, draft.code.link(worth_threads, ensemble_threads=self._ensemble_threads), degree)

    def _run(self, program: Program, degree: int, states: np.ndarray) -> None:
        self.applications += degree * len(states)
        if EnsembleCall(program, states, 1, (0.0, 0.0), False, False, False, 1).run() != Status.OK:
            raise MemoryError("A Fourier transform ran out of memory while H was applied.")
