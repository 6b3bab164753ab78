"""Finds how fast the fields change. Two coarse runs that both step over a pulse would agree, and look right."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import probing
from .fields import Fields
from .probing import Signals

FOLLOWED = 0.1  # of a signal's range: how far it may stray from straight lines between samples
JUMP = 1e-3  # of a signal's range
INSTANT = 1e-9  # of the span


class Scan(NamedTuple):
    samples: int  # how many equal ones follow the potentials, their jumps aside
    roughest: float  # the time at which they are hardest to follow
    jump: float | None  # the time of one, if any is found


def scan_for_pulses(fields: Fields, start: float, end: float) -> Scan:
    ways = probing.ways_to_scan(fields, trial=start + (end - start) * np.array([0.4, 0.6]))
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
