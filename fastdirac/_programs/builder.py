"""A scheme, laid out as a program."""

import math
from itertools import accumulate

import numpy as np

from .._engines.engine import Engine
from .._engines.padded import PADDED_STATE
from .._machine.assembler import Assembler
from .._machine.call import Call
from .._machine.layouts import Status
from .._machine.places import Buffer
from .._machine.program import Program
from .._model.model import SMALLER, Model
from .._model.schemes import Scheme, Stage, name_of
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .series import Series

THREADED_WORK = 150_000  # of all the passes in a call, to repay the start of a thread
SETUP_PASSES, SERIES_PASSES = 4, 100  # for that count: what filling the tables is worth, and a Chebyshev step at least


class ProgramBuilder:
    """The program for one equation and step; a scheme of None is Chebyshev's. Only `build` allocates.

    `code` is the program itself, and `setup` another one, which fills the static tables once.
    """

    def __init__(self, model: Model, dt: float, scheme: Scheme | None, engine: Engine, threads: int) -> None:
        self.model, self.dt, self.scheme = model, dt, scheme
        self.code = Assembler(f"{name_of(scheme)} with dt = {dt:g}", model.state_shape, engine.precision, threads)
        self.setup = Assembler("set-up of the tables", model.state_shape, engine.precision, threads)
        if engine.padded_state:
            self.code.always[PADDED_STATE] = Buffer("padded state", engine.padded_state, in_frame=True)
        self.T = kinetic_stages(model, engine, self.code, self.setup)
        self.W = PotentialStages(model, dt, engine, self.code, self.setup)
        self.series = Series(self.T, self.W)

        self.series.check_norm(Status.BAD_STATE)
        self.W.sampler.before_step()
        first_step = self.code.position
        # From this position on, the state may be in mid-step. Chebyshev's never is.
        self.mid_step_from = first_step if scheme else math.inf
        if scheme:
            self._splitting(scheme)
        else:
            self.series.chebyshev()
            self._end_step(first_step)
        self.series.check_norm(Status.DIVERGED)

    def require_memory(self, besides: float) -> None:
        """Refuse if the tables, the work space and the equation, with `besides` bytes more, do not fit."""
        reals = sum(buffer.size for buffer in {*self.code.buffers, *self.setup.buffers}) + self.W.sampler.reals
        own = reals * self.code.precision.real_bytes + sum(field.nbytes for field in self.model.fields.static.values())
        self.model.ranks.require_memory(own + besides, f"This run on {self.model.grid.shape}", SMALLER)

    def build(self, pass_work: int) -> Program:
        """`pass_work` is the cost of one pass, which decides how long a call must be to get threads."""
        if self.setup.pass_calls:
            setup = self.setup.link(threaded_steps=SETUP_PASSES * pass_work < THREADED_WORK)
            Call(setup, np.empty(1), steps=0).run()
        passes = len(self.code.pass_calls) if self.scheme else SERIES_PASSES
        # One rank's NaN would stop that rank alone.
        return self.code.link(THREADED_WORK // (pass_work * passes), watch_state=self.model.ranks.size == 1)

    def _splitting(self, scheme: Scheme) -> None:
        """Between two steps, the last W stage of one and the first of the next are merged."""
        idle = [Stage("W", 0.0)]
        starts_with_t, ends_with_t = (scheme.stages[end].operator == "T" for end in (0, -1))
        first, *body, last = idle * starts_with_t + list(scheme.stages) + idle * ends_with_t
        self._process(-scheme.processor, clock=0)
        self._gradient(first, clock=0)
        self.W.propagate(first, clock=0, from_spectrum=False, to_spectrum=True)
        with self.code.skipped() as next_step:
            self._between(Stage("W", last.weight + first.weight, last.gradient + first.gradient), clock=0)
        clocks = accumulate(stage.weight * (stage.operator == "T") for stage in body)
        for stage, clock in zip(body, clocks, strict=True):
            if stage.operator == "T":
                self.T.propagate(stage.weight * self.dt, self.code.psi)
            else:
                self._between(stage, clock)
        self._end_step(next_step)
        self.W.propagate(last, clock=1, from_spectrum=True, to_spectrum=False)
        self._gradient(last, clock=1)
        self._process(scheme.processor, clock=1)

    def _between(self, stage: Stage, clock: float) -> None:
        """A W stage between two T stages."""
        if self._needs_series(stage):
            half = Stage("W", stage.weight / 2)
            self.W.propagate(half, clock, from_spectrum=True, to_spectrum=False)
            self._gradient(stage, clock)
            self.W.propagate(half, clock, from_spectrum=False, to_spectrum=True)
        else:
            self.W.propagate(stage, clock, from_spectrum=True, to_spectrum=True)

    def _needs_series(self, stage: Stage) -> bool:
        return stage.gradient != 0 and self.model.commutator_form == "operator"

    def _gradient(self, stage: Stage, clock: float) -> None:
        if self._needs_series(stage):
            self.series.commutator(stage.gradient * self.dt * self.dt * self.dt, clock, double=True)

    def _process(self, coefficient: float, clock: float) -> None:
        if coefficient:
            self.series.commutator(coefficient * self.dt * self.dt, clock, double=False)

    def _end_step(self, next_step: int) -> None:
        self.code.count_step(self.code.always.get(PADDED_STATE, self.code.psi))
        self.W.sampler.before_step(next_step)
