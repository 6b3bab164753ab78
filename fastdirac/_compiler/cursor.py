"""Cursors load and store traced vectors, for each way in which lanes lie in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np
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
LANES_FROM_A_BASE = 4  # of a gathered vector; each further one takes a register for its offset


def packed_order(vector: Vector) -> list[int]:
    """Return the index of the number in each lane of a packed load, as in 0 2 1 3.

    The two halves take turns by 128 bits, since no cheap shuffle reaches further.
    """
    if vector.lanes <= 2:
        return list(range(vector.lanes))
    by_half = np.arange(vector.lanes).reshape(2, -1, 16 // vector.precision.complex_bytes)
    return [int(number) for number in by_half.swapaxes(0, 1).flat]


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
            return joined([Real(self.builder, lane._load_doubles(0, 1)) for lane in self._each_lane()])
        vector = self._load_doubles(0, self.lanes)
        in_order = vector if packing == "split" else self._shuffle(vector, vector, packed_order(self.vector_type))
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
        reals = joined([Real(self.builder, piece._load(0, count)) for piece, count in self._pieces(packing)]).value
        return Complex(*parted(Real(self.builder, self._shuffle(reals, reals, self._sorting(packing))), self.lanes))

    def store(self, packing: Packing, z: Complex) -> None:
        pieces, mask = self._pieces(packing), np.argsort(self._sorting(packing)).tolist()
        reals = Real(self.builder, self._shuffle(z.real.value, z.imag.value, mask))
        for (piece, _), part in zip(pieces, parted(reals, pieces[0][1]), strict=True):
            piece._store(0, part.value)

    def prefetch(self) -> None:
        """Prefetch a vector of complex numbers into the second-level cache. Any address is allowed."""
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        for line in range(0, 2 * self.lanes, self.precision.reals_per_line):
            address = self.builder.bitcast(self.moved(line).pointer, byte)
            self.builder.call(function, [address, flag(0), flag(2), flag(1)])

    def _each_lane(self) -> list[Cursor]:
        """Return a cursor for each gathered lane. Their bases are hidden, or LLVM would add up each address anew."""
        kind, count = ir.FunctionType(self.pointer.type, [self.pointer.type]), min(self.lanes, LANES_FROM_A_BASE)
        bases = (self.along("lane", first).pointer for first in range(0, self.lanes, count))
        hidden = [replace(self, pointer=self.builder.asm(kind, "", "=r,0", [base], False)) for base in bases]
        return [base.along("lane", lane) for base in hidden for lane in range(count)]

    def _pieces(self, packing: Packing) -> list[tuple[Cursor, int]]:
        """Return where each piece of a vector of complex numbers lies, in order, with its count of reals."""
        if packing != "gathered":
            return [(self.moved(half * self.lanes), self.lanes) for half in range(2)]
        lanes = self._each_lane()
        return [(lanes[lane], 2) for lane in np.argsort(packed_order(self.vector_type))]

    def _sorting(self, packing: Packing) -> list[int]:
        """Return the index among the pieces' reals of each real part, and then of each imaginary part."""
        if packing == "split":
            return list(range(2 * self.lanes))
        return [2 * number + part for part in range(2) for number in packed_order(self.vector_type)]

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
