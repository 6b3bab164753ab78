"""A graphene p–n junction as a flat lens, in eV, nm and fs. Writes graphene.png and graphene.gif."""

import numpy as np

import fastdirac as fd

ENERGY = 0.2  # eV


def run(points=(512, 384), dt=0.25, frames=76):
    grid = fd.Grid([(-200, 200), (-150, 150)], points)
    junction = fd.fields.step(grid, height=2 * ENERGY, edge=2)
    eq = fd.Dirac(grid, V=junction, absorber=fd.Absorber(width=50), **fd.units.graphene())
    psi0 = fd.packet_at_energy(eq, center=(-90, 0), energy=ENERGY, direction=(1, 0), width=(12, 3))
    save = {"density": "density", "transmitted": ("probability", lambda x, y: x > 0)}
    return eq, fd.solve(eq, psi0, t=300, dt=dt, save_at=np.linspace(0, 300, frames), save=save)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    eq, sol = run()
    print(f"transmitted: {sol.saved['transmitted'].max():.3f}")
    figure, axes = plt.subplots(1, 4, figsize=(12, 2.7), sharey=True, layout="compressed")
    for ax, index in zip(axes, (0, 14, 28, 45), strict=True):
        sol.plot(ax=ax, index=index, outline=eq, vmin=0, vmax=8e-4).label_outer()
        if ax is not axes[-1]:
            ax.collections[0].colorbar.remove()
    figure.savefig("graphene.png", bbox_inches="tight")
    sol.animate("graphene.gif", outline=eq, vmax=8e-4)
