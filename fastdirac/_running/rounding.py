"""The error that single precision adds to a run.

Every T stage rounds its tables and twiddle factors in the same way, so the error grows in proportion to the stages. It
does not depend on the size of their phases, which are formed in double.
"""

import math
from collections.abc import Iterable

from .._model.model import Model
from .._model.schemes import Scheme, t_stages
from .._precision import DOUBLE, Precision
from .._programs.series import commutator_norm
from .._programs.splitting import has_series
from .schedule import Interval

# In units of the last place. The first is twice what is usual, and above all that was seen.
PER_STAGE, AT_LEAST = 0.75, 6
NOISE = 4  # in those units, times the square root of the stages


def of_stages(precision: Precision, stages: float) -> float:
    """A bound on the relative error. In double it is 0, since there the phases set the floor."""
    return 0.0 if precision == DOUBLE else precision.round_off * (PER_STAGE * stages + AT_LEAST)


def stages_of(model: Model, scheme: Scheme | None, intervals: Iterable[Interval]) -> float:
    """Of a run. A term of Chebyshev's series counts as one, and a commutator's series as the norm of its exponent."""
    taken = [each for each in intervals if each.steps]
    if not scheme:
        radius = model.spectral_range()[1]
        return sum(each.steps * (abs(each.dt) * radius + AT_LEAST) for each in taken)
    stages = t_stages(scheme, sum(each.steps for each in taken), ends=len(taken))
    if taken and has_series(scheme, model):
        start, end = taken[0].start, taken[-1].end
        radius = max(model.W.spectral_range(model.W.at(t))[1] for t in (start, (start + end) / 2, end))
        once, twice = (commutator_norm(model.kinetic_radius, radius, double) for double in (False, True))
        gradient = sum(abs(stage.gradient) for stage in scheme.stages) * (model.commutator_form == "operator")
        for each in taken:
            stages += each.steps * gradient * abs(each.dt) ** 3 * twice + 2 * abs(scheme.processor) * each.dt**2 * once
    return stages


def of_run(precision: Precision, model: Model, scheme: Scheme | None, intervals: Iterable[Interval]) -> float:
    return 0.0 if precision == DOUBLE else of_stages(precision, stages_of(model, scheme, intervals))


def left_by_absorber(precision: Precision, error: float) -> float:
    """The part of that error, over the initial norm, which is mere noise. It is slow, and no absorber takes it."""
    return NOISE * math.sqrt(precision.round_off * error)


def out_of_reach(tol: float, floor: float) -> ValueError:
    return ValueError(
        f"tol = {tol:g} is out of reach in single precision: over the steps that it needs, rounding alone may add "
        f"{floor:.1e}. Ask for tol={4 * floor:.0e} or more, or leave out dtype=."
    )


def too_little_left(tol: float, share: float) -> ValueError:
    return ValueError(
        f"tol = {tol:g} is out of reach in single precision: it is relative to what the absorber leaves, only "
        f"{share:.0e} of the norm, and the rounding errors of the rest stay behind. Pass dt=, or leave out dtype=."
    )
