"""This module builds the sweeps that transform one tile of lines: out of the state, through scratch, and back.

An index along a line is written in mixed radix, one digit for each butterfly. The sweep for a digit
runs its butterfly along that digit and loops over all others, so every address is a sum of strides.
The prefetches for the next tile are spread over the sweeps, so that memory and arithmetic overlap.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, INVERSE, butterfly, multiply, roots
from .._compiler.bodies.elements import PLACES, TWIST, Access, ahead, move
from .._compiler.bodies.factors import Factor, Identity
from .._compiler.sweeps import SCRATCH, Operand, Sweep, c_order
from .._precision import Precision, Vector
from .overlap import Overlap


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


def strip_stream(name: str, rows: np.ndarray, width: int, vector: Vector) -> Stream:
    """Return the stream of the next tile of an array, where a tile has `width` vectors from each of these offsets."""
    tile = 2 * vector.lanes * width
    places = np.add.outer(rows, np.arange(0, tile, 2 * vector.lanes)).astype(np.int64).ravel()
    table = Operand(np.tile(places, 2), {"element": 1}).of_words(vector.precision)
    return Stream(Operand(name, {"tile": tile}, tile), len(places), table)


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


@lru_cache(maxsize=256)
def _twiddles(radix: int, span: int, sign: int, precision: Precision) -> np.ndarray:
    return roots(np.outer(np.arange(span), np.arange(1, radix)), radix * span, sign, precision)


class End(NamedTuple):
    """An end is the memory in which a sweep finds a tile, or leaves it. Its operands have a stride for each digit."""

    access: Access
    array: Operand
    places: Operand | None = None  # offsets into the array, beyond its strides
    twist: Operand | None = None
    overlap: Overlap | None = None  # of the vectors of a ragged grid

    def named(self, base: str) -> "End":
        """Return this end in the array called `base`. An end in scratch stays as it is."""
        return self if self.array.base == SCRATCH else self._replace(array=self.array._replace(base=base))

    def operands(self, role: str, digit: str) -> dict[str, Operand]:
        """Return the operands for the "source" or "target" `role` of a butterfly along `digit`."""
        given = {role: self.array, role + PLACES: self.places, role + TWIST: self.twist}
        given |= self.overlap.operands(role, self.array) if self.overlap else {}
        return {name: _along(digit, operand) for name, operand in given.items() if operand}

    def in_memory_order(self, loops: Mapping[str, int]) -> dict[str, int]:
        """Return the loops sorted so that the one with the largest stride is outermost."""
        strides = self.array.strides, self.places.strides if self.places else {}
        return dict(sorted(loops.items(), key=lambda loop: [-each.get(loop[0], 0) for each in strides]))


@dataclass(frozen=True)
class Lines:
    """A tile of lines, with a vector of them for each index of `batch`, in each of `components`."""

    vector: Vector
    radices: tuple[int, ...]
    batch: Mapping[str, int]
    components: int
    name: str = "digit"  # the prefix of its digits' names
    start: int = 0  # where its part of the scratch begins
    in_place: End | None = None  # the tile itself, if that serves as the scratch

    @property
    def length(self) -> int:
        return math.prod(self.radices)

    @cached_property
    def digits(self) -> dict[str, int]:
        return {f"{self.name}{i}": radix for i, radix in enumerate(self.radices)}

    @property
    def first(self) -> str:
        """The name of the first digit."""
        return f"{self.name}0"

    @cached_property
    def axes(self) -> dict[str, int]:
        """The length of each axis of the tile, in the order of the scratch and of the loops."""
        inner = {digit: radix for digit, radix in self.digits.items() if digit != self.first}
        leading = {self.first: self.radices[0]} if inner else {}
        return {**leading, "component": self.components, **self.batch, **(inner or self.digits)}

    @cached_property
    def scratch(self) -> End:
        if self.in_place:
            return self.in_place
        strides = c_order(self.axes, element := 2 * self.vector.lanes)
        strides[self.first] |= element  # an odd count of elements keeps a butterfly off a single cache set
        return End("split", Operand(SCRATCH, strides, self.start))

    @property
    def scratch_end(self) -> int:
        """The offset in reals at which this tile's part of the scratch ends."""
        if self.in_place:
            return self.start
        strides = self.scratch.array.strides
        return self.start + max(self.axes[axis] * stride for axis, stride in strides.items())

    def natural(self, stride: int) -> dict[str, int]:
        """Return each digit's stride in an element's place in its line, if neighbours are `stride` apart."""
        return c_order(self.digits, stride)

    def digit_reversed(self, stride: int) -> dict[str, int]:
        """Return each digit's stride in the index that an element stands for after all forward butterflies."""
        return c_order(dict(reversed(self.digits.items())), stride)

    def digit_reversed_order(self) -> np.ndarray:
        """Return the index that each place of a line stands for after all forward butterflies."""
        return np.arange(self.length).reshape(self.radices[::-1]).T.ravel()

    def sweeps(
        self, source: End, forward: bool, factor: Factor, tables: Mapping[str, Operand], inverse: bool, target: End
    ) -> list[Sweep]:
        """Return the sweeps that transform a tile `forward`, apply the factor, and run the `inverse` transform.

        Without `forward` or `inverse`, that end is in the order of the factor's index.
        """
        *leading, last = self.digits
        before = self.butterflies(leading, FORWARD, source) if forward else self._moves(source, self.scratch)
        after = self.butterflies(leading, INVERSE, target) if inverse else self._moves(self.scratch, target)
        if source.overlap and source.overlap.repeats and target.overlap and not (before or after):
            # A lone sweep would overwrite lines that its next vector has yet to read, so it goes through scratch.
            after = self.sweeps(self.scratch, False, Identity(), {}, False, target)
        source, target = self.scratch if before else source, self.scratch if after else target
        operands = source.operands("source", last) | target.operands("target", last)
        operands |= {name: _along(last, table) for name, table in tables.items()}
        loops = self._loops(last) | {"component": self.components // factor.components}
        options = {"radix": self.digits[last], "forward": forward, "factor": factor, "inverse": inverse}
        return [*before, Sweep(multiply, options | _accesses(source, target), loops, operands, self.vector), *after]

    def butterflies(self, digits: Iterable[str], sign: int, end: End) -> list[Sweep]:
        """Return a sweep for each digit: FORWARD from `end` into scratch, or INVERSE from scratch back to `end`."""
        sweeps = [self._butterfly(digit, sign, end if digit == self.first else self.scratch) for digit in digits]
        return sweeps if sign == FORWARD else sweeps[::-1]

    def _butterfly(self, digit: str, sign: int, end: End) -> Sweep:
        radix, natural = self.digits[digit], self.natural(1)
        source, target = (end, self.scratch) if sign == FORWARD else (self.scratch, end)
        operands = source.operands("source", digit) | target.operands("target", digit)
        if later := {other: 2 * (radix - 1) * stride for other, stride in natural.items() if stride < natural[digit]}:
            operands["twiddles"] = Operand(_twiddles(radix, natural[digit], sign, self.vector.precision), later)
        options = {"radix": radix, "sign": sign} | _accesses(source, target)
        return Sweep(butterfly, options, end.in_memory_order(self._loops(digit)), operands, self.vector)

    def _moves(self, source: End, target: End) -> list[Sweep]:
        """Return the sweep that transposes the rows of an ordinary state, or none if neither end has such rows.

        The first digit counts neighbours.
        """
        if "rows" not in (source.access, target.access):
            return []
        lanes, state = self.vector.lanes, source if source.access == "rows" else target
        operands = source.operands("source", self.first) | target.operands("target", self.first)
        loops = state.in_memory_order(self._loops(self.first)) | {"block": self.radices[0] // lanes}
        sweep = Sweep(move, _accesses(source, target), loops, operands, self.vector)
        return [sweep.with_operands(lambda operand: in_blocks(operand, self.first, lanes))]

    def _loops(self, digit: str) -> dict[str, int]:
        return {axis: count for axis, count in self.axes.items() if axis != digit}


def in_blocks(operand: Operand, axis: str, elements: int) -> Operand:
    """Return the operand for a body that takes so many `elements` along `axis` in each turn of the loop "block"."""
    return _along(axis, operand._replace(strides={**operand.strides, "block": elements * operand.strides[axis]}))


def _accesses(source: End, target: End) -> dict[str, object]:
    return {"source": source.access, "target": target.access}


def _along(digit: str, operand: Operand) -> Operand:
    """Return the operand with its axis "element" running along `digit`, as a butterfly needs it."""
    return operand._replace(strides={**operand.strides, "element": operand.strides.get(digit, 0)})
