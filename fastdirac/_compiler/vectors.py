"""Arithmetic on these explicit SIMD vectors emits LLVM instructions.

Numba leaves complex loops and sin/cos scalar. So the arithmetic of a kernel is plain Python that
runs once, at compile time, on these values: its loops unroll and its zeros and signs fold away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import overload

import numpy as np
from llvmlite import ir

from .._numba import cpu_features
from .._precision import Precision


def llvm_real(precision: Precision) -> ir.Type:
    return {"float32": ir.FloatType(), "float64": ir.DoubleType()}[precision.real.name]


def _real_bytes(kind: ir.VectorType) -> int:
    return 8 if kind.element == ir.DoubleType() else 4


@cache
def _register_class(vector_bytes: int) -> str | None:
    """Return inline assembly's letter for the x86 registers that hold such a vector, or None if there are none."""
    feature, letter = {16: ("+avx", "x"), 32: ("+avx", "x"), 64: ("+avx512f", "v")}.get(vector_bytes, (None, None))
    return letter if feature in cpu_features() else None


class Real:
    """A traced value that is the constant `scale` times a vector of reals.

    The multiplication is put off until a sum, which takes it as an FMA, or drops the term if the scale is zero.
    """

    def __init__(self, builder: ir.IRBuilder, vector: ir.Value, scale: float = 1.0) -> None:
        self.builder, self.vector, self.scale = builder, vector, scale

    @property
    def value(self) -> ir.Value:
        if abs(self.scale) == 1:
            return self.vector if self.scale > 0 else self.builder.fneg(self.vector)
        return self.builder.fmul(self.vector, self._splat(self.scale)) if self.scale else self._splat(0.0)

    def call(self, name: str, *others: ir.Value) -> Real:
        """Apply an LLVM intrinsic such as sqrt or rint."""
        kind = self.vector.type
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        symbol = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = self.builder.module.globals.get(symbol) or ir.Function(self.builder.module, signature, symbol)
        return Real(self.builder, self.builder.call(function, [self.value, *others]))

    def rounded(self, precision: Precision) -> Real:
        """Round to `precision`, if that is narrower."""
        if (kind := ir.VectorType(llvm_real(precision), self.vector.type.count)) == self.vector.type:
            return self
        return Real(self.builder, self.builder.fptrunc(self.value, kind), 1.0 if self.scale else 0.0)

    def widened(self) -> Real:
        """Convert to doubles."""
        kind = ir.VectorType(ir.DoubleType(), self.vector.type.count)
        return Real(self.builder, self.builder.fpext(self.vector, kind), self.scale)

    def where_equal(self, constant: float, then: Real | float, otherwise: Real | float) -> Real:
        """Select `then` in the lanes that equal `constant`, and `otherwise` in the rest."""
        equal = self.builder.fcmp_ordered("==", self.value, self._splat(constant))
        return Real(self.builder, self.builder.select(equal, self._splat(then), self._splat(otherwise)))

    def clipped(self, low: float, high: float) -> Real:
        return self.call("maxnum", self._splat(low)).call("minnum", self._splat(high))

    def as_power_of_two(self, precision: Precision) -> Real:
        """Return 2 to the power of these whole numbers, by writing them into the exponent's bits."""
        limits, kind = np.finfo(precision.real), self.vector.type
        whole = ir.VectorType(ir.IntType(limits.bits), kind.count)
        # In a number this large the last bit counts 1, so the sum ends in the biased exponent.
        biased = Real(self.builder, self.value) + (2.0**limits.nmant + limits.maxexp - 1)
        bits = self.builder.shl(self.builder.bitcast(biased.value, whole), whole([limits.nmant] * kind.count))
        return Real(self.builder, self.builder.bitcast(bits, kind))

    @overload
    def __add__(self, other: Real | float) -> Real: ...
    @overload
    def __add__(self, other: Complex | complex) -> Complex: ...
    def __add__(self, other: Real | Complex | complex) -> Real | Complex:
        if isinstance(other, int | float):
            return self._emit("fadd", self.value, self._splat(other)) if other else self
        if not isinstance(other, Real):
            return Complex(self, self * 0) + other
        if not (self.scale and other.scale):
            return self if self.scale else other
        if self.scale == other.scale:
            return self._emit("fadd", self.vector, other.vector, self.scale)
        if self.scale == -other.scale:
            plus, minus = (self, other) if self.scale > 0 else (other, self)
            return self._emit("fsub", plus.vector, minus.vector, plus.scale)
        scaled, rest = (other, self) if abs(self.scale) == 1 else (self, other)
        return Real(self.builder, scaled.vector).call("fmuladd", self._splat(scaled.scale), rest.value)._pinned()

    @overload
    def __mul__(self, other: Real | float) -> Real: ...
    @overload
    def __mul__(self, other: Complex | complex) -> Complex: ...
    def __mul__(self, other: Real | Complex | complex) -> Real | Complex:
        if isinstance(other, int | float):
            return Real(self.builder, self.vector, self.scale * other)
        if isinstance(other, Real):
            scale = self.scale * other.scale
            return self._emit("fmul", self.vector, other.vector, scale) if scale else self * 0
        return Complex(self, self * 0) * other if isinstance(other, Complex | complex) else NotImplemented

    def __truediv__(self, other: Real) -> Real:
        return self._emit("fdiv", self.value, other.value)

    def __neg__(self) -> Real:
        return self * -1

    def __sub__(self, other: Real | float) -> Real:
        return self + -other

    def __rsub__(self, other: float) -> Real:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def _splat(self, x: Real | float) -> ir.Value:
        return x.value if isinstance(x, Real) else ir.Constant(self.vector.type, [float(x)] * self.vector.type.count)

    def _emit(self, operation: str, a: ir.Value, b: ir.Value, scale: float = 1.0) -> Real:
        # "contract" allows FMAs and nothing else: NaN and infinity keep their meaning.
        result = Real(self.builder, getattr(self.builder, operation)(a, b, flags=["contract"]), scale)
        return result if operation == "fmul" else result._pinned()

    def _pinned(self) -> Real:
        """Keep this sum where it was written. Left free, LLVM's scheduler spills four times as much."""
        kind = self.vector.type
        if not (registers := _register_class(kind.count * _real_bytes(kind))):
            return self
        pinned = self.builder.asm(ir.FunctionType(kind, [kind]), "", f"={registers},0", [self.vector], True)
        return Real(self.builder, pinned, self.scale)


class Complex:
    """A traced complex value keeps its real and imaginary parts in two vectors, so no product needs a shuffle."""

    def __init__(self, real: Real, imag: Real) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def __add__(self, other: Real | Complex | complex) -> Complex:
        if isinstance(other, Real):
            return Complex(self.real + other, self.imag)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Real | Complex | complex) -> Complex:
        if isinstance(other, Real):
            return Complex(self.real * other, self.imag * other)
        if not isinstance(other, Complex | complex | float | int):
            return NotImplemented
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Real | Complex | complex) -> Complex:
        return self + -other

    def __rsub__(self, other: complex) -> Complex:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def shuffled(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, mask: Sequence[int]) -> ir.Value:
    """Return the entries that `mask` picks from a followed by b."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), list(mask)))


def _compared(x: Real, relation: str, constant: float) -> ir.Value:
    """Return an integer with a bit for each lane, which is set where the relation holds. It never does for NaN."""
    builder, kind = x.builder, x.vector.type
    return builder.bitcast(
        builder.fcmp_ordered(relation, x.value, kind([constant] * kind.count)), ir.IntType(kind.count)
    )


def if_all_below(x: Real, limit: float, then: Callable[[], Complex], otherwise: Callable[[], Complex]) -> Complex:
    """Emit one branch for all lanes: `then` if all are below `limit`, and `otherwise` if any is not, or is NaN."""
    builder, below, results = x.builder, _compared(x, "<", limit), []
    with builder.if_else(builder.icmp_signed("==", below, below.type(-1)), likely=True) as branches:
        for branch, function in zip(branches, (then, otherwise), strict=True):
            with branch:
                z = function()
                results.append((z.real.value, z.imag.value, builder.block))
    parts = [builder.phi(results[0][0].type) for _ in range(2)]
    for *values, block in results:
        for part, value in zip(parts, values, strict=True):
            part.add_incoming(value, block)
    return Complex(*(Real(builder, part) for part in parts))


def if_any_positive(x: Real) -> AbstractContextManager[object]:
    """Return a context whose code runs for all lanes if any is positive, and otherwise for none."""
    builder, positive = x.builder, _compared(x, ">", 0.0)
    context: AbstractContextManager[object] = builder.if_then(builder.icmp_signed("!=", positive, positive.type(0)))
    return context


def while_any_above(limit: float, start: Sequence[Real], step: Callable[[list[Real]], list[Real]]) -> list[Real]:
    """Emit a loop that replaces some values by `step` of them, for as long as a lane of the first exceeds `limit`."""
    builder, values = start[0].builder, [x.value for x in start]
    entry, (head, body, end) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    current = [Real(builder, builder.phi(value.type)) for value in values]
    above = _compared(current[0], ">", limit)
    builder.cbranch(builder.icmp_signed("!=", above, above.type(0)), body, end)
    builder.position_at_end(body)
    for x, first, following in zip(current, values, step(current), strict=True):
        x.vector.add_incoming(first, entry)
        x.vector.add_incoming(following.value, builder.block)
    builder.branch(head)
    builder.position_at_end(end)
    return current


def joined(parts: Sequence[Real]) -> Real:
    """Concatenate 2ⁿ vectors into a long one. The CPU works on its parts in turns, which hides their latency."""
    if len(parts) == 1:
        return parts[0]
    first, second = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    return Real(first.builder, shuffled(first.builder, first.value, second.value, range(2 * first.vector.type.count)))


def parted(whole: Real, lanes: int) -> list[Real]:
    """Cut a `joined` vector back into vectors of so many `lanes`."""
    value, builder = whole.value, whole.builder
    starts = range(0, value.type.count, lanes)
    return [Real(builder, shuffled(builder, value, value, range(start, start + lanes))) for start in starts]


def transposed(rows: Sequence[Real]) -> list[Real]:
    """Transpose a square of as many vectors as each has lanes.

    Each round sorts pairs of vectors into their even and their odd parts: first the reals within each 128 bits, then
    those pieces of 128 bits. Processors have one instruction for either.
    """
    builder, vectors, lanes = rows[0].builder, [row.value for row in rows], len(rows)
    piece = min(lanes, 16 // _real_bytes(vectors[0].type))
    for distance in (1 << bit for bit in range(lanes.bit_length() - 1)):
        part, span = (1, piece) if distance < piece else (piece, lanes)
        by_parity = np.arange(2 * lanes).reshape(2, lanes // span, -1, 2, part).transpose(3, 1, 0, 2, 4)
        for i in (i for i in range(lanes) if not i & distance):
            pair = vectors[i], vectors[i + distance]
            vectors[i], vectors[i + distance] = (shuffled(builder, *pair, mask.ravel().tolist()) for mask in by_parity)
    return [Real(builder, vector) for vector in vectors]
