"""This module spreads prefetches for the next tile over the work in hand, so that memory and arithmetic overlap."""

import math
from typing import NamedTuple

from .._compiler.bodies.elements import PLACES, ahead
from .._compiler.sweeps import Operand, Sweep, c_order
from .._precision import Vector


class Stream(NamedTuple):
    """A stream is so many complex `vectors` to prefetch, one "element" apart in `array` or in its `places`."""

    array: Operand
    vectors: int
    places: Operand | None = None

    def moved(self, start: int, strides: dict[str, int]) -> dict[str, Operand]:
        """Return the stream's operands by suffix, from the vector `start` on, with more `strides` in vectors."""

        def moved(operand: Operand) -> Operand:
            step = operand.strides.get("element", 0)
            more = {axis: step * stride for axis, stride in strides.items()}
            return Operand(operand.base, {**operand.strides, **more}, operand.offset + step * start)

        return {"": moved(self.array)} | ({PLACES: moved(self.places)} if self.places else {})


def dense_stream(start: Operand, reals: int, vector: Vector) -> Stream:
    """Return a stream of so many neighbouring `reals` from the operand's offset on, which moves with its tiles."""
    element = 2 * vector.lanes
    return Stream(start._replace(strides={"tile": start.strides["tile"], "element": element}), -(-reals // element))


def next_tile(array: Operand, vector: Vector, part: int = 0, parts: int = 1) -> Stream:
    """Return the stream of the next tile of an array whose tiles lie side by side, or of one of its equal `parts`."""
    tile = array.strides["tile"]
    return dense_stream(array._replace(offset=array.offset + tile + part * tile // parts), tile // parts, vector)


def with_prefetch(sweeps: list[Sweep], streams: list[Stream]) -> list[Sweep]:
    """Return sweeps that also prefetch the streams. They may overrun a stream, by less than its length."""
    sweeps = sweeps.copy()
    for stream in streams:
        asked = 0
        for i, sweep in enumerate(sweeps):
            turns = math.prod(sweep.loops.values())
            if (count := math.ceil((stream.vectors - asked) / (turns * (len(sweeps) - i)))) > 0:
                sweeps[i] = _with_stream(sweep, stream.moved(asked, c_order(sweep.loops, count)), count)
                asked += count * turns
    return sweeps


def _with_stream(sweep: Sweep, operands: dict[str, Operand], vectors: int) -> Sweep:
    """Return the sweep with one more stream, of which each turn prefetches so many `vectors`."""
    earlier = sweep.options.get("prefetch", ())
    assert isinstance(earlier, tuple)
    named = {ahead(len(earlier)) + suffix: operand for suffix, operand in operands.items()}
    return sweep._replace(
        options={**sweep.options, "prefetch": (*earlier, vectors)}, operands={**sweep.operands, **named}
    )
