"""Delete the private names of Numba that are given, then print the error of a run, and what potential_step does."""

import sys
import warnings
from pkgutil import resolve_name

import numba
import numpy as np
import rocket_fft  # noqa: F401  (it takes its own names first)

numba.njit(lambda: 0)()  # and so does Numba
for owner, _, name in (each.rpartition(".") for each in sys.argv[1:]):
    delattr(resolve_name(f"numba.{owner}"), name)

with warnings.catch_warnings(record=True) as caught:
    import fastdirac as fd

    eq = fd.Dirac(fd.Grid((0, 1), 16), V=0.5)
    psi = fd.solve(eq, [1, 0], 1, 0.1, "S2").psi
    assert np.allclose(psi, eq.state([np.exp(-1.5j), 0]), rtol=0, atol=1e-13)
    try:
        fd.kernels.potential_step(psi, 1.0, -1.5)
        assert np.allclose(psi[0], 1)
    except (ImportError, numba.TypingError) as error:
        print("refused:", error)
for warning in caught:
    print("warned:", warning.message)
