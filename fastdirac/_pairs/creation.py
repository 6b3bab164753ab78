"""The public `pair_creation`: it checks what users pass, and adds up the electrons and positrons of the whole sea."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._diagnostics import check_pulses
from .._host import require_room
from .._input import alerts, checks
from .._integrators import default_integrator, select
from .._model import Dirac, Model, model_of
from .._running import Method, Observer, Progress, Schedule, method_of
from .._schemes import schemes
from .._stepping import EngineOptions, allowed_threads, require_feasible
from ..units import SYSTEMS, system_of
from .diagnostics import check_cutoffs, check_fields, check_step
from .evolution import Axes, Evolution, carried_axes, mixing_axes, rehearsed_axes, up_to
from .result import Pairs

BATCH_BYTES = 2**24
BATCH_COPIES, OTHER_STATES = 5, 12  # that a run holds at once: of a batch, and of modes and tables
INTERVALS = 32  # between the times of the counts, by default


@alerts.once_for_each_cause()
def pair_creation(
    eq: Dirac,
    t: ArrayLike,
    dt: float | None = None,
    scheme: str | schemes.Scheme | None = None,
    *,
    cutoff: float | None = None,
    save_at: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    positrons: bool = True,
) -> Pairs:
    """Count the pairs that the potentials make from the vacuum.

    Each plane wave of negative energy at the start is evolved, and projected on those of positive energy at the time in
    question. Those waves heed A and the mass profile by their means over the box, and leave V out. A massless mode
    without any kinetic momentum has neither sign, so it makes no pair by itself.

    Parameters
    ----------
    eq
        A linear equation without an absorber, on a grid that is not split over MPI ranks.
    t
        The end time of a run that starts at 0, or (start, end), in the equation's unit of time.
    dt
        The longest time step. Only "chebyshev" needs none.
    scheme
        A name in `fd.SCHEMES`, or an `fd.Scheme`. The default is as in `fd.solve`.
    cutoff
        The highest canonical momentum δ|k| of the modes that are evolved. The default is half of the grid's highest.
        If the fields are uniform it is infinite, since one state for each spin then carries all modes.
    save_at
        The times at which pairs are counted, of shape (times,). The default is 33 even ones, or fewer in a short run.
    threads
        The most threads to use.
    progress
        True or False forces the progress bars on or off. By default a long run shows them in a terminal or a notebook.
    positrons
        Whether to find the positrons' spectrum and density too. For those the modes of positive energy are evolved as
        well, so False saves up to half of the time.

    Returns
    -------
    An `fd.Pairs`. Its `number` has the shape (times,), and its spectra and densities have the grid's.

    Warns
    -----
    AccuracyWarning
        If the step (`StepWarning`), the cut-off or the grid (`GridWarning`), or a jump at the faces (`BoxWarning`)
        changes the count.

    Examples
    --------
    A short pulse of a uniform electric field makes pairs:

    >>> eq = fd.Dirac(fd.Grid((0, 20), 64), A=fd.Driven((np.tanh, 1.0)))
    >>> pairs = fd.pair_creation(eq, t=(-8, 8), dt=0.05)
    >>> pairs.number.shape, round(float(pairs.number[0]), 6), round(float(pairs.number[-1]), 2)
    ((33,), 0.0, 0.36)
    """
    model, schedule = model_of(eq), Schedule.read(t, save_at)
    _require_suitable(model)
    model = model.with_uniform_A_in_kinetic(schedule.probes())
    method = _method(model, schedule, dt, scheme)
    if save_at is None:
        whole_steps = INTERVALS if method.integrator.is_exact else math.floor(abs(schedule.span) / method.dt)
        count = max(1, min(INTERVALS, whole_steps))
        schedule = replace(schedule, times=np.linspace(schedule.start, schedule.end, count + 1))
    cutoff = cutoff if cutoff in (None, math.inf) else checks.positive_number("cutoff", cutoff)
    batch, options, grid = _batch_size(model, allowed_threads(model, threads)), EngineOptions(threads), model.grid
    work = max(abs(schedule.span) / method.dt, len(schedule.times), method.integrator.terms(schedule.span))
    _feasible_cutoff(model, mixing := mixing_axes(model, schedule), cutoff, work)  # the rehearsal may take hours
    steps = sum(interval.steps for interval in method.intervals(schedule))
    mixing = rehearsed_axes(model, schedule, method, options, mixing, progress)
    cutoff = _feasible_cutoff(model, mixing, cutoff, max(work, steps))
    evolution = Evolution(model, schedule, options, mixing, progress)
    sea = evolution.sea(up_to(model, cutoff))
    check_pulses(model, schedule)
    check_fields(evolution.model, schedule, mixing, steps * len(sea))
    if not alerts.are_ignored(model.ranks, alerts.StepWarning):
        check_step(evolution, sea, method)
    totals = partial(_totals, cutoff=cutoff, method=method, batch=batch, steps=steps)
    number, spectrum, density = totals(evolution, "pairs")
    if not alerts.are_ignored(model.ranks, alerts.GridWarning):
        check_cutoffs(eq, evolution, method, cutoff, spectrum)
    positron_spectrum = positron_density = None
    if positrons:
        _, holes, positron_density = totals(Evolution(model, schedule, options, mixing, progress, -1), "positrons")
        positron_spectrum = holes[np.ix_(*(-np.arange(n) for n in grid.shape))]  # a hole at k is a positron at −k
    return Pairs(
        times=schedule.times,
        number=number,
        spectrum=spectrum,
        density=density,
        momenta=tuple(model.delta * k for k in grid.wavenumbers),
        grid=eq.grid,
        modes=_describe(model, cutoff),
        cutoff=cutoff,
        states=len(sea),
        scheme=method.name,
        _units=SYSTEMS[system_of(eq.delta)],
        positron_spectrum=positron_spectrum,
        positron_density=positron_density,
    )


def _totals(
    evolution: Evolution, label: str, cutoff: float, method: Method, batch: int, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evolve a whole sea, and return the number, the spectrum and the density of what changes its energy sign."""
    sea, shape = evolution.sea(up_to(evolution.model, cutoff)), evolution.model.grid.shape
    number, spectrum, density, done = np.zeros(len(evolution.schedule.times)), np.zeros(shape), np.zeros(shape), 0
    with closing(Progress(evolution.progress, steps * len(sea), label)) as bar:
        for states in sea.batches(batch):
            counts, amplitudes = evolution.run(states, method, _BatchProgress(bar, done * steps, len(states)))
            number += counts
            spectrum += (abs(amplitudes) ** 2).sum(axis=(0, 1))
            density += evolution.density(amplitudes)
            done += len(states)
    return number, spectrum, density


@dataclass
class _BatchProgress(Observer):
    """An observer that counts the steps of one batch of so many `members` on the bar of the whole sea."""

    bar: Progress
    steps_before: int
    members: int

    def during_steps(self, steps: int) -> None:
        self.bar.during_steps(self.steps_before + self.members * steps)


def _require_suitable(model: Model) -> None:
    if model.cubic:
        raise ValueError(
            "pair_creation needs a linear equation, got a nonlinear one, in which the sea's modes do not evolve one by "
            "one. Pass eq.replace(nonlinearity=None)."
        )
    if model.layers:
        raise ValueError(
            "pair_creation takes no absorber, which would swallow the sea itself. Pass eq.replace(absorber=None), in a "
            "box that the pairs do not cross."
        )
    if model.free.is_overtilted:
        raise ValueError(
            "pair_creation needs a cone whose tilt is below its velocity, got an overtilted one. Its two bands overlap "
            "in energy, so the lower one is no vacuum. Use a smaller tilt."
        )
    if model.ranks.size > 1:
        raise ValueError(
            "pair_creation needs the whole grid in one process, got one that is split over MPI ranks. Leave out comm=: "
            "it shares the modes among threads."
        )


def _method(model: Model, schedule: Schedule, dt: float | None, given: str | schemes.Scheme | None) -> Method:
    integrator = default_integrator(model) if given is None else select(given, model)
    if dt is None and not integrator.is_exact:
        raise ValueError(f'{integrator.name} needs a time step. Pass dt=, or for static potentials scheme="chebyshev".')
    method = method_of(integrator, schedule, None if dt is None else schedule.longest_step(dt))
    require_feasible(abs(schedule.span) / method.dt)
    return method


def _feasible_cutoff(model: Model, mixing: Axes, given: float | None, steps: float) -> float:
    """Return the cut-off, and refuse a sea whose states would take too many steps in all."""
    cutoff = given or min((np.pi * model.delta / model.grid.spacing[axis] / 2 for axis in mixing), default=math.inf)
    states = model.components // 2 * int(up_to(model, cutoff).any(axis=carried_axes(model, mixing)).sum())
    require_feasible(steps * states, f"steps, {steps:.3g} for each of the {states:,} states that cutoff= selects")
    return cutoff


def _batch_size(model: Model, threads: int) -> int:
    size = max(1, BATCH_BYTES * threads // model.state_bytes())
    needed = (BATCH_COPIES * size + OTHER_STATES) * model.state_bytes()
    require_room(needed, f"Counting pairs on {model.grid.shape}", "Use a smaller grid.")
    return size


def _describe(model: Model, cutoff: float) -> str:
    fields = " in the mean A and mass profile of their time" if model.fields.couplings else ""
    sea = f"with momenta up to {cutoff:.4g}" if cutoff < math.inf else "that the grid holds"
    return (
        f"Free plane waves{fields}, without V: those of negative energy at the start {sea}, against all those of "
        "positive energy at the time of each count."
    )
