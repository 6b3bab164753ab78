"""These functions work on plain arrays. All but the `portable` ones are compiled, and run inside `@njit` too."""

from . import parallel, portable
from ._public import advance, kinetic_step, potential_step, try_advance

__all__ = ["advance", "kinetic_step", "parallel", "portable", "potential_step", "try_advance"]
