"""The bands of graphene in the potential V₀ cos(Gx), in eV and nm. Writes superlattice.png.

The box is one period. A wave with the Bloch vector k is a periodic one in the uniform A = −ħvk, whose second component
lies across the grid.
"""

import numpy as np

import fastdirac as fd

PERIOD, UNITS = 20.0, fd.units.graphene()
G, HBAR_V = 2 * np.pi / PERIOD, UNITS["delta"] / UNITS["eps"]


def levels(height, k, count):
    """Return the energies nearest to 0, at the Bloch vector k = (kx, ky)."""
    eq = fd.Dirac(fd.Grid((0, PERIOD), 32), lambda x: height * np.cos(G * x), [-HBAR_V * kj for kj in k], **UNITS)
    return fd.eigenstates(eq, count, near=0)[0]


def speed_along_the_stripes(height, ky=1e-4):
    """Return the cone's slope along y over the Fermi velocity, which should be |J₀(2V₀/ħvG)|."""
    return np.ptp(levels(height, (0, ky), 2)) / (2 * HBAR_V * ky)


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from scipy.special import j0

    figure, (across, along, speeds) = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    k = np.linspace(-G / 2, G / 2, 60)
    across.plot(k, [levels(0.15, (kx, G / 10), 6) for kx in k], "C0")
    across.set(xlabel="kx (1/nm)", ylabel="energy (eV)", title="V₀ = 0.15 eV, ky = G/10")
    along.plot(k, [levels(0.15, (0, ky), 6) for ky in k], "C0")
    along.set(xlabel="ky (1/nm)", title="V₀ = 0.15 eV, kx = 0", ylim=across.get_ylim())
    heights, fine = np.linspace(0, 0.7, 29), np.linspace(0, 0.7, 400)
    speeds.plot(fine, abs(j0(2 * fine / (HBAR_V * G))), "0.6", label="|J₀(2V₀/ħvG)|")
    speeds.plot(heights, list(map(speed_along_the_stripes, heights)), "oC0", label="from the bands")
    speeds.set(xlabel="V₀ (eV)", ylabel="speed along y, over v")
    speeds.legend()
    figure.savefig("superlattice.png")
