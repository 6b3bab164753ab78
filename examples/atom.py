"""The harmonics and the photoelectrons of an atom in a laser pulse, in atomic units. Writes atom.png."""

import numpy as np

import fastdirac as fd

FREQUENCY, FIELD, CYCLES = 0.15, 0.06, 16
DURATION, C = 2 * np.pi * CYCLES / FREQUENCY, 1 / fd.units.atomic()["eps"]
TIMES = np.linspace(0, 3 * DURATION, 96 * CYCLES + 1)


def well(x):
    """Return the atom's potential, whose one level lies 1/2 below the rest energy."""
    return np.tanh(x) ** 2 - 1


def force(x):
    return 2 * np.tanh(x) * well(x)


def quiver(t):
    """Return the momentum A/c that the pulse lends an electron."""
    return FIELD / FREQUENCY * np.sin(np.pi * t / DURATION) ** 2 * np.sin(FREQUENCY * t) * (t < DURATION)


def run():
    grid, A = fd.Grid((-256, 256), 1536), fd.Driven((quiver, C))
    eq = fd.Dirac(grid, well, A, absorber=fd.Absorber(160), **fd.units.atomic())
    _, (ground_state,) = fd.eigenstates(eq, count=1, near=C**2 - 0.5, t=0)
    pull = force(*grid.coords) * grid.spacing[0]
    save = {"acceleration": lambda psi, t: pull @ eq.density(psi), "electrons": fd.Escaped()}
    return fd.solve(eq, ground_state, TIMES[-1], 0.03, save_at=TIMES, save=save)


def harmonics(acceleration):
    """Return the orders of the emitted light, and its power at each."""
    during = acceleration[TIMES <= DURATION * (1 + 1e-9)]
    power = abs(np.fft.rfft(during * np.hanning(len(during)), 4096) * TIMES[1]) ** 2
    return 2 * np.pi * np.fft.rfftfreq(4096, TIMES[1]) / FREQUENCY, power


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    sol = run()
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.semilogy(*harmonics(sol.saved["acceleration"]))
    left.set(xlabel="harmonic order", ylabel="power", xlim=(0, 14), ylim=(1e-10, 1e2), xticks=range(1, 14, 2))
    sol.plot("electrons", right, index=-1)
    right.set(yscale="log", xlim=(-1.6, 1.6), ylim=(1e-8, 2), ylabel="electrons per unit of momentum", title="")
    figure.savefig("atom.png")
