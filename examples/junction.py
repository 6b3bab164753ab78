"""Transmission against angle at a p–n junction, for both valleys of a tilted cone, in eV, nm and fs.

Each valley is one ensemble, with a packet for each angle. Writes junction.png. Given a folder as an argument, it
stores the runs there, and goes on from them if it was stopped.
"""

import sys

import numpy as np

import fastdirac as fd

ENERGY, HEIGHT, EDGE = 0.2, 0.4, 2.5
VALLEYS = {"K": {"velocity": (1, 0.8), "tilt": (0.1, 0.3)}, "K′": {"velocity": (1, -0.8), "tilt": (-0.1, -0.3)}}


def run(valley, angles, dt=1.5, output=None):
    grid = fd.Grid([(-240, 240), (-160, 160)], (384, 96))
    V, absorber = fd.fields.step(grid, HEIGHT, EDGE), fd.Absorber(width=64, axes=(0,))
    eq = fd.Dirac(grid, V, absorber=absorber, **VALLEYS[valley], **fd.units.graphene())
    packets = [fd.packet_at_energy(eq, (-88, 0), ENERGY, (np.cos(a), np.sin(a)), width=(18, 26)) for a in angles]

    def is_drained(psi, t):
        return eq.probability(psi) < 2e-3

    return eq, packets, fd.solve(eq, packets, 3000, dt, "S4e", until=is_drained, output=output, resume=bool(output))


def plane_wave_transmission(eq, px, py, height, edge):
    """Sauter's formula, for the upper band. py acts as a mass, and a boost along x takes the tilt away."""
    (vx, vy), wx = np.divide(eq.velocity, eq.eps), eq.tilt[0] / eq.eps
    upright, r = 1 - (wx / vx) ** 2, np.hypot(vx * px, vy * py)
    left, right = ((wx * px + r - V) / upright for V in (0, height))
    k, q = (np.sqrt(np.maximum(0, energy**2 - (vy * py) ** 2 / upright)) for energy in (left, right))

    def s(energy):
        return np.sinh(np.pi * edge * energy / (abs(vx) * eq.delta))

    rise, meets_it = height / upright, wx * r + vx**2 * px > 0
    return meets_it * s(k) * s(q) / (s((rise + q - k) / 2) * s((rise - q + k) / 2))


def packet_transmission(eq, psi, height, edge):
    """That formula, averaged over a packet."""
    weights = eq.momentum_density(fd.project(eq, psi, 1))
    px, py = (np.broadcast_to(eq.delta * k, weights.shape)[weights > 1e-9 * weights.max()] for k in eq.grid.wavenumbers)
    shares = weights[weights > 1e-9 * weights.max()] / eq.momentum_density(psi).sum()
    return shares @ plane_wave_transmission(eq, px, py, height, edge)


def exact_curve(eq):
    """The angles of the group velocity round the contour of this energy, and the transmission at each."""
    turn = np.linspace(-np.pi, np.pi, 721)
    v, w, direction = np.array(eq.velocity)[:, None], np.array(eq.tilt)[:, None], np.array([np.cos(turn), np.sin(turn)])
    speed = np.hypot(*(v * direction))
    momenta, velocity = eq.eps * ENERGY * direction / (speed + (w * direction).sum(0)), w + v**2 * direction / speed
    incoming = velocity[0] > 0
    return np.arctan2(*velocity[::-1])[incoming], plane_wave_transmission(eq, *momenta[:, incoming], HEIGHT, EDGE)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    angles, (figure, ax) = np.radians(np.arange(-36, 37, 9)), plt.subplots(figsize=(6, 4), layout="constrained")
    for number, valley in enumerate(VALLEYS):
        eq, packets, sol = run(valley, angles, output=f"{sys.argv[1]}/valley-{number}" if sys.argv[1:] else None)
        exact = [packet_transmission(eq, psi, HEIGHT, EDGE) for psi in packets]
        print(f"{valley}: drained by {sol.t:g} fs, within {abs(sol.absorbed_by['x+'] - exact).max():.0e} of exact")
        curve = exact_curve(eq)
        ax.plot(np.degrees(curve[0]), curve[1], f"C{number}", label=f"{valley}, exact for a plane wave")
        ax.plot(np.degrees(angles), sol.absorbed_by["x+"], f"oC{number}", label=f"{valley}, packets")
    ax.set(xlabel="angle of incidence (degrees)", ylabel="transmission", xlim=(-75, 75), ylim=(0, 1.25))
    ax.legend(ncols=2, fontsize="small", loc="upper center")
    figure.savefig("junction.png")
