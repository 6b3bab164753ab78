"""A scheme, laid out as a program."""

import math
from itertools import accumulate

import numpy as np

from .._engines.engine import Engine
from .._machine import interpreter as machine
from .._machine.assembler import PSI, Assembler, Buffer, Program
from .._machine.call import Run
from .._model.equation import SMALLER, Dirac
from .._model.schemes import Scheme, Stage, commutator_form
from .._stepping.choice import pass_work
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .series import Series

THREADED_WORK = 150_000  # of all the passes in a call, to repay the start of a thread


class Blueprint:
    """The program for one equation and step; a scheme of None is Chebyshev's. `build` allocates it."""

    def __init__(self, eq: Dirac, dt: float, scheme: Scheme | None, engine: Engine, threads: int) -> None:
        self.eq, self.dt, self.engine = eq, dt, engine
        self.code, self.setup = Assembler(threads), Assembler(threads)
        if engine.room:
            self.code.always["room"] = Buffer(engine.room, in_frame=True)
        self.T = kinetic_stages(eq, engine, self.code, self.setup)
        self.W = PotentialStages(eq, dt, engine, self.code, self.setup)
        self.series = Series(self.T, self.W)
        self.series.check_state(machine.Status.BAD_STATE)
        self.W.sampler.before_step()
        # Past this position the state may be in mid-step. Chebyshev's never is.
        self.changes_from: float = len(self.code.code) if scheme else math.inf
        if scheme:
            self._splitting(scheme)
        else:
            start = len(self.code.code)
            self.series.chebyshev()
            self._end_step(start)
        self.series.check_state(machine.Status.DIVERGED)

    def _splitting(self, scheme: Scheme) -> None:
        idle = [Stage("W", 0.0)]
        stages = (
            idle * (scheme.stages[0].operator == "T") + list(scheme.stages) + idle * (scheme.stages[-1].operator == "T")
        )
        first, *body, last = stages
        self._process(-scheme.processor, 0)
        self._gradient(first, 0)
        self.W.propagate(first, 0, inverse=False, forward=True)
        with self.code.skipped():
            joint = len(self.code.code)
            self._between(Stage("W", last.weight + first.weight, last.gradient + first.gradient), 0)
        clocks = accumulate(stage.weight * (stage.operator == "T") for stage in body)
        for stage, clock in zip(body, clocks, strict=True):
            if stage.operator == "T":
                self.T.propagate(stage.weight * self.dt, PSI)
            else:
                self._between(stage, clock)
        self._end_step(joint)
        self.W.propagate(last, 1, inverse=True, forward=False)
        self._gradient(last, 1)
        self._process(scheme.processor, 1)

    def _between(self, stage: Stage, clock: float) -> None:
        """A W stage between two T stages."""
        if self._needs_series(stage):
            half = Stage("W", stage.weight / 2)
            self.W.propagate(half, clock, inverse=True, forward=False)
            self._gradient(stage, clock)
            self.W.propagate(half, clock, inverse=False, forward=True)
        else:
            self.W.propagate(stage, clock, inverse=True, forward=True)

    def _needs_series(self, stage: Stage) -> bool:
        return stage.gradient != 0 and commutator_form(self.eq) == "operator"

    def _gradient(self, stage: Stage, clock: float) -> None:
        if self._needs_series(stage):
            self.series.commutator(stage.gradient * self.dt * self.dt * self.dt, clock, double=True)

    def _process(self, coefficient: float, clock: float) -> None:
        if coefficient:
            self.series.commutator(coefficient * self.dt * self.dt, clock, double=False)

    def _end_step(self, start: int) -> None:
        self.code.emit(machine.COUNT_STEP, self.code.index(self.code.always.get("room", PSI)))
        self.W.sampler.before_step(start)

    def require_memory(self, besides: float) -> None:
        """Refuse if the tables, the work space and the equation, with `besides` bytes more, do not fit."""
        buffers = {*self.code.buffers(), *self.setup.buffers()}
        own = 8 * sum(buffer.size for buffer in buffers) + sum(field.nbytes for field in self.eq._static.values())
        self.eq.grid._ranks.require_memory(
            own + self.W.sampler.bytes + besides, f"This run on {self.eq.grid.shape}", SMALLER
        )

    def build(self) -> Program:
        shape, work = (self.eq.components, *self.eq.grid.local_shape), pass_work(self.eq)
        if self.setup.code:
            Run(self.setup.link(shape, work * 4 < THREADED_WORK), np.empty(1), 0).drive(machine.FOREVER)
        passes = len(self.code.passes) if self.changes_from < math.inf else 100
        # One rank's NaN would stop that rank alone.
        return self.code.link(shape, THREADED_WORK // (work * passes), watch_state=self.eq.grid._ranks.size == 1)
