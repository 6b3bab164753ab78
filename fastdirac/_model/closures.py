"""Whether a further call of a user's function could do harm, judged by what the function refers to."""

import inspect
import random
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .grid import Grid

COLLECTIVES = {"norm", "gather", "probability", "energy", "position", "momentum"}  # methods of grids and equations
DEEPEST = 3  # helpers of helpers that are followed


def draws_random_numbers(function: Callable[..., Any]) -> bool:
    """From a generator that outlives the call, so that later results would change."""
    values, names = _references(function)
    generators = np.random.Generator | np.random.RandomState | random.Random
    return any(isinstance(value, generators) for value in values) or ("random" in names and "default_rng" not in names)


def communicates(function: Callable[..., Any]) -> bool:
    values, names = _references(function)
    uses_grid = names & COLLECTIVES and any(isinstance(getattr(value, "grid", value), Grid) for value in values)
    return bool(uses_grid or "COMM_WORLD" in names or any(hasattr(value, "Alltoallw") for value in values))


def _references(function: Callable[..., Any], depth: int = DEEPEST) -> tuple[list[Any], set[str]]:
    """The outside values that a Python function uses, and the names of globals and attributes in its code."""
    values: list[Any] = []
    names: set[str] = set()
    with suppress(TypeError, ValueError):
        found = inspect.getclosurevars(function)
        names.update(function.__code__.co_names)
        for value in [*found.nonlocals.values(), *found.globals.values(), *(function.__defaults__ or ())]:
            values.append(getattr(value, "__self__", value))
            if depth and inspect.isfunction(value):
                inner_values, inner_names = _references(value, depth - 1)
                values, names = values + inner_values, names | inner_names
    return values, names
