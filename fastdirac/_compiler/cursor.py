"""Cursors load and store traced vectors, for each way in which lanes lie in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

from llvmlite import ir

from .._precision import Precision, Vector
from .pointers import INT
from .vectors import Complex, Real, joined, llvm_real, parted, shuffled

# split:    a vector of real parts, then one of imaginary parts (scratch, tables, and a state between two passes)
# packed:   neighbouring complex numbers; the lanes come out in `packed_order`, which is cheapest
# gathered: one number for each lane, a stride "lane" apart
Packing = Literal["split", "packed", "gathered"]
Named = TypeVar("Named", bound=NamedTuple)

INNER_AXES = ("element", "component", "lane")  # the axes along which a body moves by itself


def packed_order(lanes: int) -> list[int]:
    """Return the index of the number in each lane of a packed load: the two halves interleaved, as in 0 2 1 3."""
    return [lane // 2 + lane % 2 * (lanes // 2) for lane in range(lanes)]


@dataclass(frozen=True)
class Cursor:
    """A cursor points at one operand's place in the innermost loop. Strides and offsets count reals."""

    builder: ir.IRBuilder
    pointer: ir.Value
    strides: Mapping[str, ir.Value]
    vector_type: Vector
    is_broadcast: bool = False

    @property
    def lanes(self) -> int:
        return self.vector_type.lanes

    @property
    def precision(self) -> Precision:
        return self.vector_type.precision

    def moved(self, reals: int | ir.Value) -> Cursor:
        return replace(self, pointer=self.builder.gep(self.pointer, [INT(reals) if isinstance(reals, int) else reals]))

    def along(self, axis: str, index: int) -> Cursor:
        """Return a cursor that is `index` strides further along an inner axis."""
        return self.moved(self.builder.mul(self.strides[axis], INT(index))) if index else self

    def with_stride(self, axis: str, stride: int | None = None) -> Cursor:
        """Fix a stride at compile time or, with None, hide it from the optimiser.

        Given a visible stride, LLVM keeps a pointer for every element, and spills them all.
        """
        identity = ir.FunctionType(INT, [INT])
        known = INT(stride) if stride else self.builder.asm(identity, "", "=r,0", [self.strides[axis]], True)
        return replace(self, strides={**self.strides, axis: known})

    def integer(self, index: int = 0) -> ir.Value:
        """Load one integer from an array of 64-bit words."""
        return self.builder.load(self._cast(index * self.precision.reals_per_word, INT), align=8)

    def double(self, index: int) -> Real:
        """Load one entry of an array of doubles into every lane."""
        return self._in_every_lane(self._load_doubles(index, 1))

    def doubles(self, packing: Packing = "split") -> Real:
        """Load a vector of doubles, in the lane order of `load(packing)`."""
        if packing == "gathered":
            return joined([Real(self.builder, self.along("lane", i)._load_doubles(0, 1)) for i in range(self.lanes)])
        vector = self._load_doubles(0, self.lanes)
        in_order = vector if packing == "split" else self._shuffle(vector, vector, packed_order(self.lanes))
        return Real(self.builder, in_order)

    def zero(self) -> Real:
        return Real(self.builder, ir.Constant(self._llvm_type(self.lanes), None), 0.0)

    def number(self, index: int) -> Real:
        """Load one real into every lane."""
        return self._in_every_lane(self._load(index, 1))

    def complex_number(self, index: int) -> Complex:
        return Complex(self.number(2 * index), self.number(2 * index + 1))

    def numbers(self, layout: type[Named], times: int = 1) -> Named:
        """Load a named tuple that Python wrote as an array of doubles, into vectors of `times` × the lanes."""
        return layout._make(joined([self.double(index)] * times) for index in range(len(layout._fields)))

    def vector(self, index: int = 0) -> Real:
        return Real(self.builder, self._load(index * self.lanes, self.lanes))

    def set_vector(self, index: int, x: Real) -> None:
        self._store(index * self.lanes, x.value)

    def add_to_doubles(self, index: int, x: Real) -> None:
        """Add `x` to the doubles from `index` on. Long sums need doubles, whatever the precision."""
        total = (Real(self.builder, self._load_doubles(index, self.lanes)) + x.widened()).value
        self.builder.store(total, self._cast(index * self.precision.reals_per_word, total.type), align=8)

    def load(self, packing: Packing) -> Complex:
        if packing == "gathered":
            return self._gather()
        halves = [self._load(i * self.lanes, self.lanes) for i in range(2)]
        return Complex(
            *(Real(self.builder, part) for part in (halves if packing == "split" else self._unpack(*halves)))
        )

    def store(self, packing: Packing, z: Complex) -> None:
        if packing == "gathered":
            return self._scatter(z)
        parts = [z.real.value, z.imag.value]
        for i, half in enumerate(parts if packing == "split" else self._unpack(*parts)):
            self._store(i * self.lanes, half)

    def prefetch(self) -> None:
        """Prefetch a vector of complex numbers into the second-level cache. Any address is allowed."""
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        for line in range(0, 2 * self.lanes, self.precision.reals_per_line):
            address = self.builder.bitcast(self.moved(line).pointer, byte)
            self.builder.call(function, [address, flag(0), flag(2), flag(1)])

    @property
    def _gathered_order(self) -> list[int]:
        """The lanes in the order in which two vectors must hold their numbers, for one shuffle to part those."""
        in_128_bits = 16 // self.precision.complex_bytes
        return sorted(range(self.lanes), key=lambda lane: lane // in_128_bits % 2)

    def _gather(self) -> Complex:
        order = self._gathered_order
        numbers = joined([Real(self.builder, self.along("lane", lane)._load(0, 2)) for lane in order]).value
        masks = ([2 * order.index(lane) + part for lane in range(self.lanes)] for part in range(2))
        return Complex(*(Real(self.builder, self._shuffle(numbers, numbers, mask)) for mask in masks))

    def _scatter(self, z: Complex) -> None:
        order = self._gathered_order
        mask = [lane + part * self.lanes for lane in order for part in range(2)]
        numbers = Real(self.builder, self._shuffle(z.real.value, z.imag.value, mask))
        for lane, number in zip(order, parted(numbers, 2), strict=True):
            self.along("lane", lane)._store(0, number.value)

    def _unpack(self, a: ir.Value, b: ir.Value) -> list[ir.Value]:
        """Return the even entries of a and b, and their odd entries. This shuffle is its own inverse."""
        if self.lanes == 1:
            return [a, b]
        masks = ([i + j + k for j in range(0, self.lanes, 2) for k in (0, self.lanes)] for i in range(2))
        return [self._shuffle(a, b, mask) for mask in masks]

    def _in_every_lane(self, one: ir.Value) -> Real:
        return Real(self.builder, self._shuffle(one, one, [0] * self.lanes))

    def _shuffle(self, a: ir.Value, b: ir.Value, mask: list[int]) -> ir.Value:
        return shuffled(self.builder, a, b, mask)

    def _llvm_type(self, count: int) -> ir.Type:
        return ir.VectorType(llvm_real(self.precision), count)

    def _cast(self, offset: int, kind: ir.Type) -> ir.Value:
        return self.builder.bitcast(self.moved(offset).pointer, kind.as_pointer())

    def _load(self, offset: int, count: int) -> ir.Value:
        return self._load_vector(offset, llvm_real(self.precision), count, self.precision.real_bytes)

    def _load_doubles(self, index: int, count: int) -> ir.Value:
        return self._load_vector(index * self.precision.reals_per_word, ir.DoubleType(), count, 8)

    def _load_vector(self, offset: int, element: ir.Type, count: int, size: int) -> ir.Value:
        if self.is_broadcast and count > 1:
            return self._in_every_lane(self._load_vector(offset, element, 1, size)).value
        return self.builder.load(self._cast(offset, ir.VectorType(element, count)), align=size)

    def _store(self, offset: int, vector: ir.Value) -> None:
        self.builder.store(vector, self._cast(offset, vector.type), align=self.precision.real_bytes)


Cursors = Mapping[str, Cursor]  # what a body is given: one for each operand, by name


class TableEntry(NamedTuple):
    """An entry of a table holds one vector for each of `names`, side by side."""

    start: Cursor
    names: Sequence[str]

    def get(self, name: str) -> Real:
        return self.start.vector(self.names.index(name))

    def set(self, **values: Real) -> None:
        """Store values by name. The parts of a `joined` value go to successive entries along the axis "element"."""
        for name, value in values.items():
            for element, part in enumerate(parted(value, self.start.lanes)):
                self.start.along("element", element).set_vector(self.names.index(name), part)

    def following(self, entries: int) -> TableEntry:
        """Return the entry that lies so many `entries` further on."""
        return TableEntry(self.start.moved(entries * len(self.names) * self.start.lanes), self.names)
