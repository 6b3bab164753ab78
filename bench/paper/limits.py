"""How S4c's error scales in the paper's regimes, and the massless limit."""

import numpy as np

import fastdirac as fd

from ..output import RESULTS, figure, save, slope, table
from .cells import cells, quiet_solve

# table: the regime, its parameter, the paper's exponent, and the power of the parameter that dt must resolve
CLAIMS = {
    "6.1": ("nonrelativistic", "ε", 6, 2),
    "6.7": ("semiclassical", "δ", 4, 1),
    "6.10": ("nonrelativistic and massless", "ε", 3, 1),
}


def scalings() -> str:
    rows = []
    for number, (regime, symbol, claim, resolution) in CLAIMS.items():
        grid = cells(number)
        resolved = [
            cell for row in grid for cell in row if cell.column <= cell.row**resolution / 2 and cell.error > 1e-11
        ]
        logs = np.log([[np.e, cell.column, cell.row, cell.error] for cell in resolved])
        _, in_dt, in_parameter = np.linalg.lstsq(logs[:, :3], logs[:, 3])[0]
        finest = [cell for cell in resolved if cell.column == grid[0][-1].column]
        rows.append(
            {
                "regime": regime,
                "the paper's claim": f"τ^4 / {symbol}^{claim}",
                "fit": f"τ^{in_dt:.2f} / {symbol}^{-in_parameter:.2f}",
                "cells": len(resolved),
                "exponent at the last halving": float(np.log2(finest[-1].error / finest[-2].error)),
            }
        )
    return (
        "## Scaling in ε and δ\n\nA least-squares fit to the cells of Tables 6.1, 6.7 and 6.10 whose step resolves the "
        "oscillation in time (τ ≤ ε²/2, δ/2 and ε/2), above round-off. The last column uses only the shortest step "
        f"and the two smallest such ε or δ.\n\n{table(RESULTS / 'scalings.csv', rows)}"
    )


def massless() -> str:
    masses = 4.0 ** -np.arange(7)
    weyl, *states = (quiet_solve(*fd.problems.standard_1d(nu=nu), dt=1 / 128) for nu in (0, *masses))
    distances = np.array([weyl.grid.norm(sol.psi - weyl.psi) / weyl.grid.norm(weyl.psi) for sol in states])
    canvas, ax = figure()
    ax.loglog(masses, distances, "o-", color="#D55E00", label="S4c")
    slope(ax, [1e-3, 1e-1], distances[-1], 1, "slope 1")
    ax.set(xlabel="ν", ylabel="relative distance to the Weyl solution")
    ax.legend()
    rows = [
        {"ν": nu, "distance": distance, "distance / ν": distance / nu}
        for nu, distance in zip(masses, distances, strict=True)
    ]
    return (
        "## The massless limit\n\n`standard_1d` at t = 6, against the same problem with ν = 0. "
        f"The fitted exponent for ν ≤ 1/16 is {np.polyfit(np.log(masses[2:]), np.log(distances[2:]), 1)[0]:.3f}.\n\n"
        f"{table(RESULTS / 'massless.csv', rows)}\n\n"
        f"{save(canvas, RESULTS / 'massless.png', 'Distance to the Weyl solution')}"
    )
