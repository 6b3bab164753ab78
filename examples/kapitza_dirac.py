"""A standing wave of X-rays diffracts an electron, at the true speed of light. Writes kapitza_dirac.png."""

import numpy as np

import fastdirac as fd

ATOMIC = fd.units.atomic()
C, OMEGA = 1 / ATOMIC["eps"], 3100 / 27.2114  # photons of 3.1 keV
K, PERIOD = OMEGA / C, 2 * np.pi / OMEGA
RAMP = 5 * PERIOD


def run(periods=250, steps_per_period=16):
    """An electron comes in at the Bragg angle, with the momentum −k along the wave. It leaves with −k or +k."""
    end = periods * PERIOD

    def light(t):
        return 2 * C * np.sin(np.pi / 2 * np.minimum(1, np.minimum(t, end - t) / RAMP)) ** 2 * np.sin(OMEGA * t)

    eq = fd.Dirac(fd.Grid((0, 2 * np.pi / K), 32), A=fd.Driven((light, lambda x: (0, np.cos(K * x)))), **ATOMIC)
    incoming, diffracted = (fd.plane_wave(eq, momentum, t=0) for momentum in (-K, K))

    def share(psi, t):
        return abs(np.vdot(diffracted, psi) * eq.grid.cell_volume) ** 2

    times, save = np.linspace(0, end, periods // 2 + 1), {"density": "density", "diffracted": share}
    return fd.solve(eq, incoming, end, PERIOD / steps_per_period, "magnus", save_at=times, save=save)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    sol = run()
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(sol.times, sol.saved["diffracted"], label=f"Dirac equation, {sol.steps} Magnus steps")
    # The mean of A²/2c² is cos² kx, which couples −k to +k by ¼. A ramp counts for ⅜ of its length.
    flat = sol.times[(sol.times > RAMP) & (sol.times < sol.t - RAMP)]
    left.plot(flat, np.sin((flat - 5 / 8 * RAMP) / 4) ** 2, "--", label="two momenta alone")
    left.set(xlabel="t (a.u.)", ylabel="probability of the momentum +k", ylim=(0, 1.25))
    left.legend(loc="upper right")
    sol.plot("density", right)
    figure.savefig("kapitza_dirac.png")
