"""A *team* is the threads that share the tiles of each pass. They live for one call only.

Numba's pools outlive the call, which is what kills forked children, aborts concurrent callers and
crashes cached ones. A team leaves nothing behind. Tiles are claimed, not dealt, so no one waits for
a thread that starts late or has lost its core, and a thread may leave between any two claims.
"""

import ctypes
import os
import sys
from functools import cache

import numpy as np

from .._compiler.codegen import DONE, SweepHead
from .._compiler.jit import c_function, helper
from .._compiler.pointers import atomic_add, atomic_read, call, compare_and_swap, words
from .._compiler.records import Address, address_of, reader
from .layouts import Frame, PassRecord, Runtime, Team

SPINS_BEFORE_YIELD = 4000  # after so many spins, a waiting thread offers its core

team_at, runtime_at = reader(Team), reader(Runtime)
_pass_at, _sweep_at = reader(PassRecord), reader(SweepHead)


@helper
def _run_batches(team: Team, scratch: Address, first: int, stop: int) -> None:
    work = _pass_at(team.pass_record)
    for batch in range(first, stop):
        tile = batch * work.batch
        tiles = min(work.batch, work.tiles - tile)
        for member in range(team.members):
            arguments = team.arguments + member * team.arguments_bytes
            for s in range(work.shared_sweeps if member else 0, work.sweep_count):
                sweep = words(work.sweeps)[s]
                if call(_sweep_at(sweep).kernel, sweep, arguments, scratch, tile, tiles) != DONE:
                    team.failed = 1


@helper
def _batches(team: Team) -> int:
    work = _pass_at(team.pass_record)
    return (work.tiles + work.batch - 1) // work.batch


@helper
def _claim_and_run(team: Team, scratch: Address) -> bool:
    """Claim and run a share of the batches, and tell whether any were left.

    Large shares go first for locality, and small ones last for balance.
    """
    left = atomic_read(address_of(team, "unclaimed"))
    if left == 0:
        return False
    share = max(1, left // (2 * team.size))
    if compare_and_swap(address_of(team, "unclaimed"), left, left - share) == left:
        first = _batches(team) - left  # read after the claim, which keeps this pass posted
        _run_batches(team, scratch, first, first + share)
        atomic_add(address_of(team, "finished"), share)
    return True


@helper
def _wait(team: Team, spins: int) -> int:
    """Count one more idle spin, and offer the core to other threads once there have been many."""
    if spins >= SPINS_BEFORE_YIELD:
        call(runtime_at(team.runtime).yield_core)
    return spins + 1


def assist(address: Address) -> int:
    """Work on the team's passes until it is dismissed or a second caller appears. Each started thread runs this."""
    team, spins = team_at(address), 0
    scratch = team.scratch + team.scratch_bytes * (1 + atomic_add(address_of(team, "joined"), 1))
    callers = address_of(runtime_at(team.runtime), "callers")
    # A second caller means that the host is parallel itself, and needs the cores.
    while atomic_read(address_of(team, "dismissed")) == 0 and atomic_read(callers) == 1:
        spins = 0 if _claim_and_run(team, scratch) else _wait(team, spins)
    atomic_add(address_of(team, "present"), -1)
    return 0


@helper
def _start_thread(frame: Frame) -> bool:
    """Start a thread by the system's own call, and tell whether that worked.

    Python's call would wait for the GIL under tracemalloc.
    """
    team, address, runtime = frame.team, address_of(frame, "team"), runtime_at(frame.team.runtime)
    if not runtime.detach_thread:  # Windows
        return call(runtime.start_thread, runtime.assist, 0, address) != -1
    if np.int32(call(runtime.start_thread, address_of(team, "newest_thread"), 0, runtime.assist, address)):
        return False
    call(runtime.detach_thread, team.newest_thread)
    return True


@helper
def assemble(frame: Frame, size: int) -> None:
    """Start the threads for a team of this `size`, or none if another call is under way."""
    team = frame.team
    team.unclaimed = team.dismissed = team.present = team.joined = team.failed = 0
    team.size = size if atomic_add(address_of(runtime_at(team.runtime), "callers"), 1) == 0 else 1
    for _ in range(team.size - 1):
        atomic_add(address_of(team, "present"), 1)
        if not _start_thread(frame):
            atomic_add(address_of(team, "present"), -1)


@helper
def run_pass(team: Team) -> None:
    """Run the team's `pass_record` on its `arguments`, to the end."""
    batches = _batches(team)
    if team.size == 1 or batches == 1:
        _run_batches(team, team.scratch, int(np.int64(0)), batches)  # a literal 0 would compile it twice
        return
    team.finished = spins = 0
    atomic_add(address_of(team, "unclaimed"), batches)
    while atomic_read(address_of(team, "finished")) < batches:
        spins = 0 if _claim_and_run(team, team.scratch) else _wait(team, spins)


@helper
def dismiss(team: Team) -> None:
    """Tell the team's threads to leave, and wait until they have."""
    atomic_add(address_of(team, "dismissed"), 1)
    spins = 0
    while atomic_read(address_of(team, "present")):
        spins = _wait(team, spins)
    atomic_add(address_of(runtime_at(team.runtime), "callers"), -1)


_RUNTIME = Runtime()


@cache
def runtime_address(threaded: bool) -> Address:
    """Fill in the process's `Runtime` and return its address. Only a `threaded` one compiles `assist`."""
    if sys.platform == "win32":
        libc = ctypes.cdll.msvcrt
        functions = {"start_thread": libc._beginthread, "yield_core": ctypes.windll.kernel32.SwitchToThread}
    else:
        libc = ctypes.CDLL(None)
        functions = {"start_thread": libc.pthread_create, "detach_thread": libc.pthread_detach}
        functions["yield_core"] = libc.sched_yield
    for name, function in (functions | {"malloc": libc.malloc, "free": libc.free}).items():
        setattr(_RUNTIME, name, ctypes.cast(function, ctypes.c_void_p).value)
    if threaded:
        _RUNTIME.assist = c_function(assist).address
    return ctypes.addressof(_RUNTIME)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_RUNTIME, "callers", 0))
