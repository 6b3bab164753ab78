"""A nonlinear solver from the building blocks: iψₜ = −iσ₁ψₓ + (m − λ ψ*σ₃ψ) σ₃ψ, by Strang splitting."""

import numba
import numpy as np

import fastdirac as fd

MASS, COUPLING, FREQUENCY = 1.0, 0.5, 0.75


@numba.njit
def nonlinear_step(psi, dt):
    """Exact, because a mass term leaves |ψ₁| and |ψ₂| as they are."""
    fd.kernels.potential_step(psi, dt, mass=-COUPLING * (np.abs(psi[0]) ** 2 - np.abs(psi[1]) ** 2))


@numba.njit
def strang(free, psi, dt, steps):
    nonlinear_step(psi, dt / 2)
    for step in range(steps):
        fd.kernels.kinetic_step(free, psi)
        nonlinear_step(psi, dt if step < steps - 1 else dt / 2)


def soliton(x, t):
    b = np.sqrt(MASS**2 - FREQUENCY**2)
    envelope = np.exp(-1j * FREQUENCY * t) * b * np.sqrt(2 / COUPLING) / (MASS + FREQUENCY * np.cosh(2 * b * x))
    return envelope * np.array(
        [np.sqrt(MASS + FREQUENCY) * np.cosh(b * x), 1j * np.sqrt(MASS - FREQUENCY) * np.sinh(b * x)]
    )


def error(steps, t=5.0):
    grid = fd.Grid((-40, 40), 512)
    psi = soliton(*grid.coords, 0)
    strang(fd.kinetic_plan(fd.Dirac(grid, nu=MASS), t / steps), psi, t / steps, steps)
    return grid.norm(psi - soliton(*grid.coords, t))


if __name__ == "__main__":
    for steps in (250, 500, 1000):
        print(f"{steps} steps: error {error(steps):.2e}")
