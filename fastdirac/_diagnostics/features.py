"""Finds a feature of a field that falls between the grid's points, by asking the field's function.

Lines are sampled more finely than the grid, as many as the run can afford. Where one hides something, a
patch round the place is integrated both ways. A step or a curved edge passes: the grid only shifts it.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._fields import Static, probing
from .._input import FieldFunction, FieldValues, Formula, Names, alerts, entry_count, sampled
from .._model import Model
from .._running import Integration, Observer, Schedule
from .._terms import A_NAMES
from .monitor import AccuracyMonitor

SAMPLES_PER_WORK, FEWEST_SAMPLES, MOST_SAMPLES = 0.002, 2**13, 2**20  # work is steps times numbers in a state
COARSEST, FINEST = 8, 64  # samples in a cell
LONG_LINE = 2**17  # cells, from which two samples in each must do
PHASE = 0.02  # that a wave gains in crossing a feature, from which it matters
PATCH, MISMATCH = 4, 0.5  # cells on either side, and the part of the integral there that the grid may get wrong
CANDIDATES = 3


class Probe(NamedTuple):
    """A field's function, with what is needed to sample it between the grid's points."""

    names: Names
    function: FieldFunction
    time: tuple[float, ...]  # its leading argument, if it has one
    amplitude: float  # the largest value of its envelope
    stored: FieldValues | None  # what a static function gave on the grid, if it may have changed since


class FeatureCheck(Observer):
    """An observer that checks static fields before a run, and others after it, when they know all of its times."""

    def __init__(self, run: Integration, monitor: AccuracyMonitor) -> None:
        # Terms of a series count as steps, for the work that the check may add.
        self._monitor, self._steps = monitor, run.total_steps + int(run.method.integrator.terms(run.schedule.span))
        check_static_features(run.model, self._steps, monitor.speed)

    def at_end(self, run: Integration) -> None:
        if run.model.fields.depend_on_time and run.steps:
            _check_varying(run.model, run.schedule.cut_at(run.t), self._steps, self._monitor.speed)


def check_static_features(model: Model, steps: int, speed: float) -> None:
    fields = model.fields.as_given
    parts = fields.constant, *(source.static for source in fields.driven)
    _check(model, [probe for static in parts for probe in _probes(model, static, 1.0)], steps, speed)


def _check_varying(model: Model, schedule: Schedule, steps: int, speed: float) -> None:
    times = np.linspace(schedule.start, schedule.end, 34)[1:-1]
    few, driven = times[5::10].tolist(), model.fields.as_given.driven
    probes = [Probe(source.names, source.function, (t,), 1.0, None) for source in model.fields.functions for t in few]
    for source in (source for source in driven if any(profile.formulas for profile in source.profiles)):
        with probing.tolerating_failure(model.ranks):
            amplitudes = abs(probing.amplitudes_at(source, times)).max(0)
            for profile, amplitude in zip(source.profiles, amplitudes, strict=True):
                probes += _probes(model, profile, amplitude)
    _check(model, probes, steps, speed)


def _probes(model: Model, static: Static, amplitude: float) -> Iterator[Probe]:
    for names, formula in static.formulas.items():
        function, stored = (formula.pointwise_part, None) if isinstance(formula, Formula) else (formula, static.values)
        on_grid = FieldFunction(model.grid, "", function, entry_count(model.grid, names))
        yield Probe(names, on_grid, (), amplitude, stored)


def _check(model: Model, probes: list[Probe], steps: int, speed: float) -> None:
    grid, work = model.grid, steps * math.prod(model.state_shape)
    samples = min(MOST_SAMPLES, max(FEWEST_SAMPLES, SAMPLES_PER_WORK * work / (grid.ndim * max(1, len(probes)))))
    by_axis = (_missed(model, probe, axis, samples, speed) for probe in probes for axis in range(grid.ndim))
    found = chain.from_iterable(by_axis)
    if message := next(filter(None, grid.ranks.all(next(found, None))), None):
        alerts.warn(grid.ranks, message, alerts.GridWarning, cause="feature")


def _missed(model: Model, probe: Probe, axis: int, samples: float, speed: float) -> Iterator[str]:
    """Yield a message for each feature of the probe's fields that the grid misses along an axis."""
    grid, h = model.grid, model.grid.spacing[axis]
    nodes, (_, high) = [x.ravel() for x in grid.coords], grid.bounds[axis]
    cells = min(len(nodes[axis]), round((high - nodes[axis][0]) / h) - 1)  # a field need not be periodic
    if cells < 2:
        return
    lines = math.prod(grid.local_shape) // len(nodes[axis])
    fineness = int(min(FINEST, max(COARSEST if cells < LONG_LINE else 2, samples / (cells * lines))))
    across = max(3, int((samples / (cells * fineness)) ** (1 / max(1, grid.ndim - 1))))
    chosen = [np.unique(((np.arange(across) + 0.5) / across * len(x)).astype(int)) for x in nodes]
    axes = [x[indices] for x, indices in zip(nodes, chosen, strict=True)]
    axes[axis] = nodes[axis][0] + h * np.arange(cells * fineness + 1) / fineness
    for name, values in zip(probe.names, probing.off_grid(probe.function, np.ix_(*axes), *probe.time), strict=False):
        values = np.moveaxis(values, axis, -1)
        on_nodes = values[..., ::fineness]
        unseen = np.nan_to_num(_unseen(values, on_nodes, fineness), posinf=0)
        slowness = 1 / speed if name not in A_NAMES[: grid.ndim] else 1 / model.free.top_speed(axis)  # as A acts
        least = PHASE * model.delta / (h * slowness * model.energy_scale(name) * probe.amplitude or 1e-300)
        for _ in range(CANDIDATES):
            *line, cell = np.unravel_index(unseen.argmax(), unseen.shape)
            if unseen[(*line, cell)] <= least:
                break
            index = [int(indices[i]) for indices, i in zip(chosen[:axis] + chosen[axis + 1 :], line, strict=True)]
            index.insert(axis, int(cell) + 1)
            place = [x[0] + i * step for x, i, step in zip(nodes, index, grid.spacing, strict=True)]
            is_unchanged = _is_unchanged(probe, name, axis, index, on_nodes[tuple(line)])
            if is_unchanged and (width := _width_if_missed(model, probe, name, axis, place)):
                points = 2 ** math.ceil(math.log2(max(2, 4 * h / width))) * grid.shape[axis]
                where = ", ".join(f"{letter} = {x:.4g}" for letter, x in zip("xyz", place, strict=False))
                yield (
                    f"The grid misses a feature of {name} near {where}: it is about {width:.2g} wide along "
                    f"{'xyz'[axis]}, where the points lie {h:.3g} apart. Use more points on that axis, such as "
                    f"{points} for {grid.shape[axis]}, or widen the feature."
                )
            unseen[..., max(0, cell - PATCH) : cell + PATCH] = 0


def _unseen(values: np.ndarray, on_nodes: np.ndarray, fineness: int) -> np.ndarray:
    """Return the error of the grid's integral over each two cells, in units of a cell, beyond that of a step."""
    with np.errstate(invalid="ignore"):
        means = values[..., :-1].reshape(*values.shape[:-1], -1, fineness) @ np.full(fineness, 1 / fineness)
        rises = np.diff(on_nodes)
        errors = means - on_nodes[..., :-1] - rises * (fineness - 1) / (2 * fineness)
        return abs(errors[..., :-1] + errors[..., 1:]) - 0.5 * abs(rises[..., :-1] + rises[..., 1:])


def _is_unchanged(probe: Probe, name: str, axis: int, index: list[int], line: np.ndarray) -> bool:
    """Tell whether the function gives what the equation holds on this line of nodes. One that counts indices fails."""
    if (stored := sampled(probe.function, probe.names, *probe.time) if probe.time else probe.stored) is None:
        return True
    field = stored.get(name, np.zeros(()))
    held = np.moveaxis(np.broadcast_to(field, probe.function.grid.local_shape), axis, -1)[tuple(np.delete(index, axis))]
    return bool(np.allclose(held[: len(line)], line[: len(held)], rtol=1e-6, atol=1e-9 * abs(line).max()))


def _width_if_missed(model: Model, probe: Probe, name: str, axis: int, place: list[float]) -> float | None:
    """Return the width of the feature at a place, or None if the grid integrates it well enough."""
    grid, axes, every = model.grid, [], []
    for j, (x, h, (low, high)) in enumerate(zip(place, grid.spacing, grid.bounds, strict=True)):
        every.append(FINEST if j == axis else 2)
        before, after = min(PATCH, round((x - low) / h)), min(PATCH, round((high - x) / h) - 1)
        axes.append(x + h * np.arange(-before * every[j], after * every[j] + 1) / every[j])
    if not (parts := probing.off_grid(probe.function, np.ix_(*axes), *probe.time)):
        return None
    fine = np.nan_to_num(parts[probe.names.index(name)], posinf=0, neginf=0)
    coarse = fine[tuple(slice(None, None, n) for n in every)]
    fine, coarse = (np.moveaxis(values, axis, -1) for values in (fine, coarse))
    # The background is a constant, or the straight line between the patch's ends: whichever leaves less.
    level = np.median(coarse)
    flat = fine - level, coarse - level
    sloping = tuple(each - np.linspace(each[..., 0], each[..., -1], each.shape[-1], axis=-1) for each in (fine, coarse))
    sizes = [max(_mean(abs(each)) for each in rest) for rest in (flat, sloping)]
    fine, coarse = sloping if sizes[1] < sizes[0] else flat
    if abs(_mean(fine) - _mean(coarse)) <= MISMATCH * min(sizes):
        return None
    peaks = abs(fine).reshape(-1, fine.shape[-1])
    tallest = peaks[peaks.max(axis=1).argmax()] > peaks.max() / 2
    return float(tallest.sum() / max(1, np.count_nonzero(np.diff(tallest)) // 2) * grid.spacing[axis] / FINEST)


def _mean(lines: np.ndarray) -> float:
    return float(np.trapezoid(lines).mean() / (lines.shape[-1] - 1))
