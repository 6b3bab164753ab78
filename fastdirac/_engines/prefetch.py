"""Requests for what comes next, spread over the work in hand, so that memory and arithmetic overlap."""

import math
from functools import reduce
from typing import NamedTuple

from .._compiler.bodies.elements import PLACES, ahead
from .._compiler.sweeps import Group, Operand, Sweep, c_order
from .._precision import Vector


class Stream(NamedTuple):
    """So many vectors of complex numbers, one "element" apart in the `array` or in its table of `places`."""

    array: Operand
    vectors: int
    places: Operand | None = None

    def moved(self, start: int, strides: dict[str, int]) -> dict[str, Operand]:
        """Its operands by their suffixes, from the vector `start` on, with more strides that count vectors."""

        def moved(operand: Operand) -> Operand:
            step = operand.strides.get("element", 0)
            more = {axis: step * stride for axis, stride in strides.items()}
            return Operand(operand.base, {**operand.strides, **more}, operand.offset + step * start)

        return {"": moved(self.array)} | ({PLACES: moved(self.places)} if self.places else {})


def dense_stream(start: Operand, reals: int, vector: Vector) -> Stream:
    """From the operand's offset on, and as far on for each tile as the operand is."""
    element = 2 * vector.lanes
    return Stream(start._replace(strides={"tile": start.strides["tile"], "element": element}), -(-reals // element))


def next_tile(array: Operand, vector: Vector, part: int = 0, parts: int = 1) -> Stream:
    """Of an array whose tiles lie side by side; or one of its equal parts."""
    tile = array.strides["tile"]
    return dense_stream(array._replace(offset=array.offset + tile + part * tile // parts), tile // parts, vector)


def with_prefetch(groups: list[Group], streams: list[Stream]) -> list[Group]:
    """The same groups, which also ask for the streams. They may run on beyond one, by less than its length."""
    return reduce(_with_stream, streams, groups)


def _with_stream(groups: list[Group], stream: Stream) -> list[Group]:
    sweeps_left, asked, result = sum(len(group.sweeps) for group in groups), 0, []
    for sweeps, repeats in groups:
        start, counts = asked, []  # of vectors, for each turn of a sweep
        turns = [math.prod(sweep.loops.values()) for sweep in sweeps]
        for each in turns:
            counts.append(max(0, math.ceil((stream.vectors - asked) / (each * repeats * sweeps_left))))
            asked, sweeps_left = asked + counts[-1] * each * repeats, sweeps_left - 1
        # Each repeat of the group gets a stretch of the vectors, and each sweep a part of that.
        parts, changed = [count * each for count, each in zip(counts, turns, strict=True)], []
        for sweep, count, part in zip(sweeps, counts, parts, strict=True):
            operands = stream.moved(start, c_order(sweep.loops, count) | {"repeat": sum(parts)})
            changed.append(_asking_for(sweep, operands, count) if count else sweep)
            start += part
        result.append(Group(changed, repeats))
    return result


def _asking_for(sweep: Sweep, operands: dict[str, Operand], vectors: int) -> Sweep:
    earlier = sweep.options.get("prefetch", ())
    assert isinstance(earlier, tuple)
    named = {ahead(len(earlier)) + suffix: operand for suffix, operand in operands.items()}
    return sweep._replace(
        options={**sweep.options, "prefetch": (*earlier, vectors)}, operands={**sweep.operands, **named}
    )
