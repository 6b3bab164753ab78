"""The program for an equation and a step. Its method writes the steps, and this adds what all programs share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._compiler.bodies.scales import SCALES
from .._engines import Engine
from .._machine import Assembler, Call, Program, Status
from .._model import SMALLER, Model
from .._precision import doubles
from .pointwise import Pointwise
from .sampling import Sampler

THREADED_WORK = 150_000  # of all the passes in a call, to repay the start of a thread
SETUP_PASSES = 4  # for that count: what filling the tables is worth
GROUP_BYTES, LARGEST_GROUP = 2**18, 16  # of the members that share the factors which a pass computes


class Draft(NamedTuple):
    """A program that is being written. `setup` is a second one, which fills the static tables once.

    With `tallies`, each call counts what an absorber's faces take.
    """

    model: Model
    dt: float
    engine: Engine
    code: Assembler
    setup: Assembler
    tallies: bool

    @classmethod
    def begin(cls, name: str, model: Model, dt: float, engine: Engine, threads: int, tallies: bool = False) -> "Draft":
        code = Assembler(name, model.state_shape, engine.precision, threads)
        setup = Assembler("set-up of the tables", model.state_shape, engine.precision, threads)
        code.always[SCALES] = setup.always[SCALES] = doubles([*model.free.scales.values(), *model.free.cone.tilt])
        return cls(model, dt, engine, code, setup, tallies)

    @property
    def pointwise(self) -> Pointwise:
        return Pointwise(self.code, self.engine.vector, self.model.ranks)

    def fill_tables(self, pass_work: int) -> None:
        """Run the set-up. `pass_work` is the cost of one pass."""
        if self.setup.pass_calls:
            Call(self.setup.link(threaded_steps=SETUP_PASSES * pass_work < THREADED_WORK), np.empty(1), steps=0).run()


class StepCode(NamedTuple):
    """What a method tells of the steps that it has written."""

    sampler: Sampler
    mid_step: Sequence[range]  # the positions at which the state may lie between two steps
    passes_per_step: int
    has_work_states: bool


class ProgramBuilder:
    """A builder completes a draft with the steps that `emit` writes. Only `build` allocates."""

    def __init__(self, draft: Draft, emit: Callable[[Draft], StepCode]) -> None:
        self._draft, self.model, self.code = draft, draft.model, draft.code
        draft.pointwise.check_norm("checks_start", Status.BAD_STATE)
        self.steps = emit(draft)
        draft.pointwise.check_norm("checks_end", Status.DIVERGED)

    def require_memory(self, besides: float) -> None:
        """Refuse if the tables, the work space and the equation, with `besides` bytes more, do not fit."""
        buffers = {*self.code.buffers, *self._draft.setup.buffers}
        reals = sum(buffer.size for buffer in buffers) + self.steps.sampler.reals
        own = reals * self.code.precision.real_bytes + sum(field.nbytes for field in self.model.fields.static.values())
        self.model.ranks.require_memory(own + besides, f"This run on {self.model.grid.shape}", SMALLER)

    def build(self, pass_work: int, ensemble_threads: int) -> Program:
        """`pass_work` is the cost of one pass, which decides how long a call must be to get threads."""
        self._draft.fill_tables(pass_work)
        threaded_steps = THREADED_WORK // (pass_work * self.steps.passes_per_step)
        is_alone = self.model.ranks.size == 1  # or else a NaN would stop one rank before the others
        return self.code.link(threaded_steps, is_alone, ensemble_threads, self._largest_group)

    @property
    def _largest_group(self) -> int:
        """A series has work space for one member, and static factors have tables."""
        bundle = self._draft.engine.bundle
        if self.steps.has_work_states or bundle > 1 or not self.steps.sampler.is_needed:
            return bundle
        return max(1, min(LARGEST_GROUP, GROUP_BYTES // self.model.state_bytes(self.code.precision)))
