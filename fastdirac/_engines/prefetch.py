"""Requests for what comes next, spread over the work in hand, so that memory and arithmetic overlap."""

import math
from typing import NamedTuple

from .._compiler.bodies.elements import PLACES, ahead
from .._compiler.sweeps import Operand, Sweep, c_order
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


def with_prefetch(sweeps: list[Sweep], streams: list[Stream]) -> list[Sweep]:
    """The same sweeps, which also ask for the streams. They may run on beyond one, by less than its length."""
    sweeps = sweeps.copy()
    for stream in streams:
        asked = 0
        for i, sweep in enumerate(sweeps):
            turns = math.prod(sweep.loops.values())
            if (count := math.ceil((stream.vectors - asked) / (turns * (len(sweeps) - i)))) > 0:
                sweeps[i] = _asking_for(sweep, stream.moved(asked, c_order(sweep.loops, count)), count)
                asked += count * turns
    return sweeps


def _asking_for(sweep: Sweep, operands: dict[str, Operand], vectors: int) -> Sweep:
    earlier = sweep.options.get("prefetch", ())
    assert isinstance(earlier, tuple)
    named = {ahead(len(earlier)) + suffix: operand for suffix, operand in operands.items()}
    return sweep._replace(
        options={**sweep.options, "prefetch": (*earlier, vectors)}, operands={**sweep.operands, **named}
    )
