"""The energy sign of a state in a field.

It is that of α·(p/ε − A) + (ν + m)β/ε², with A and the mass profile m frozen at their values where the state is.
Matrix terms count in the same way. The upper half of the energies at each momentum has the positive sign.
"""

import weakref

import numpy as np

from .._domain import LocalGrid, abs_squared, fourier
from .._fields import probing
from .._input import FieldValues, alerts, checks
from .._terms import COUPLINGS
from .free import Uniform
from .model import Model

NEGLIGIBLE = 1e-6  # of the energy: a field's far tail leaves the state as it is


def couplings_at(model: Model, t: float) -> FieldValues:
    """Return A and the mass profile at time t. If a field fails at t = 0, warn and take its static part."""
    t, values, failures = checks.real_number("t", t), dict(model.fields.static), list[Exception]()
    for source in (source for source in model.fields.sources if not set(COUPLINGS).isdisjoint(source.names)):
        model.ranks.check_in()
        with probing.tolerating_failure(model.ranks) as failed:
            values |= source.at(t)
        if failed and t != 0:
            raise failed[0]
        if failed:  # the run may start later
            values, failures = values | {name: model.fields.static_part(name) for name in source.names}, failed
    if failures:
        alerts.warn(
            model.ranks,
            f"A or the mass profile cannot be evaluated at t = 0 ({type(failures[0]).__name__}: {failures[0]}), so the "
            "energy sign leaves out what changes with time. Pass the run's start time as t=.",
        )
    return {name: field for name, field in values.items() if name in COUPLINGS}


def mean_values(model: Model, couplings: FieldValues, weights: np.ndarray) -> Uniform:
    """Return each field's weighted mean, or 0 where that is negligible."""
    grid, means = model.grid, model.fields.uniform(couplings)
    lowest = model.free.energy(grid.lowest_wavenumber)
    for name in [name for name in couplings if name not in means]:
        mean = grid.integral(weights * couplings[name]) / (grid.integral(weights) or 1.0)
        means[name] = mean if abs(model.free.energy_scale(name) * mean) > NEGLIGIBLE * lowest else 0.0
    return means


def signed_part(
    model: Model, psi: np.ndarray, sign: int, couplings: FieldValues, frozen: Uniform, allowed: float
) -> np.ndarray:
    """Project a state on an energy sign in the `frozen` fields, and warn as `check_sign` does."""
    grid, free = model.grid, model.free
    spectrum = fourier.transform(grid, psi)
    if couplings and (total := grid.integral(power := abs_squared(spectrum))):
        mean_square = grid.integral(power * free.energy_squared(grid.wavenumbers, frozen)) / total
        check_sign(model, couplings, frozen, abs_squared(psi) / total, mean_square, allowed)
    return fourier.transform(grid, free.projected(grid.wavenumbers, spectrum, sign, frozen), inverse=True)


def check_sign(
    model: Model, couplings: FieldValues, frozen: Uniform, density: np.ndarray, mean_square: float, allowed: float
) -> None:
    """Warn if more than the `allowed` share of the state may have the other sign.

    A field that strays by s from its frozen value turns the spinor by up to s/2E. But even in a high wall, no more
    than the probability that lies there can change its sign.
    """
    strays, most = {}, 4 * mean_square or np.inf
    for name, field in couplings.items():
        squares = (model.free.energy_scale(name) * (field - frozen.get(name, 0.0))) ** 2
        strays[name] = model.grid.integral(density * np.minimum(squares, most))
    if (stray := sum(strays.values())) > 4 * allowed * mean_square:
        name = "The mass profile" if max(strays, key=strays.__getitem__) == "mass" else "A"
        name, terms = ("A matrix term, A or the mass", ", terms=None") if model.fields.given else (name, "")
        alerts.warn(
            model.ranks,
            f"{name} varies across this state, so its energy sign is ill defined: up to about "
            f"{min(0.5, stray / (4 * mean_square or stray)):.1g} of the probability has the other sign. Take a "
            "state where the fields are nearly uniform, or take the free sign, from "
            f"eq.replace(A=None, mass=None{terms}).",
        )


def impurity(grid: LocalGrid, psi: np.ndarray, part: np.ndarray) -> float:
    """Return the share of the rarer energy sign, given the part of either."""
    share = grid.sum_of_squares(part) / (grid.sum_of_squares(psi) or 1.0)
    return min(share, 1 - share)


class _DefaultTime(float):
    """The time 0, where the caller gave none."""


UNSTATED = _DefaultTime()
# Equations whose A or mass changes, and that gave a state for the default time.
GAVE_STATES: weakref.WeakSet[Model] = weakref.WeakSet()


def t_was_left_out(model: Model, t: float) -> bool:
    """Tell whether t was left out although A or the mass profile changes with time."""
    return t is UNSTATED and model.fields.couplings_depend_on_time


def noted(model: Model, t: float, psi: np.ndarray) -> np.ndarray:
    """Return the state, and note if it was made for the default time."""
    if t_was_left_out(model, t):
        GAVE_STATES.add(model)
    return psi
