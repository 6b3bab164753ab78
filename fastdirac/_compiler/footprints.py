"""This module finds where a body loads and stores, from the very instructions that the body emits.

Each address is an operand's position plus a constant and whole multiples of its inner strides, and perhaps an
integer that was loaded from another operand. A body that forms any other address is refused. A prefetch is no access.
"""

from collections import Counter
from functools import cache
from typing import NamedTuple

from llvmlite import ir

from .codegen import Variant
from .cursor import INNER_AXES, Cursor
from .pointers import INT
from .sweeps import Sweep
from .vectors import llvm_real

Symbol = tuple[str, str]  # an operand, and "start", "entry" or one of its inner axes
ONE = ("", "")  # the symbol of the constant term


class Touch(NamedTuple):
    """A touch is one load or store. Its offset and its length count reals."""

    operand: str
    offset: int
    steps: tuple[tuple[str, int], ...]  # how many strides are added along each inner axis
    length: int
    indexed_by: str | None = None  # an operand, one of whose entries is added to the offset


def footprint(sweep: Sweep) -> frozenset[Touch]:
    """Return the loads and stores of one turn of the sweep's innermost loop."""
    if sweep.native:  # each turn touches one complex number
        return frozenset(Touch(name, 0, (), 2) for name in sweep.operands)
    return _traced(Variant.of(sweep))


@cache
def _traced(variant: Variant) -> frozenset[Touch]:
    """Emit the body into a function that is never compiled, and collect its loads and stores."""
    precision = variant.vector.precision
    symbols = [(name, role) for name in variant.operands for role in ("start", *INNER_AXES)]
    kinds = [llvm_real(precision).as_pointer() if role == "start" else INT for _, role in symbols]
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "body")
    builder, given = ir.IRBuilder(function.append_basic_block()), dict(zip(symbols, function.args, strict=True))
    cursors = {
        name: Cursor(
            builder,
            given[name, "start"],
            {axis: given[name, axis] for axis in INNER_AXES},
            variant.vector,
            name in variant.broadcast,
        )
        for name in variant.operands
    }
    variant.emit(cursors)

    known = {id(argument): Counter({symbol: 1}) for symbol, argument in given.items()}
    touches = set()
    for instruction in (each for block in function.blocks for each in block.instructions):
        if isinstance(instruction, ir.LoadInstr | ir.StoreInstr):
            kind = instruction.type if isinstance(instruction, ir.LoadInstr) else instruction.operands[0].type
            touches.add(_touch(_terms(instruction.operands[-1], known), _bytes(kind) // precision.real_bytes))
        elif _uses_memory(instruction):
            raise NotImplementedError(f"The bounds of this access cannot be proven: {instruction}")
    return frozenset(touches)


def _uses_memory(instruction: ir.Instruction) -> bool:
    """Tell whether an instruction other than a plain load or store may access memory."""
    if isinstance(instruction, ir.CallInstr):
        is_idle = _hides(instruction) or "prefetch" in getattr(instruction.callee, "name", "")
        operands = [] if is_idle else instruction.args
    else:
        operands = [] if instruction.opname in ("getelementptr", "bitcast") else instruction.operands
    return any(isinstance(operand.type, ir.PointerType) for operand in operands)


def _hides(value: ir.Value) -> bool:
    """Tell whether a value is a stride or a pointer that was hidden from the optimiser, and not changed."""
    return isinstance(value, ir.CallInstr) and isinstance(value.callee, ir.InlineAsm) and not value.callee.asm


def _terms(value: ir.Value, known: dict[int, Counter[Symbol]]) -> Counter[Symbol]:
    """Return an address or an offset as a sum of multiples of symbols."""
    if isinstance(value, ir.Constant):
        return Counter({ONE: value.constant})
    if id(value) not in known:
        known[id(value)] = _terms_of_instruction(value, known)
    return known[id(value)]


def _terms_of_instruction(value: ir.Value, known: dict[int, Counter[Symbol]]) -> Counter[Symbol]:
    if isinstance(value, ir.GEPInstr) and not isinstance(value.pointer, ir.CastInstr):  # its index counts reals
        total = _terms(value.pointer, known).copy()
        total.update(_terms(value.indices[0], known))
        return total
    if value.opname in ("bitcast", "sext"):
        return _terms(value.operands[0], known)
    if value.opname == "mul" and isinstance(factor := value.operands[1], ir.Constant):
        return Counter({symbol: n * factor.constant for symbol, n in _terms(value.operands[0], known).items()})
    if _hides(value):
        return _terms(value.args[0], known)
    if isinstance(value, ir.LoadInstr):
        return Counter({(_touch(_terms(value.operands[0], known), 1).operand, "entry"): 1})
    raise NotImplementedError(f"The bounds of this address cannot be proven: {value}")


def _touch(terms: Counter[Symbol], length: int) -> Touch:
    (operand,) = (name for name, role in terms if role == "start")
    steps = tuple((axis, terms[operand, axis]) for axis in INNER_AXES if (operand, axis) in terms)
    entries = [name for (name, role), n in terms.items() if role == "entry" and n == 1]
    if len(terms.keys() - {ONE}) != 1 + len(steps) + len(entries[:1]):
        raise NotImplementedError(f"The bounds of this address cannot be proven: {dict(terms)}")
    return Touch(operand, terms[ONE], steps, length, *entries)


def _bytes(kind: ir.Type) -> int:
    if isinstance(kind, ir.VectorType):
        return int(kind.count) * _bytes(kind.element)
    return int(kind.intrinsic_name.lstrip("fi")) // 8  # f64, i32
