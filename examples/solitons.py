"""Two solitary waves of Soler's model collide. Writes solitons.png."""

import numpy as np

import fastdirac as fd

COUPLING = 0.5


def soler_wave(x, t, frequency, velocity=0.0):
    """An exact solution: the standing wave of this frequency, seen from a moving frame."""
    rapidity, decay = np.arctanh(velocity), np.sqrt(1 - frequency**2)
    x, t = np.cosh(rapidity) * (x - velocity * t), np.cosh(rapidity) * (t - velocity * x)
    envelope = np.exp(-1j * frequency * t) * decay * np.sqrt(2 / COUPLING) / (1 + frequency * np.cosh(2 * decay * x))
    at_rest = [np.sqrt(1 + frequency) * np.cosh(decay * x), 1j * np.sqrt(1 - frequency) * np.sinh(decay * x)]
    cosh, sinh = np.cosh(rapidity / 2), np.sinh(rapidity / 2)
    return envelope * (np.array([[cosh, sinh], [sinh, cosh]]) @ at_rest)


def run(points=1024, dt=0.05):
    eq = fd.Dirac(fd.Grid((-64, 64), points), nonlinearity=fd.Cubic(scalar=-COUPLING))
    psi0 = eq.state(lambda x: soler_wave(x + 12, 0, 0.6, 0.4) + soler_wave(x - 12, 0, 0.8, -0.4))
    return fd.solve(eq, psi0, t=55, dt=dt, save_at=np.linspace(0, 55, 221), save=["density", "energy"])


if __name__ == "__main__":
    sol = run()
    print(f"{sol.scheme}: the energy is {sol.saved['energy'][0]:.6f}, to within {np.ptp(sol.saved['energy']):.1e}")
    ax = sol.plot()
    ax.set_xlim(-25, 25)
    ax.figure.savefig("solitons.png")
