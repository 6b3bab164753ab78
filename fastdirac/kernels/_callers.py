"""This module finds the Python thread that waits for a piece of compiled code.

A thread of Numba's pool does not know whom it works for. But its caller stands at a call in Python, so each
thread's innermost frame is read, and those that call something else are ruled out.
"""

import dis
import inspect
import sys
from functools import lru_cache, partial
from types import BuiltinFunctionType, CodeType, FrameType, FunctionType, MethodDescriptorType, MethodWrapperType
from typing import NamedTuple

import numpy as np

UNKNOWN = object()


class PythonCall(NamedTuple):
    """The values that a call names, as far as they can be found without running any code."""

    function: object
    arguments: list[object]

    def may_be_compiled(self) -> bool:
        if isinstance(self.function, BuiltinFunctionType):
            return self.function.__module__ == "builtins"  # `next` or `sum` may drive a `map`
        from_numpy = type(self.function).__module__.startswith("numpy")
        return not (from_numpy or isinstance(self.function, FunctionType | MethodDescriptorType))

    def is_parallel(self) -> bool | None:
        """Tell whether a jitted function that has let go of the GIL is in a parallel loop.

        Return None if the function is not jitted.
        """
        options = inspect.getattr_static(self.function, "targetoptions", None)
        return None if options is None else bool(options.get("parallel") or not options.get("nogil"))

    def was_given(self, address: int) -> bool:
        """Tell whether an array among the arguments contains this address."""
        values = (each for value in self.arguments for each in (value if isinstance(value, tuple) else [value]))
        spans = (np.lib.array_utils.byte_bounds(each) for each in values if isinstance(each, np.ndarray))
        return any(low <= address < high for low, high in spans)


def call_under_way(frame: FrameType) -> PythonCall | None:
    """Return the call at which a frame stands, or None if it stands at no call."""
    if (paths := _named_in_call(frame.f_code, frame.f_lasti)) is None:
        return None
    scope = frame.f_builtins | frame.f_globals | dict(frame.f_locals)
    values = []
    for name, *attributes in paths:
        value = scope.get(name, UNKNOWN)
        for attribute in attributes:
            value = inspect.getattr_static(value, attribute, UNKNOWN)
        values.append(value)
    function, *arguments = values or [UNKNOWN]
    function = function.__self__ if isinstance(function, MethodWrapperType) else function  # its own __call__
    return PythonCall(function.func if isinstance(function, partial) else function, arguments)


def waiting_thread(address: int, myself: int) -> int | None:
    """Return the thread whose call works on the array at `address`, or None unless exactly one may."""
    calls = {thread: call_under_way(frame) for thread, frame in sys._current_frames().items() if thread != myself}
    possible = {thread: call for thread, call in calls.items() if call and call.may_be_compiled()}
    given = [thread for thread, call in possible.items() if call.was_given(address)]
    threads = given or [thread for thread, call in possible.items() if call.is_parallel()] or list(possible)
    return threads[0] if len(threads) == 1 else None


@lru_cache(maxsize=64)
def _named_in_call(code: CodeType, offset: int) -> list[list[str]] | None:
    """Return the dotted names in the call at `offset`, the function's first, or None if no call stands there."""
    *earlier, call = (each for each in dis.get_instructions(code) if each.offset <= offset)
    if "CALL" not in call.opname:
        return None
    paths: list[list[str]] = []
    for each in earlier:
        if not _within(each, call):
            continue
        if each.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            paths = [*paths[:-1], [*paths[-1], each.argval]] if paths else [[""]]
        elif each.opname.startswith(("LOAD_FAST", "LOAD_NAME", "LOAD_GLOBAL", "LOAD_DEREF")):
            paths += [[name] for name in np.atleast_1d(each.argval)]
        elif each.opname in ("CALL", "BINARY_SUBSCR", "BINARY_OP") and _start(each) == _start(call):
            paths.insert(0, [""])  # the function is itself computed
    return paths


def _start(instruction: dis.Instruction) -> tuple[int, int]:
    place = instruction.positions or dis.Positions()
    return place.lineno or 0, place.col_offset or 0


def _within(instruction: dis.Instruction, call: dis.Instruction) -> bool:
    place = call.positions or dis.Positions()
    return _start(call) <= _start(instruction) < (place.end_lineno or 0, place.end_col_offset or 0)
