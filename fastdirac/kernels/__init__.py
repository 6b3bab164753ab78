"""Compiled code over plain arrays. These three functions work from Python and inside `@njit`."""

from ._public import advance, kinetic_step, potential_step

__all__ = ["advance", "kinetic_step", "potential_step"]
