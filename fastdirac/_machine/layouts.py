"""This module defines the records that Python writes and the compiled interpreter reads.

A program (its header, instructions and passes) is read-only. All that changes lives in a *frame* that belongs to one
call, so any number of threads may run one program at once. A frame holds, in this order: a `Frame`, the
*registers*, the arguments of the pass under way, each thread's sums and scratch, and the call's own buffers.
A register is a word that holds the address of a place, or the counter of a loop. Last come the buffers of which each
*member* of an ensemble needs its own.
"""

from ctypes import c_int64, sizeof
from enum import IntEnum

from .._compiler.codegen import SweepHead
from .._compiler.records import Address, OnNewLine, Record, offset_of, record


class Status(IntEnum):
    """The reason why the interpreter returned. 0 is left out: a compiled function returns it after an exception."""

    OK = 1
    PAUSED = 2
    CALLBACK = 3
    MEETING = 4  # a member waits for the others
    BAD_SHAPE = -1
    BAD_STEPS = -2
    BAD_STATE = -3
    DIVERGED = -4
    NO_MEMORY = -5
    NULL_POINTER = -6


class Operation(IntEnum):
    """The kinds of instruction. The comment on each names the fields of `Instruction` that it reads."""

    RUN = 0  # runs `pass_record` on `argument_count` `arguments`
    JUMP = 1  # jumps to `target`
    BEGIN_LOOP = 2  # clears `counter`
    END_LOOP = 3  # jumps to `target` until `counter` reaches the count at `register`; see also `until_small`
    CHECK_NORM = 4  # fails with `status` if the norm that was summed is not finite
    COUNT_STEP = 5  # counts `value` steps; the state lies at `register`
    NEXT_STEP = 6  # jumps to `target` if a step is left
    CALLBACK = 7  # returns to Python
    STOP = 8
    JUMP_UNLESS = 9  # jumps to `target`, unless the frame's `word` holds `value`
    SET = 10  # sets the frame's `word` to `value`
    NEXT_ROW = 11  # as NEXT_STEP, if that step has been sampled too; it adds one to `counter`


@record
class Instruction(Record):
    operation: int
    pass_record: Address
    arguments: Address
    argument_count: int
    target: int  # the index of an instruction
    register: int
    counter: int  # a register
    until_small: int  # whether a loop also ends once its term is small beside the state
    status: int
    word: int  # the index of a field of `Frame`
    value: int


@record
class Argument(Record):
    """An argument of a pass is the address in `register` + `offset` + `stride` × the value of `counter`, in bytes."""

    register: int
    offset: int
    counter: int
    stride: int
    member_stride: int  # in bytes, from one member of an ensemble to the next
    stride_in_group: int  # in bytes, from one member of a group to the next


@record
class InitialValue(Record):
    """The value that a register holds when a call starts."""

    value: int
    in_frame: int  # whether it counts from the frame's address
    is_work_space: int  # whether each frame has its own, which no member keeps from one meeting to the next


@record
class PassRecord(Record):
    tiles: int
    batch: int  # tiles that go to a kernel in one call
    sweeps: Address  # an array of the addresses of the sweeps' records
    sweep_count: int
    shared_sweeps: int  # the first so many do not touch the state, and run once for a group of members


@record
class Header(Record):
    """The header of a program. Its offsets count bytes from the start of a frame."""

    code: Address
    initial_values: Address
    register_count: int
    frame_bytes: int
    member_bytes: int  # the last part of a frame, which each further member needs again
    arguments_offset: int
    arguments_bytes: int  # of each member in a group
    scratch_offset: int
    scratch_bytes: int  # of each thread, its sums included
    threads: int
    threaded_steps: int  # the fewest steps that are worth starting threads for
    ensemble_threads: int  # the most threads that may each take whole members
    largest_group: int  # the most members that go through the passes together
    bundle: int  # the members in one vector, which make a whole group; or else 1
    bundled: Address  # in a plan, the header of the same program for bundles, if there is one
    runtime: Address
    resume: Address
    exponent_bits: int  # the mask of a real's exponent, if the state is watched for NaN; else 0
    ndim: int
    shape: Address  # of the state


@record
class Runtime(Record):
    """The record that all teams of a process share: the number of calls under way, and the C functions they need."""

    callers: int
    start_thread: OnNewLine
    detach_thread: Address  # 0 on Windows
    yield_core: Address
    assist: Address
    run_group: Address  # 0 until an ensemble or a plan needs it
    meet: Address  # likewise
    malloc: Address
    free: Address


@record
class Team(Record):
    """The threads of one call, and the pass that they share."""

    unclaimed: OnNewLine  # the batches that no thread has taken yet
    finished: OnNewLine
    dismissed: OnNewLine
    present: int  # threads besides the caller's
    joined: int
    newest_thread: int
    size: OnNewLine
    runtime: Address
    scratch: Address  # the first thread's
    scratch_bytes: int
    arguments: Address  # the first member's
    arguments_bytes: int
    members: int  # how many states each pass works on
    failed: int
    pass_record: OnNewLine


@record
class Frame(Record):
    """The changing data of one call. Its words from `position` on, and the registers, hold the call's progress."""

    team: Team
    is_worker: int  # whether its thread is one of several that each take whole members
    first_member: int  # the index of the first member that this frame runs
    next_meeting: int  # the count of steps at which the members wait for each other; 0 for a state alone
    position: int  # the index of the next instruction
    done: int  # the steps taken so far
    steps: int
    is_open: int  # whether the state has had a scheme's opening, but not its closing
    stays_open: int  # whether the call leaves the closing out
    checks_start: int  # whether the call begins with a look for NaN and infinity
    checks_end: int
    sampled: int  # the steps up to which Python has given the rows of numbers


@record
class Ensemble(Record):
    """The record of a call on several states. It serves as the one sweep of a pass whose tiles are the members."""

    head: SweepHead
    itself: Address
    pass_record: PassRecord
    program: Address
    psi: Address
    leader: Address  # the frame that says where all members stand
    workers: int  # threads, each with a frame of its own
    arrived: Address  # a worker's frame that has got to the next meeting
    status: int  # the status with which that worker arrived
    failure: int  # the status of any member that failed


REGISTERS_OFFSET = sizeof(Frame)
FRAME_WORDS = {name: offset_of(Frame, name) // sizeof(c_int64) for name in Frame.__annotations__ if name != "team"}
PSI_REGISTER = 0
NOT_STARTED = -1  # as a position
MAX_STEPS = 10**10
FOREVER = 2**62  # as a number of passes
