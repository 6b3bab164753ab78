"""Forecasts of a run: its round-off, its steps and its cheapest scheme. Costs count T stages."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._domain import abs_squared
from .._input import FieldValues
from .._integrators import Integrator, Splitting
from .._model import Model, energies_on
from .._running import Schedule
from .._stepping import require_feasible
from .._terms import A_NAMES, FURTHER
from .refinement import FIRST_ERROR, ROUND_OFF

# The steps that each scheme needs, in units of phase/3 × (FIRST_ERROR/tol)^(1/order), as measured on the problems of
# bench/speed/tolerance.py.
SPLITTINGS = {"S4c": 1.0, "S4e": 1.3, "S4RK": 0.62, "S6e": 0.67, "S6g": 0.75, "S6RK": 0.55}
STEPS_NEEDED = SPLITTINGS | {"magnus": 0.4}
SERIES_TERM = 1.4  # an application of H
SET_UP, STAGE_SET_UP = 5e4, 2e4  # of one run, and of each stage in its program: times the numbers in a state


def round_off(model: Model, schedule: Schedule) -> float:
    """Return the relative error that rounding alone may cause: a unit in the last place of the largest phase."""
    return ROUND_OFF * (abs(schedule.span) * model.spectral_range(schedule.start)[1] + 50)


def require_above_round_off(model: Model, schedule: Schedule, tol: float, margin: float = 1) -> None:
    if tol < (floor := margin * round_off(model, schedule)):
        raise ValueError(
            f"tol = {tol:g} is below the round-off of this run, about {floor:.1e}. Ask for tol={2 * floor:.0e} or more."
        )


class Phases(NamedTuple):
    """The phases through which a state's typical frequency turns in the run."""

    whole: float
    slow: float  # without the rest energy


def phases(model: Model, psi: np.ndarray, schedule: Schedule) -> Phases:
    """Return the largest phases of any member."""
    fields = model.fields.at(schedule.start)
    frequencies = [_frequencies(model, member, fields) for member in model.stacked(psi)]
    return Phases(*(abs(schedule.span) * max(each) for each in zip(*frequencies, strict=True)))


def _frequencies(model: Model, psi: np.ndarray, fields: FieldValues) -> tuple[float, float]:
    """Estimate a state's typical frequency, with the rest energy and without it."""
    grid, free, density = model.grid, model.free, abs_squared(psi)
    fields = energies_on(model, psi, fields, share=1)
    total = grid.integral(density) or 1.0

    def mean(field: np.ndarray | float) -> float:
        return grid.integral(density * field) / total if np.ndim(field) else float(field)

    def next_along(axis: int) -> np.ndarray:
        if axis:
            return np.roll(psi, -1, 1 + axis)
        return np.concatenate([psi[:, 1:], grid.ranks.from_next(psi[:, :1].copy())], axis=1)

    differences = (grid.sum_of_squares(psi - next_along(axis)) for axis in range(grid.ndim))
    wavenumbers = [math.sqrt(square / total) / h for square, h in zip(differences, grid.spacing, strict=True)]
    spread = mean((fields["V"] - mean(fields["V"])) ** 2) + sum(mean(fields.get(name, 0.0) ** 2) for name in FURTHER)
    squared_a = sum(mean(fields.get(name, 0.0) ** 2) for name in A_NAMES)
    energy = math.sqrt(mean((free.rest_energy + fields.get("mass", 0.0)) ** 2)) + math.sqrt(spread + squared_a)
    whole = energy / model.delta + math.hypot(*free.frequencies(wavenumbers)) + np.dot(np.abs(free.drifts), wavenumbers)
    across = math.sqrt(sum(mean(fields.get(name, 0.0) ** 2) for name in A_NAMES[grid.ndim :]))
    moving = free.kinetic_energy(2 * math.hypot(*wavenumbers))
    kinetic = moving + math.hypot(free.rest_energy, across) - free.rest_energy
    return whole, (math.sqrt(spread) + kinetic) / model.delta


def first_steps(phase: float, integrator: Integrator) -> int:
    """Estimate the fewest steps at which the error has begun to fall. It is then near `FIRST_ERROR`."""
    require_feasible(steps := phase / 3 * (2 * integrator.longest_stage) ** 0.6)
    return max(2, 2 * integrator.lag, math.ceil(steps))


def expected_steps(phase: float, integrator: Integrator, tol: float) -> float:
    """Estimate the steps that just meet `tol`. On the measured problems, this is right within a factor of about 2."""
    refinement = (FIRST_ERROR / tol) ** (1 / integrator.order)
    if integrator.name not in STEPS_NEEDED:
        return float(first_steps(phase, integrator) * refinement / 2)
    return float(STEPS_NEEDED[integrator.name] * phase / 3 * refinement)


@dataclass(frozen=True)
class Costs:
    """The costs, in T stages, of the runs of so many `members` over one schedule."""

    model: Model
    schedule: Schedule
    members: int

    def of_run(self, integrator: Integrator, steps: float) -> float:
        """Return the cost of a run with so many steps, or with the fewest that its stops allow, and of its set-up."""
        steps = max(steps, self._stops * max(1, 2 * integrator.lag))
        stages = integrator.stages(abs(self.schedule.span) / steps, steps, self._stops)
        in_program = integrator.stages(0.0, 1 + 2 * integrator.lag, runs=1)
        set_up = 3 + (SET_UP + STAGE_SET_UP * in_program) / (self.members * self.model.whole_size)
        return (SERIES_TERM if integrator.terms(1.0) else 1) * stages + set_up

    def of_search(self, integrator: Integrator, phase: float, tol: float, fewest: float = 0) -> float:
        """Return the cost of a search's three runs or so. The last is at least twice as fine as the first."""
        last = max(expected_steps(phase, integrator, tol), 2 * max(fewest, first_steps(phase, integrator)))
        return sum(self.of_run(integrator, share * last) for share in (0.35, 0.65, 1))

    def cheapest_splitting(self, phase: float, tol: float) -> Integrator:
        """Return the cheapest of the splittings that keep their order and need no series."""
        names = ["S4RK", "S6RK"] if self.model.commutator_form == "operator" else SPLITTINGS
        suited = (each for each in map(Splitting.named, names) if not each.refusal(self.model))
        return min(suited, key=lambda each: self.of_search(each, phase, tol))

    @cached_property
    def _stops(self) -> int:
        return sum(interval.steps for interval in self.schedule.intervals(math.inf))
