"""Circular light opens a gap in the quasi-energies of a massless cone, in natural units. Writes floquet.png.

A uniform A keeps each momentum to itself. So one period of two states gives the 2×2 propagator of every momentum, and
its eigenvalues are exp(−i quasi-energy × period).
"""

import numpy as np

import fastdirac as fd

FREQUENCY = 1.0
PERIOD = 2 * np.pi / FREQUENCY


def bands(amplitude):
    """Return the momenta along x up to ±1, and the two quasi-energies at each."""
    A = fd.Driven((lambda t: np.cos(FREQUENCY * t), (amplitude, 0)), (lambda t: np.sin(FREQUENCY * t), (0, amplitude)))
    eq = fd.Dirac(fd.Grid((-256, 256), 1024), A=A, nu=0)
    (x,), (k,) = eq.grid.coords, eq.grid.wavenumbers
    bump, wanted = np.exp(-(x**2) / 2), np.argsort(k)[abs(np.sort(k)) <= 1]
    sol = fd.solve(eq, np.multiply.outer(np.eye(2), bump), PERIOD, tol=1e-9)
    propagators = (np.fft.fft(sol.psi)[..., wanted] / np.fft.fft(bump)[wanted]).T
    return k[wanted], np.sort(-np.angle(np.linalg.eigvals(propagators)) / PERIOD)


def gap(amplitude):
    momenta, energies = bands(amplitude)
    return np.ptp(energies[momenta == 0])


def exact_gap(amplitude):
    return np.hypot(FREQUENCY, 2 * amplitude) - FREQUENCY


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for amplitude, style in ((0, "0.7"), (0.25, "C0")):
        left.plot(*bands(amplitude), style)[0].set_label(f"A = {amplitude}")
    left.set(xlabel="momentum", ylabel="quasi-energy")
    amplitudes, fine = np.linspace(0, 0.8, 9), np.linspace(0, 0.8, 100)
    right.plot(fine, exact_gap(fine), "0.6", label="√(ω² + 4A²) − ω")
    right.plot(amplitudes, list(map(gap, amplitudes)), "oC0", label="from one period")
    right.set(xlabel="A", ylabel="gap at zero momentum")
    left.legend(loc="upper center"), right.legend()
    figure.savefig("floquet.png")
