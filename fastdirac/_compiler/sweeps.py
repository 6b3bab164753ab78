"""Passes over memory, described as data.

A *sweep* is a nest of loops round one kernel body, with a stride for each operand and loop, as in a
NumPy ufunc. A *pass* cuts the grid into independent tiles and runs a list of sweeps on each, while
the tile is in cache. Sizes and strides are run-time values: a new grid seldom compiles anything.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import int64
from numba.core import cgutils
from numba.extending import intrinsic

from .cursor import DOUBLE, INNER_AXES, INT, Cursor
from .jit import c_function

# An operand's base is an array, the running thread's scratch, or a name that each call binds.
SCRATCH = "scratch"
NUMBERS = "numbers"
SUMS = 16  # doubles at the start of scratch that hold the thread's running sums
_HEAD = ("tile", "repeat", *INNER_AXES)
_USUAL_DEPTH = 3  # two loops are padded to this depth, to share their code


class Operand(NamedTuple):
    base: str | np.ndarray
    strides: Mapping[str, int] = {}  # in doubles, by axis name; 0 where missing
    offset: int = 0


class Sweep(NamedTuple):
    """`body(cursors, *options)` under `loops`, outermost first. With `native`, body returns an address."""

    body: Callable[..., Any]
    options: tuple[Any, ...]
    loops: Mapping[str, int]
    operands: Mapping[str, Operand]
    lanes: int = 4
    native: bool = False


class Group(NamedTuple):
    """Sweeps that run in turn, once for each index of the axis "repeat"."""

    sweeps: Sequence[Sweep]
    repeats: int = 1


class Pass:
    """The compiled form. Its words: tiles, batch, groups; then each group's repeats, count and sweeps."""

    def __init__(self, groups: Sequence[Group], tiles: int, batch: int = 1, scratch: int = 0) -> None:
        self.scratch = SUMS + scratch
        self.names = [NUMBERS]
        self._owned: list[np.ndarray] = []
        words = [tiles, batch, len(groups)]
        for sweeps, repeats in groups:
            words += [repeats, len(sweeps), *map(self._record, sweeps)]
        self.address = self._own(np.array(words, np.int64))

    def renamed(self, **names: str) -> Pass:
        twin = copy(self)
        twin.names = [names.get(name, name) for name in self.names]
        return twin

    def _own(self, array: np.ndarray) -> int:
        self._owned.append(array)
        return array.ctypes.data

    def _record(self, sweep: Sweep) -> int:
        """Words: kernel, loop counts; then each operand's slot, byte offset and strides."""
        loops = dict(sweep.loops) if sweep.native else _fewest_loops(sweep)
        if sweep.native:
            kernel = sweep.body(*sweep.options)
        else:
            kernel = _kernel(sweep.body, sweep.options, tuple(sweep.operands), len(loops), sweep.lanes).address
        words = [kernel, *loops.values()]
        for base, strides, offset in sweep.operands.values():
            slot, start = (0, self._own(base)) if isinstance(base, np.ndarray) else (self._slot(base), 0)
            words += [slot, start + 8 * offset, *(strides.get(axis, 0) for axis in (*_HEAD, *loops))]
        return self._own(np.array(words, np.int64))

    def _slot(self, name: str) -> int:
        if name == SCRATCH:
            return -1
        if name not in self.names:
            self.names.append(name)
        return 1 + self.names.index(name)  # slot 0 holds zero, for absolute addresses


def _fewest_loops(sweep: Sweep) -> dict[str, int]:
    """Drop loops of one turn, and join neighbours that every operand crosses at one pace."""
    loops: list[tuple[str, int]] = []
    for axis, count in sweep.loops.items():
        if count == 1:
            continue
        paces = (operand.strides for operand in sweep.operands.values())
        if loops and all(pace.get(loops[-1][0], 0) == count * pace.get(axis, 0) for pace in paces):
            count *= loops.pop()[1]
        loops.append((axis, count))
    padding = _USUAL_DEPTH - len(loops) if len(loops) > 1 else 0
    return {f"once{i}": 1 for i in range(padding)} | dict(loops)


@cache
def _kernel(body: Callable[..., None], options: tuple[Any, ...], names: tuple[str, ...], depth: int, lanes: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        record, slots, scratch, tile, tiles, repeat = arguments

        def word(address: Any, index: Any) -> Any:
            return builder.load(builder.gep(builder.inttoptr(address, INT.as_pointer()), [index]))

        words = (word(record, INT(i)) for i in range(1, 1 + depth + len(names) * (2 + len(_HEAD) + depth)))
        counts = [tiles, *(next(words) for _ in range(depth))]
        cursors, paces = {}, {}
        for name in names:
            slot, offset = next(words), next(words)
            strides = {axis: next(words) for axis in _HEAD}
            paces[name] = [strides["tile"], *(next(words) for _ in range(depth))]
            in_scratch = builder.icmp_signed("<", slot, INT(0))
            base = builder.select(in_scratch, scratch, word(slots, builder.select(in_scratch, INT(0), slot)))
            start = Cursor(builder, builder.inttoptr(builder.add(base, offset), DOUBLE.as_pointer()), strides, lanes)
            cursors[name] = start.moved(builder.mul(tile, strides["tile"])).moved(
                builder.mul(repeat, strides["repeat"])
            )
        with ExitStack() as nest:
            for level, count in enumerate(counts):
                builder.assume(builder.icmp_signed(">", count, INT(0)))
                index = nest.enter_context(cgutils.for_range(builder, count)).index
                cursors = {name: at.moved(builder.mul(index, paces[name][level])) for name, at in cursors.items()}
            body(cursors, *options)
        return INT(1)

    @intrinsic
    def loops(typer, record, slots, scratch, tile, tiles, repeat):  # type: ignore[no-untyped-def]
        return int64(*[int64] * 6), emit

    def kernel(record: int, slots: int, scratch: int, tile: int, tiles: int, repeat: int) -> int:
        return loops(record, slots, scratch, tile, tiles, repeat)

    kernel.__name__ = body.__name__
    return c_function(kernel, options, names, depth, lanes)


def c_order(counts: Mapping[str, int], innermost: int) -> dict[str, int]:
    """The strides of a dense array with these axes."""
    strides = {}
    for axis, count in reversed(list(counts.items())):
        strides[axis] = innermost
        innermost *= count
    return strides
