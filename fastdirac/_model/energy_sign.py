"""The energy sign of a state in a field.

It is that of α·(p/ε − A) + (ν + m)β/ε², with A and the mass profile m frozen at their values where the state is.
"""

import weakref

import numpy as np

from .._domain import LocalGrid, abs_squared, fourier
from .._input import FieldValues, alerts, checks
from .fields import COUPLINGS
from .free import Uniform
from .model import Model

NEGLIGIBLE = 1e-6  # of the energy: a field's far tail leaves the state as it is


def couplings_at(model: Model, t: float) -> FieldValues:
    t, values, failure = checks.real_number("t", t), dict(model.fields.static), ""
    for source in (source for source in model.fields.sources if source.names[0] in COUPLINGS):
        model.ranks.check_in()
        try:
            with model.ranks.together():
                values |= source.at(t)
        except Exception as error:
            if t != 0:
                raise
            values, failure = values | source.static, f"{type(error).__name__}: {error}"  # the run may start later
    if failure:
        alerts.warn(
            model.ranks,
            f"A or the mass profile cannot be evaluated at t = 0 ({failure}), so the energy sign leaves out what "
            "changes with time. Pass the run's start time as t=.",
        )
    return {name: field for name, field in values.items() if name in COUPLINGS}


def mean_values(model: Model, couplings: FieldValues, weights: np.ndarray) -> Uniform:
    """Each field's weighted mean."""
    grid, means = model.grid, model.fields.uniform(couplings)
    lowest = model.free.energy(grid.lowest_wavenumber)
    for name in [name for name in couplings if name not in means]:
        mean = grid.integral(weights * couplings[name]) / (grid.integral(weights) or 1.0)
        means[name] = mean if abs(model.fields.energy_scale(name) * mean) > NEGLIGIBLE * lowest else 0.0
    return means


def signed_part(
    model: Model, psi: np.ndarray, sign: int, couplings: FieldValues, frozen: Uniform, allowed: float
) -> np.ndarray:
    grid, free = model.grid, model.free
    spectrum = fourier.transform(grid, psi)
    if couplings and (total := grid.integral(power := abs_squared(spectrum))):
        mean_square = grid.integral(power * free.energy_squared(grid.wavenumbers, frozen)) / total
        check_sign(model, couplings, frozen, abs_squared(psi) / total, mean_square, allowed)
    return fourier.transform(grid, free.projected(grid.wavenumbers, spectrum, sign, frozen), inverse=True)


def check_sign(
    model: Model, couplings: FieldValues, frozen: Uniform, density: np.ndarray, mean_square: float, allowed: float
) -> None:
    """A field that strays by s from its frozen value turns the spinor by up to s/2E."""
    strays = {
        name: model.grid.integral(density * (model.fields.energy_scale(name) * (field - frozen.get(name, 0.0))) ** 2)
        for name, field in couplings.items()
    }
    if (stray := sum(strays.values())) > 4 * allowed * mean_square:
        name = "The mass profile" if max(strays, key=strays.__getitem__) == "mass" else "A"
        alerts.warn(
            model.ranks,
            f"{name} varies across this state, so its energy sign is ill defined: up to about "
            f"{min(0.5, stray / (4 * mean_square or stray)):.1g} of the probability has the other sign. Take a "
            "state where the fields are nearly uniform, or take the free sign, from eq.replace(A=None, mass=None).",
        )


def impurity(grid: LocalGrid, psi: np.ndarray, part: np.ndarray) -> float:
    """The share of the rarer energy sign, given the part of either."""
    share = grid.sum_of_squares(part) / (grid.sum_of_squares(psi) or 1.0)
    return min(share, 1 - share)


IMPURE = 1e-6  # the part of a state with the other sign, from which it is worth a word


class _DefaultTime(float):
    """0, where the caller gave no time."""


UNSTATED = _DefaultTime()
# Equations whose A or mass changes, and that gave a state for the default time.
_gave_states: weakref.WeakSet[Model] = weakref.WeakSet()


def time_was_left_out(model: Model, t: float) -> bool:
    """Where it matters."""
    return t is UNSTATED and model.fields.couplings_depend_on_time


def noted(model: Model, t: float, psi: np.ndarray) -> np.ndarray:
    if time_was_left_out(model, t):
        _gave_states.add(model)
    return psi


def check_start(model: Model, psi: np.ndarray, start: float) -> None:
    """Warn if `psi` was made for the fields at the default time, but the run starts in others."""
    if start == 0 or model not in _gave_states:
        return
    couplings = [couplings_at(model, t) for t in (0.0, start)]
    if any(_has_lost_its_sign(model, member, couplings) for member in model.stacked(psi)):
        alerts.warn(
            model.ranks,
            f"psi0 has one energy sign in the fields at t = 0, but the run starts in those at t = {start:g}. Pass "
            f"t={start:g} to the function that made it.",
        )


def _has_lost_its_sign(model: Model, psi: np.ndarray, couplings: list[FieldValues]) -> bool:
    """From the first of these fields to the second."""
    then, now = (mean_values(model, each, abs_squared(psi)) for each in couplings)
    if then == now:
        return False
    made, starting = (impurity(model.grid, psi, signed_part(model, psi, 1, {}, frozen, 1)) for frozen in (then, now))
    return starting > max(IMPURE, 10 * made)
