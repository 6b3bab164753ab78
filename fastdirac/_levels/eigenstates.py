"""The public `eigenstates`: it checks what users pass, and what the search finds."""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from .._host import need
from .._input import alerts, checks, copy
from .._model import Dirac, Model, model_of
from .._running import Progress
from .search import ACCEPTED, DENSE_SHARE, LevelSearch

WORK_STATES = 12  # for each state in the block
FEWEST_SPARE, MOST_SPARE, SPARE_NUMBERS = 4, 128, 2**22  # states that the block may gain, and all their numbers


def eigenstates(
    eq: Dirac,
    count: int,
    near: float,
    t: float | None = None,
    *,
    tol: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the levels of `eq.hamiltonian` that are nearest to an energy, and their states.

    Parameters
    ----------
    eq
        A linear equation, on a grid that is not split over MPI ranks. Any absorber is left out.
    count
        The number of levels.
    near
        The energy to look near, in the equation's unit of energy. All energies include the rest energy.
    t
        The time at which to take the potentials. Only time-dependent ones need it.
    tol
        A bound on each residual ‖Hψ − Eψ‖, and so on the error of E, as an energy. The default is a millionth of the
        states' kinetic energy, and most come out far better. A larger one only spares the warning.
    threads
        The most threads to use.
    progress
        True or False forces the progress bar on or off. By default a long search shows it in a terminal or a notebook.

    Returns
    -------
    energies
        The levels in rising order, of shape (count,).
    states
        Orthonormal states of shape (count, components, *grid.shape), so `fd.solve` takes one or all. Those of a
        degenerate level are any basis of it.

    Warns
    -----
    AccuracyWarning
        If a level misses `tol`. The warning names it.

    Examples
    --------
    A well binds a level inside the gap, which reaches from −1 to 1:

    >>> eq = fd.Dirac(fd.Grid((-15, 15), 64), V=lambda x: -0.5 * np.exp(-x**2 / 4))
    >>> energies, states = fd.eigenstates(eq, count=2, near=0.5)
    >>> states.shape, round(float(energies[0]), 2)
    ((2, 2, 64), 0.71)
    >>> np.allclose(eq.hamiltonian(states[0]), energies[0] * states[0])
    True
    """
    model = _require_suitable(model_of(eq), t)
    count, near = checks.whole_number("count", count, 1), checks.real_number("near", near)
    tol = None if tol is None else checks.positive_number("tol", tol)
    need("scipy.linalg", "levels")
    largest_block = _largest_block(model, count)
    _require_in_range(model, near)
    search = LevelSearch(model, near, count, largest_block, threads)
    if tol and tol < search.round_off:
        raise ValueError(
            f"tol = {tol:g} is below the round-off of H, about {search.round_off:.1e}. Ask for "
            f"tol={2 * search.round_off:.0e} or more."
        )
    with closing(Progress(progress, None, "levels", unit="Hψ")) as bar:
        levels = search.run(tol, bar.during_steps)
    levels = levels.taken(np.argsort(levels.offsets, kind="stable"))
    energies, allowed = near + levels.offsets, tol or search.residual(ACCEPTED, levels)
    if len(missed := np.flatnonzero(~(levels.residuals <= allowed))):
        alerts.warn(
            model.ranks,
            f"The levels with the indices {missed.tolist()} have not converged: ‖Hψ − Eψ‖ reaches {levels.worst:.1e}, "
            f"where {allowed:.1e} is allowed, and nearer levels may be missing. Move near= closer to the levels, or "
            "raise count= to take in any that lie very close to them.",
        )
    peaks = levels.states[np.arange(count), abs(levels.states).argmax(axis=1), None]  # which are made real
    return energies, copy(model.stacked(levels.states * (abs(peaks) / peaks / math.sqrt(model.grid.cell_volume))))


def _require_suitable(model: Model, t: float | None) -> Model:
    """Refuse an equation whose levels cannot be found, or else return its model frozen at the time `t`."""
    if model.cubic:
        raise ValueError(
            "eigenstates needs a linear equation, got a nonlinear one, whose stationary states are no eigenvectors. "
            "For the levels without its cubic terms, pass eq.replace(nonlinearity=None)."
        )
    if t is None and model.fields.depend_on_time:
        raise ValueError("The potentials depend on time, so the levels do too. Call eigenstates(eq, count, near, t).")
    if model.ranks.size > 1:
        raise ValueError(
            "eigenstates needs the whole grid in one process, got one that is split over MPI ranks. Find the states on "
            "a grid without comm=: solve takes arrays of the whole grid."
        )
    return model.frozen_at(checks.real_number("t", t or 0.0))


def _require_in_range(model: Model, near: float) -> None:
    centre, radius = (model.delta * each for each in model.spectral_range())
    if abs(near - centre) > 2 * radius:
        raise ValueError(
            f"near must be an energy that the grid holds, from {centre - radius:.6g} to {centre + radius:.6g}, got "
            f"{near:g}. Check its unit, or use more points."
        )


def _largest_block(model: Model, count: int) -> int:
    """Return the most states that the search may hold in its block, and refuse a count that does not fit."""
    size, what = model.whole_size, f"Finding {count} levels on {model.grid.shape}"
    if count > size:
        raise ValueError(f"count must be at most {size}, the number of levels on this grid, got {count}.")
    states = DENSE_SHARE * size if DENSE_SHARE * count > size else WORK_STATES * count
    model.ranks.require_memory(states * model.state_bytes(), what, "Ask for fewer, or use a smaller grid.")
    affordable = int(min(model.ranks.memory() / (2 * WORK_STATES * model.state_bytes()), size))
    return max(count, min(affordable, count + min(MOST_SPARE, max(FEWEST_SPARE, SPARE_NUMBERS // size))))
