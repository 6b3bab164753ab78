"""Passes that work point by point on ordinary states."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._compiler.bodies import terms
from .._compiler.bodies.scales import SCALES
from .._compiler.sweeps import NUMBERS, SUMS, Operand, Sweep
from .._domain import Ranks
from .._machine import Assembler, Call, Pass, Place, Status, View
from .._precision import Vector

Body = Callable[..., None]


@dataclass(frozen=True)
class Pointwise:
    """This emits pointwise passes into `code`, with vectors no wider than `widest`."""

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
        self.run(terms.scale, {"source": source, "target": target}, numbers=one)

    def check_norm(self, flag: str, failure: Status) -> None:
        with self.code.only_if(flag, True):
            self.run(terms.measure, {"psi": self.code.psi})
            self.share_sums()
            self.code.check_norm(failure)

    def share_sums(self) -> None:
        """All ranks must see the same sums, to take the same branches."""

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
