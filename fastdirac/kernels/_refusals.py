"""This module keeps an error in a user's `prange` from vanishing.

Numba drops an exception that is raised on one of its pool's threads, and skips the rest of that thread's
iterations. So in a parallel loop a kernel does not raise. It posts the error to the Python thread that called
the loop, where it arrives when the loop has ended.
"""

import ctypes
import sys
import threading
import warnings

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._compiler.jit import helper
from .._compiler.pointers import INT, atomic_add, call, compare_and_swap, words
from .._numba import Context, Signature
from ._callers import PythonCall, call_under_way, waiting_thread

SYMBOL = "fastdirac_refusals"  # a symbol, unlike an address, can go into a cached function
# Users' cached functions hold these positions, so they never move. The first six serve code from release 96ae06a.
RAISED, DROPPED, THREAD_STATE, NOTIFY = range(4)
LOCK, ADDRESSEE, CHOOSE, ERROR, HOLDS_GIL, TAKE_GIL, RELEASE_GIL, THIS_THREAD, POST = range(6, WORDS := 15)
RAISE_HERE, NOBODY = 0, -1  # addressees besides a thread
MESSAGE = (
    "A fastdirac kernel refused its arguments (a wrong shape, type or NaN) inside a parallel loop, so some states "
    "were not advanced. fd.kernels.try_advance returns a status for each; without parallel=True the error is named."
)


class ArgumentError(ValueError):
    """A kernel refused its arguments. Compiled code cannot format a message, so it passes the values for each {}."""

    def __init__(self, message: str, *values: object) -> None:
        super().__init__(message.format(*values))


class RefusedInParallelError(ValueError):
    """A kernel refused its arguments in a parallel loop.

    Python can post only a class to a thread, so the message is built in.
    """

    def __init__(self, message: str = MESSAGE) -> None:
        super().__init__(message)


def _in_parallel_loop(under_way: PythonCall) -> bool:
    """Tell whether compiled code that runs without the GIL, on the thread of this call, may be in a parallel loop."""
    if (parallel := under_way.is_parallel()) is not None:
        return parallel
    try:
        return bool(numba.threading_layer())
    except ValueError:  # no pool has started
        return False


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
def _choose_addressee(on_python_thread: int, address: int) -> None:
    """Write to the word ADDRESSEE which thread gets the error, and warn if none can be found."""
    myself, caller = threading.get_ident(), sys._getframe().f_back
    if on_python_thread:
        under_way = caller and call_under_way(caller)
        _WORDS[ADDRESSEE] = myself if under_way and _in_parallel_loop(under_way) else RAISE_HERE
    else:
        _WORDS[ADDRESSEE] = waiting_thread(address, myself) or NOBODY
        if _WORDS[ADDRESSEE] == NOBODY:
            warnings.warn(MESSAGE, RuntimeWarning, stacklevel=1)


@ctypes.CFUNCTYPE(None)
def _notify() -> None:
    """Post a dropped error for cached code that was compiled by release 96ae06a, which raises even in a loop."""
    dropped, _WORDS[[RAISED, DROPPED]] = _WORDS[DROPPED], 0
    if dropped and (thread := waiting_thread(0, threading.get_ident())):
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(RefusedInParallelError))


_WORDS = np.zeros(WORDS, np.int64)
_WORDS[ERROR] = id(RefusedInParallelError)
for _word, _function in {
    NOTIFY: _notify,
    CHOOSE: _choose_addressee,
    THREAD_STATE: ctypes.pythonapi.PyGILState_GetThisThreadState,
    HOLDS_GIL: ctypes.pythonapi.PyGILState_Check,
    TAKE_GIL: ctypes.pythonapi.PyGILState_Ensure,
    RELEASE_GIL: ctypes.pythonapi.PyGILState_Release,
    THIS_THREAD: ctypes.pythonapi.PyThread_get_thread_ident,
    POST: ctypes.pythonapi.PyThreadState_SetAsyncExc,
}.items():
    _WORDS[_word] = ctypes.cast(_function, ctypes.c_void_p).value or 0
llvmlite.binding.add_symbol(SYMBOL, _WORDS.ctypes.data)


@intrinsic
def _address(typer):  # type: ignore[no-untyped-def]
    def lower(context: Context, builder: ir.IRBuilder, signature: Signature, x: object) -> ir.Value:
        module = builder.module
        return builder.ptrtoint(module.globals.get(SYMBOL) or ir.GlobalVariable(module, INT, SYMBOL), INT)

    return types.int64(), lower


@helper
def posted(psi: np.ndarray) -> bool:
    """Post the refusal of `psi` and return True if this is a parallel loop. Otherwise the caller must raise."""
    shared, lock = words(_address()), _address() + 8 * LOCK
    on_python_thread = call(shared[THREAD_STATE])
    if on_python_thread and np.int32(call(shared[HOLDS_GIL])):
        return False
    while compare_and_swap(lock, 0, 1):
        pass
    gil = call(shared[TAKE_GIL])
    call(shared[POST], call(shared[THIS_THREAD]), 0)  # an earlier refusal's error would arrive in CHOOSE
    shared[ADDRESSEE] = RAISE_HERE
    call(shared[CHOOSE], on_python_thread, psi.ctypes.data)
    addressee = shared[ADDRESSEE]
    if addressee not in (RAISE_HERE, NOBODY):
        call(shared[POST], addressee, shared[ERROR])
    call(shared[RELEASE_GIL], gil)
    atomic_add(lock, -1)
    return bool(addressee != RAISE_HERE)
