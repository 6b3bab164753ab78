"""Whether a further call of a user's function could do harm, judged by what the function refers to."""

import inspect
import random
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

COLLECTIVES = {"allreduce", "allgather", "allgatherv", "bcast", "scatter", "scan", "exscan", "sendrecv", "barrier"}
OUR_COLLECTIVES = {"norm", "gather", "probability", "energy", "position", "momentum"}  # of grids and equations
DEEPEST = 4  # helpers of helpers that are followed


def draws_random_numbers(function: Callable[..., object]) -> bool:
    """From a generator that outlives the call, so that later results would change."""
    values, names = _references(function)
    generators = np.random.Generator | np.random.RandomState | random.Random
    shared = not names.isdisjoint({"random", "rvs"}) and names.isdisjoint({"default_rng", "seed"})
    return shared or any(isinstance(value, generators) for value in values)


def names_a_collective(function: Callable[..., object], ours_too: bool = False) -> bool:
    """Of MPI; with `ours_too`, also a name that may or may not be one of this library's."""
    return any(
        name.lower() in COLLECTIVES or (ours_too and name in OUR_COLLECTIVES) for name in _references(function)[1]
    )


def _references(function: Any, depth: int = DEEPEST) -> tuple[list[Any], set[str]]:
    """The outside values that a function uses, and the names of globals and attributes in its code and its helpers'."""
    values: list[Any] = []
    names: set[str] = set()
    if isinstance(function, partial):
        values = [function.func, *function.args, *function.keywords.values()]
    elif isinstance(function, np.vectorize):
        values = [function.pyfunc]
    elif inspect.isfunction(function) or inspect.ismethod(function):
        plain: Any = getattr(function, "__func__", function)
        with suppress(TypeError, ValueError, AttributeError):
            names, found = _names_in(plain.__code__), inspect.getclosurevars(plain)
            values = [*found.nonlocals.values(), *(plain.__globals__.get(name) for name in names)]
            values += [*(plain.__defaults__ or ()), *(plain.__kwdefaults__ or {}).values()]
        owners = [getattr(function, "__self__", None), *values]
        values += [
            inspect.getattr_static(each, name, None) for each in owners if _is_users(type(each)) for name in names
        ]
    elif callable(function) and _is_users(type(function)):
        values = [function.__call__]
    for value in values[:] if depth else ():
        values.append(getattr(value, "__self__", None) if inspect.isroutine(value) else None)
        if isinstance(value, partial | np.vectorize) or (callable(value) and _is_users(value)):
            inner_values, inner_names = _references(value, depth - 1)
            values, names = values + inner_values, names | inner_names
    return values, names


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _is_users(thing: object) -> bool:
    package = str(getattr(thing, "__module__", None) or "builtins").split(".")[0]
    return not inspect.ismodule(thing) and package not in ("builtins", "numpy", "scipy", "numba", "mpi4py", "fastdirac")
