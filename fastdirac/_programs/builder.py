"""The program for an equation and a step. Its method writes the steps, and this adds what all programs share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._compiler.bodies.pointwise import measure, scale
from .._compiler.bodies.scales import SCALES
from .._compiler.sweeps import NUMBERS, SUMS, Operand, Sweep
from .._domain import Ranks
from .._engines import Engine
from .._machine import Assembler, Call, Pass, Place, Program, Status, View
from .._model import SMALLER, FreeOperator, Model
from .._precision import Vector, doubles
from .sampling import Sampler

Body = Callable[..., None]

THREADED_WORK = 150_000  # of all the passes in a call, to repay the start of a thread
SETUP_PASSES = 4  # for that count: what filling the tables is worth
GROUP_BYTES, LARGEST_GROUP = 2**18, 16  # of the members that share the factors which a pass computes


@dataclass(frozen=True)
class Pointwise:
    """An emitter of pointwise passes into `code`, with vectors no wider than `widest`."""

    code: Assembler
    widest: Vector
    ranks: Ranks

    def run(
        self, body: Body, states: Mapping[str, Place], fields: Mapping[str, Place] = {}, numbers: View | None = None
    ) -> None:
        others = {NUMBERS: numbers} if numbers else {}
        names = tuple(states), tuple(sorted(fields)), (*others, *[SCALES] * bool(fields))
        self.code.run([_pass(body, self.code.shape, self.widest, *names)], **states, **fields, **others)

    def copy(self, source: Place, target: Place) -> None:
        one = View(np.ones(1, self.code.precision.complex))
        self.run(scale, {"source": source, "target": target}, numbers=one)

    def check_norm(self, flag: str, failure: Status) -> None:
        with self.code.only_if(flag, True):
            self.run(measure, {"psi": self.code.psi})
            self.share_sums()
            self.code.check_norm(failure)

    def share_sums(self) -> None:
        """Emit a sum over the ranks, which must all see the same sums to take the same branches."""

        def share(call: Call) -> None:
            sums = call.sums()
            total = ranks.sum(sums.sum(axis=0))
            sums[:] = 0
            sums[0] = total

        if (ranks := self.ranks).size > 1:
            self.code.callback("add up the ranks' sums", share, per_member=True)


@lru_cache(maxsize=64)
def _pass(
    body: Body,
    shape: tuple[int, ...],
    widest: Vector,
    states: tuple[str, ...],
    fields: tuple[str, ...],
    constants: tuple[str, ...],
) -> Pass:
    """Describe a pass over all points of states of this shape."""
    components, points = shape[0], math.prod(shape[1:])
    lanes = math.gcd(widest.lanes, points)
    operands = {name: Operand(name, {"tile": 2 * lanes, "component": 2 * points}) for name in states}
    operands |= {name: Operand(name, {"tile": lanes}).of_words(widest.precision) for name in fields}
    operands |= {name: Operand(name) for name in (*constants, SUMS)}
    sweep = Sweep(body, {"components": components}, {}, operands, widest._replace(lanes=lanes))
    return Pass(body.__name__.replace("_", " "), [sweep], points // lanes, batch=256)


def scale_numbers(free: FreeOperator, tilt_of_A: Sequence[float]) -> np.ndarray:
    return doubles([*free.scales.values(), *tilt_of_A, *free.cone.tilt])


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
        code.always[SCALES] = setup.always[SCALES] = scale_numbers(model.free, model.free.tilt_of_A)
        return cls(model, dt, engine, code, setup, tallies)

    @property
    def pointwise(self) -> Pointwise:
        return Pointwise(self.code, self.engine.vector, self.model.ranks)

    def fill_tables(self, pass_work: int) -> None:
        """Run the set-up. `pass_work` is the cost of one pass."""
        if self.setup.pass_calls:
            Call(self.setup.link(threaded_steps=SETUP_PASSES * pass_work < THREADED_WORK), np.empty(1), steps=0).run()


class StepCode(NamedTuple):
    """A method's description of the steps that it has emitted."""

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
        """Fill the tables and link the program. `pass_work`, the cost of a pass, decides which calls get threads."""
        self._draft.fill_tables(pass_work)
        threaded_steps = THREADED_WORK // (pass_work * self.steps.passes_per_step)
        is_alone = self.model.ranks.size == 1  # or else a NaN would stop one rank before the others
        return self.code.link(threaded_steps, is_alone, ensemble_threads, self._largest_group)

    @property
    def _largest_group(self) -> int:
        """The most members that share a pass's factors. A series has room for one, and static factors have tables."""
        bundle = self._draft.engine.bundle
        if self.steps.has_work_states or bundle > 1 or not self.steps.sampler.is_needed:
            return bundle
        return max(1, min(LARGEST_GROUP, GROUP_BYTES // self.model.state_bytes(self.code.precision)))
