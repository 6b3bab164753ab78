"""The levels of a well, and the same levels as peaks in the spectrum of a packet. Writes bound_states.png."""

import numpy as np

import fastdirac as fd


def well(x):
    return 0.735 * (np.tanh((x - 5) / 0.3) - np.tanh((x + 5) / 0.3))


def run(points=768, t=400):
    eq = fd.Dirac(fd.Grid((-40, 40), points), V=well)
    energies, states = fd.eigenstates(eq, count=8, near=0.27)
    packet = eq.state(lambda x: [np.exp(-((x - 1.5) ** 2) / 4), 0])
    bound = sum(state * np.vdot(state, packet) for state in states)  # the rest would leave the well
    times = np.arange(t + 1)
    sol = fd.solve(eq, bound / eq.grid.norm(bound), t, scheme="chebyshev", save_at=times, save=["autocorrelation"])
    return eq, energies, states, sol


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    eq, energies, states, sol = run()
    print(energies)
    (x,), (figure, (left, right)) = eq.grid.coords, plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(x, 1 + well(x), color="grey")
    left.plot(x, energies + 0.5 * eq.density(states).T)
    left.set(xlim=(-12, 12), xlabel="x", ylabel="energy, and each level's density above it")
    sol.plot("spectrum", right).vlines(energies, 0, 1, "grey", ":", transform=right.get_xaxis_transform())
    figure.savefig("bound_states.png")
