"""The transmission of a barrier against the energy, from one run of many packets. Writes ensemble.png."""

import numpy as np

import fastdirac as fd

HEIGHT, LENGTH, EDGE = 4.0, 3.0, 0.25


def barrier(x):
    return HEIGHT * (np.tanh((x + LENGTH / 2) / EDGE) - np.tanh((x - LENGTH / 2) / EDGE)) / 2


def run(count=128, points=2048):
    eq = fd.Dirac(fd.Grid((-128, 128), points), V=barrier)
    momenta = np.linspace(0.9, 6, count)
    packets = [fd.wave_packet(eq, center=-45, momentum=p, width=8) for p in momenta]
    return eq, momenta, fd.solve(eq, packets, t=125, dt=0.04, save={"transmitted": ("probability", (0, 128))})


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    eq, momenta, sol = run()
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    ax.axvspan(HEIGHT - 1, HEIGHT + 1, color="0.9", label="the barrier's gap")
    ax.plot(np.hypot(1, momenta), sol.saved["transmitted"][-1], ".-", label="one packet each")
    ax.set(xlabel="energy", ylabel="transmission")
    ax.legend()
    figure.savefig("ensemble.png")
