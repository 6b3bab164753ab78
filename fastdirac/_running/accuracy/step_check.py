"""Notices a step that is too long.

A pessimistic bound clears most runs. The others are repeated with another step, and only a measured
difference gives a warning.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._model import alerts, closures
from ..._model.equation import Dirac
from ..._model.grid import abs_squared
from ..._model.schemes import Scheme
from ..journey import Journey, Method
from . import pulse_scan
from .drive import BoundedSource, Course, Recording, course_of
from .step_bound import ROUGH, Motion, StepBound
from .watch import Watch

CLEARED, TOO_LONG = 0.03, 0.02  # a bound that needs no proof, and an error that gets a warning
HOPELESS = 0.5  # an error that needs no second opinion
LONGER, SHORTER, SHORTEST = 2.31, 0.476, 0.293  # no simple fractions, which would share resonances
FEWEST_STEPS = 48  # for a run with longer steps to tell anything
RESONANT = 10  # times the error of longer steps
MILESTONES, SAMPLE, WIDEST_STRIDE = 6, 2**12, 101
REMNANT = 0.3  # of the initial norm: what an absorber leaves is not weighed against less

Samples = dict[float, np.ndarray]  # of the state, by time


class StepCheck:
    """Made before the journey sets out, and told of its stops. `verdict` warns at its end."""

    def __init__(self, journey: Journey, scheme: Scheme, psi0: Any, watch: Watch, options: Mapping[str, Any]) -> None:
        self.eq, self.schedule, self.scheme, self.dt = journey.eq, journey.schedule, scheme, journey.longest_step
        self._journey, self._psi0, self._watch, self._options = journey, psi0, watch, options
        self._highest_v = _highest_v(self.eq, journey.psi, journey.t, self.dt)
        self._sources = [source for source in self.eq._sources if isinstance(source, BoundedSource)]
        for source in self._sources:
            source.recording = Recording(self.eq, source, self.dt) if source.function else None
        inner = [
            t for t in self.schedule.times.tolist() if abs(t - journey.t) >= 8 * self.dt <= abs(t - self.schedule.end)
        ]
        self._milestones, self._samples = set(inner[:: math.ceil(len(inner) / MILESTONES) or 1]), Samples()
        # From the whole grid, so that all ranks reach the same verdict.
        self._stride = min(WIDEST_STRIDE, self.eq.components * math.prod(self.eq.grid.shape) // SAMPLE | 1)
        self._first = journey.psi.ravel()[:: self._stride].copy() if journey.steps == 0 else None
        functions = filter(callable, psi0 if isinstance(psi0, list | tuple) else [psi0])
        if journey.steps == 0 and any(map(closures.draws_random_numbers, functions)):
            self._psi0 = journey.psi.copy()
        watch.doubts = self._doubts_so_far

    def at_stop(self, psi: np.ndarray, t: float) -> None:
        if t in self._milestones:
            self._samples[t] = psi.ravel()[:: self._stride].copy()

    def verdict(self, progress: bool | None) -> None:
        """Give the step's warning if it is at fault, and otherwise those that the watch held back."""
        eq, ranks, drive, times = self.eq, self.eq.grid._ranks, Course(), []
        for source in self._sources:
            course = course_of(eq, source, self.schedule, self.dt)
            peak, time = max(ranks.all((course.peak, course.peak_time)))
            course.swing, course.slope, course.roughness = ranks.max([course.swing, course.slope, course.roughness])
            drive.join(course)
            times.append(time if peak >= 0 else self.schedule.start)
        bound = self._bound([*dict.fromkeys(times)] or [self.schedule.start], drive)
        roughness = ROUGH * drive.roughness / eq.delta
        legs = [leg for leg in self._journey.legs if leg.steps]
        resonant = sum(leg.steps for leg in legs if leg.steps > 8 and bound.resonates(abs(leg.dt))) >= FEWEST_STEPS
        if resonant or bound.error(self.dt) + roughness > CLEARED:
            scan = None
            with suppress(Exception):  # a function need only suit the times that the steps ask for
                scan = pulse_scan.scan(eq, self.schedule) if roughness > CLEARED / 2 else None
            if fault := self._fault(bound, scan, resonant, progress):
                self._watch.held.clear()  # a wrong state says nothing of the grid or the box
                alerts.warn_together(ranks, f"{fault} {self._advice(bound, roughness, scan)}")

    def _doubts_so_far(self, t: float) -> bool:
        return self._bound([t], Course()).error(self.dt) > CLEARED

    def _bound(self, times: list[float], drive: Course) -> StepBound:
        motion = Motion(math.hypot(*self._watch.fronts), self._watch.concentration, self._highest_v)
        bound = StepBound(self.eq, self.scheme, abs(self.schedule.span), motion, drive)
        for t in times:
            bound.include(self.eq.potentials(t))
        return bound

    def _fault(
        self, bound: StepBound, scan: pulse_scan.Scan | None, resonant: bool, progress: bool | None
    ) -> str | None:
        """What runs with other steps show to be wrong, if anything."""
        dt, held, longer = f"dt = {self.dt:.6g}", self._watch.held, None
        alerts.dismiss("commutator")  # the user did not choose the steps that follow
        if abs(self.schedule.span) >= FEWEST_STEPS * self.dt:
            with suppress(Exception):  # then the shorter steps decide
                longer = self._trial(bound, LONGER, scan, None, progress)
        coarse_gap = self._gap(longer, self._own) if longer else math.inf
        if coarse_gap < TOO_LONG and not (resonant or held or bound.is_erratic(self.dt)):
            return None
        for ratio in (SHORTER, SHORTEST):
            rehearsal = self._watch.rehearsal() if held else None
            try:
                shorter = self._trial(bound, ratio, scan, rehearsal, progress)
            except Exception as failure:
                return f"{dt} may be too long, and the run could not be repeated to find out: {failure}"
            error = self._gap(shorter, self._own) / (1 - ratio ** min(2, self.scheme.order))
            by_chance = bound.is_erratic(self.dt) and error < TOO_LONG < coarse_gap
            trial_may_resonate = max(TOO_LONG, coarse_gap / 2) < error < HOPELESS
            if not (by_chance or trial_may_resonate):
                break
        if resonant and longer and error > max(1e-9, RESONANT * self._gap(longer, shorter)):
            return (
                f"{dt} is in resonance with the rest energy: 2ν dt/(δε²) is nearly a multiple of 2π, so the errors of "
                f"all steps add up, to about {error:.1e} of the state."
            )
        too_long = f"{dt} is too long for {self.scheme.name} here:"
        if error > TOO_LONG:
            return f"{too_long} the error in time is about {min(error, 1):.0%} of the state."
        return (
            f"{too_long} it scatters the state, as shorter steps do not." if rehearsal and not rehearsal.held else None
        )

    @property
    def _own(self) -> Samples:
        return self._samples | {self.schedule.end: self._journey.psi.ravel()[:: self._stride]}

    def _trial(
        self,
        bound: StepBound,
        ratio: float,
        scan: pulse_scan.Scan | None,
        watch: Watch | None,
        progress: bool | None,
    ) -> Samples:
        eq, span, stops = self.eq, self.schedule.span, set(self._samples)
        if scan and (spacing := min(abs(span) / scan.samples, self.dt / 16)):  # resolve what the steps may have missed
            widening = 24 * spacing + self.dt * np.array([0.25, 0.5, 1, 1.5, 2, 3, 4])  # S4 and S4p read beyond a step
            around = scan.roughest + np.concatenate([-widening, spacing * np.arange(-24, 25), widening])
            stops |= {t for t in around.tolist() if 0 < (t - self.schedule.start) / span < 1}
        schedule = replace(self.schedule, times=np.array(sorted(stops, reverse=span < 0)))
        steps = [ratio * self.dt * detuned for detuned in (1, 0.957, 1.039)]
        dt = min(steps, key=lambda dt: any(bound.resonates(abs(leg.dt)) for leg in schedule.legs(dt) if leg.steps))
        eq.grid._ranks.require_memory(4 * eq._state_bytes, "A second run", "Compare with another dt yourself.")
        psi = eq.state(self._psi0)
        if eq.grid._ranks.max(
            self._first is not None and not np.array_equal(psi.ravel()[:: self._stride], self._first)
        ):
            raise ValueError("psi0 now gives another state: pass it as an array.")
        samples = Samples()

        def keep(psi: np.ndarray, t: float) -> None:
            if t in self._samples:
                samples[t] = psi.ravel()[:: self._stride].copy()

        trial = Journey(eq, psi, schedule, Method(self.scheme, dt), self._options)
        trial.travel(watch, progress, at_stop=keep, label="checking dt")
        if watch:
            watch.look(psi, schedule.end)
        return samples | {schedule.end: psi.ravel()[:: self._stride].copy()}

    def _gap(self, ours: Samples, theirs: Samples) -> float:
        grid, least = self.eq.grid, REMNANT**2 * self._watch.initial_probability / self._stride
        gaps = (
            grid._sum_of_squares(ours[t] - theirs[t]) / (max(grid._sum_of_squares(theirs[t]), least) or 1) for t in ours
        )
        return math.sqrt(max(gaps))

    def _advice(self, bound: StepBound, roughness: float, scan: pulse_scan.Scan | None) -> str:
        """The longest round step that the bound clears."""
        span, jumps = abs(self.schedule.span), bool(scan and scan.jump is not None)
        longest = span / scan.samples if scan else math.inf
        for dt in _round_steps(below=self.dt * 0.7):
            actual = max(abs(leg.dt) for leg in self.schedule.legs(dt) if leg.steps)
            drive = roughness * (actual / self.dt) ** (1 if jumps else 4)
            if actual <= longest and bound.error(actual) + drive < CLEARED / 3 and not bound.resonates(actual):
                return f"Use dt={dt:g}" + ("." if jumps else ", or tol=1e-3 in its place.")
        return "Use tol=1e-3 in its place."


def _round_steps(below: float) -> Iterator[float]:
    top = math.floor(math.log10(below))
    steps = (float(f"{digit}e{power}") for power in range(top, top - 12, -1) for digit in (7, 5, 3, 2, 1))
    return (dt for dt in steps if dt <= below)


def _highest_v(eq: Dirac, psi: np.ndarray, t: float, dt: float) -> float:
    """The highest V under a slow state of positive energy. It matters only where steps outlast the rest phase."""
    if dt * eq.nu < 0.5 * eq.delta * eq.eps**2:
        return math.inf
    grid, density = eq.grid, abs_squared(psi)
    if grid._sum_of_squares(psi[len(psi) // 2 :]) > 1e-2 * grid._integral(density):
        return math.inf
    present = density > 1e-4 * grid._ranks.max(density.max())
    V = np.broadcast_to(eq.potentials(t)["V"], density.shape)
    return float(grid._ranks.max(V.max(where=present, initial=-math.inf)))
