"""Klein tunnelling: a packet passes a step of five times its rest energy. Writes klein.png."""

import numpy as np

import fastdirac as fd

HEIGHT, WIDTH = 5.0, 0.5


def run(points=2048, dt=0.02):
    grid = fd.Grid((-100, 100), points)
    eq = fd.Dirac(grid, V=fd.fields.step(grid, HEIGHT, WIDTH))
    psi0 = fd.wave_packet(eq, center=-40, momentum=2, width=6)
    save = {"density": "density", "transmitted": ("probability", (0, 100))}
    return eq, psi0, fd.solve(eq, psi0, t=90, dt=dt, save_at=np.linspace(0, 90, 181), save=save)


def exact_transmission(eq, psi0):
    """Sauter's formula, averaged over the packet's spectrum."""
    (k,), weight = eq.grid.wavenumbers, eq.momentum_density(psi0)
    k, weight = k[abs(k - 2) < 1], weight[abs(k - 2) < 1]
    q = np.sqrt((np.hypot(k, 1) - HEIGHT) ** 2 - 1)
    a, b, c, d = np.sinh(np.pi * WIDTH * np.array([k, q, (HEIGHT + q - k) / 2, (HEIGHT - q + k) / 2]))
    return np.average(a * b / (c * d), weights=weight)


if __name__ == "__main__":
    eq, psi0, sol = run()
    print(f"transmitted: {sol.saved['transmitted'][-1]:.6f}, exact: {exact_transmission(eq, psi0):.6f}")
    sol.plot().figure.savefig("klein.png")
