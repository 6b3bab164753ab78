"""What `solve` costs beyond its steps: its set-up, and the checks behind its warnings."""

import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fastdirac as fd
from fastdirac import problems

from ..output import table
from .headline import FOLDER

Run = tuple[fd.Dirac, np.ndarray, float, float]  # with t and dt


def _packet(grid: fd.Grid, center: Any, momentum: Any, width: float, t: float, dt: float, **fields: Any) -> Run:
    eq = fd.Dirac(grid, **fields)
    return eq, fd.wave_packet(eq, center, momentum, width), t, dt


def _klein(dt: float) -> Run:
    return _packet(fd.Grid((-100, 100), 2048), -40, 2, 6, 90, dt, V=lambda x: 2.5 * (1 + np.tanh(2 * x)))


def _well(x: np.ndarray, *others: np.ndarray) -> Any:
    return -1 / np.sqrt(x**2 + sum(y**2 for y in others) + 2)


def _atom(t: float, V: Any) -> Run:
    return _packet(fd.Grid((-100, 100), 1024), 0, 0, 1, t, 0.01, V=V, absorber=fd.Absorber(25), **fd.units.atomic())


RUNS: dict[str, Callable[[], Run]] = {
    "`standard_1d`, 1024": lambda: (*problems.standard_1d(), 0.01),
    "Klein step, 2048": partial(_klein, 0.05),
    "atom, 1024": partial(_atom, 200, _well),
    "atom in a `Driven` laser, 1024": partial(
        _atom, 50, fd.Driven((lambda t: 0.01 * np.sin(t / 2), lambda x: x), static=_well)
    ),
    "`TimeDependent` well, 256²": lambda: _packet(
        fd.Grid([(-32, 32)] * 2, 256), 0, 0, 2, 15, 0.05, V=fd.TimeDependent(lambda t, x, y: _well(x - t / 4, y))
    ),
    "honeycomb, 640²": lambda: (*problems.honeycomb_2d(), 2 / 89),
    "well, 64³": lambda: _packet(fd.Grid([(-16, 16)] * 3, 64), 0, 0, 1.5, 8, 0.05, V=_well),
    "Klein step, in doubt": partial(_klein, 0.3),
}


def _bare(eq: fd.Dirac, psi0: np.ndarray, t: float, dt: float) -> None:
    fd.Stepper(eq, dt).advance(eq.state(psi0), round(t / dt))


def checks() -> str:
    warnings.simplefilter("error", fd.AccuracyWarning)
    rows = []
    for name, make in RUNS.items():
        run = make()
        calls: list[Callable[[], object]] = [partial(_bare, *run), partial(fd.solve, *run, progress=False)]
        bare, checked = np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(15)], axis=0)
        rows.append(
            {"run": name, "steps": round(run[2] / run[3]), "`Stepper` (ms)": 1e3 * bare, "`solve` (ms)": 1e3 * checked}
            | {"ratio": checked / bare}
        )
    return (
        "## The cost of the checks\n\nS4c by `solve`, with all its checks, and by a new `Stepper`, with none. No run "
        "gets a warning. The last one's step is long enough to be in doubt, so it is repeated with another.\n\n"
        + table(FOLDER / "checks.csv", rows)
    )
