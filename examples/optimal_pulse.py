"""Shape a pulse that lifts an electron to a well's second level, by differentiating S4c in JAX. Here ε = δ = ν = 1."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import fastdirac as fd
from fastdirac.kernels import portable

jax.config.update("jax_enable_x64", True)

DURATION, STEPS = 80.0, 320
GRID = fd.Grid((-72, 72), 384)
(X,) = GRID.coords
WELL, FOCUS = -1.2 / np.cosh(X / 1.5) ** 2, 0.05 * np.exp(-((X / 6) ** 2))
GUESS = np.full(20, 0.1)  # FOCUS is weak, so that the optimiser's first step, of length 1, ionises little


def pulse(amplitudes, t):
    """A(t, x), as a sum of sines that vanish at both ends of the run."""
    return amplitudes @ jnp.sin(jnp.arange(1, len(amplitudes) + 1) * jnp.pi * t / DURATION) * FOCUS


def free_step(psi, dt):
    return jnp.fft.ifft(portable.spectral_step(jnp.fft.fft(psi), dt, GRID.wavenumbers, 1.0))


def s4c(amplitudes, psi0, dt=DURATION / STEPS):
    """A step is W(1/6) T(1/2) W(2/3) T(1/2) W(1/6). Time passes only in the T stages."""

    def step(psi, t):
        start, middle, end = (pulse(amplitudes, t + part * dt) for part in (0, 0.5, 1))
        gradient = (dt * middle) ** 2 / 12  # dt² [W,[T,W]]/48 acts as a mass in 1D
        psi = free_step(portable.potential_step(psi, dt / 6, WELL, start), dt / 2)
        psi = free_step(portable.potential_step(psi, 2 * dt / 3, WELL, middle, gradient), dt / 2)
        return portable.potential_step(psi, dt / 6, WELL, end), None

    return jax.lax.scan(step, jnp.asarray(psi0), dt * jnp.arange(STEPS))[0]


@jax.jit
@jax.value_and_grad
def loss_and_gradient(amplitudes, psi0, target):
    """The loss is the probability of missing the target."""
    overlap = jnp.vdot(target, s4c(amplitudes, psi0)) * GRID.spacing[0]
    return 1 - overlap.real**2 - overlap.imag**2


def levels():
    return fd.eigenstates(fd.Dirac(GRID, WELL), 2, near=0.5)[1]


def optimise(psi0, target, iterations=12):
    return minimize(loss_and_gradient, GUESS, (psi0, target), "L-BFGS-B", jac=True, options={"maxiter": iterations}).x


if __name__ == "__main__":
    ground, excited = levels()
    for name, amplitudes in {"guess": GUESS, "optimised pulse": optimise(ground, excited)}.items():
        loss, _ = loss_and_gradient(amplitudes, ground, excited)
        print(f"The {name} lifts the electron with the probability {1 - loss:.4f}.")
