"""A plan as Numba sees it: a few integers in a read-only array, of one type for every problem."""

import numpy as np

ITSELF, ENTRY, PROGRAM, KINETIC = range(WORDS := 4)
# A plan in single precision is a word longer. So a cached function that knows only complex128 refuses it.
SINGLE_WORDS = WORDS + 1


class _Owner(np.ndarray):
    owned: object


def make_handle(entry: int, program: int, kinetic: bool, single: bool, owner: object) -> np.ndarray:
    """The handle holds its own address, so a copy, whose pointers may dangle, is known for one.

    It is strided because Numba would freeze a copy of a contiguous global into the user's code.
    """
    memory = _Owner(2 * (SINGLE_WORDS if single else WORDS), np.int64)
    memory.owned = owner
    handle = memory.view(np.ndarray)[::2]
    handle[[ITSELF, ENTRY, PROGRAM, KINETIC]] = handle.ctypes.data, entry, program, kinetic
    handle.flags.writeable = False
    return handle
