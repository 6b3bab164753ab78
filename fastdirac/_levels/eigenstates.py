"""The public `eigenstates`: it checks what users pass, and what the search finds."""

from __future__ import annotations

import math
from contextlib import closing

import numpy as np

from .._diagnostics import check_levels
from .._host import need, require_room
from .._input import FieldLike, alerts, checks, copy
from .._model import Dirac, Model, model_of, region_mask
from .._running import Progress
from ..units import system_of
from .region import first_count, levels_in
from .search import ACCEPTED, DENSE_SHARE, Levels, LevelSearch

WORK_STATES, OTHER_STATES = 12, 3  # for each state in the block, and for the tables
FEWEST_SPARE, MOST_SPARE, SPARE_NUMBERS = 4, 128, 2**22  # states that the block may gain, and all their numbers
CANDIDATES = 4  # for each level in a region, that the block may hold before those
SLIGHT = 0.1  # of the rest energy: fields and energies below it are those of a slow particle


def eigenstates(
    eq: Dirac,
    count: int,
    near: float,
    t: float | None = None,
    *,
    region: FieldLike | None = None,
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
    region
        Only levels that have over half of their probability here count. It is a boolean mask that broadcasts to the
        grid, a function of the coordinates that returns one, or a (low, high) pair for each axis. Levels that lie
        within `tol` of each other are first combined into states that lie as far inside or outside as they can.
    tol
        A bound on each residual ‖Hψ − Eψ‖, and so on the error of E, as an energy. The default is a millionth of the
        states' kinetic energy, and most come out far better. A larger one does not shorten the search.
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

    Raises
    ------
    ValueError
        If too few of the levels that the search can hold lie in the `region`.

    Warns
    -----
    AccuracyWarning
        If a level misses `tol`, if `near` seems to leave out the rest energy, or if a larger `tol` would give a nearer
        level in the `region`. A `GridWarning` or a `BoxWarning` names levels that the grid or the box spoils.

    Examples
    --------
    A well binds a level inside the gap, which reaches from −1 to 1:

    >>> eq = fd.Dirac(fd.Grid((-15, 15), 64), V=lambda x: -0.5 * np.exp(-x**2 / 4))
    >>> energies, states = fd.eigenstates(eq, count=2, near=0.5)
    >>> states.shape, round(float(energies[0]), 2)
    ((2, 2, 64), 0.71)
    >>> np.allclose(eq.hamiltonian(states[0]), energies[0] * states[0])
    True

    Of two wells, the shallow one on the right has this level:

    >>> eq = eq.replace(V=lambda x: -0.5 * np.exp(-(x + 7) ** 2 / 4) - 0.3 * np.exp(-(x - 7) ** 2 / 4))
    >>> fd.eigenstates(eq, count=1, near=0.5, region=(0, 15))[0].round(2).tolist()
    [0.85]
    """
    model = _require_suitable(model_of(eq), t)
    count, near = checks.whole_number("count", count, 1), checks.real_number("near", near)
    tol = None if tol is None else checks.positive_number("tol", tol)
    need("scipy.linalg", "levels")
    largest_block = _largest_block(model, count, region is not None)
    mask = None if region is None else _mask(model, region, count)
    _require_in_range(model, near)
    search = LevelSearch(model, near, largest_block, threads)
    if tol and tol < search.round_off:
        raise ValueError(
            f"tol = {tol:g} is below the round-off of H, about {search.round_off:.1e}. Ask for "
            f"tol={2 * search.round_off:.0e} or more."
        )
    with closing(Progress(progress, None, "levels", unit="Hψ")) as bar:
        if mask is None:
            levels = found = search.run(count, tol, bar.during_steps)
            allowed = tol or search.residual(ACCEPTED, levels)
        else:
            levels, found, allowed = levels_in(search, mask, count, tol, bar.during_steps)
    _check_near(model, system_of(eq.delta), near, found)
    if len(levels.offsets) < count:
        raise ValueError(
            f"Only {len(levels.offsets)} of the {len(found.offsets)} levels within {found.distances.max():.3g} of "
            f"near = {near:.9g} lie mostly in the region, and count is {count}. Enlarge the region, ask for fewer, or "
            "move near= closer to the region's own levels."
        )
    levels = levels.taken(np.argsort(levels.offsets, kind="stable"))
    energies = near + levels.offsets
    if len(missed := np.flatnonzero(~(levels.residuals <= allowed))):
        alerts.warn(
            model.ranks,
            f"The levels with the indices {missed.tolist()} have not converged: ‖Hψ − Eψ‖ reaches {levels.worst:.1e}, "
            f"where {allowed:.1e} is allowed, and nearer levels may be missing. Move near= closer to the levels, or "
            "raise count= to take in any that lie very close to them.",
        )
    peaks = levels.states[np.arange(count), abs(levels.states).argmax(axis=1), None]  # which are made real
    states = copy(model.stacked(levels.states * (abs(peaks) / peaks / math.sqrt(model.grid.cell_volume))))
    check_levels(model, energies, states)
    return energies, states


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


def _mask(model: Model, region: FieldLike, count: int) -> np.ndarray:
    """Return the region's mask, and refuse one that is too small. The shares of all levels add up to its size."""
    points = float(np.broadcast_to(mask := region_mask(model.grid, region), model.grid.shape).sum())
    if count >= 2 * model.components * points:
        raise ValueError(
            f"region holds {points:g} of the grid's points, which is too few for count = {count}. Enlarge it, within "
            f"the box {model.grid.bounds}."
        )
    return mask


def _check_near(model: Model, system: str, near: float, found: Levels) -> None:
    """Warn if `near` is far from all levels, and looks like an energy from which the rest energy was left out."""
    rest, is_atomic = model.free.rest_energy, system == "atomic"
    if system == "graphene" or not abs(near) < rest / 2 < abs(found.offsets).min():
        return
    # Other units may be a crystal's, where energies do count from the middle of the gap.
    fields = model.delta * model.range_of_W(model.fields.static)[1]
    is_slow = near and max(abs(near), fields) < SLIGHT * rest and (fields or is_atomic)
    if is_slow or (is_atomic and found.offsets[0] < 0 and (near or found.offsets.max() < 0)):
        alerts.warn(
            model.ranks,
            f"near = {near:g} lies deep in the gap, and the nearest level is at {near + found.offsets[0]:.9g}. All "
            f"energies include the rest energy, {rest:.9g}. For the levels at {near:g} from that, pass "
            f"near={near + rest:.12g}.",
        )


def _largest_block(model: Model, count: int, has_region: bool) -> int:
    """Return the most states that the search may hold in its block, and refuse a count that does not fit."""
    size, what = model.whole_size, f"Finding {count} levels on {model.grid.shape}"
    if count > size:
        raise ValueError(f"count must be at most {size}, the number of levels on this grid, got {count}.")
    first = min(size, first_count(count)) if has_region else count
    states = DENSE_SHARE * size if DENSE_SHARE * first > size else WORK_STATES * first + OTHER_STATES
    require_room(states * model.state_bytes(), what, "Ask for fewer, or use a smaller grid.")
    affordable = int(min(model.ranks.memory() / (2 * WORK_STATES * model.state_bytes()), size))
    spare = min(MOST_SPARE, max(FEWEST_SPARE, SPARE_NUMBERS // size))
    return max(first, min(affordable, (CANDIDATES * first if has_region else count) + spare))
