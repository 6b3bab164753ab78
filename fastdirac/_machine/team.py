"""Threads that share the tiles of each pass, and live for one call only.

Numba's pools outlive the call, which is what kills forked children, aborts concurrent callers and
crashes cached ones. A team leaves nothing behind. Tiles are claimed, not dealt, so no one waits for
a thread that starts late or has lost its core, and a thread may leave between any two claims.
"""

import ctypes
import os
import sys
from functools import cache
from typing import Any

import numpy as np

from .._compiler.jit import c_function, helper
from .._compiler.pointers import atomic_add, atomic_read, call, compare_and_swap, words

# The words of a team. Those that different threads write lie on different cache lines.
UNCLAIMED, FINISHED, DISMISSED, PRESENT, JOINED = 0, 8, 16, 17, 18
SIZE, SERVICES, SCRATCH_START, SCRATCH_BYTES, FAILED, NEWEST, PASS, SLOTS = 24, 25, 26, 27, 28, 29, 32, 33
TEAM_WORDS = 64
# The words of `services()`.
CALLERS, START_THREAD, YIELD, MEMBER, MALLOC, FREE, DETACH = 0, 8, 9, 10, 11, 12, 13
PATIENCE = 4000  # spins before a waiting thread offers its core


@helper
def _run_batches(team: int, scratch: int, first: int, stop: int) -> None:
    job, slots = words(words(team)[PASS]), team + 8 * SLOTS
    for batch in range(first, stop):
        tile = batch * job[1]
        tiles = min(job[1], job[0] - tile)
        group = 3
        for _ in range(job[2]):
            for repeat in range(job[group]):
                for i in range(job[group + 1]):
                    sweep = job[group + 2 + i]
                    if call(words(sweep)[0], sweep, slots, scratch, tile, tiles, repeat) != 1:
                        words(team)[FAILED] = 1
            group += 2 + job[group + 1]


@helper
def _batches(team: int) -> int:
    job = words(words(team)[PASS])
    return (job[0] + job[1] - 1) // job[1]


@helper
def _claim_and_run(team: int, scratch: int) -> bool:
    """Take a share of what is left: large ones first for locality, small ones last for balance."""
    left = atomic_read(team + 8 * UNCLAIMED)
    if left == 0:
        return False
    share = max(1, left // (2 * words(team)[SIZE]))
    if compare_and_swap(team + 8 * UNCLAIMED, left, left - share) == left:
        first = _batches(team) - left  # read after the claim, which keeps this pass posted
        _run_batches(team, scratch, first, first + share)
        atomic_add(team + 8 * FINISHED, share)
    return True


@helper
def _wait(team: int, spins: int) -> int:
    if spins >= PATIENCE:
        call(words(words(team)[SERVICES])[YIELD])
    return spins + 1


def member(team: int) -> int:
    me = words(team)
    scratch = me[SCRATCH_START] + me[SCRATCH_BYTES] * (1 + atomic_add(team + 8 * JOINED, 1))
    spins = 0
    # A second caller means that the host is parallel itself, and needs the cores.
    while atomic_read(team + 8 * DISMISSED) == 0 and atomic_read(me[SERVICES] + 8 * CALLERS) == 1:
        spins = 0 if _claim_and_run(team, scratch) else _wait(team, spins)
    atomic_add(team + 8 * PRESENT, -1)
    return 0


@helper
def _start_member(team: int) -> bool:
    """By the system's own call. Python's would wait for the GIL under tracemalloc."""
    me, shared = words(team), words(words(team)[SERVICES])
    if not shared[DETACH]:  # Windows
        return bool(call(shared[START_THREAD], shared[MEMBER], 0, team) != -1)
    if np.int32(call(shared[START_THREAD], team + 8 * NEWEST, 0, shared[MEMBER], team)):
        return False
    call(shared[DETACH], me[NEWEST])
    return True


@helper
def assemble(team: int, size: int) -> None:
    me = words(team)
    me[UNCLAIMED] = me[DISMISSED] = me[PRESENT] = me[JOINED] = me[FAILED] = me[SLOTS] = 0
    me[SIZE] = size if atomic_add(me[SERVICES] + 8 * CALLERS, 1) == 0 else 1
    for _ in range(me[SIZE] - 1):
        atomic_add(team + 8 * PRESENT, 1)
        if not _start_member(team):
            atomic_add(team + 8 * PRESENT, -1)


@helper
def run_pass(team: int) -> None:
    """Run the pass that PASS and SLOTS describe, to its end."""
    me, batches = words(team), _batches(team)
    if me[SIZE] == 1 or batches == 1:
        _run_batches(team, me[SCRATCH_START], np.int64(0), batches)
        return
    me[FINISHED] = spins = 0
    atomic_add(team + 8 * UNCLAIMED, batches)
    while atomic_read(team + 8 * FINISHED) < batches:
        spins = 0 if _claim_and_run(team, me[SCRATCH_START]) else _wait(team, spins)


@helper
def dismiss(team: int) -> None:
    atomic_add(team + 8 * DISMISSED, 1)
    spins = 0
    while atomic_read(team + 8 * PRESENT):
        spins = _wait(team, spins)
    atomic_add(words(team)[SERVICES] + 8 * CALLERS, -1)


_SERVICES = np.zeros(16, np.int64)


@cache
def services(threaded: bool) -> int:
    """The address of what all teams share: the count of callers, and the C functions they need."""
    system: Any = ctypes
    if sys.platform == "win32":
        libc = system.cdll.msvcrt
        functions = {START_THREAD: libc._beginthread, YIELD: system.windll.kernel32.SwitchToThread}
    else:
        libc = system.CDLL(None)
        functions = {START_THREAD: libc.pthread_create, DETACH: libc.pthread_detach, YIELD: libc.sched_yield}
    functions |= {MALLOC: libc.malloc, FREE: libc.free}
    for index, function in functions.items():
        _SERVICES[index] = ctypes.cast(function, ctypes.c_void_p).value or 0
    if threaded:
        _SERVICES[MEMBER] = c_function(member).address
    return _SERVICES.ctypes.data


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _SERVICES.put(CALLERS, 0))
