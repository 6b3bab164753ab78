"""This module proves, before a program runs, that it stays inside its memory.

An address is a sum of indices times strides, so its extremes lie at the ends of the loops. The proof adds those to
each load and store of the body, and compares the result with the size of the place that the operand is bound to.
"""

from collections.abc import Iterator
from ctypes import sizeof
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._compiler.footprints import footprint
from .._compiler.sweeps import SCRATCH, SUMS, Operand, Sums, Sweep
from .._precision import Precision
from .passes import Buffer, Pass, Place, Slot, View
from .program import PassCall, Program

WORDS = np.dtype(np.float64), np.dtype(np.int64)


class OutOfBoundsError(IndexError):
    """A program would leave its memory, which is a fault in the code that wrote it."""


class Reach(NamedTuple):
    """The reals from `low` up to `high` that an operand of a sweep touches in the first tile."""

    sweep: Sweep
    operand: str
    low: int
    high: int
    indexed_by: str | None  # an operand, one of whose entries is added


_reaches: WeakKeyDictionary[Pass, list[Reach]] = WeakKeyDictionary()


def check(program: Program) -> None:
    """Raise OutOfBoundsError unless every pass of the program stays inside its places."""
    for position, call in program.pass_calls.items():
        if call.of not in _reaches:
            _reaches[call.of] = list(reaches(call.of))
        for reach in _reaches[call.of]:
            if fault := _fault(reach, call, program.precision):
                raise OutOfBoundsError(
                    f"Instruction {position} runs the {call.of.name} pass, in which the operand {reach.operand!r} of "
                    f"the sweep {reach.sweep.body.__name__} {fault}. FASTDIRAC_DEBUG=print shows the program."
                )


def reaches(described: Pass) -> Iterator[Reach]:
    """Yield the range that each operand of each sweep touches in the first tile of a pass."""
    for sweep in map(Sweep.with_fewest_loops, described.sweeps if described.tiles else ()):  # a rank may have none
        counts = list(sweep.loops.items())
        if min([described.batch, *sweep.loops.values()]) < 1:
            raise OutOfBoundsError(f"A kernel makes at least one turn, but the {described.name} pass has {counts}.")
        if sweep.native and described.batch > 1:  # it takes a batch as more turns of its loop "line"
            _require_lines_to_run_on(sweep)
        ends: dict[tuple[str, str | None], list[int]] = {}
        for touch in footprint(sweep):
            strides = sweep.operands[touch.operand].strides
            start = touch.offset + sum(steps * strides.get(axis, 0) for axis, steps in touch.steps)
            ends.setdefault((touch.operand, touch.indexed_by), []).extend([start, start + touch.length])
        for (name, indexed_by), inner in ends.items():
            _, strides, offset = sweep.operands[name]
            moves = [(count - 1) * strides.get(axis, 0) for axis, count in counts]
            low, high = sum(min(0, move) for move in moves), sum(max(0, move) for move in moves)
            yield Reach(sweep, name, offset + low + min(inner), offset + high + max(inner), indexed_by)


def _require_lines_to_run_on(sweep: Sweep) -> None:
    for name, (_, strides, _) in sweep.operands.items():
        if strides["tile"] != sweep.loops["line"] * strides["line"]:
            raise OutOfBoundsError(f"The lines of {name!r} in {sweep.body.__name__} do not run on from tile to tile.")


def _fault(reach: Reach, call: PassCall, precision: Precision) -> str | None:
    """Return the words that say how an operand would leave its place in any tile, or None if it stays inside."""
    if reach.sweep.vector.precision != precision:
        return f"has the type {reach.sweep.vector.precision.real}, and the program {precision.real}"
    operands, low, high = reach.sweep.operands, reach.low, reach.high
    view = _view(operands[reach.operand], call, precision)
    starts = np.arange(call.of.tiles) * operands[reach.operand].strides.get("tile", 0)
    if reach.indexed_by:
        if not isinstance(entries := _view(operands[reach.indexed_by], call, precision).place, np.ndarray):
            return f"is indexed by {reach.indexed_by!r}, which is no constant"
        starts = starts + _extreme_entries(entries, reach, call.of)
    low, high = low + int(starts.min()), high + int(starts.max())
    if view.loop and view.stride:
        if (turns := view.loop.count.item() if isinstance(view.loop.count, np.ndarray) else view.loop.most) is None:
            return "moves with a loop whose count is no constant"
        move = view.stride * max(0, turns - 1)
        low, high = low + min(0, move), high + max(0, move)
    low, high, size = view.offset + low, view.offset + high, _size(view.place, precision)
    return f"touches the reals from {low} up to {high}, in a place of {size}" if low < 0 or high > size else None


def _extreme_entries(entries: np.ndarray, indexed: Reach, described: Pass) -> np.ndarray:
    """Return the least and the greatest entry that each tile may read from a table of offsets.

    The proof for the table's own operand shows that a tile reads no other entries.
    """
    sweep, name = indexed.sweep, indexed.indexed_by or ""
    own = next(each for each in _reaches[described] if each.sweep is sweep and each.operand == name)
    stride, size = sweep.operands[name].strides.get("tile", 0), sweep.vector.precision.reals_per_word
    starts = (tile * stride for tile in range(described.tiles if stride else 1))
    windows = (entries[(start + own.low) // size : (start + own.high) // size] for start in starts)
    return np.array([(window.min(), window.max()) if window.size else (0, 0) for window in windows]).T


def _view(operand: Operand, call: PassCall, precision: Precision) -> View:
    if isinstance(operand.base, np.ndarray):
        return View(operand.base)
    own = {SCRATCH: call.of.scratch, SUMS: sizeof(Sums) // precision.real_bytes}
    return View(Slot(operand.base, own[operand.base])) if operand.base in own else call.arguments[operand.base]


def _size(place: Place, precision: Precision) -> int:
    """Return the number of reals that a kernel may touch in a place.

    That is 0 for an array that is not dense, or that holds neither this precision nor words.
    """
    if isinstance(place, Slot) or (isinstance(place, Buffer) and place.in_frame):
        return place.size
    array = place.allocated(precision) if isinstance(place, Buffer) else place
    fits = array.flags.c_contiguous and array.dtype in (precision.real, precision.complex, *WORDS)
    return array.nbytes // precision.real_bytes if fits else 0
