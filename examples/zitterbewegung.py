"""Zitterbewegung: the mean position of a mix of both energy signs trembles. Writes zitterbewegung.png."""

import numpy as np

import fastdirac as fd


def run(points=1024):
    eq = fd.Dirac(fd.Grid((-64, 64), points))
    mixed = eq.state(lambda x: np.exp(-(x**2) / 100) * np.array([[1], [1]]))
    states = {"both signs": mixed, "positive energy": fd.project(eq, mixed, energy=+1)}
    times = np.linspace(0, 20, 401)
    return {name: fd.solve(eq, psi, t=20, dt=0.05, save_at=times, save=["position"]) for name, psi in states.items()}


if __name__ == "__main__":
    ax = None
    for name, sol in run().items():
        ax = sol.plot("position", ax, label=name)
    ax.legend()
    ax.figure.savefig("zitterbewegung.png")
