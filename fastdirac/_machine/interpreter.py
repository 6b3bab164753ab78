"""The compiled step loop: it runs a program of passes, and can pause and go on anywhere.

A program is read-only. All that changes lives in a *frame* that belongs to one call, so any number
of threads may run one program at once. Programs reach their kernels through pointers: a user's
cached function holds none of this code, and cannot go stale with it.
"""

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from .._compiler.jit import c_function, helper
from .._compiler.pointers import call, doubles, words
from . import team as _team
from .team import FREE, MALLOC, TEAM_WORDS


class Status(IntEnum):
    """0 is left out: it is what a compiled function returns after an exception."""

    OK = 1
    PAUSED = 2
    HOST = 3
    BAD_SHAPE = -1
    BAD_STEPS = -2
    BAD_STATE = -3
    DIVERGED = -4
    NO_MEMORY = -5
    NULL_POINTER = -6


# Instructions are words: the operation, the instruction's length, then the operands shown.
RUN = 0  # pass, bytes by which NUMBERS moves with each inner lap, an address index for each name
GOTO = 1  # target
BEGIN_LOOP = 2  # level (0 inner, 1 outer)
END_LOOP = 3  # level, target, address index of the count, whether to stop once the terms are small
CHECK_STATE = 4  # the status if its norm is not finite
COUNT_STEP = 5  # address index of where the state lies in mid-step
NEXT_STEP = 6  # target
CALL_HOST = 7  # which action
STOP = 8

# The words of a program's header. ADDRESSES lists (value, whether it counts from the frame).
CODE, ADDRESSES, ADDRESS_COUNT, FRAME_BYTES, SCRATCH_OFFSET, SCRATCH_BYTES, THREADS, THREADED_STEPS = range(8)
SERVICES, RESUME, WATCH_STATE, NDIM, SHAPE = range(8, 13)
# The words of a frame, which starts with its team. The state is its first address.
POSITION, DONE, STEPS, LAPS, FRAME_ADDRESSES = (TEAM_WORDS + i for i in (0, 1, 2, 3, 8))
NOT_STARTED = -1
MAX_STEPS = 10**10
FOREVER = 2**62


@helper
def _take_sums(header: Any, frame: int) -> tuple[float, float]:
    """Add up and clear the threads' two running sums, four lanes each."""
    first = second = 0.0
    for thread in range(header[THREADS]):
        sums = doubles(frame + header[SCRATCH_OFFSET] + thread * header[SCRATCH_BYTES])
        for lane in range(4):
            first, second = first + sums[lane], second + sums[4 + lane]
            sums[lane] = sums[4 + lane] = 0.0
    return first, second


@helper
def _start(header: Any, frame: int, psi: int) -> None:
    me, addresses = words(frame), words(header[ADDRESSES])
    for i in range(header[ADDRESS_COUNT]):
        me[FRAME_ADDRESSES + i] = addresses[2 * i] + frame * addresses[2 * i + 1]
    me[FRAME_ADDRESSES] = psi
    me[_team.SERVICES] = header[SERVICES]
    me[_team.SCRATCH_START], me[_team.SCRATCH_BYTES] = frame + header[SCRATCH_OFFSET], header[SCRATCH_BYTES]
    me[POSITION] = me[DONE] = me[LAPS] = 0
    _take_sums(header, frame)


@helper
def _interpret(header: Any, frame: int, passes: int) -> int:
    me = words(frame)
    while True:
        op = words(header[CODE] + 8 * me[POSITION])
        following = me[POSITION] + op[1]
        if op[0] == RUN:
            if passes == 0:
                return Status.PAUSED.value
            passes -= 1
            me[_team.PASS] = op[2]
            for i in range(op[1] - 4):
                me[_team.SLOTS + 1 + i] = me[FRAME_ADDRESSES + op[4 + i]]
            me[_team.SLOTS + 1] += op[3] * me[LAPS]
            _team.run_pass(frame)
            if me[_team.FAILED]:
                return Status.NO_MEMORY.value
        elif op[0] == GOTO or (op[0] == NEXT_STEP and me[DONE] < me[STEPS]):
            following = op[2]
        elif op[0] == BEGIN_LOOP:
            me[LAPS + op[2]] = 0
        elif op[0] == END_LOOP:
            me[LAPS + op[2]] += 1
            term, total = _take_sums(header, frame)
            if me[LAPS + op[2]] < words(me[FRAME_ADDRESSES + op[4]])[0] and not (op[5] and term < total):
                following = op[3]
        elif op[0] == CHECK_STATE and not np.isfinite(_take_sums(header, frame)[1]):
            return int(op[2])
        elif op[0] == COUNT_STEP:
            me[DONE] += 1
            # A Fourier transform spreads a NaN to every point, so one point tells.
            if header[WATCH_STATE] and not np.isfinite(doubles(me[FRAME_ADDRESSES + op[2]])[0]):
                return Status.DIVERGED.value
        elif op[0] == CALL_HOST:
            return Status.HOST.value
        elif op[0] == STOP:
            return Status.OK.value
        me[POSITION] = following


def resume(program: int, frame: int, psi: int, passes: int) -> int:
    """Run at most `passes` passes, from where the frame stands."""
    header, me = words(program), words(frame)
    if me[POSITION] == NOT_STARTED:
        _start(header, frame, psi)
    worth_threads = passes > 0 and me[STEPS] >= header[THREADED_STEPS]
    _team.assemble(frame, header[THREADS] if worth_threads else 1)
    status = _interpret(header, frame, passes)
    _team.dismiss(frame)
    return status


def advance(program: int, psi: int, ndim: int, shape: int, steps: int) -> int:
    """The entry for C, Fortran and Numba: see fastdirac.h."""
    if program == 0 or psi == 0 or shape == 0:
        return Status.NULL_POINTER.value
    header = words(program)
    if ndim != header[NDIM]:
        return Status.BAD_SHAPE.value
    for axis in range(ndim):
        if words(shape)[axis] != header[SHAPE + axis]:
            return Status.BAD_SHAPE.value
    if steps <= 0 or steps > MAX_STEPS:
        return Status.OK.value if steps == 0 else Status.BAD_STEPS.value
    memory = call(words(header[SERVICES])[MALLOC], header[FRAME_BYTES] + 64)
    if memory == 0:
        return Status.NO_MEMORY.value
    frame = (memory + 63) & -64
    words(frame)[POSITION], words(frame)[STEPS] = NOT_STARTED, steps
    status = call(header[RESUME], program, frame, psi, FOREVER)
    call(words(header[SERVICES])[FREE], memory)
    return status


@cache
def compiled(function: Any) -> Any:
    """`resume` or `advance` as a C function."""
    return c_function(function)
