"""Warnings of fields and steps that spoil a count of pairs."""

import math

import numpy as np

from .._diagnostics import SHORTER, TOO_LONG, FieldBounds, check_static_features
from .._fields import probing, scan_for_pulses
from .._input import alerts
from .._model import Model, couplings_at
from .._running import Method, Schedule
from .evolution import Evolution, count
from .sea import Sea

NOISE = 1e-20  # pairs for each mode, that rounding may give
FELT = 1e-4  # of the lowest energy of a wave in the box


def check_fields(model: Model, schedule: Schedule, mixing: tuple[int, ...], steps: int) -> None:
    """Before the run."""
    check_static_features(model, steps, model.free.light_speed)
    for t in (schedule.start, schedule.end):
        if names := [name for name, field in couplings_at(model, t).items() if _is_felt(model, name, np.ptp(field))]:
            alerts.warn(
                model.ranks,
                f"{names[0]} varies in space at t = {t:g}, but pairs are counted against plane waves, so even a field "
                "that makes none can give a count. Begin and end the run where A and the mass profile are uniform.",
                cause="modes",
            )
    for t in (schedule.start, *schedule.probes()[: 4 * model.fields.depend_on_time]):
        bounds = FieldBounds(model, t)
        for axis in (axis for axis in mixing if model.grid.shape[axis] >= 4):
            if found := bounds.face_jump(axis, any_kind=True):
                name, jump = found
                if _is_felt(model, name, jump.size):
                    alerts.warn(
                        model.ranks,
                        f"{name} jumps by {jump.size:.3g} at the faces of the box along {'xyz'[axis]}, which are one "
                        f"place since the box is periodic. The sea is everywhere, so that jump makes pairs too. Make "
                        f"{name} periodic: follow a step up with one down, and give a uniform field as A(t).",
                        cause="jump",
                    )


def _is_felt(model: Model, name: str, change: float) -> bool:
    """Of a change in the field of that name."""
    return bool(model.free.energy_scale(name) * change > FELT * model.free.energy(model.grid.lowest_wavenumber))


def check_step(evolution: Evolution, sea: Sea, method: Method) -> None:
    """A step's errors make pairs of their own, however small they are beside the sea."""
    model, schedule = evolution.model, evolution.schedule
    own = max((abs(each.dt) for each in method.intervals(schedule) if each.steps), default=0.0)
    if method.integrator.is_exact or not own:
        return
    shorter = SHORTER * own
    with probing.tolerating_failure(model.ranks):
        if model.fields.depend_on_time:  # both runs might step over a pulse
            following = abs(schedule.span) / scan_for_pulses(model.fields, schedule.start, schedule.end).samples
            shorter = max(shorter / 16, min(shorter, following))
    ours, better = (evolution.probe(sea, method._replace(dt=dt)) for dt in (method.dt, shorter))
    error, number = count(ours - better), count(better)
    if error > TOO_LONG**2 * number + NOISE * ours.size:
        alerts.warn(
            model.ranks,
            f"dt = {own:.6g} is too long for {method.name} here: shorter steps change the pairs' amplitudes by "
            f"{min(1, math.sqrt(error / (number or error))):.0%}. Shorten dt until the number of pairs settles.",
        )
