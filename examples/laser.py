"""An electron at rest is overtaken by a laser pulse, which shakes it and pushes it on. Writes laser.png."""

import numpy as np

import fastdirac as fd


def pulse(t, x, y, z):
    """A plane wave along z, polarised along x."""
    phase = t - z - 20
    return 0.8 * np.exp(-((phase / 4) ** 2)) * np.cos(0.8 * phase), 0, 0


def run(points=(48, 48, 96), dt=0.2):
    grid = fd.Grid([(-32, 32), (-32, 32), (-24, 40)], points)
    eq = fd.Dirac(grid, A=fd.TimeDependent(pulse))
    psi0 = fd.wave_packet(eq, center=(0, 0, 0), momentum=(0, 0, 0), width=3.5, spin=(0, 0, 1), t=2)
    return fd.solve(
        eq, psi0, t=(2, 42), dt=dt, scheme="S4RK", save_at=np.linspace(2, 42, 101), save=["position", "spin"]
    )


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    sol = run()
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    sol.plot("position", left)
    sol.plot(ax=right, cut=("y", 0))
    figure.savefig("laser.png")
