"""The interpreter is the compiled loop that runs a program's instructions. It can pause before any pass.

Programs reach their kernels through pointers. So a user's cached function holds none of this code, and cannot go
stale with it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._compiler.codegen import ABSOLUTE
from .._compiler.jit import c_function, helper
from .._compiler.pointers import Pointer, words
from .._compiler.records import Address, reader
from .._compiler.sweeps import SUM_LANES, Sums
from .._numba import CFunc
from .layouts import (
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
from .team import assemble, dismiss, run_pass

header_at, frame_at, _instruction_at = reader(Header), reader(Frame), reader(Instruction)
_argument_at, initial_value_at, _sums_at = reader(Argument), reader(InitialValue), reader(Sums)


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
def start(header: Header, address: Address, psi: Address) -> None:
    """Initialise the registers, the team and the position of the frame at `address`."""
    frame, registers = frame_at(address), words(address + REGISTERS_OFFSET)
    for i in range(header.register_count):
        initial = initial_value_at(header.initial_values, i)
        registers[i] = initial.value + address * initial.in_frame
    registers[PSI_REGISTER] = psi
    team = frame.team
    team.runtime, team.arguments = header.runtime, address + header.arguments_offset
    team.scratch, team.scratch_bytes = address + header.scratch_offset, header.scratch_bytes
    team.arguments_bytes, team.members, team.size, team.failed = header.arguments_bytes, 1, 1, 0
    frame.position = frame.done = 0
    _take_sums(header, team)


@helper
def _run(instruction: Instruction, registers: Pointer, team: Team, first_member: int) -> None:
    """Work out the addresses of a RUN instruction's arguments for each member, and run its pass."""
    team.pass_record = instruction.pass_record
    for member in range(team.members):
        addresses = words(team.arguments + member * team.arguments_bytes)
        addresses[ABSOLUTE] = 0
        for i in range(instruction.argument_count):
            argument = _argument_at(instruction.arguments, i)
            address = registers[argument.register] + argument.offset + argument.stride * registers[argument.counter]
            address += argument.member_stride * first_member + argument.stride_in_group * member
            addresses[ABSOLUTE + 1 + i] = address
    run_pass(team)


@helper
def _interpret(header: Header, address: Address, passes: int) -> int:
    """Run instructions until the program stops, fails or pauses, and return the `Status`."""
    frame, registers = frame_at(address), words(address + REGISTERS_OFFSET)
    while True:
        instruction = _instruction_at(header.code, frame.position)
        operation, following = instruction.operation, frame.position + 1
        must_meet = False
        if operation == Operation.RUN.value:
            if passes == 0:
                return Status.PAUSED.value
            passes -= 1
            _run(instruction, registers, frame.team, frame.first_member)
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
            must_meet = frame.next_meeting > 0  # no member starts unless all are finite
        elif operation == Operation.COUNT_STEP.value:
            frame.done += instruction.value
            must_meet = 0 < frame.next_meeting <= frame.done
            # A Fourier transform spreads a NaN to every point, so one point tells. Members go on to the end together.
            first, exponent = words(registers[instruction.register])[0], header.exponent_bits
            if exponent and first & exponent == exponent and not frame.next_meeting:
                return Status.DIVERGED.value
        elif operation == Operation.CALLBACK.value:
            return Status.CALLBACK.value
        elif operation == Operation.STOP.value:
            return Status.OK.value
        frame.position = following
        if must_meet:
            return Status.MEETING.value


def resume(program: Address, address: Address, psi: Address, passes: int) -> int:
    """Run at most `passes` passes, from where the frame at `address` stands."""
    header, frame = header_at(program), frame_at(address)
    if frame.position == NOT_STARTED:
        start(header, address, psi)
    worth_threads = passes > 0 and frame.steps >= header.threaded_steps
    if not frame.is_worker:
        assemble(frame, header.threads if worth_threads else 1)
    status = _interpret(header, address, passes)
    if not frame.is_worker:
        dismiss(frame.team)
    return status


@cache
def compiled(function: Callable[..., int]) -> CFunc:
    """Compile `resume`, or another entry to compiled code, as a C function."""
    return c_function(function)
