"""Measures how far, how fast and how smoothly the fields change during a run, as its steps see them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._fields import DrivenSource, FunctionSource, Source, probing
from .._input import FieldValues
from .._running import Schedule

BLOCK, OVERLAP = 128, 8  # samples that are recorded before they are summed up, and that are kept for the next
FEWEST_POINTS, MOST_POINTS = 48, 400
OFF_BEAT = 0.4142  # of a step: the spacing of samples that the steps did not take
FINE_SAMPLES, EVALUATED_POINTS = 2**11, 2**20
WINDOWS, WINDOW_POINTS = 4, 2**14


class DriveSummary:
    """A summary of how some sampled signals, in units of energy, change with time."""

    def __init__(self) -> None:
        self.swing = self.slope = 0.0  # the largest range of a signal, and its fastest change
        self.roughness = 0.0  # the integral over time of how far a sample strays from a cubic through its neighbours
        self.peak, self.peak_time = -1.0, 0.0

    def add(self, times: np.ndarray, values: np.ndarray, weight: float = 1.0, stride: int = 1) -> None:
        """Take in a row of `values` for each of the rising `times`. Neighbours are `stride` rows apart."""
        sizes = abs(values).max(axis=1)
        if sizes.max() > self.peak:
            self.peak, self.peak_time = float(sizes.max()), float(times[sizes.argmax()])
        self.swing = max(self.swing, float(np.ptp(values, axis=0).max()))
        if (count := len(times) - 4 * stride) < 1:
            return
        for reach in range(stride, 5 * stride, stride):  # divided differences
            values = (values[stride:] - values[:-stride]) / (times[reach:] - times[:-reach])[:, None]
            self.slope = max(self.slope, float(abs(values).max())) if reach == stride else self.slope
        gaps = [abs(times[2 * stride :][:count] - times[i * stride :][:count]) for i in (0, 1, 3, 4)]
        strays = abs(values).max(axis=1) * math.prod(gaps)
        self.roughness += weight / stride * float((strays * np.minimum(gaps[1], gaps[2])).sum())

    def join(self, other: "DriveSummary") -> None:
        self.peak, self.peak_time = max((self.peak, self.peak_time), (other.peak, other.peak_time))
        self.swing, self.slope = max(self.swing, other.swing), max(self.slope, other.slope)
        self.roughness = max(self.roughness, other.roughness)


class DriveRecorder:
    """A recorder of how one source changes in a run with steps of `dt`. `scale` makes its values energies.

    It notes, at some points, those values of a `TimeDependent` that the steps need anyway.
    """

    def __init__(self, source: Source, scale: float, dt: float) -> None:
        self.source, self._scale, self._dt, self._recorded = source, scale, dt, DriveSummary()
        shape = source.grid.local_shape
        count = math.prod(shape) // (8 if len(shape) == 1 else 48)
        self._points = probing.scattered_points(shape, min(MOST_POINTS, max(FEWEST_POINTS, count)))
        self._indices: dict[tuple[int, ...], np.ndarray] = {}
        self._times: list[float] = []
        self._rows: list[list[np.ndarray]] = []
        if isinstance(source, FunctionSource):
            source.listeners.append(self._record)

    def summary(self, schedule: Schedule) -> DriveSummary:
        """Return the summary after the run. It also looks between the times that the steps used."""
        source, scale, (low, high) = self.source, self._scale, sorted((schedule.start, schedule.end))
        spacing, summary = OFF_BEAT * min(self._dt, (high - low) / 8), self._recorded

        def scan(values_at: Callable[[np.ndarray], Any], samples: int) -> None:
            summary.join(_scanned(values_at, scale, low, high, spacing, samples))

        with probing.tolerating_failure(source.grid.ranks):
            if isinstance(source, DrivenSource):
                sizes = [max(max(f.max(), -f.min()) for f in profile.values.values()) for profile in source.profiles]
                scan(lambda times: probing.amplitudes_at(source, times) * sizes, FINE_SAMPLES)
            elif isinstance(source, FunctionSource):
                source.listeners.remove(self._record)
                self._flush()
                summary.join(_in_windows(source, low, high, spacing, scale))
                affordable = min(FINE_SAMPLES // 2, EVALUATED_POINTS // math.prod(source.grid.shape))
                if not source.grid.ranks.max(probing.at_some_points(source, low + spacing * np.arange(1, 3)) is None):
                    scan(partial(probing.at_some_points, source), FINE_SAMPLES)
                elif affordable * spacing > high - low:
                    scan(lambda times: list(map(self._picked, probing.values_at(source, times.tolist()))), affordable)
        return summary

    def _record(self, t: float, fields: FieldValues) -> None:
        self._times.append(t)
        self._rows.append(self._picked(fields))
        if len(self._times) == BLOCK:
            self._flush()

    def _picked(self, fields: FieldValues) -> list[np.ndarray]:
        rows = []
        for field in fields.values():
            if (indices := self._indices.get(field.shape)) is None:
                indices = self._indices[field.shape] = np.ravel_multi_index(self._points, field.shape, mode="clip")
            rows.append(field.take(indices))
        return rows

    def _flush(self) -> None:
        if self._times:
            order = np.argsort(times := np.array(self._times))
            order = order[np.diff(times[order], prepend=-np.inf) > 0.02 * self._dt]
            self._recorded.add(times[order], self._scale * np.array(self._rows).reshape(len(times), -1)[order])
        del self._times[:-OVERLAP], self._rows[:-OVERLAP]


def _in_windows(source: FunctionSource, low: float, high: float, spacing: float, scale: float) -> DriveSummary:
    """Sum up a few short series of whole fields, which find a fast drive however small its spot."""
    summary, windows = DriveSummary(), min(WINDOWS, 1 + int((high - low) / spacing) // 400)
    stride = math.prod(source.grid.local_shape) // WINDOW_POINTS | 1
    for start in low + (high - low - 4 * spacing) * (np.arange(windows) + 0.47) / windows:
        times, rows = start + spacing * np.array([0, 1.1, 1.93, 3.17, 4]), []
        for fields in probing.values_at(source, times.tolist()):
            rows.append([np.broadcast_to(field, source.grid.local_shape).flat[::stride] for field in fields.values()])
        if len(rows) == len(times):
            summary.add(times, scale * np.reshape(rows, (5, -1)), weight=(high - low) / (windows * spacing))
    return summary


def _scanned(
    signals: Callable[[np.ndarray], Any], scale: float, low: float, high: float, spacing: float, least: int
) -> DriveSummary:
    """Sum up signals as steps of `spacing` see them from any start. About `least` samples find a short pulse."""
    stride, summary = max(1, int(least * spacing / (high - low))), DriveSummary()
    count = stride * (high - low) / spacing
    for first in range(0, int(count), block := 2**13):
        indices = np.arange(max(0, first - 4 * stride), min(first + block, int(count)))
        times = low + (high - low) * (indices + 0.5) / count
        jitter = 0.15 * spacing * np.sin(2.4 * (times - low) / spacing)  # out of step with any drive
        times = np.clip(times + jitter, low, high)
        summary.add(times, scale * np.reshape(signals(times), (len(times), -1)), stride=stride)
    return summary
