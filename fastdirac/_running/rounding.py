"""The error that single precision adds to a run.

Every T stage rounds its tables and twiddle factors in the same way, so the error grows in proportion to the stages. It
does not depend on the size of their phases, which are formed in double.
"""

import math
from collections.abc import Iterable

from .._integrators import Integrator
from .._model import Model
from .._precision import DOUBLE, Precision
from .schedule import Interval, Schedule

# In units of the last place. The first is twice what is usual, and above all that was seen.
PER_STAGE, AT_LEAST = 0.75, 6
NOISE = 4  # in those units, times the square root of the stages
# Of the initial norm. A default absorber may itself reflect the first, and rounding leaves too much for it in single.
LEAST_SHARE, LEAST_SHARE_IN_SINGLE = 1e-3, 0.1


def least_share(precision: Precision = DOUBLE) -> float:
    """Return the least share of the initial norm that an error is measured against, however little is left."""
    return LEAST_SHARE if precision == DOUBLE else LEAST_SHARE_IN_SINGLE


def of_stages(precision: Precision, stages: float) -> float:
    """Bound the relative error of so many T stages. In double it is 0, since there the phases set the floor."""
    return 0.0 if precision == DOUBLE else precision.round_off * (PER_STAGE * stages + AT_LEAST)


def of_run(precision: Precision, model: Model, integrator: Integrator, intervals: Iterable[Interval]) -> float:
    """Bound the relative error of a run with these intervals."""
    if precision == DOUBLE or not (taken := [each for each in intervals if each.steps]):
        return of_stages(precision, 0)
    times = Schedule.read((taken[0].start, taken[-1].end)).probes()
    return of_stages(precision, integrator.rounding_stages(model, times, [(each.dt, each.steps) for each in taken]))


def left_by_absorber(precision: Precision, error: float) -> float:
    """Return the part of that error, over the initial norm, which is mere noise: it is slow, so it is not absorbed."""
    return NOISE * math.sqrt(precision.round_off * error)


def out_of_reach(tol: float, floor: float) -> ValueError:
    return ValueError(
        f"tol = {tol:g} is out of reach in single precision: over the steps that it needs, rounding alone may add "
        f"{floor:.1e}. Ask for tol={4 * floor:.0e} or more, or leave out dtype=."
    )


def too_little_left(tol: float, share: float, floor: float) -> ValueError:
    return ValueError(
        f"tol = {tol:g} is out of reach in single precision: it is relative to what the absorber leaves, taken as "
        f"{share:.0%} of the norm, and the rounding errors of the rest stay behind. Ask for tol={4 * floor:.0e} or "
        "more, or leave out dtype=."
    )
