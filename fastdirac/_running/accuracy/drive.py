"""The time-dependent fields during one run: their limits at its ends, and how well its steps follow them."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from ..._model.equation import Dirac
from ..._model.fields import Fields, Source
from ..._model.probes import at_some_points, scattered_points
from ..schedule import Schedule
from .slopes import as_energy

END_JUMP = 1e-10  # the phase that a jump at an end would give over the whole run, from which it counts
BLOCK, OVERLAP = 128, 8  # samples that are recorded before they are summed up, and that are kept for the next
FEWEST_POINTS, MOST_POINTS = 48, 400
OFF_BEAT = 0.4142  # of a step: the spacing of samples that the steps did not take
FINE_SAMPLES, EVALUATED_POINTS = 2**11, 2**20
WINDOWS, WINDOW_POINTS = 4, 2**14


def for_run(eq: Dirac, schedule: Schedule) -> Dirac:
    """`eq` with sources that know the run's span."""
    if not eq._sources:
        return eq
    bounded = copy(eq)
    vars(bounded)["_sources"] = [BoundedSource(source, eq, schedule) for source in eq._sources]
    return bounded


class BoundedSource(Source):
    """Where a field is switched at an end of the run, as `t > 0` is, the value from inside the run counts."""

    def __init__(self, source: Source, eq: Dirac, schedule: Schedule) -> None:
        vars(self).update(vars(source))
        self._plain, self._low, self._high = source, *sorted((schedule.start, schedule.end))
        self._nudge = min(abs(schedule.span) / 4, 8 * math.ulp(abs(self._low) + abs(self._high)))
        self._least_jump = END_JUMP * eq.delta / (abs(schedule.span) or 1.0) / as_energy(eq, self.names[0])
        self._jumps: dict[float, bool] = {}
        self.recording: Recording | None = None

    def inside(self, t: float) -> float:
        if self._low < t < self._high:
            return t
        end, inner = (self._low, self._low + self._nudge) if t <= self._low else (self._high, self._high - self._nudge)
        if end not in self._jumps:
            self._jumps[end] = self._jumps_at(end, inner)
        return inner if self._jumps[end] else t

    def at(self, t: float) -> Fields:
        return self._plain.at(self.inside(t))

    def envelopes(self, t: float) -> list[float]:
        return self._plain.envelopes(self.inside(t))

    def sample(self, t: float) -> Fields:
        fields = self._plain.at(self.inside(t))
        if self.recording:
            self.recording.add(t, fields)
        return fields

    def _jumps_at(self, end: float, inner: float) -> bool:
        """A field that only changes fast does so over the next instant too."""
        if not self.function and self._plain.envelopes(end) == self._plain.envelopes(inner):
            return False
        outside, inside, further = (self._plain.at(t) for t in (end, inner, 2 * inner - end))
        return any(
            abs(outside[name] - inside[name]).max()
            > self._least_jump + 100 * abs(further[name] - inside[name]).max() + 1e-12 * abs(inside[name]).max()
            for name in self.names
        )


class Course:
    """What samples of some signals, in units of energy, show of their course."""

    def __init__(self) -> None:
        self.swing = self.slope = 0.0  # the largest range of a signal, and its fastest change
        self.roughness = 0.0  # the integral over time of how far a sample strays from a cubic through its neighbours
        self.peak, self.peak_time = -1.0, 0.0

    def add(self, times: np.ndarray, values: np.ndarray, weight: float = 1.0, stride: int = 1) -> None:
        """A row of `values` for each of the rising `times`. Neighbours are `stride` rows apart."""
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

    def join(self, other: "Course") -> None:
        self.peak, self.peak_time = max((self.peak, self.peak_time), (other.peak, other.peak_time))
        self.swing, self.slope = max(self.swing, other.swing), max(self.slope, other.slope)
        self.roughness = max(self.roughness, other.roughness)


class Recording:
    """The course of a `TimeDependent` at some points, from the values that the steps need anyway."""

    def __init__(self, eq: Dirac, source: Source, dt: float) -> None:
        self.course, self._dt, self._scale = Course(), dt, as_energy(eq, source.names[0])
        shape = eq.grid.local_shape
        count = math.prod(shape) // (8 if len(shape) == 1 else 48)
        self._points = scattered_points(shape, min(MOST_POINTS, max(FEWEST_POINTS, count)))
        self._indices: dict[tuple[int, ...], np.ndarray] = {}
        self._times: list[float] = []
        self._rows: list[list[np.ndarray]] = []

    def add(self, t: float, fields: Fields) -> None:
        self._times.append(t)
        self._rows.append(self.picked(fields))
        if len(self._times) == BLOCK:
            self.flush()

    def picked(self, fields: Fields) -> list[np.ndarray]:
        rows = []
        for field in fields.values():
            if (indices := self._indices.get(field.shape)) is None:
                indices = self._indices[field.shape] = np.ravel_multi_index(self._points, field.shape, mode="clip")
            rows.append(field.take(indices))
        return rows

    def flush(self) -> None:
        if self._times:
            order = np.argsort(times := np.array(self._times))
            order = order[np.diff(times[order], prepend=-np.inf) > 0.02 * self._dt]
            self.course.add(times[order], self._scale * np.array(self._rows).reshape(len(times), -1)[order])
        del self._times[:-OVERLAP], self._rows[:-OVERLAP]


def course_of(eq: Dirac, source: BoundedSource, schedule: Schedule, dt: float) -> Course:
    """After a run with steps of `dt`. It also looks between the times that the steps used."""
    (low, high), scale, course = sorted((schedule.start, schedule.end)), as_energy(eq, source.names[0]), Course()
    spacing = OFF_BEAT * min(dt, (high - low) / 8)
    recording, source.recording = source.recording, None
    with suppress(Exception):  # a function need only suit the times that the steps ask for
        if not recording:
            sizes = [max(max(f.max(), -f.min()) for f in profile.values()) for _, profile in source.terms]
            return _scanned(lambda times: scale * source.heights(times) * sizes, low, high, spacing, FINE_SAMPLES)
        recording.flush()
        course = recording.course

        def evaluated(times: np.ndarray) -> np.ndarray:
            return scale * np.reshape([recording.picked(source.at(t)) for t in times.tolist()], (len(times), -1))

        def in_one_call(times: np.ndarray) -> np.ndarray:
            return scale * np.reshape(at_some_points(source, times), (len(times), -1))  # type: ignore[arg-type]

        affordable = min(FINE_SAMPLES // 2, EVALUATED_POINTS // math.prod(eq.grid.shape))
        course.join(_in_windows(source, low, high, spacing, scale))
        if at_some_points(source, low + spacing * np.arange(1, 3)) is not None:
            course.join(_scanned(in_one_call, low, high, spacing, FINE_SAMPLES))
        elif affordable * spacing > high - low:
            course.join(_scanned(evaluated, low, high, spacing, affordable))
    return course


def _in_windows(source: Source, low: float, high: float, spacing: float, scale: float) -> Course:
    """A few short series of whole fields, which find a fast drive however small its spot."""
    course, windows = Course(), min(WINDOWS, 1 + int((high - low) / spacing) // 400)
    stride = math.prod(source.grid.local_shape) // WINDOW_POINTS | 1
    for start in low + (high - low - 4 * spacing) * (np.arange(windows) + 0.47) / windows:
        times, rows = start + spacing * np.array([0, 1.1, 1.93, 3.17, 4]), []
        for t in times.tolist():
            fields = source.at(t).values()
            rows.append([np.broadcast_to(field, source.grid.local_shape).flat[::stride] for field in fields])
        course.add(times, scale * np.reshape(rows, (5, -1)), weight=(high - low) / (windows * spacing))
    return course


def _scanned(
    signals: Callable[[np.ndarray], np.ndarray], low: float, high: float, spacing: float, least: int
) -> Course:
    """As steps of `spacing` see it, whenever they start. About `least` samples find a pulse between them."""
    stride, course = max(1, int(least * spacing / (high - low))), Course()
    count = stride * (high - low) / spacing
    for first in range(0, int(count), block := 2**13):
        times = (
            low + (high - low) * (np.arange(max(0, first - 4 * stride), min(first + block, int(count))) + 0.5) / count
        )
        times = np.clip(
            times + 0.15 * spacing * np.sin(2.4 * (times - low) / spacing), low, high
        )  # out of step with any drive
        course.add(times, signals(times), stride=stride)
    return course
