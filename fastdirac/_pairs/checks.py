"""Warnings of what spoils a count of pairs. One state with random phases stands in for many modes."""

import math

import numpy as np

from .._model import alerts
from .._model.fourier import TOP_BAND
from .._model.local_grid import abs_squared
from .._model.model import Model
from .._running.accuracy import features, pulse_scan
from .._running.accuracy.step_check import SHORTER, TOO_LONG
from .._running.accuracy.survey import FieldSurvey
from .._running.method import Method
from .._running.schedule import Schedule
from .evolution import Evolution
from .modes import Modes
from .sea import Sea, within

MATTERS = 0.01  # of the pairs
PROBED = 3 / 4  # of the highest wavenumber: beyond it, a force may push a mode round to the other sign
NOISE = 1e-20  # pairs for each mode, that rounding may give


def check_fields(model: Model, schedule: Schedule, mixing: tuple[int, ...], steps: int) -> None:
    """Before the run."""
    features.check_static(model, steps, model.free.light_speed)
    for t in (schedule.start, schedule.end):
        if names := [name for name in Modes(model, t).left_out if _is_felt(model, name, t)]:
            alerts.warn(
                model.ranks,
                f"{names[0]} varies in space at t = {t:g}, but pairs are counted against plane waves, so even a field "
                "that makes none can give a count. Begin and end the run where A and the mass profile are uniform.",
                cause="modes",
            )
    for t in (schedule.start, *schedule.probes()[: 4 * model.fields.depend_on_time]):
        survey = FieldSurvey(model, t)
        for axis in (axis for axis in mixing if model.grid.shape[axis] >= 4):
            if found := survey.face_jump(axis, any_kind=True):
                name, jump = found
                if model.fields.energy_scale(name) * jump.size > _least_field(model):
                    alerts.warn(
                        model.ranks,
                        f"{name} jumps by {jump.size:.3g} at the faces of the box along {'xyz'[axis]}, which are one "
                        f"place since the box is periodic. The sea is everywhere, so that jump makes pairs too. Make "
                        f"{name} periodic: follow a step up with one down, and give a uniform field as A(t).",
                        cause="jump",
                    )


def _least_field(model: Model) -> float:
    """That counts, as an energy."""
    return 1e-4 * float(model.free.energy(2 * np.pi / max(model.grid.lengths)))


def _is_felt(model: Model, name: str, t: float) -> bool:
    return bool(model.fields.energy_scale(name) * np.ptp(model.fields.at(t)[name]) > _least_field(model))


def check_step(evolution: Evolution, sea: Sea, method: Method) -> None:
    """A step's errors make pairs of their own, however small they are beside the sea."""
    model, schedule = evolution.model, evolution.schedule
    own = max((abs(each.dt) for each in schedule.intervals(method.dt) if each.steps), default=0.0)
    if not (method.scheme and own):
        return
    shorter = SHORTER * own
    if model.fields.depend_on_time:  # both runs might step over a pulse
        shorter = max(shorter / 16, min(shorter, abs(schedule.span) / pulse_scan.scan(model.fields, schedule).samples))
    ours, better = (
        evolution.run(sea.at_random(), method._replace(dt=dt), lambda _: None, counting=False)[1]
        for dt in (method.dt, shorter)
    )
    error, number = (float(abs_squared(each.reshape(1, -1)).sum()) for each in (ours - better, better))
    if error > TOO_LONG**2 * number + NOISE * ours.size:
        alerts.warn(
            model.ranks,
            f"dt = {own:.6g} is too long for {method.name} here: shorter steps change the pairs' amplitudes by "
            f"{min(1, math.sqrt(error / (number or error))):.0%}. Shorten dt until the number of pairs settles.",
        )


def check_cutoff(evolution: Evolution, omitted: Sea, method: Method, cutoff: float, spectrum: np.ndarray) -> None:
    """That of the sea, and that of the grid."""
    model, grid = evolution.model, evolution.model.grid
    least = MATTERS * (number := float(spectrum.sum())) + NOISE * spectrum.size
    if len(omitted):
        amplitudes = evolution.run(omitted.at_random(), method, lambda _: None, counting=False)[1]
        if (missing := float((abs(amplitudes * within(model, PROBED, evolution.mixing)) ** 2).sum())) > least:
            alerts.warn(
                model.ranks,
                f"The cut-off matters: modes above the momentum {cutoff:.4g} would add about {missing:.2g} pairs to "
                f"the {number:.3g} that were counted. Raise cutoff=, and keep it below half of the grid's highest "
                "momentum πδ/h by using more points.",
            )
            return
    for axis in (axis for axis, n in enumerate(grid.shape) if n >= 4):
        if (top := float(spectrum[~within(model, TOP_BAND, (axis,))].sum())) > least / 10 + NOISE * spectrum.size:
            alerts.warn(
                model.ranks,
                f"The grid's own cut-off matters: {top / number:.1%} of the pairs lie in its highest wavenumbers along "
                f"{'xyz'[axis]}. Use more points on that axis, such as {2 * grid.shape[axis]} for {grid.shape[axis]}.",
            )
            return
