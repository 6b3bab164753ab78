"""Arguments go to a user's function by position. Its parameters' names show when that is not what was meant."""

import inspect
from collections.abc import Callable, Sequence

from .._domain import LocalGrid
from . import alerts

TIME_NAMES = ("t", "time")
AXES = ("x", "y", "z")


def _positional(function: Callable[..., object]) -> list[inspect.Parameter]:
    """Only of functions whose names a user chose: NumPy calls every argument x."""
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
    """Of a function of the coordinates, with the time first if it is `timed`."""
    axes = list(AXES[: grid.ndim])
    given, parameters = ["t"] * timed + axes, _positional(function)
    if not _can_take(parameters, len(given)):
        return  # the call itself will say so
    names = [each.name.lower() for each in parameters[: len(given)]]
    names = [name if name in TIME_NAMES or name in AXES else "" for name in names]
    order = f"Write its parameters in the order ({', '.join(given)})."
    spare = [each.name for each in parameters[1 : len(given)] if each.default is not each.empty]
    if not timed and set(names) & set(TIME_NAMES):
        fix = (
            f"For a field that changes, write fd.TimeDependent(lambda t, {', '.join(axes)}: ...), or "
            "fd.Driven((envelope, profile)) with the function of time first. Otherwise rename the parameter."
        )
    elif (timed and (names[0] in AXES or set(names[1:]) & set(TIME_NAMES))) or (
        sorted(names[timed:]) == axes != names[timed:]
    ):
        fix = order
    elif spare and not set(names[timed:]).issuperset(axes) and spare[-1].lower() not in AXES and names[timed] == "x":
        fix = f"A coordinate replaces the default of {spare[-1]}. Give it a parameter for each of ({', '.join(given)})."
    else:
        return
    has = ", ".join(each.name for each in parameters[: len(given)])
    alerts.warn(grid.ranks, f"{name} has the parameters ({has}), but is called with ({', '.join(given)}). {fix}")


def check_term(grid: LocalGrid, name: str, envelope: Callable[..., object], profile: object) -> None:
    """An envelope of x beside a profile such as np.sin is a pair in the wrong order."""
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
        alerts.warn(
            grid.ranks,
            f"{name} has the parameters ({parameters[0].name}, {parameters[1].name}), but is "
            "called with (psi, t). Write them in that order.",
        )
