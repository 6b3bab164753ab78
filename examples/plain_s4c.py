"""S4c from the plain kernels and rocket-fft, for ε = δ = ν = 1: what `fd.solve` computes, without its machinery."""

import numba
import numpy as np
import rocket_fft

import fastdirac as fd
from fastdirac.kernels import parallel


@numba.njit
def free_step(psi, dt, k):
    """exp(dt T): into Fourier space, a rotation of each mode's spinor, and back."""
    axes, threads = np.arange(1, psi.ndim), numba.get_num_threads()
    rocket_fft.c2c(psi, psi, axes, True, 1.0, threads)
    parallel.spectral_step(psi, dt, k, 1.0)
    rocket_fft.c2c(psi, psi, axes, False, 1 / psi[0].size, threads)


@numba.njit
def take_steps(psi, dt, steps, k, V, A, gradient):
    """A step is W(1/6) T(1/2) W(2/3) T(1/2) W(1/6), and neighbouring W stages are merged."""
    for step in range(steps):
        parallel.potential_step(psi, dt / 3 if step else dt / 6, V, A)
        free_step(psi, dt / 2, k)
        parallel.potential_step(psi, 2 * dt / 3, V, A, gradient)
        free_step(psi, dt / 2, k)
    parallel.potential_step(psi, dt / 6 if steps else 0.0, V, A)


def s4c(psi, dt, steps, k, V, A=None):
    """Advance `psi` in place."""
    if A is not None and len(k) > 1:
        raise ValueError("With A in 2D or 3D, S4c needs a commutator that is not pointwise. Use fd.solve.")
    gradient = None if A is None else (dt * A[0]) ** 2 / 12  # dt² [W,[T,W]]/48 acts as a mass in 1D
    take_steps(psi, dt, steps, k, V, A, gradient)


if __name__ == "__main__":
    eq, psi0, t = fd.problems.standard_1d()
    psi, fields = psi0.copy(), eq.potentials()
    s4c(psi, t / 192, 192, eq.grid.wavenumbers, fields["V"], fields["A1"][None])
    print(f"The distance from fd.solve is {eq.grid.norm(psi - fd.solve(eq, psi0, t, t / 192).psi):.1e}.")
