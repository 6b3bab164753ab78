"""Notices a step that is too long.

A pessimistic bound clears most runs. The others are repeated with another step, and only a measured
difference gives a warning. No bound holds with cubic terms, which can amplify any error, and there is none
for Magnus steps.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from .._domain import abs_squared, squares_by_row
from .._fields import Scan, probing, scan_for_pulses
from .._input import RandomDraws, StateLike, alerts
from .._integrators import Splitting
from .._model import Model
from .._running import Integration, Method, Observer, Progress
from .._terms import A_NAMES
from .drive import DriveRecorder, DriveSummary
from .monitor import AccuracyMonitor
from .step_bound import ROUGH, Motion, NoBound, StepBound

CLEARED, TOO_LONG = 0.03, 0.02  # a bound that needs no proof, and an error that gets a warning
CERTAIN_ERROR = 0.5  # an error that needs no second opinion
LONGER, SHORTER, SHORTEST = 2.31, 0.476, 0.293  # no simple fractions, which would share resonances
FEWEST_STEPS = 48  # for a run with longer steps to tell anything
RESONANT = 10  # times the error of longer steps
SAMPLED_STOPS, SAMPLE, WIDEST_STRIDE = 6, 2**12, 101
SLOW = 4  # the rest energy over the kinetic one, from which Magnus steps are advised
LEAST_NORM = 0.3  # of the initial norm: what an absorber leaves is not weighed against less

Bound = StepBound | NoBound
Samples = dict[float, np.ndarray]  # by time: some numbers of the state, in a row for each member
NewState = Callable[[StateLike], np.ndarray]  # `Dirac.state`


class _Sampling(Observer):
    """An observer that keeps every so many numbers of each member's state, at the save times that are wanted."""

    def __init__(self, model: Model, wanted: Collection[float]) -> None:
        self._model, self._wanted, self.samples = model, wanted, Samples()
        self.stride = min(WIDEST_STRIDE, model.whole_size // SAMPLE | 1)  # all ranks must reach the same verdict

    def sample(self, psi: np.ndarray) -> np.ndarray:
        return psi.reshape(len(self._model.stacked(psi)), -1)[:, :: self.stride].copy()

    def at_save_time(self, run: Integration, index: int) -> None:
        if (t := float(run.schedule.times[index])) in self._wanted:
            self.samples[t] = self.sample(run.psi)


class StepCheck(_Sampling):
    """An observer that judges the step at the end of a run. It must follow the `monitor`, whose warnings it holds."""

    def __init__(
        self, run: Integration, psi0: StateLike, new_state: NewState, monitor: AccuracyMonitor, show: bool | None
    ) -> None:
        self.schedule, self.dt = run.schedule, max(abs(each.dt) for each in run.intervals_as_stepped)
        self._run, self._psi0, self._monitor, self._show = run, psi0, monitor, show
        self.integrator, self._new_state = run.method.integrator, new_state
        self._worst: list[int] = []  # the members of an ensemble whose error was too large, the worst first
        self._highest_v = _highest_v(self.model, self.model.stacked(run.psi), run.t, self.dt)
        sources, scale = self.model.fields.sources, self.model.free.energy_scale
        self._recorders = [DriveRecorder(each, scale(*each.names), self.dt) for each in sources]
        times = self.schedule.times
        inner = times[np.minimum(abs(times - run.t), abs(times - self.schedule.end)) >= 8 * self.dt].tolist()
        super().__init__(self.model, set(inner[:: math.ceil(len(inner) / SAMPLED_STOPS) or 1]))
        self._first = self.sample(run.psi) if run.steps == 0 else None
        functions = filter(callable, psi0 if isinstance(psi0, list | tuple) else [psi0])
        if run.steps == 0 and any(RandomDraws(function).are_possible for function in functions):
            self._psi0 = run.psi.copy()
        monitor.doubts = self._doubts_so_far

    @property
    def model(self) -> Model:
        return self._run.model

    def at_end(self, run: Integration) -> None:
        self.schedule = run.schedule.cut_at(run.t)
        if self.schedule.span:
            self._judge()
        self._monitor.release()

    def at_failure(self, stop: BaseException) -> None:
        self._monitor.doubts = None  # it refers to this check, which refers to the monitor
        for message in self._monitor.held:
            stop.add_note(f"Before that, perhaps because dt is too long: {message}")

    def _judge(self) -> None:
        """Give the step's warning if it is at fault, in place of those that the monitor held back."""
        model, ranks, drive, shift, times = self.model, self.model.ranks, DriveSummary(), DriveSummary(), []
        # Within a Magnus step's exponentials any A only shifts the momentum, as a uniform one does in T.
        in_w = set(model.W.varying_names) - set(() if isinstance(self.integrator, Splitting) else A_NAMES)
        for recorder in self._recorders:
            summary = recorder.summary(self.schedule)
            peak, time = max(ranks.all((summary.peak, summary.peak_time)))
            of_this_rank = [summary.swing, summary.slope, summary.roughness]
            summary.swing, summary.slope, summary.roughness = ranks.max(of_this_rank)
            if not set(recorder.source.names).isdisjoint(in_w):
                drive.join(summary)
            if not set(recorder.source.names) <= in_w:
                shift.join(summary)
            times.append(time if peak >= 0 else self.schedule.start)
        bound = self._bound([*dict.fromkeys(times)] or [self.schedule.start], drive, shift)
        roughness = ROUGH * (drive.roughness + bound.speed / model.free.light_speed * shift.roughness) / model.delta
        long = [interval for interval in self._run.intervals_as_stepped if interval.steps > 8]
        resonant = sum(interval.steps for interval in long if bound.resonates(abs(interval.dt))) >= FEWEST_STEPS
        if model.cubic or resonant or bound.error(self.dt) + roughness > CLEARED:
            scan = None
            with probing.tolerating_failure(ranks):
                if roughness > CLEARED / 2:
                    scan = scan_for_pulses(model.fields, self.schedule.start, self.schedule.end)
            if fault := self._fault(bound, scan, resonant):
                self._monitor.held.clear()  # a wrong state says nothing of the grid or the box
                where = alerts.of_members(self._worst) if self._worst else ""
                alerts.warn(
                    ranks,
                    f"{fault} {self._advice(bound, roughness, scan)}{self._longer_steps}{where}",
                    alerts.StepWarning,
                )

    def _doubts_so_far(self, t: float) -> bool:
        return bool(self.model.cubic) or self._bound([t], DriveSummary(), DriveSummary()).error(self.dt) > CLEARED

    def _bound(self, times: list[float], drive: DriveSummary, shift: DriveSummary) -> Bound:
        """Return the bound, from how the fields in W `drive` the state, and how a uniform A in T shifts it."""
        if not isinstance(self.integrator, Splitting):
            boost = max(shift.peak, 0) / (self.model.delta * self.model.free.light_speed)
            return NoBound(self.model.free.group_speed(self._monitor.wavenumber + boost))
        motion = Motion(self._monitor.wavenumber, self._monitor.concentration, self._highest_v)
        bound = StepBound(self.model, self.integrator.scheme, abs(self.schedule.span), motion, drive)
        for t in times:
            bound.include(self.model.W.at(t))
        if self.model.shift.count:
            static = (self.model.free.energy_scale(name) * value for name, value in self.model.shift.static.items())
            bound.include_shift(math.hypot(*static) + max(shift.peak, shift.swing), shift.slope)
        return bound

    def _fault(self, bound: Bound, scan: Scan | None, resonant: bool) -> str | None:
        """Return what runs with other steps show to be wrong, if anything."""
        dt, held, longer = f"dt = {self._run.longest_step:.6g}", self._monitor.held, None
        alerts.dismiss("commutator")  # the user did not choose the steps that follow
        if abs(self.schedule.span) >= FEWEST_STEPS * self.dt:
            with probing.tolerating_failure(self.model.ranks):  # then the shorter steps decide
                longer = self._trial(bound, LONGER, scan, None)
        coarse_gap = self._gaps(longer, self._own).max() if longer else math.inf
        if coarse_gap < TOO_LONG and not (resonant or held or bound.is_erratic(self.dt)):
            return None
        for ratio in (SHORTER, SHORTEST):
            monitor = self._monitor.for_trial() if held else None
            with probing.tolerating_failure(self.model.ranks) as failures:
                shorter = self._trial(bound, ratio, scan, monitor)
            if failures:
                return f"{dt} may be too long, and the run could not be repeated to find out: {failures[0]}"
            errors = self._gaps(shorter, self._own) / (1 - ratio ** min(2, self.integrator.order))
            error = float(errors.max())
            by_chance = bound.is_erratic(self.dt) and error < TOO_LONG < coarse_gap
            trial_may_resonate = max(TOO_LONG, coarse_gap / 2) < error < CERTAIN_ERROR
            if not (by_chance or trial_may_resonate):
                break
        if self._monitor.initial_probability.ndim:
            self._worst = np.argsort(-errors)[: np.count_nonzero(errors > TOO_LONG)].tolist()
        if error < (noise := self._run.rounding_error / ratio) and not held:  # shorter steps are no better
            return None
        if resonant and longer and error > max(1e-9, noise, RESONANT * (self._gaps(longer, shorter).max() - noise)):
            return (
                f"{dt} is in resonance with the rest energy: 2ν dt/(δε²) is nearly a multiple of 2π, so the errors of "
                f"all steps add up, to about {error:.1e} of the state."
            )
        too_long = f"{dt} is too long for {self.integrator.name} here:"
        if error > TOO_LONG:
            return f"{too_long} the error in time is about {min(error, 1):.0%} of the state."
        return f"{too_long} it scatters the state, as shorter steps do not." if monitor and not monitor.held else None

    @property
    def _own(self) -> Samples:
        return self.samples | {self.schedule.end: self.sample(self._run.psi)}

    def _trial(self, bound: Bound, ratio: float, scan: Scan | None, monitor: AccuracyMonitor | None) -> Samples:
        """Run again with steps of this `ratio`, and return the samples."""
        model, span, stops = self.model, self.schedule.span, set(self.samples)
        if scan and (spacing := min(abs(span) / scan.samples, self.dt / 16)):  # resolve what the steps may have missed
            widening = 24 * spacing + self.dt * np.array([0.25, 0.5, 1, 1.5, 2, 3, 4])  # S4 and S4p read beyond a step
            around = scan.roughest + np.concatenate([-widening, spacing * np.arange(-24, 25), widening])
            stops |= {t for t in around.tolist() if 0 < (t - self.schedule.start) / span < 1}
        schedule = replace(self.schedule, times=np.array(sorted(stops, reverse=span < 0)))
        steps = [ratio * self.dt * detuned for detuned in (1, 0.957, 1.039)]
        dt = min(steps, key=lambda dt: any(bound.resonates(abs(x.dt)) for x in schedule.intervals(dt) if x.steps))
        model.ranks.require_memory(4 * self._run.psi.nbytes, "A second run", "Compare with another dt yourself.")
        psi = self._new_state(self._psi0)
        if model.ranks.max(self._first is not None and not np.array_equal(self.sample(psi), self._first)):
            raise ValueError("psi0 now gives another state: pass it as an array.")
        trial = Integration(model, psi, schedule, Method(self.integrator, dt), self._run.options)
        sampling = _Sampling(model, self.samples)
        trial.run(Progress.of(trial, self._show, "checking dt"), sampling, *filter(None, [monitor]))
        return sampling.samples | {schedule.end: self.sample(psi)}

    def _gaps(self, ours: Samples, theirs: Samples) -> np.ndarray:
        """Return each member's largest relative difference at any time."""

        def squares(rows: np.ndarray) -> np.ndarray:
            return self.model.grid.cell_volume * self.model.ranks.sum(squares_by_row(rows))

        least = LEAST_NORM**2 * self._monitor.initial_probability / self.stride + 1e-300
        return np.sqrt(np.max([squares(ours[t] - theirs[t]) / np.maximum(squares(theirs[t]), least) for t in ours], 0))

    def _advice(self, bound: Bound, roughness: float, scan: Scan | None) -> str:
        """Advise the longest round step that the bound clears."""
        if self.model.cubic or isinstance(bound, NoBound):
            return "Shorten dt, or use tol=1e-3 in its place."
        span, jumps = abs(self.schedule.span), bool(scan and scan.jump is not None)
        longest = span / scan.samples if scan else math.inf
        for dt in _round_steps(below=self.dt * 0.7):
            actual = max(abs(interval.dt) for interval in self.schedule.intervals(dt) if interval.steps)
            drive = roughness * (actual / self.dt) ** (1 if jumps else 4)
            if actual <= longest and bound.error(actual) + drive < CLEARED / 3 and not bound.resonates(actual):
                return f"Use dt={dt:g}" + ("." if jumps else ", or tol=1e-3 in its place.")
        return "Use tol=1e-3 in its place."

    @property
    def _longer_steps(self) -> str:
        """The advice to take Magnus steps, if the rest energy is what makes a splitting's steps too long."""
        free = self.model.free
        is_slow = SLOW * free.kinetic_energy(self._monitor.wavenumber) < free.rest_energy
        outlasts = self.dt * free.rest_frequency > 0.1
        is_an_option = isinstance(self.integrator, Splitting) and not self.model.cubic
        return f" {alerts.TRY_MAGNUS}" if is_slow and outlasts and is_an_option else ""


def _round_steps(below: float) -> Iterator[float]:
    top = math.floor(math.log10(below))
    steps = (float(f"{digit}e{power}") for power in range(top, top - 12, -1) for digit in (7, 5, 3, 2, 1))
    return (dt for dt in steps if dt <= below)


def _highest_v(model: Model, members: np.ndarray, t: float, dt: float) -> float:
    """Return the highest V under slow states of positive energy. It matters only where steps outlast the rest phase."""
    if dt * model.free.rest_frequency < 0.5:
        return math.inf
    grid, highest = model.grid, -math.inf
    V = np.broadcast_to(model.fields.at(t)["V"], grid.local_shape)
    for psi in members:
        density = abs_squared(psi)
        if grid.sum_of_squares(psi[len(psi) // 2 :]) > 1e-2 * grid.integral(density):
            return math.inf
        highest = V.max(where=density > 1e-4 * grid.ranks.max(density.max()), initial=highest)
    return float(grid.ranks.max(highest))
