"""Checks that read a user's function without its result: its parameters, and the objects that it refers to.

Arguments go by position, and the parameters' names show when that is not what was meant. The objects show whether a
further call could do harm.
"""

import inspect
import pickle
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from .._domain import LocalGrid
from . import alerts

TIME_NAMES = ("t", "time")
AXES = ("x", "y", "z")

GENERATORS = np.random.Generator | np.random.RandomState | random.Random
COLLECTIVES = {"allreduce", "allgather", "allgatherv", "bcast", "exscan", "sendrecv"}
PLAIN_WORDS = {"scatter", "scan", "barrier"}  # which are collectives only beside a communicator
OUR_COLLECTIVES = {"norm", "gather", "probability", "energy", "position", "momentum"}  # of grids and equations
DEEPEST, LONGEST = 4, 64  # helpers of helpers that are followed, and entries of a container


def _positional(function: Callable[..., object]) -> list[inspect.Parameter]:
    """Return the positional parameters, but only if a user chose their names: NumPy calls every argument x."""
    function = getattr(function, "pyfunc", function)
    if (getattr(function, "__module__", None) or "numpy").split(".")[0] in ("numpy", "scipy", "math"):
        return []
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]


def _can_take(parameters: Sequence[inspect.Parameter], count: int) -> bool:
    return sum(each.default is each.empty for each in parameters) <= count <= len(parameters)


def check_field(grid: LocalGrid, name: str, function: Callable[..., object], timed: bool) -> None:
    """Warn if the parameters' names do not match the coordinates, with the time first if the function is `timed`."""
    axes = list(AXES[: grid.ndim])
    given, parameters = ["t"] * timed + axes, _positional(function)
    if not _can_take(parameters, len(given)):
        return  # the call itself will say so
    names = [each.name.lower() for each in parameters[: len(given)]]
    names = [name if name in TIME_NAMES or name in AXES else "" for name in names]
    spare = [each.name for each in parameters[1 : len(given)] if each.default is not each.empty]
    time_is_misplaced = timed and (names[0] in AXES or set(names[1:]) & set(TIME_NAMES))
    if not timed and set(names) & set(TIME_NAMES):
        fix = (
            f"For a field that changes, write fd.TimeDependent(lambda t, {', '.join(axes)}: ...), or "
            "fd.Driven((envelope, profile)) with the function of time first. Otherwise rename the parameter."
        )
    elif time_is_misplaced or sorted(names[timed:]) == axes != names[timed:]:
        fix = f"Write its parameters in the order ({', '.join(given)})."
    elif spare and not set(names[timed:]).issuperset(axes) and spare[-1].lower() not in AXES and names[timed] == "x":
        fix = f"A coordinate replaces the default of {spare[-1]}. Give it a parameter for each of ({', '.join(given)})."
    else:
        return
    has = ", ".join(each.name for each in parameters[: len(given)])
    alerts.warn(grid.ranks, f"{name} has the parameters ({has}), but is called with ({', '.join(given)}). {fix}")


def check_term(grid: LocalGrid, name: str, envelope: Callable[..., object], profile: object) -> None:
    """Warn of a pair in the wrong order: an envelope of x beside a profile such as np.sin."""
    first = [each.name for each in _positional(envelope)[:1]]
    if set(first) & set(AXES) and callable(profile) and not _positional(profile):
        alerts.warn(
            grid.ranks,
            f"An envelope of {name} has the parameter {first[0]}, but is called with the time. Write each term of "
            "fd.Driven as (envelope, profile), or rename the parameter t.",
        )


def check_psi_and_t(grid: LocalGrid, name: str, function: Callable[..., object]) -> None:
    parameters = _positional(function)
    if _can_take(parameters, 2) and parameters[0].name in TIME_NAMES:
        has = f"{parameters[0].name}, {parameters[1].name}"
        message = f"{name} has the parameters ({has}), but is called with (psi, t). Write them in that order."
        alerts.warn(grid.ranks, message)


class RandomDraws:
    """A function's draws from generators that outlive a call, so that a further call would change later results."""

    def __init__(self, function: Callable[..., object]) -> None:
        values, names = _references(function)
        self._function, self._are_certain = function, any(isinstance(value, GENERATORS) for value in values)
        names_shared_ones = not names.isdisjoint({"random", "rvs"}) and names.isdisjoint({"default_rng", "seed"})
        if names_shared_ones:  # the trial could not undo a draw from a generator that lies deeper
            self._are_certain = any(isinstance(value, GENERATORS) for value in _within(values, names))
        self.are_possible = self._are_certain or names_shared_ones

    def happen(self, *arguments: object) -> bool:
        """Tell whether a call with these arguments draws. A name is only a hint, so a trial that is undone decides."""
        if self._are_certain or not self.are_possible:
            return self._are_certain
        before, has_failed = _shared_states(), True
        with np.errstate(all="ignore"), suppress(Exception):
            self._function(*arguments)
            has_failed = False
        if pickle.dumps(_shared_states()) != pickle.dumps(before):
            np.random.set_state(before[0])
            random.setstate(before[1])
            self._are_certain = True
        return self._are_certain or has_failed


def _shared_states() -> tuple[Any, Any]:
    return np.random.get_state(legacy=False), random.getstate()


def names_a_collective(function: Callable[..., object], ours_too: bool = False) -> bool:
    """Tell whether a function calls a collective of MPI or, with `ours_too`, may call one of this library's."""
    values, names = _references(function)
    has_mpi = not names.isdisjoint({"comm", "COMM_WORLD"}) or any(hasattr(type(x), "Alltoallw") for x in values)
    words = COLLECTIVES | PLAIN_WORDS if has_mpi else COLLECTIVES
    return any(name.lower() in words or (ours_too and name in OUR_COLLECTIVES) for name in names)


def _references(function: Any, depth: int = DEEPEST) -> tuple[list[Any], set[str]]:
    """Return the outside values that a function and its helpers use, and the names of their globals and attributes."""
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
        owners = [each for each in (getattr(function, "__self__", None), *values) if _is_users(type(each))]
        values += [inspect.getattr_static(owner, name, None) for owner in owners for name in names]
    elif callable(function) and _is_users(type(function)):
        values = [function.__call__]
    for value in values[:] if depth else ():
        values.append(getattr(value, "__self__", None) if inspect.isroutine(value) else None)
        if isinstance(value, partial | np.vectorize) or (callable(value) and _is_users(value)):
            inner_values, inner_names = _references(value, depth - 1)
            values, names = values + inner_values, names | inner_names
    return values, names


def _within(values: list[Any], names: set[str], depth: int = DEEPEST) -> list[Any]:
    """Return the values, and all that they hold in small containers and attributes. Of a module, only `names` count."""
    containers = [each.values() if type(each) is dict else each for each in values if type(each) in (dict, list, tuple)]
    held = [entry for each in containers if len(each) <= LONGEST for entry in each]
    held += [inspect.getattr_static(owner, name, None) for owner in values for name in names]
    held += [x for owner in values if not inspect.ismodule(owner) for x in getattr(owner, "__dict__", {}).values()]
    return values + (_within(list({id(each): each for each in held}.values()), names, depth - 1) if depth else [])


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _is_users(thing: object) -> bool:
    package = str(getattr(thing, "__module__", None) or "builtins").split(".")[0]
    return not inspect.ismodule(thing) and package not in ("builtins", "numpy", "scipy", "numba", "mpi4py", "fastdirac")
