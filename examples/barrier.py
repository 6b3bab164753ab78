"""One packet gives the transmission of a barrier at every energy that it holds. Writes barrier.png."""

import numpy as np

import fastdirac as fd

ENERGIES = np.linspace(2, 6.5, 226)


def barrier(x):
    return 2 * (np.tanh((x + 1.5) / 0.3) - np.tanh((x - 1.5) / 0.3))


def run():
    eq = fd.Dirac(fd.Grid((-60, 60), 1024), barrier, absorber=fd.Absorber(30))
    psi0 = fd.wave_packet(eq, center=-15, momentum=4.1, width=0.8)
    save = {"left": fd.Flux(x=-28, energies=ENERGIES), "right": fd.Flux(x=10, energies=ENERGIES)}
    return fd.solve(eq, psi0, 2000, 0.025, save=save, until=lambda psi, t: eq.probability(psi) < 1e-10)


def transmission(sol):
    right, left = sol.saved["right"][-1], sol.saved["left"][-1]
    return right / (right - left)


def exact_transmission(energies, potential=barrier, slices=8000):
    """Solve the stationary equation within |x| < 6, from the transmitted wave back through slices of constant V."""
    momenta, h = np.sqrt(energies**2 - 1), 12 / slices
    wave = np.array([energies + 1, momenta + 0j])
    for V in potential(6 - h * (np.arange(slices) + 0.5)):
        angle, mixed = h * np.emath.sqrt((energies - V) ** 2 - 1), wave[::-1] * [energies - V + 1, energies - V - 1]
        wave = np.cos(angle) * wave - 1j * h * np.sinc(angle / np.pi) * mixed
    return 4 / abs(wave[0] / (energies + 1) + wave[1] / momenta) ** 2


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    sol, exact = run(), exact_transmission(ENERGIES)
    print(f"drained by t = {sol.t:g}, within {abs(transmission(sol) - exact).max():.0e} of exact")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for name in ("right", "left"):
        sol.plot(name, left, label=f"the {name} plane")
    left.set(ylabel="probability per unit of energy, toward +x", title="")
    right.plot(ENERGIES, exact, "0.6", label="the stationary equation")
    right.plot(ENERGIES[::2], transmission(sol)[::2], ".C0", markersize=4, label="one packet")
    right.set(xlabel="energy", ylabel="transmission")
    left.legend(), right.legend(loc=(0.2, 0.75))
    figure.savefig("barrier.png")
