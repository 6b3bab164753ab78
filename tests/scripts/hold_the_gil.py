"""Check that threaded steps finish under tracemalloc while their caller holds the GIL."""

import ctypes
import tracemalloc

import numba
import numpy as np
from compiled import advance
from reference import distance
from support import smooth

import fastdirac as fd

libc = ctypes.PyDLL(None)  # its calls keep the GIL


def check(shape):
    eq, psi = smooth(shape)
    stepper, expected = fd.Stepper(eq, 0.01, threads=2), fd.solve(eq, psi, 0.6, 0.01).psi
    c, sizes = stepper.c_interface, np.array(psi.shape)
    arguments = c.plan, psi.ctypes.data, 3, sizes.ctypes.data, 20
    assert ctypes.PYFUNCTYPE(*[ctypes.c_int64] * 6)(c.function)(*arguments) == 1
    advance(stepper.plan, psi, 20)

    # The host keeps the GIL, and waits for a thread of its own that makes the call.
    function, (plan, state, _, extents, _) = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(c.function), arguments
    work = numba.cfunc("int64(int64)")(lambda _: function(plan, state, 3, extents, 20))
    thread = ctypes.c_ulong()
    libc.pthread_create(ctypes.byref(thread), None, work.ctypes, None)
    libc.pthread_join(thread, None)
    assert distance(psi, expected) < 1e-13


tracemalloc.start()
check((128, 128))
check((90, 91))
print("checked")
