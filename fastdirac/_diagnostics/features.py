"""Finds a feature of a field that falls between the grid's points, by asking the field's function.

Lines are sampled more finely than the grid, as many as the run can afford. Where one hides something, a
patch round the place is integrated both ways. A step or a curved edge passes: the grid only shifts it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._input import FieldFunction, FieldValues, Names, alerts, entry_count, sampled
from .._model import Formulas, Model
from .._running import Schedule
from .._spinor import A_NAMES

SAMPLES_PER_WORK, FEWEST_SAMPLES, MOST_SAMPLES = 0.002, 2**13, 2**20  # work is steps times numbers in a state
COARSEST, FINEST = 8, 64  # samples in a cell
LONG_LINE = 2**17  # cells, from which two samples in each must do
PHASE = 0.02  # that a wave gains in crossing a feature, from which it matters
PATCH, MISMATCH = 4, 0.5  # cells on either side, and the part of the integral there that the grid may get wrong
CANDIDATES = 3


class Probe(NamedTuple):
    names: Names
    function: FieldFunction
    time: tuple[float, ...]  # its leading argument, if it has one
    height: float  # of its envelope
    stored: FieldValues | None  # what it gave on the grid, if it may have changed since


def check_static(model: Model, steps: int, speed: float) -> None:
    formulas = [
        (model.fields.formulas, model.fields.static),
        *((s.formulas[0], s.static) for s in model.fields.sources if s.formulas),
    ]
    _check(model, [probe for found, stored in formulas for probe in _probes(model, found, stored, 1.0)], steps, speed)


def check_varying(model: Model, schedule: Schedule, steps: int, speed: float) -> None:
    """After the run: before it, a user's function may not be ready for a later time."""
    probes, times = [], np.linspace(schedule.start, schedule.end, 34)[1:-1]
    with suppress(Exception):  # a function need only suit the times that the steps ask for
        for source in model.fields.sources:
            if source.function:
                probes += [Probe(source.names, source.field_function, (t,), 1.0, None) for t in times[5::10].tolist()]
            elif any(source.formulas[1:]):
                heights = abs(source.heights(times)).max(axis=0)
                for found, (_, profile), height in zip(source.formulas[1:], source.terms, heights, strict=True):
                    probes += _probes(model, found, profile, height)
    _check(model, probes, steps, speed)


def _probes(model: Model, formulas: Formulas, stored: FieldValues, height: float) -> Iterator[Probe]:
    for names, function in formulas.items():
        yield Probe(names, FieldFunction(model.grid, "", function, entry_count(model.grid, names)), (), height, stored)


def _check(model: Model, probes: list[Probe], steps: int, speed: float) -> None:
    grid, work = model.grid, steps * math.prod(model.state_shape)
    samples = min(MOST_SAMPLES, max(FEWEST_SAMPLES, SAMPLES_PER_WORK * work / (grid.ndim * max(1, len(probes)))))
    found = (
        message
        for probe in probes
        for axis in range(grid.ndim)
        for message in _missed(model, probe, axis, samples, speed)
    )
    if message := next(filter(None, grid.ranks.all(next(found, None))), None):
        alerts.warn(grid.ranks, message, cause="feature")


def _missed(model: Model, probe: Probe, axis: int, samples: float, speed: float) -> Iterator[str]:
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
    for name, values in zip(probe.names, probe.function.off_grid(np.ix_(*axes), *probe.time) or (), strict=False):
        values = np.moveaxis(values, axis, -1)
        on_nodes = values[..., ::fineness]
        unseen = np.nan_to_num(_unseen(values, on_nodes, fineness), posinf=0)
        slowness = 1 / speed if name not in A_NAMES[: grid.ndim] else 1 / model.free.top_speed(axis)  # as A acts
        least = PHASE * model.delta / (h * slowness * model.fields.energy_scale(name) * probe.height or 1e-300)
        for _ in range(CANDIDATES):
            *line, cell = np.unravel_index(unseen.argmax(), unseen.shape)
            if unseen[(*line, cell)] <= least:
                break
            index = [int(indices[i]) for indices, i in zip(chosen[:axis] + chosen[axis + 1 :], line, strict=True)]
            index.insert(axis, int(cell) + 1)
            place = [x[0] + i * step for x, i, step in zip(nodes, index, grid.spacing, strict=True)]
            if _is_unchanged(probe, name, axis, index, on_nodes[tuple(line)]) and (
                width := _width_if_missed(model, probe, name, axis, place)
            ):
                points = 2 ** math.ceil(math.log2(max(2, 4 * h / width))) * grid.shape[axis]
                where = ", ".join(f"{letter} = {x:.4g}" for letter, x in zip("xyz", place, strict=False))
                yield (
                    f"The grid misses a feature of {name} near {where}: it is about {width:.2g} wide along "
                    f"{'xyz'[axis]}, where the points lie {h:.3g} apart. Use more points on that axis, such as "
                    f"{points} for {grid.shape[axis]}, or widen the feature."
                )
            unseen[..., max(0, cell - PATCH) : cell + PATCH] = 0


def _unseen(values: np.ndarray, on_nodes: np.ndarray, fineness: int) -> np.ndarray:
    """For each two cells, the error of the grid's integral in units of a cell, beyond what a step would cause."""
    with np.errstate(invalid="ignore"):
        means = values[..., :-1].reshape(*values.shape[:-1], -1, fineness) @ np.full(fineness, 1 / fineness)
        rises = np.diff(on_nodes)
        errors = means - on_nodes[..., :-1] - rises * (fineness - 1) / (2 * fineness)
        return np.asarray(abs(errors[..., :-1] + errors[..., 1:]) - 0.5 * abs(rises[..., :-1] + rises[..., 1:]))


def _is_unchanged(probe: Probe, name: str, axis: int, index: list[int], line: np.ndarray) -> bool:
    """Whether the function gives on this line of nodes what the equation holds. One that counts indices does not."""
    field = (probe.stored or {}).get(name, np.zeros(()))
    if probe.stored is None:
        field = sampled(probe.function, probe.names, *probe.time)[name]
    held = np.moveaxis(np.broadcast_to(field, probe.function.grid.local_shape), axis, -1)[tuple(np.delete(index, axis))]
    return bool(np.allclose(held[: len(line)], line[: len(held)], rtol=1e-6, atol=1e-9 * abs(line).max()))


def _width_if_missed(model: Model, probe: Probe, name: str, axis: int, place: list[float]) -> float | None:
    grid, axes, every = model.grid, [], []
    for j, (x, h, (low, high)) in enumerate(zip(place, grid.spacing, grid.bounds, strict=True)):
        every.append(FINEST if j == axis else 2)
        before, after = min(PATCH, round((x - low) / h)), min(PATCH, round((high - x) / h) - 1)
        axes.append(x + h * np.arange(-before * every[j], after * every[j] + 1) / every[j])
    if not (parts := probe.function.off_grid(np.ix_(*axes), *probe.time)):
        return None
    fine = np.nan_to_num(parts[probe.names.index(name)], posinf=0, neginf=0)
    coarse = fine[tuple(slice(None, None, n) for n in every)]
    fine, coarse = (np.moveaxis(values, axis, -1) for values in (fine, coarse))
    # The background is a constant, or the straight line between the patch's ends: whichever leaves less.
    level = np.median(coarse)
    flat = fine - level, coarse - level
    sloping = tuple(each - np.linspace(each[..., 0], each[..., -1], each.shape[-1], axis=-1) for each in (fine, coarse))
    size, (fine, coarse) = min(
        ((max(_mean(abs(each)) for each in rest), rest) for rest in (flat, sloping)), key=itemgetter(0)
    )
    if abs(_mean(fine) - _mean(coarse)) <= MISMATCH * size:
        return None
    peaks = abs(fine).reshape(-1, fine.shape[-1])
    tallest = peaks[peaks.max(axis=1).argmax()] > peaks.max() / 2
    return float(tallest.sum() / max(1, np.count_nonzero(np.diff(tallest)) // 2) * grid.spacing[axis] / FINEST)


def _mean(lines: np.ndarray) -> float:
    return float(np.trapezoid(lines).mean() / (lines.shape[-1] - 1))
