"""Loads and stores of traced vectors, for each way in which lanes lie in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

from llvmlite import ir

from .vectors import Complex, Real

# split:   a vector of real parts, then one of imaginary parts (scratch and tables)
# packed:  neighbouring complex numbers; the lanes come out in `packed_order`, which is cheapest
# strided: one complex number from each of several lines
Access = Literal["split", "packed", "strided"]

INNER_AXES = ("element", "component", "lane")
INT = ir.IntType(64)
DOUBLE = ir.DoubleType()


def packed_order(lanes: int) -> list[int]:
    """The two halves, interleaved: 0 2 1 3."""
    return [lane // 2 + lane % 2 * (lanes // 2) for lane in range(lanes)]


@dataclass(frozen=True)
class Cursor:
    """Where one operand stands in the innermost loop. Strides count doubles."""

    builder: Any
    pointer: Any
    strides: dict[str, Any]
    lanes: int

    def moved(self, doubles: Any) -> Cursor:
        return replace(
            self, pointer=self.builder.gep(self.pointer, [INT(doubles) if isinstance(doubles, int) else doubles])
        )

    def along(self, axis: str, index: int) -> Cursor:
        return self.moved(self.builder.mul(self.strides[axis], INT(index))) if index else self

    def with_stride(self, axis: str, stride: int | None = None) -> Cursor:
        """Fix a stride at compile time or, with None, hide it from the optimiser.

        Given a visible stride, LLVM keeps a pointer for every element, and spills them all.
        """
        identity = ir.FunctionType(INT, [INT])
        known = INT(stride) if stride else self.builder.asm(identity, "", "=r,0", [self.strides[axis]], True)
        return replace(self, strides={**self.strides, axis: known})

    def integer(self, index: int = 0) -> Any:
        return self.builder.load(self._cast(index, INT))

    def zero(self) -> Real:
        return Real(self.builder, ir.Constant(ir.VectorType(DOUBLE, self.lanes), None))

    def number(self, index: int = 0) -> Real:
        """One double, in every lane."""
        one = self._load(index, 1)
        return Real(self.builder, self._shuffle(one, one, [0] * self.lanes))

    def complex_number(self, index: int = 0) -> Complex:
        return Complex(self.number(2 * index), self.number(2 * index + 1))

    def vector(self, index: int = 0) -> Real:
        return Real(self.builder, self._load(index * self.lanes, self.lanes))

    def set_vector(self, index: int, x: Real) -> None:
        self._store(index * self.lanes, x.value)

    def field(self, access: Access) -> Real:
        """Reals that lie as the points of a state do, in the lane order of `load(access)`."""
        if access == "strided":
            return Real(self.builder, self._join([self.along("lane", i)._load(0, 1) for i in range(self.lanes)]))
        vector = self._load(0, self.lanes)
        return Real(self.builder, self._shuffle(vector, vector, packed_order(self.lanes)))

    def load(self, access: Access) -> Complex:
        if access == "split":
            return Complex(self.vector(0), self.vector(1))
        if access == "packed":
            halves = [self._load(i * self.lanes, self.lanes) for i in range(2)]
        else:
            numbers = [self.along("lane", lane)._load(0, 2) for lane in range(self.lanes)]
            halves = [self._join(numbers[i::2]) for i in range(2)]
        return Complex(*(Real(self.builder, part) for part in self._unpack(*halves)))

    def store(self, access: Access, z: Complex) -> None:
        parts = [z.real.value, z.imag.value]
        for i, half in enumerate(parts if access == "split" else self._unpack(*parts)):
            if access == "strided":
                for j in range(0, self.lanes, 2):
                    self.along("lane", i + j)._store(0, self._shuffle(half, half, [j, j + 1]))
            else:
                self._store(i * self.lanes, half)

    def prefetch(self) -> None:
        """Ask for a vector of complex numbers, into the second level. Any address is allowed."""
        byte, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        function = self.builder.module.declare_intrinsic("llvm.prefetch", [byte], signature)
        for line in range(0, 2 * self.lanes, 8):
            address = self.builder.bitcast(self.moved(line).pointer, byte)
            self.builder.call(function, [address, flag(0), flag(2), flag(1)])

    def _unpack(self, a: Any, b: Any) -> list[Any]:
        """The even entries of a and b, and the odd ones. It is its own inverse."""
        if self.lanes == 1:
            return [a, b]
        masks = ([i + j + k for j in range(0, self.lanes, 2) for k in (0, self.lanes)] for i in range(2))
        return [self._shuffle(a, b, mask) for mask in masks]

    def _join(self, parts: list[Any]) -> Any:
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [self._shuffle(a, b, list(range(2 * a.type.count))) for a, b in pairs]
        return parts[0]

    def _shuffle(self, a: Any, b: Any, mask: list[int]) -> Any:
        return self.builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), mask))

    def _cast(self, offset: int, kind: Any) -> Any:
        return self.builder.bitcast(self.moved(offset).pointer, kind.as_pointer())

    def _load(self, offset: int, count: int) -> Any:
        return self.builder.load(self._cast(offset, ir.VectorType(DOUBLE, count)), align=8)

    def _store(self, offset: int, vector: Any) -> None:
        self.builder.store(vector, self._cast(offset, vector.type), align=8)
