"""Warnings of fields, steps and cut-offs that spoil a count of pairs. A finer grid tells of the cut-offs."""

import math
from functools import reduce

import numpy as np

from .._diagnostics import SHORTER, TOO_LONG, check_sea, check_static_features, is_felt
from .._domain import TOP_BAND, modes_within
from .._fields import probing, scan_for_pulses
from .._input import alerts
from .._model import Dirac, Grid, Model, couplings_at, model_of, on_another_grid
from .._running import Method, Schedule
from .._solving import FINER
from .._stepping import next_fast_size
from .evolution import Evolution, Sea, count, mode_numbers, up_to

NOISE = 1e-20  # pairs for each mode, that rounding may give

MATTERS = 0.01  # of the pairs
PROBED = 3 / 4  # of the highest wavenumber: beyond it, a force may push a mode round to the other sign
AUDIBLE = 1e-3  # of a drive's strongest frequency
MOST_GROWTH, ALWAYS_AFFORDABLE = 8, 2**16  # of the finer grid's points, as a factor and as a count
MOST_PROBES, PROBED_BYTES = 12, 2**22  # one alone may be off by a factor of several
PROBE_STATES = 12  # that each holds at once
TURN = 2  # the kinetic phase of a mode in a probe's step: the two signs resonate at π
MOST_SHORTENING = 8  # of a probe's step


def check_fields(model: Model, schedule: Schedule, mixing: tuple[int, ...], steps: int) -> None:
    """Warn before the run of fields that spoil the count: thin features, uneven A or mass, jumps and walls."""
    if not alerts.are_ignored(model.ranks, alerts.GridWarning):
        check_static_features(model, steps, model.free.light_speed)
    for t in (schedule.start, schedule.end):
        if names := [name for name, field in couplings_at(model, t).items() if is_felt(model, name, np.ptp(field))]:
            alerts.warn(
                model.ranks,
                f"{names[0]} varies in space at t = {t:g}, but pairs are counted against plane waves, so even a field "
                "that makes none can give a count. Begin and end the run where A and the mass profile are uniform.",
                cause="modes",
            )
    for t in (schedule.start, *schedule.probes()[: 4 * model.fields.depend_on_time]):
        check_sea(model, t, mixing)


def check_step(evolution: Evolution, sea: Sea, method: Method) -> None:
    """Warn of a step that is too long. Its errors make pairs of their own, however small they are beside the sea."""
    model, schedule = evolution.model, evolution.schedule
    own = max((abs(each.dt) for each in method.intervals(schedule) if each.steps), default=0.0)
    if method.integrator.is_exact or not own:
        return
    shorter = SHORTER * own
    with probing.tolerating_failure(model.ranks):
        if model.fields.depend_on_time:  # both runs might step over a pulse
            following = abs(schedule.span) / scan_for_pulses(model.fields, schedule.start, schedule.end).samples
            shorter = max(shorter / 16, min(shorter, following))
    ours, better = (evolution.probe(sea, method._replace(dt=dt)) for dt in (method.dt, shorter))
    error, number = count(ours - better), count(better)
    if error > TOO_LONG**2 * number + NOISE * ours.size:
        alerts.warn(
            model.ranks,
            f"dt = {own:.6g} is too long for {method.name} here: shorter steps change the pairs' amplitudes by "
            f"{min(1, math.sqrt(error / (number or error))):.0%}. Shorten dt until the number of pairs settles.",
            alerts.StepWarning,
        )


def check_cutoffs(eq: Dirac, evolution: Evolution, method: Method, cutoff: float, spectrum: np.ndarray) -> None:
    """Warn if the cut-off, or the grid's own highest momentum, changes the count."""
    model, number, evolved = evolution.model, float(spectrum.sum()), up_to(evolution.model, cutoff)
    least, shift, missing = MATTERS * number + NOISE * spectrum.size, 0.0, None
    probes = max(1, min(MOST_PROBES, PROBED_BYTES // model.state_bytes())) if evolution.mixing else 1
    with probing.tolerating_failure(model.ranks), alerts.silenced():  # a field may suit only its own grid
        finer = _on_a_finer_grid(eq, evolution, probes)
        is_kept = _kept(finer.model, model, cutoff)
        if evolution.mixing:
            short, _ = _without_resonance(finer, method)
            own = count(evolution.probe(evolution.sea(evolved), short, probes))
            shift = number * (count(finer.probe(finer.sea(is_kept), short, probes)) / (own or 1.0) - 1)
        missing = _omitted_pairs(finer, is_kept, method, probes)
    if missing is None:
        missing = _omitted_pairs(evolution, evolved, method, probes)
    axes = (axis for axis, n in enumerate(model.grid.shape) if n >= 4)
    top = max((float(spectrum[~modes_within(model.grid, TOP_BAND, [axis])].sum()) for axis in axes), default=0.0)
    added = f"would add about {missing:.2g} pairs or more to the {number:.3g} that were counted"
    if abs(shift) > least:
        fault = f"on a finer grid, the {number:.3g} pairs from these modes become about {number + shift:.3g}"
    elif missing > least and evolved.all():
        fault = f"the modes beyond it {added}"
    elif missing > least:
        return alerts.warn(
            model.ranks,
            f"The cut-off matters: the modes above the momentum {cutoff:.4g} {added}. Raise cutoff=, and keep it below "
            "half of the grid's highest momentum πδ/h by using more points.",
            alerts.GridWarning,
        )
    elif top > least / 10 + NOISE * spectrum.size:
        fault = f"{top / number:.1%} of the pairs lie in its highest wavenumbers"
    else:
        return
    advice = "Use more points, such as twice as many" + " with half the step" * (not method.integrator.is_exact)
    alerts.warn(model.ranks, f"The grid's own cut-off matters: {fault}. {advice}.", alerts.GridWarning)


def _on_a_finer_grid(eq: Dirac, evolution: Evolution, probes: int) -> Evolution:
    """Return the evolution on a grid that holds the pairs from one quantum of the drive, as far as is affordable."""
    model, schedule, grid = evolution.model, evolution.schedule, evolution.model.grid
    kinetic = max(0.0, model.delta * _highest_frequency(model, schedule) / 2 - model.free.rest_energy)
    needed = model.free.wavenumber_at(kinetic) / PROBED / np.pi
    most = max(MOST_GROWTH, ALWAYS_AFFORDABLE / math.prod(grid.shape)) ** (1 / grid.ndim)
    shape = [
        next_fast_size(math.ceil(n * min(most, max(FINER, needed * h))), grid.ndim) if n >= 4 else n
        for n, h in zip(grid.shape, grid.spacing, strict=True)
    ]
    finer = model_of(on_another_grid(eq, Grid(grid.bounds, shape))).with_uniform_A_in_kinetic(schedule.probes())
    finer.ranks.require_memory(probes * PROBE_STATES * finer.state_bytes(), "A finer grid", "")
    return Evolution(finer, schedule, evolution.options, evolution.mixing, evolution.progress)


def _highest_frequency(model: Model, schedule: Schedule) -> float:
    if not (model.fields.depend_on_time and schedule.span):
        return 0.0
    times = np.linspace(schedule.start, schedule.end, samples := probing.affordable_times(model.fields))
    changes = np.diff(probing.signals(model.fields, times), axis=0) * np.hanning(samples - 1)[:, None]
    strengths = abs(np.fft.rfft(changes, axis=0))
    heard = np.flatnonzero((strengths > AUDIBLE * strengths.max(axis=0)).any(axis=1))
    return float(2 * np.pi * heard.max(initial=0) / abs(schedule.span))


def _kept(finer: Model, model: Model, cutoff: float) -> np.ndarray:
    """Return the mask of the finer grid's modes that were evolved on the model's grid."""
    held = (np.isin(many, few) for many, few in zip(mode_numbers(finer), mode_numbers(model), strict=True))
    return reduce(np.logical_and, held, up_to(finer, cutoff))


def _omitted_pairs(evolution: Evolution, is_kept: np.ndarray, method: Method, probes: int) -> float:
    """Estimate the pairs from the modes that were not kept."""
    method, probed = _without_resonance(evolution, method)
    if not len(sea := evolution.sea(probed & ~is_kept)):
        return 0.0
    return count(evolution.probe(sea, method, probes) * probed)


def _without_resonance(evolution: Evolution, method: Method) -> tuple[Method, np.ndarray]:
    """Return steps that make no pairs of their own among the high modes, and the mask of the modes that they suit."""
    model, schedule, free = evolution.model, evolution.schedule, evolution.model.free
    probed = modes_within(model.grid, PROBED, evolution.mixing)
    if method.integrator.is_exact:
        return method, probed
    push = max(math.hypot(*model.shift_at(t)) for t in (schedule.start, schedule.end, *schedule.probes()))
    wavenumbers = np.sqrt(sum(k**2 for k in model.grid.wavenumbers)) + push * free.eps / free.delta
    frequencies = free.kinetic_energy(wavenumbers) / free.delta
    dt = min(method.dt, max(method.dt / MOST_SHORTENING, TURN / ((frequencies * probed).max() or 1e-300)))
    return method._replace(dt=dt), probed & (frequencies * dt < 1.01 * TURN)
