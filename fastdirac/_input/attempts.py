"""One call of a user's function on traced arrays, and what came of it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from .tracing import Traced, Usage

# What a function raises on arguments of a form that it was not written for.
MISFITS = (ValueError, TypeError, IndexError, AttributeError, AssertionError, NumbaError)
WANTS_NUMBERS = ("truth value of an array", "can be converted to Python scalars")


@dataclass(slots=True)
class Attempt:
    """The outcome of one call."""

    usage: Usage
    value: Any = None
    error: Exception | None = None
    parts: Sequence[Any] = ()  # the value's components, if it lists them
    fits: bool = False  # whether they broadcast to the mesh
    escaped: bool = False  # whether one is an array that the trace did not see being made

    @property
    def is_full(self) -> bool:
        shape = self.usage.shape
        return all(np.shape(part)[-len(shape) :] == shape for part in self.parts if np.ndim(part))

    @property
    def has_arrays(self) -> bool:
        return any(map(np.ndim, self.parts))

    @property
    def is_pointwise(self) -> bool:
        return self.fits and self.usage.pointwise and not self.escaped

    @property
    def varies(self) -> bool:
        return all(np.size(part) == 1 or np.any(part != np.ravel(part)[0]) for part in self.parts)

    @property
    def wants_numbers(self) -> bool:
        return self.usage.collapsed or (bool(self.error) and any(words in str(self.error) for words in WANTS_NUMBERS))

    @property
    def needs_points(self) -> bool:
        """Whether only a call at each point can give what was meant."""
        return bool(self.error or self.usage.truncated or self.usage.collapsed)

    def agrees_with(self, other: "Attempt") -> bool:
        with suppress(*MISFITS):
            return all(np.allclose(a, b, rtol=1e-13, atol=0) for a, b in zip(self.parts, other.parts, strict=True))
        return False


def outcome(value: Any, usage: Usage, count: int) -> Attempt:
    listed = isinstance(value, (list, tuple)) and 0 < len(value) <= count
    parts, fits, escaped, ndim = [], True, False, len(usage.shape)
    for part in value if listed else [value]:
        if isinstance(part, Traced):
            escaped = escaped or part.usage is not usage
            shape = (part := np.asarray(part)).shape
        else:
            shape = () if type(part) in (int, float, np.float64) else np.shape(part)
            escaped = escaped or bool(shape)
        if len(usage.flattened) == 1 == len(shape) and shape[0] == math.prod(axis := min(usage.flattened)):
            part = np.reshape(part, shape := axis)  # it lies along the axis that it came from
        fits = fits and len(shape) <= ndim + (count > 0) and broadcasts(shape[-ndim:], usage.shape)
        parts.append(part)
    return Attempt(usage, parts if listed else parts[0], None, parts, fits, escaped)


@lru_cache(maxsize=256)
def broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return len(shape) <= len(to) and all(n in (1, want) for n, want in zip(shape[::-1], to[::-1], strict=False))
