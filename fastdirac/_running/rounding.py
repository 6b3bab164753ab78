"""The error that single precision adds to a run.

Every T stage rounds its tables and twiddle factors in the same way, so the error grows in proportion to the stages. It
does not depend on the size of their phases, which are formed in double.
"""

from collections.abc import Sequence

from .._model.model import Model
from .._model.schemes import Scheme, t_stages
from .._precision import DOUBLE, Precision
from .schedule import Interval

PER_STAGE, AT_LEAST = (
    0.75,
    6,
)  # in units of the last place; the first is twice what is usual, and above all that was seen


def of_stages(precision: Precision, stages: float) -> float:
    """A bound on the relative error. In double it is 0, since there the phases set the floor."""
    return 0.0 if precision == DOUBLE else precision.round_off * (PER_STAGE * stages + AT_LEAST)


def stages_of(model: Model, scheme: Scheme | None, intervals: Sequence[Interval]) -> float:
    """Of a run. A term of Chebyshev's series counts as one."""
    taken = [each for each in intervals if each.steps]
    if scheme:
        return t_stages(scheme, sum(each.steps for each in taken), ends=len(taken))
    radius = model.spectral_range()[1]
    return sum(each.steps * (abs(each.dt) * radius + AT_LEAST) for each in taken)


def of_run(precision: Precision, model: Model, scheme: Scheme | None, intervals: Sequence[Interval]) -> float:
    return 0.0 if precision == DOUBLE else of_stages(precision, stages_of(model, scheme, intervals))


def out_of_reach(tol: float, floor: float) -> ValueError:
    return ValueError(
        f"tol = {tol:g} is out of reach in single precision: over the steps that it needs, rounding alone may add "
        f"{floor:.1e}. Ask for tol={4 * floor:.0e} or more, or leave out dtype=."
    )
