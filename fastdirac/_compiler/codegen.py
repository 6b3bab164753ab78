"""This module compiles a sweep, and defines the record from which its kernel reads sizes and strides.

Every kernel is a C function of (record, arguments, scratch, tile, tiles). It works on `tiles` tiles from
`tile` on, and returns DONE. `arguments` lists the addresses that the program has bound.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import c_int64, sizeof
from functools import cache, partial
from typing import NamedTuple

from llvmlite import ir

from .._precision import Vector
from .cursor import INNER_AXES, Cursor, Cursors
from .jit import MachineCode, emitted_function
from .pointers import INT
from .records import Address, Record, offset_of, record, record_of
from .sweeps import START, Sweep
from .vectors import llvm_real

DONE = 1  # 0 is what a compiled function returns after an exception
IN_SCRATCH, ABSOLUTE = -1, 0  # in place of an argument's index; the argument at index 0 is always zero
KERNEL_TYPE = ir.FunctionType(INT, [INT] * 5)
FIXED_AXES = ("tile", *INNER_AXES)  # along which every operand has a stride


@record
class SweepHead(Record):
    """The start of every sweep's record, which says what kernel to call."""

    kernel: Address


@cache
def operand_record(depth: int) -> type[Record]:
    """Return the layout of an operand's record.

    The operand starts `offset` bytes after its `argument`, and its strides count reals.
    """
    words = dict.fromkeys(("argument", "offset", *FIXED_AXES), c_int64)
    return record_of("OperandRecord", words | {"loop_strides": c_int64 * depth})


@cache
def sweep_record(operands: tuple[str, ...], depth: int) -> type[Record]:
    """Return the layout of a sweep's record.

    The record is one piece, since a small sweep would feel the wait for a second one to load.
    """
    by_name = record_of("Operands", dict.fromkeys(operands, operand_record(depth)))
    return record_of("SweepRecord", {"head": SweepHead, "loop_counts": c_int64 * depth, "operands": by_name})


class Variant(NamedTuple):
    """The parts of a traced sweep that shape its machine code."""

    body: Callable[..., object]
    options: tuple[tuple[str, object], ...]
    operands: tuple[str, ...]
    vector: Vector
    broadcast: tuple[str, ...]

    @classmethod
    def of(cls, sweep: Sweep) -> "Variant":
        return cls(sweep.body, tuple(sweep.options.items()), tuple(sweep.operands), sweep.vector, sweep.broadcast)

    def emit(self, cursors: Cursors) -> None:
        """Emit one turn of the body, after moving each operand that has a table of starts."""
        at = {name: cursor for name, cursor in cursors.items() if not name.endswith(START)}
        at |= {name: at[name].moved(cursors[name + START].integer()) for name in at if name + START in cursors}
        self.body(at, **dict(self.options))


def kernel_address(sweep: Sweep) -> Address:
    """Return the address of the sweep's kernel, which is compiled or loaded from disk on first use."""
    if sweep.native:
        return sweep.body(sweep.vector.precision, **sweep.options) or 0
    return _kernel(Variant.of(sweep), len(sweep.loops)).address


@cache
def _kernel(variant: Variant, depth: int) -> MachineCode:
    shape = variant.options, variant.operands, variant.vector, variant.broadcast, depth
    return emitted_function(variant.body.__name__, shape, KERNEL_TYPE, partial(_emit_loops, variant, depth))


@contextmanager
def _loop(builder: ir.IRBuilder, count: ir.Value) -> Iterator[ir.Value]:
    """Emit a loop of `count` turns round the instructions of this block, and yield its index."""
    before, (test, body, end) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INT)
    index.add_incoming(INT(0), before)
    builder.cbranch(builder.icmp_signed("<", index, count), body, end)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INT(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(end)


def _emit_loops(variant: Variant, depth: int, kernel: ir.Function) -> None:
    """Emit a kernel that reads its record, and runs the body in a loop over tiles and `depth` inner loops."""
    builder, (record, arguments, scratch, tile, tiles) = ir.IRBuilder(kernel.append_basic_block()), kernel.args
    layout, real_pointer = sweep_record(variant.operands, depth), llvm_real(variant.vector.precision).as_pointer()

    def word(address: ir.Value, index: ir.Value) -> ir.Value:
        return builder.load(builder.gep(builder.inttoptr(address, INT.as_pointer()), [index]))

    def read(*path: str, index: int = 0) -> ir.Value:
        return word(record, INT(offset_of(layout, *path) // sizeof(c_int64) + index))

    counts = [tiles, *(read("loop_counts", index=level) for level in range(depth))]
    cursors, paces = {}, {}
    for name in variant.operands:
        argument, offset = read("operands", name, "argument"), read("operands", name, "offset")
        strides = {axis: read("operands", name, axis) for axis in FIXED_AXES}
        paces[name] = [strides["tile"], *(read("operands", name, "loop_strides", index=i) for i in range(depth))]
        in_scratch = builder.icmp_signed("<", argument, INT(ABSOLUTE))
        base = builder.select(in_scratch, scratch, word(arguments, builder.select(in_scratch, INT(ABSOLUTE), argument)))
        pointer = builder.inttoptr(builder.add(base, offset), real_pointer)
        start = Cursor(builder, pointer, strides, variant.vector, name in variant.broadcast)
        cursors[name] = start.moved(builder.mul(tile, strides["tile"]))
    with ExitStack() as nest:
        for level, count in enumerate(counts):
            builder.assume(builder.icmp_signed(">", count, INT(0)))
            index = nest.enter_context(_loop(builder, count))
            cursors = {name: at.moved(builder.mul(index, paces[name][level])) for name, at in cursors.items()}
        variant.emit(cursors)
    builder.ret(INT(DONE))
