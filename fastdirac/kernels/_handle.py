"""A handle is a plan as Numba sees it: a few integers in a read-only array, of one type for every problem."""

import numpy as np

ITSELF, ENTRY, PROGRAM, KINETIC = range(WORDS := 4)
# A plan in single precision is a word longer. So a cached function that knows only complex128 refuses it.
SINGLE_WORDS = WORDS + 1


class _Owner(np.ndarray):
    """An array that keeps the plan's program alive for as long as a view of it lives."""

    owned: object


def make_handle(entry: int, program: int, kinetic: bool, single: bool, owner: object) -> np.ndarray:
    """Return the handle of a program, which keeps `owner` alive.

    The handle holds its own address, so that a copy, whose pointers may dangle, can be recognised.
    It is strided because Numba would freeze a copy of a contiguous global into the user's code.
    """
    memory = _Owner(2 * (SINGLE_WORDS if single else WORDS), np.int64)
    memory.owned = owner
    handle = memory.view(np.ndarray)[::2]
    handle[[ITSELF, ENTRY, PROGRAM, KINETIC]] = handle.ctypes.data, entry, program, kinetic
    handle.flags.writeable = False
    return handle
