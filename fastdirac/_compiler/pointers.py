"""These intrinsics give compiled code raw addresses, atomics and calls through function pointers."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._numba import Context, Signature

INT = ir.IntType(64)
WORD = types.int64
Pointer: TypeAlias = Any  # Numba's CPointer, which is indexed like an array and checks no bounds


def _cast_to(pointer: types.Type) -> Callable[[int], Pointer]:
    """Return an intrinsic that turns an address into a pointer of this type."""

    @intrinsic
    def cast(typer, address):  # type: ignore[no-untyped-def]
        return pointer(WORD), lambda context, builder, _, x: builder.inttoptr(x[0], context.get_value_type(pointer))

    return cast


words, void_pointer = _cast_to(types.CPointer(WORD)), _cast_to(types.voidptr)


def _atomic(emit: Callable[..., ir.Value], values: int) -> Callable[..., int]:
    """Return an intrinsic for an atomic operation on the word at an address, with so many further `values`."""

    @intrinsic
    def operation(typer, address, *rest):  # type: ignore[no-untyped-def]
        def lower(context: Context, builder: ir.IRBuilder, signature: Signature, x: Sequence[ir.Value]) -> ir.Value:
            operands = (builder.extract_value(x[1], i) for i in range(values))
            return emit(builder, builder.inttoptr(x[0], INT.as_pointer()), *operands)

        return WORD(WORD, types.StarArgTuple([WORD] * values)), lower

    return operation


atomic_read = _atomic(lambda builder, word: builder.load_atomic(word, "acquire", 8), 0)
atomic_add = _atomic(lambda builder, word, value: builder.atomic_rmw("add", word, value, "acq_rel"), 1)
# Like atomic_add, it returns what the word held before.
compare_and_swap = _atomic(
    lambda builder, word, old, new: builder.extract_value(builder.cmpxchg(word, old, new, "acq_rel", "acquire"), 0), 2
)


@intrinsic
def call(typer, function, *arguments):  # type: ignore[no-untyped-def]
    """Call a C function of integers and pointers."""
    count = len(arguments[0]) if arguments and isinstance(arguments[0], types.BaseTuple) else len(arguments)

    def lower(context: Context, builder: ir.IRBuilder, signature: Signature, x: Sequence[ir.Value]) -> ir.Value:
        target = builder.inttoptr(x[0], ir.FunctionType(INT, [INT] * count).as_pointer())
        return builder.call(target, [builder.extract_value(x[1], i) for i in range(count)])

    return WORD(WORD, types.StarArgTuple([WORD] * count)), lower
