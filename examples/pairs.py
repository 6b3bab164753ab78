"""Two steps of 2.5 times the rest energy make pairs at a steady rate. Writes pairs.png."""

import numpy as np

import fastdirac as fd

RATE = 0.0174447  # of one step: Klein's transmission, integrated over the energy and divided by 2π


def run(points=512, dt=0.05):
    grid = fd.Grid((-80, 80), points)
    eq = fd.Dirac(grid, V=lambda x: 1.25 * (np.tanh((x + 40) / 0.3) - np.tanh((x - 40) / 0.3)))
    return fd.pair_creation(eq, t=64, dt=dt, cutoff=4)


def rate(pairs):
    """Of each step, once the burst from switching them on has passed."""
    late = pairs.times >= 30
    return np.polyfit(pairs.times[late], pairs.number[late], 1)[0] / 2


if __name__ == "__main__":
    pairs = run()
    print(f"{pairs.modes}\nrate: {rate(pairs):.6f}, exact: {RATE:.6f}")
    pairs.plot().figure.savefig("pairs.png")
