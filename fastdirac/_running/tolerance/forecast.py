"""What can be said before a run: its round-off, its steps and its cheapest scheme. Costs count T stages."""

import math
from typing import NamedTuple

import numpy as np

from ..._model import schemes
from ..._model.input.components import FieldValues
from ..._model.local_grid import abs_squared
from ..._model.model import Model
from ..._model.observables import energies_on
from ..._model.schemes import Scheme, t_stages
from ..._spinor import A_NAMES
from ..._stepping.propagator import require_feasible
from ..schedule import Schedule
from .refinement import FIRST_ERROR, ROUND_OFF

# The schemes to choose from, with the steps that each needs in units of phase/3 × (FIRST_ERROR/tol)^(1/order), as
# measured on the problems of bench/speed/tolerance.py.
STEPS_NEEDED = {"S4c": 1.0, "S4e": 1.3, "S4RK": 0.62, "S6e": 0.67, "S6g": 0.75, "S6RK": 0.55}
CHEBYSHEV_TERM = 1.5
SET_UP, STAGE_SET_UP = 5e4, 2e4  # of one run, and of each stage in its program: times the numbers in a state


def round_off(model: Model, schedule: Schedule) -> float:
    """The relative error that rounding alone may cause: a unit in the last place of the largest phase."""
    return ROUND_OFF * (abs(schedule.span) * model.spectral_range(schedule.start)[1] + 50)


def require_above_round_off(model: Model, schedule: Schedule, tol: float, margin: float = 1) -> None:
    if tol < (floor := margin * round_off(model, schedule)):
        raise ValueError(
            f"tol = {tol:g} is below the round-off of this run, about {floor:.1e}. Ask for tol={2 * floor:.0e} or more."
        )


class Phases(NamedTuple):
    """Through which a state's typical frequency turns in the run."""

    whole: float
    slow: float  # without the rest energy


def phases(model: Model, psi: np.ndarray, schedule: Schedule) -> Phases:
    """The largest of any member."""
    fields = model.fields.at(schedule.start)
    frequencies = [_frequencies(model, member, fields) for member in model.stacked(psi)]
    return Phases(*(abs(schedule.span) * max(each) for each in zip(*frequencies, strict=True)))


def _frequencies(model: Model, psi: np.ndarray, fields: FieldValues) -> tuple[float, float]:
    grid, free, density = model.grid, model.free, abs_squared(psi)
    fields = energies_on(model, psi, fields, share=1)
    total = grid.integral(density) or 1.0

    def mean(field: np.ndarray | float) -> float:
        return grid.integral(density * field) / total if np.ndim(field) else float(field)

    differences = (grid.sum_of_squares(psi - np.roll(psi, 1, 1 + axis)) for axis in range(grid.ndim))
    wavenumbers = [math.sqrt(square / total) / h for square, h in zip(differences, grid.spacing, strict=True)]
    spread = mean((fields["V"] - mean(fields["V"])) ** 2)
    squared_a = sum(mean(fields.get(name, 0.0) ** 2) for name in A_NAMES)
    energy = math.sqrt(mean((free.rest_energy + fields.get("mass", 0.0)) ** 2)) + math.sqrt(spread + squared_a)
    whole = energy / model.delta + math.hypot(*free.frequencies(wavenumbers)) + np.dot(np.abs(free.drifts), wavenumbers)
    across = math.sqrt(sum(mean(fields.get(name, 0.0) ** 2) for name in A_NAMES[grid.ndim :]))
    kinetic = (
        free.kinetic_energy(2 * math.hypot(*wavenumbers)) + math.hypot(free.rest_energy, across) - free.rest_energy
    )
    slow = (math.sqrt(spread) + kinetic) / model.delta
    return whole, slow


def first_steps(phase: float, scheme: Scheme) -> int:
    """About the fewest steps at which the error has begun to fall. It is then near `FIRST_ERROR`."""
    longest_stage = max(abs(stage.weight) for stage in scheme.stages if stage.operator == "T")
    require_feasible(steps := phase / 3 * (2 * longest_stage) ** 0.6)
    return max(2, 2 * schemes.lag_of(scheme), math.ceil(steps))


def expected_steps(phase: float, scheme: Scheme, tol: float) -> float:
    """To just meet the tolerance. On the measured problems, this is right within a factor of about two."""
    if scheme.name not in STEPS_NEEDED:
        return float(first_steps(phase, scheme) * (FIRST_ERROR / tol) ** (1 / scheme.order) / 2)
    return float(STEPS_NEEDED[scheme.name] * phase / 3 * (FIRST_ERROR / tol) ** (1 / scheme.order))


def cheapest_scheme(model: Model, schedule: Schedule, phase: float, tol: float, members: int) -> Scheme:
    """Of those that keep their order, and need no series."""
    stops = sum(interval.steps for interval in schedule.intervals(math.inf))

    def cost(scheme: Scheme) -> float:
        """Of a search. Its runs add up to about twice the last, which is at least twice as fine as the first."""
        steps = max(expected_steps(phase, scheme, tol), 2 * first_steps(phase, scheme))
        fewest = 2 * stops * max(1, 2 * schemes.lag_of(scheme))
        return 2 * t_stages(scheme, max(steps, fewest), ends=stops) + 3 * set_up_cost(model, scheme, members)

    names = ["S4RK", "S6RK"] if model.commutator_form == "operator" else STEPS_NEEDED
    return min((each for each in map(schemes.built_in, names) if schemes.keeps_order(each, model)), key=cost)


def set_up_cost(model: Model, scheme: Scheme, members: int) -> float:
    stages = t_stages(scheme, 1 + 2 * schemes.lag_of(scheme), ends=1)
    return 3 + (SET_UP + STAGE_SET_UP * stages) / (members * model.whole_size)


def chebyshev_cost(model: Model, span: float, dt: float) -> float:
    steps = math.ceil(span / dt)
    reach = span / steps * model.spectral_range()[1]
    return CHEBYSHEV_TERM * steps * (reach + 11 * reach ** (1 / 3))
