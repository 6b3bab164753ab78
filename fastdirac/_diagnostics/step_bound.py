"""A cheap and pessimistic estimate of a splitting's error, which clears most runs of suspicion.

A step samples W along the free motion, like a quadrature rule. A wave in W that the state sees turn by θ in a
step, and that changes the phase by g from one step to the next, is got wrong by about K g θ^(p−1). These errors
oscillate and so add up to 1/θ of them, besides a drift of second order in g. Where θ can reach 2π they do not
oscillate, and all steps add up.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from .._input import FieldValues
from .._model import Model
from .._schemes import Scheme, Stage, error_constant, needs_zero_commutator, order_of
from .drive import DriveSummary
from .field_bounds import steepest

ROUGH = 0.5  # of a drive's roughness, as an error
NEAR_RESONANCE, LONGEST_SPREAD = 0.02, 0.2  # of the phase that a step gives a pair of opposite energy signs


class Rule(NamedTuple):
    """The order and the error constant of a scheme, seen as a quadrature rule."""

    order: int
    constant: float

    def error(self, turn: np.ndarray | float, kick: float, steps: float) -> np.ndarray:
        """Estimate the error of a whole run, for each unit of g. `turn` is θ, and `kick` is the largest g."""
        turn = np.asarray(turn + math.sqrt(kick) + 1e-30)
        local = np.minimum(self.constant * np.minimum(turn, 1e3) ** (self.order - 1), 2 / turn)
        gain = 1 / turn + 1 / np.maximum(2 * np.pi - turn, 1 / steps)
        return np.asarray(local * np.minimum(steps, gain * (1 + steps * kick / turn)))


@cache
def _rules(scheme: Scheme) -> tuple[Rule, Rule]:
    """Return the scheme's own rule, and that for slow motion in long steps, where no commutator vanishes or helps."""
    bare = [Stage(stage.operator, stage.weight) for stage in scheme.stages]
    order = min(scheme.order, order_of(bare, 0, zero_commutator=False))
    own = error_constant(scheme.stages, scheme.processor, scheme.order, needs_zero_commutator(scheme), scheme.opening)
    return Rule(scheme.order, own), Rule(order, 4 * error_constant(bare, 0, order, zero_commutator=False))


class Motion(NamedTuple):
    """The facts about the state that the bound needs."""

    wavenumber: float  # the highest that was seen
    concentration: list[float]  # for each axis, the largest share of a line's probability at one point
    highest_v: float = math.inf  # at which it was, if it is slow and of positive energy


class _Slopes(NamedTuple):
    """The slopes along a field's steepest line, in energy for each unit of length."""

    name: str
    spectrum: np.ndarray
    wavenumbers: np.ndarray
    steepest: float
    concentration: float

    def size(self, gain: np.ndarray) -> float:
        """Return the most that the slopes, filtered by `gain`, can amount to on the state."""
        filtered = np.fft.irfft(self.spectrum * gain)
        return min(float(abs(filtered).max()), math.sqrt(self.concentration * np.square(filtered).sum() / 2))


@dataclass
class StepBound:
    """A bound on a splitting's error over a span of time, from the fields that have been included."""

    model: Model
    scheme: Scheme
    span: float
    motion: Motion
    drive: DriveSummary = field(default_factory=DriveSummary)

    def __post_init__(self) -> None:
        self._slopes: list[_Slopes] = []
        self._coupling = self._drop = self._damping = self._boost = 0.0
        self._free, self._rest = self.model.free, self.model.free.rest_energy

    def include(self, fields: FieldValues) -> None:
        """Take in the fields of one time."""
        model, grid, couplings, drop = self.model, self.model.grid, [], 0.0
        for name, values in fields.items():
            scale, (low, high) = model.free.energy_scale(name), grid.extremes(values)
            if name == "absorption":
                self._damping = high
                continue
            ceiling = self._highest_v if name == "V" and high - low < self._rest else math.inf
            drop += scale * (min(high, ceiling) - low)
            couplings += [scale * max(high, -low)] * (name != "V")
            for axis in range(grid.ndim):
                if high > low and grid.ranks.max(values.shape[axis] > 1):  # a slab of one row cannot tell alone
                    line = steepest(grid, values, axis, ceiling if ceiling < high else math.inf).line
                    share = 4 * self.motion.concentration[axis]
                    self._add(name, scale * _levelled(line, ceiling, ceiling - low), axis, share)
        self._coupling, self._drop = max(self._coupling, math.hypot(*couplings)), max(self._drop, drop)

    def include_shift(self, size: float, slope: float) -> None:
        """Take in a uniform A of up to this size and rate. It adds to the momentum, and acts as V's slope does."""
        self._boost = size / (self.model.delta * self._free.light_speed)
        if slope:
            self._add("V", slope / self._free.light_speed * self.model.grid.spacing[0] * np.arange(3), axis=0, share=1)

    @property
    def speed(self) -> float:
        """The highest speed that the state may have had."""
        return self._free.group_speed(self._wavenumber)

    def error(self, dt: float) -> float:
        """Estimate the relative error of the whole run with steps of `dt`. The drive's roughness is left out."""
        model, (rule, slow_rule), steps = self.model, _rules(self.scheme), self.span / dt
        unit = dt / model.delta
        turn = 2 * unit * (self._free.energy(self._wavenumber) + self._coupling)
        kick = 4 * unit**2 * self._coupling * self._free.energy(self._wavenumber)
        total = kick * float(rule.error(turn, kick, steps))
        for each in self._slopes:
            total += self._slope_error(each, dt, turn, rule, slow_rule)
        if rule.order <= 2:
            total += unit * (self._drop + self.drive.swing if rule.order == 1 else dt * self.drive.slope / 6)
        return total + (self._absorber_error(dt, turn, rule, slow_rule) if self._damping else 0)

    def is_erratic(self, dt: float) -> bool:
        """Tell whether the error jumps about with dt, so that two wrong runs may agree by chance."""
        return bool(self._coupling) and 2 * dt * self._rest > math.pi * self.model.delta

    def resonates(self, dt: float) -> bool:
        """Tell whether each step turns the two energy signs through whole turns against each other."""
        phase = 2 * dt * self._rest / self.model.delta
        spread = 2 * dt * self._free.kinetic_energy(self.motion.wavenumber / 2) / self.model.delta
        near = phase > math.pi and _detuning(phase, phase + spread) < NEAR_RESONANCE
        return bool((self._coupling or self._slopes) and near and spread < LONGEST_SPREAD)

    @property
    def _highest_v(self) -> float:
        """The highest V that the state can get to."""
        return self.motion.highest_v + self.drive.swing + 2 * self._free.kinetic_energy(self.motion.wavenumber)

    def _add(self, name: str, line: np.ndarray, axis: int, share: float) -> None:
        """Keep the slopes of a line. `share` is the most of the state that one of its points may hold."""
        h = self.model.grid.spacing[axis]
        slope = np.diff(line) / h
        slope = np.concatenate([slope, slope[-1:], slope[-1:], slope[::-1]])  # mirrored, so as to be periodic
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(len(slope), h)
        self._slopes.append(_Slopes(name, np.fft.rfft(slope), wavenumbers, abs(slope).max(), share))

    @property
    def _wavenumber(self) -> float:
        """The highest wavenumber that the state may have had, between inspections too."""
        reach = self._free.wavenumber_at(self._free.kinetic_energy(self.motion.wavenumber) + self._drop)
        return min(reach, math.hypot(*(math.pi / h for h in self.model.grid.spacing))) + self._boost

    def _recoil(self, each: _Slopes) -> np.ndarray:
        """Return the kinetic energy after each wave of the field has scattered the state."""
        return self._free.kinetic_energy(self._wavenumber + each.wavenumbers)

    def _slope_error(self, each: _Slopes, dt: float, turn: float, rule: Rule, slow_rule: Rule) -> float:
        """Estimate the error from a field's slopes. `turn` is the phase of a step between the two energy signs."""
        unit, light, steps = dt / self.model.delta, dt * self._free.light_speed, self.span / dt
        kick, passing = unit * light * each.steepest, light * each.wavenumbers
        gain = rule.error(turn + passing, kick, steps)
        if turn > math.pi:  # then that phase averages errors out, but not those within one sign
            gain = np.maximum(gain, rule.error(passing, kick, steps))
        error = unit * light * each.size(gain)
        if each.name != "V" or unit * self._rest < 0.5:
            return error
        processing = 2 * abs(self.scheme.processor) * kick
        slow = self._slow_error(each, dt, slow_rule) + self._pair_error(each, dt) + processing
        return min(error, slow) if turn < math.pi else slow

    def _slow_error(self, each: _Slopes, dt: float, rule: Rule) -> float:
        """Estimate the error of the motion within one energy sign."""
        unit, way = dt / self.model.delta, dt * self.speed
        turn = unit * (self._recoil(each) - self._recoil(each)[0])
        farther = turn / np.maximum(way * each.wavenumbers, 1e-300)  # a hard kick leaves the state faster
        gain = rule.error(turn, unit * way * each.steepest, self.span / dt) * np.maximum(1, farther)
        return unit * way * each.size(gain)

    def _absorber_error(self, dt: float, turn: float, rule: Rule, slow_rule: Rule) -> float:
        """Estimate the absorber's error. A wave dies within the layer, and meets only rates that suit its speed."""
        assert self.model.layers
        speed, width = self.speed, self.model.layers.least_width
        crossed = dt * speed / width + 1e-30
        loss = dt * min(self._damping, 50 * speed / width)
        kick, steps = 4 * loss * crossed, max(1, 1 / crossed)
        error = kick * float(rule.error(turn + 4 * crossed, kick, steps))
        if dt * self._rest > 0.5 * self.model.delta:
            pairs = 4 * loss * steps * self.model.delta * self._free.light_speed / (2 * self._rest * width)
            error = min(error, kick * float(slow_rule.error(4 * crossed, kick, steps)) + pairs / 10)
        stages = self.scheme.stages + self.scheme.opening
        amplified = -dt * self._damping * min(stage.weight for stage in stages if stage.operator == "W")
        return error + loss * (rule.order == 1) + 1e-10 * math.exp(min(amplified, 100))

    def _pair_error(self, each: _Slopes, dt: float) -> float:
        """Estimate the error from the part of the other energy sign that each kick leaves."""
        unit, steps = dt / self.model.delta, self.span / dt
        phase, recoil = 2 * unit * self._rest, unit * self._recoil(each)
        driven = dt * self.drive.slope / (self.drive.swing / 2 or 1.0)
        gain = 1.6 / np.maximum(_detuning(phase - driven, phase + recoil[0] + recoil + driven), 1.6 / steps)
        amplitude = unit * dt * self._free.light_speed / phase
        return amplitude * each.size(gain) * (1 + steps * amplitude * each.steepest)


class NoBound(NamedTuple):
    """The stand-in for a bound on Magnus steps, which have none and are always in doubt. They avoid resonance."""

    speed: float

    def error(self, dt: float) -> float:
        return math.inf

    def is_erratic(self, dt: float) -> bool:
        return False

    def resonates(self, dt: float) -> bool:
        return False


def _detuning(low: float, high: np.ndarray | float) -> np.ndarray:
    """Return how far this range of phases lies from a whole turn."""
    before = 2 * np.pi * math.floor(low / (2 * np.pi))
    return np.asarray(np.maximum(0, np.minimum(low - before, before + 2 * np.pi - high)))


def _levelled(line: np.ndarray, ceiling: float, softness: float) -> np.ndarray:
    """Return the line, smoothly flattened where the state cannot get. A wall that the state touches stays whole."""
    reached = np.convolve(line <= ceiling, np.ones(3), "same") > 0
    level = max(ceiling, line.max(where=reached, initial=-np.inf))
    if line.max() <= level or softness <= 0:
        return line
    return np.where(line > level, level + softness * np.tanh((line - level) / softness), line)
