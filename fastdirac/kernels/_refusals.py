"""Keeps an error in a user's `prange` from vanishing.

Numba drops an exception that is raised on one of its pool's threads, and skips the rest of that thread's
iterations. So each refusal is also counted here, and Python is asked to look at the counts as soon as it
runs again. If only pool threads refused, it raises then.
"""

import ctypes
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import intrinsic

from ._cursor import INT
from ._jit import helper
from ._pointers import call, words

RAISED, DROPPED, THREAD_STATE, ADD_PENDING_CALL, IS_TRUE, ALARM = range(6)
SYMBOL = "fastdirac_refusals"  # a symbol, unlike an address, can go into a cached function


class _Alarm:
    """A pending call must be a C function of one pointer: PyObject_IsTrue of this object is one."""

    def __bool__(self) -> bool:
        dropped = _WORDS[DROPPED] and not _WORDS[RAISED]
        _WORDS[DROPPED] = _WORDS[RAISED] = 0
        if dropped:
            raise ValueError(
                "A fastdirac kernel refused its arguments (a wrong shape, type or NaN) inside a parallel loop, so some "
                "states were not advanced. Run the loop without parallel=True to see which error it was."
            )
        return False


_ALARM = _Alarm()
_FUNCTIONS = (
    getattr(ctypes.pythonapi, name)
    for name in ("PyGILState_GetThisThreadState", "Py_AddPendingCall", "PyObject_IsTrue")
)
_WORDS = np.array(
    [0, 0, *(ctypes.cast(function, ctypes.c_void_p).value for function in _FUNCTIONS), id(_ALARM)], np.int64
)
llvmlite.binding.add_symbol(SYMBOL, _WORDS.ctypes.data)


@intrinsic
def _address(typer):  # type: ignore[no-untyped-def]
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.get_c_value(builder, INT, SYMBOL), INT)

    return types.int64(), lower


@helper
def refuse(condition: bool) -> bool:
    """Use as `if refuse(condition): raise ...`."""
    if condition:
        shared = words(_address())
        shared[RAISED if call(shared[THREAD_STATE]) else DROPPED] = 1
        call(shared[ADD_PENDING_CALL], shared[IS_TRUE], shared[ALARM])
    return condition
