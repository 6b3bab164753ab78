"""These compiled functions work on plain arrays, from Python and inside `@njit`."""

from . import parallel
from ._public import advance, kinetic_step, potential_step, try_advance

__all__ = ["advance", "kinetic_step", "parallel", "potential_step", "try_advance"]
