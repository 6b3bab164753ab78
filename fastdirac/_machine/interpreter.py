"""The compiled step loop: it runs a program's instructions, and can pause and go on before any pass.

Programs reach their kernels through pointers. So a user's cached function holds none of this code, and cannot go
stale with it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba.core.ccallback import CFunc

from .._compiler.codegen import ABSOLUTE
from .._compiler.jit import c_function, helper
from .._compiler.pointers import Pointer, call, words
from .._compiler.records import Address, reader
from .._compiler.sweeps import SUM_LANES, Sums
from .._host import CACHE_LINE
from .layouts import (
    FOREVER,
    MAX_STEPS,
    NOT_STARTED,
    PSI_REGISTER,
    REGISTERS_OFFSET,
    Argument,
    Frame,
    Header,
    InitialValue,
    Instruction,
    Operation,
    Status,
    Team,
)
from .team import assemble, dismiss, run_pass, runtime_at

_header_at, _frame_at, _instruction_at = reader(Header), reader(Frame), reader(Instruction)
_argument_at, _initial_value_at, _sums_at = reader(Argument), reader(InitialValue), reader(Sums)


@helper
def _take_sums(header: Header, team: Team) -> tuple[float, float]:
    """Add up and clear the threads' sums for the term and for the state."""
    term = state = 0.0
    for thread in range(header.threads):
        sums = _sums_at(team.scratch + thread * team.scratch_bytes)
        for lane in range(SUM_LANES):
            term, state = term + sums.term[lane], state + sums.state[lane]
            sums.term[lane] = sums.state[lane] = 0.0
    return term, state


@helper
def _start(header: Header, address: Address, psi: Address) -> None:
    frame, registers = _frame_at(address), words(address + REGISTERS_OFFSET)
    for i in range(header.register_count):
        initial = _initial_value_at(header.initial_values, i)
        registers[i] = initial.value + address * initial.in_frame
    registers[PSI_REGISTER] = psi
    team = frame.team
    team.runtime, team.arguments = header.runtime, address + header.arguments_offset
    team.scratch, team.scratch_bytes = address + header.scratch_offset, header.scratch_bytes
    words(team.arguments)[ABSOLUTE] = frame.position = frame.done = 0
    _take_sums(header, team)


@helper
def _run(instruction: Instruction, registers: Pointer, team: Team) -> None:
    team.pass_record = instruction.pass_record
    for i in range(instruction.argument_count):
        argument = _argument_at(instruction.arguments, i)
        address = registers[argument.register] + argument.offset + argument.stride * registers[argument.counter]
        words(team.arguments)[ABSOLUTE + 1 + i] = address
    run_pass(team)


@helper
def _interpret(header: Header, address: Address, passes: int) -> int:
    frame, registers = _frame_at(address), words(address + REGISTERS_OFFSET)
    while True:
        instruction = _instruction_at(header.code, frame.position)
        operation, following = instruction.operation, frame.position + 1
        if operation == Operation.RUN.value:
            if passes == 0:
                return Status.PAUSED.value
            passes -= 1
            _run(instruction, registers, frame.team)
            if frame.team.failed:
                return Status.NO_MEMORY.value
        elif operation == Operation.JUMP.value or (operation == Operation.NEXT_STEP.value and frame.done < frame.steps):
            following = instruction.target
        elif operation == Operation.NEXT_ROW.value and frame.done < frame.steps and frame.done < frame.sampled:
            registers[instruction.counter] += 1
            following = instruction.target
        elif operation == Operation.JUMP_UNLESS.value:
            following = following if words(address)[instruction.word] == instruction.value else instruction.target
        elif operation == Operation.SET.value:
            words(address)[instruction.word] = instruction.value
        elif operation == Operation.BEGIN_LOOP.value:
            registers[instruction.counter] = 0
        elif operation == Operation.END_LOOP.value:
            registers[instruction.counter] += 1
            term, state = _take_sums(header, frame.team)
            has_converged = instruction.until_small and term < state
            if registers[instruction.counter] < words(registers[instruction.register])[0] and not has_converged:
                following = instruction.target
        elif operation == Operation.CHECK_NORM.value:
            if not np.isfinite(_take_sums(header, frame.team)[1]):
                return instruction.status
        elif operation == Operation.COUNT_STEP.value:
            frame.done += instruction.value
            # A Fourier transform spreads a NaN to every point, so one point tells.
            first, exponent = words(registers[instruction.register])[0], header.exponent_bits
            if exponent and first & exponent == exponent:
                return Status.DIVERGED.value
        elif operation == Operation.CALLBACK.value:
            return Status.CALLBACK.value
        elif operation == Operation.STOP.value:
            return Status.OK.value
        frame.position = following


def resume(program: Address, address: Address, psi: Address, passes: int) -> int:
    """Run at most `passes` passes, from where the frame at `address` stands."""
    header, frame = _header_at(program), _frame_at(address)
    if frame.position == NOT_STARTED:
        _start(header, address, psi)
    worth_threads = passes > 0 and frame.steps >= header.threaded_steps
    assemble(frame, header.threads if worth_threads else 1)
    status = _interpret(header, address, passes)
    dismiss(frame.team)
    return status


def advance(program: Address, psi: Address, ndim: int, shape: Address, steps: int) -> int:
    """The entry for C, Fortran and Numba: see fastdirac.h."""
    if program == 0 or psi == 0 or shape == 0:
        return Status.NULL_POINTER.value
    header = _header_at(program)
    if ndim != header.ndim:
        return Status.BAD_SHAPE.value
    for axis in range(ndim):
        if words(shape)[axis] != words(header.shape)[axis]:
            return Status.BAD_SHAPE.value
    if steps <= 0 or steps > MAX_STEPS:
        return Status.OK.value if steps == 0 else Status.BAD_STEPS.value
    runtime = runtime_at(header.runtime)
    memory = call(runtime.malloc, header.frame_bytes + CACHE_LINE)
    if memory == 0:
        return Status.NO_MEMORY.value
    address = (memory + CACHE_LINE - 1) & -CACHE_LINE
    frame = _frame_at(address)
    frame.position, frame.steps = NOT_STARTED, steps
    frame.is_open = frame.stays_open = 0
    frame.checks_start = frame.checks_end = 1
    status = call(header.resume, program, address, psi, FOREVER)
    call(runtime.free, memory)
    return status


@cache
def compiled(function: Callable[..., int]) -> CFunc:
    """`resume` or `advance` as a C function."""
    return c_function(function)
