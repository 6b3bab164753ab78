"""The *probes*, which learn how users' functions behave at times and places that the steps do not ask for.

A probe may fail, since a function need only suit the steps' own times. One that draws random numbers is spared those
that a run can do without. *Signals* are a few numbers that stand for the fields at one time.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from .._domain import Ranks, pattern
from .._input import AccuracyWarning, FieldFunction, FieldValues, RandomDraws, Traced, Usage, traced, untraced
from .fields import Fields
from .sources import DrivenSource, FunctionSource, Source, append_amplitudes

MOST_TIMES, FEWEST_TIMES, SCANNED_POINTS, CHEAP_POINTS = 4096, 64, 2**25, 2**20
BLOCK_POINTS = 2**14  # of several times, that are summed at once
MANY_TIMES, SOME_POINTS = 2**17, 32

Signals: TypeAlias = Callable[[np.ndarray], np.ndarray]  # from times to a row of signals for each

FOLLOWED = 0.1  # of a signal's range: how far it may stray from straight lines between samples
JUMP = 1e-3  # of a signal's range
INSTANT = 1e-9  # of the span


@contextmanager
def tolerating_failure(ranks: Ranks) -> Iterator[list[Exception]]:
    """End the block on all ranks if a probe fails on any, and put the failure in the list that is yielded."""
    failures: list[Exception] = []
    try:
        with np.errstate(all="ignore"), ranks.together():
            yield failures
    except AccuracyWarning:
        raise
    except Exception as failure:
        failures.append(failure)


def may_be_called(source: FunctionSource, times: Sequence[float]) -> bool:
    """Tell whether all ranks may probe a function together at these times."""
    return not any(source.grid.ranks.max(source.function.draws_random_numbers(t)) for t in times)


def draws_random_numbers(fields: Fields, t: float) -> bool:
    """Tell whether further calls of the fields' functions or envelopes would change what a run's own calls give."""
    draws = [RandomDraws(envelope).happen(t) for source in fields.driven for envelope in source.envelopes]
    return bool(fields.grid.ranks.max(any(draws))) or not all(may_be_called(each, [t]) for each in fields.functions)


def values_at(source: FunctionSource, times: Sequence[float]) -> Iterator[FieldValues]:
    """Yield a function's fields at those of these times that it takes."""
    for t in times:
        with tolerating_failure(source.grid.ranks) as failures:
            values = source.at(t)
        if not failures:
            yield values


def off_grid(function: FieldFunction, points: Sequence[np.ndarray], *time: float) -> list[np.ndarray]:
    """Return a function's fields at other points than the grid's, or none if this rank cannot have them alone."""
    with tolerating_failure(Ranks()):
        if not (function.may_communicate or function.draws_random_numbers(*time)):
            return function.off_grid(points, *time)
    return []


def amplitudes_at(source: DrivenSource, times: np.ndarray) -> np.ndarray:
    """Return the values of the envelopes, in a row for each time."""
    columns = [column for envelope in source.envelopes if (column := _in_one_call(envelope, times)) is not None]
    return np.column_stack(columns) if len(columns) == len(source.envelopes) else _signals(source, times)


def at_some_points(source: FunctionSource, times: np.ndarray) -> np.ndarray | None:
    """Return a function's values by time, point and component, if one call on one rank gives them."""
    if source.function.may_communicate or source.function.draws_random_numbers(float(times[0])):
        return None
    points = scattered_points(source.grid.shape, SOME_POINTS)
    coords = (axis[indices] for axis, indices in zip(source.grid.axes(), points, strict=True))
    return _in_one_call(source.function.function, times[:, None], *coords)


def scattered_points(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, ...]:
    """Return the indices of points that cover a box evenly, the first at its centre, and keep time with no lattice."""
    strides = np.sqrt([2, 3, 5])[: len(shape), None]
    return tuple((((0.5 + strides * np.arange(count)) % 1) * np.array(shape)[:, None]).astype(int))


def signals(fields: Fields, times: np.ndarray) -> np.ndarray:
    """Return the envelopes, and three moments of each other varying field. Stored runs count on these very sums."""
    return np.hstack([_signals(source, times) for source in fields.sources])


def affordable_times(fields: Fields) -> int:
    """Return the number of times at which `signals` may be asked for."""
    affordable = max(FEWEST_TIMES, SCANNED_POINTS // math.prod(fields.grid.shape))
    return min(MOST_TIMES, affordable) if fields.functions else MOST_TIMES


def _ways_to_scan(fields: Fields, trial: np.ndarray, steps: float) -> Iterator[tuple[Signals, int]]:
    """Yield signals that between them show all sources, and the number of times that each can be afforded at.

    That is very large for functions that take an array of times, such as the `trial`. It is a small part of the cost
    of so many `steps`, or of a few milliseconds.
    """
    ranks = fields.grid.ranks

    def times(per_step: float, fewest: int, most: int) -> int:
        return int(min(most, max(fewest, per_step * steps)))

    for source in fields.summands:
        if isinstance(source, DrivenSource) and source.envelopes:
            needs_numbers = ranks.max(any(_in_one_call(envelope, trial) is None for envelope in source.envelopes))
            count = times(1, MOST_TIMES // 2, 4 * MOST_TIMES) if needs_numbers else times(16, MOST_TIMES, MANY_TIMES)
            yield partial(_in_blocks, ranks, 2**15, partial(amplitudes_at, source)), count
        elif isinstance(source, FunctionSource):
            fewest = max(FEWEST_TIMES // 2, min(MOST_TIMES // 4, CHEAP_POINTS // math.prod(fields.grid.shape)))
            if not ranks.max(at_some_points(source, trial) is None):
                fewest = FEWEST_TIMES // 2
                yield (
                    partial(_in_blocks, ranks, 2**12, partial(_summed, source)),
                    times(4, MOST_TIMES // 2, MANY_TIMES // 4),
                )
            yield partial(_signals, source), times(1 / 6, fewest, affordable_times(fields))


def _in_blocks(ranks: Ranks, size: int, signals: Signals, times: np.ndarray) -> np.ndarray:
    ranks.check_in()
    return ranks.first(np.concatenate([signals(block) for block in np.array_split(times, len(times) // size + 1)]))


def _summed(source: FunctionSource, times: np.ndarray) -> np.ndarray:
    if (values := at_some_points(source, times)) is None:  # not finite, say: let the usual way name the cause
        return np.array([[field.sum() for field in source.at(t).values()] for t in times.tolist()])
    return np.einsum("tpc,p->tc", values, 1.5 + pattern(np.arange(SOME_POINTS), 1.0))


def _signals(source: Source, times: np.ndarray) -> np.ndarray:
    grid = source.grid
    if isinstance(source, DrivenSource):
        append_amplitudes([source], times.tolist(), amplitudes := list[float]())
        return np.reshape(amplitudes, (len(times), -1))
    grid.ranks.check_in()
    indices = grid.mesh([np.arange(n) for n in grid.shape])
    weights = np.asarray(math.prod(1.5 + pattern(index, 1.0) for index in indices))
    blocks = np.array_split(times, math.ceil(len(times) / max(1, BLOCK_POINTS // weights.size)))
    return grid.ranks.sum(np.concatenate([_moments(source, block, weights) for block in blocks]))


def _moments(source: Source, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a row for each time, with three weighted sums for each field."""
    values = np.empty((len(times), len(source.names), *weights.shape))
    for row, t in zip(values, times.tolist(), strict=True):
        for i, field in enumerate(source.at(t).values()):
            row[i] = field
    weighted, points = values * weights, tuple(range(2, values.ndim))
    sums = [weighted.sum(points), (weighted * weights).sum(points), (weighted * values).sum(points)]
    return np.stack(sums, axis=-1).reshape(len(times), -1)


def _in_one_call(function: Callable[..., object], *points: np.ndarray) -> np.ndarray | None:
    """Return the finite, real results at all the points, with their components last, if one call surely gives them."""
    usage = Usage(np.broadcast(*points).shape)
    with np.errstate(all="ignore"), suppress(Exception):
        result = function(*(traced(x.copy(), usage) for x in points))
        parts = result if isinstance(result, list | tuple) else [result]
        if usage.pointwise and not usage.truncated and all(isinstance(x, Traced | float | int) for x in parts):
            values = np.stack([np.broadcast_to(x, usage.shape) for x in untraced(parts, [])], axis=-1)
            return values.astype(float) if np.isrealobj(values) and np.isfinite(values).all() else None
    return None


class Scan(NamedTuple):
    samples: int  # how many equal ones follow the potentials, their jumps aside
    roughest: float  # the time at which they are hardest to follow
    jump: float | None  # the time of one, if any is found


def scan_for_pulses(fields: Fields, start: float, end: float, steps: float = math.inf) -> Scan:
    """Find how fast the fields change. Two coarse runs that both step over a pulse would agree, and look right.

    If the run's `steps` are given, the scan costs little beside them.
    """
    ways = _ways_to_scan(fields, start + (end - start) * np.array([0.4, 0.6]), steps)
    scans = [_scan(signals, start, end, count) for signals, count in ways]
    jump = next((each.jump for each in scans if each.jump is not None), None)
    return max(scans, key=lambda each: each.samples)._replace(jump=jump)


def _scan(signals: Signals, start: float, end: float, count: int) -> Scan:
    count = 1 << (count.bit_length() - 1)
    times = np.linspace(start, end, count + 1)
    times[[0, -1]] += INSTANT * (end - start) * np.array([1e-3, -1e-3])  # a jump at an end does no harm
    values = np.ascontiguousarray(signals(times).T)  # NumPy is slow along a short last axis
    low, high = values.min(axis=1), values.max(axis=1)
    ranges = np.maximum(high - low, 1e-9 * np.maximum(high, -low)) + 1e-300
    values /= ranges[:, None]
    curvature = np.diff(values, 2)
    rough, least_bend = int(abs(np.diff(curvature)).max(axis=0).argmax()), max(curvature.max(), -curvature.min())
    # No signal bends more than four times as much over twice the stride, so a smooth one can be thinned out.
    while 64 * least_bend < JUMP and count > 256:
        values, count, least_bend = values[:, ::2], count // 2, 4 * least_bend
    strides = 2 ** np.arange(count.bit_length() - 4)
    bends = [abs(values[:, 2 * s :] - 2 * values[:, s:-s] + values[:, : -2 * s]).max() for s in strides]
    # A smooth signal bends four times as much, and a kink twice. A pulse bends no more.
    lost = [now > 2 * FOLLOWED or (now > JUMP and later < 1.4 * now) for now, later in pairwise(bends)]
    samples = count // int(strides[lost.index(True)] if any(lost) else strides[-1])
    finer, roughest, jumps = _close_in(signals, times[rough], times[rough + 3], ranges, end - start)
    return Scan(16, roughest, roughest) if jumps else Scan(max(samples, finer), roughest, None)


def _close_in(signals: Signals, low: float, high: float, ranges: np.ndarray, span: float) -> tuple[int, float, bool]:
    """Close in on the roughest place, and return the samples that it needs, its time, and whether it is a jump.

    A smooth change fades as its interval shrinks, and a jump stays. The scan may have seen only a pulse's tail.
    """
    samples = 0
    while True:
        times, spacing = np.linspace(low, high, 9, retstep=True)
        values = signals(times)
        ranges = np.maximum(ranges, np.ptp(values, axis=0))
        bends = abs(np.diff(values / ranges, 2, axis=0)).max(axis=1)
        low, middle, high = times[bends.argmax() :][:3]
        if bends.max() < JUMP or abs(spacing) < max(INSTANT * abs(span), 64 * math.ulp(middle)):
            return samples, float(middle), bool(bends.max() >= JUMP)
        if bends.max() > 2 * FOLLOWED:
            samples = math.ceil(2 * span / spacing)
