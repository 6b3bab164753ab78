"""The integrator that a user's argument, or a stored run, names."""

from collections.abc import Callable, Mapping
from typing import Any

from .._model import Model
from .._schemes import Scheme, schemes
from .integrator import Integrator
from .series import Chebyshev, Magnus
from .splitting import Splitting

BY_SERIES: dict[str, Callable[[Model], Integrator]] = {"chebyshev": Chebyshev.of, "magnus": Magnus.of}
SCHEMES = (*schemes.TABLE, *BY_SERIES)


def default_integrator(model: Model) -> Integrator:
    """Return the one for a step that the user gives."""
    return Splitting.named("S4RK" if Splitting.named("S4c").refusal(model) else "S4c")


def select(scheme: object, model: Model) -> Integrator:
    """Return the integrator for a name or a `Scheme`, and refuse one that would lose its order."""
    integrator = Splitting(scheme) if isinstance(scheme, Scheme) else _built_in(scheme, model)
    if refusal := integrator.refusal(model):
        raise ValueError(refusal)
    return integrator


def from_record(record: Mapping[str, Any], model: Model) -> Integrator:
    return Splitting(Scheme(**record)) if "stages" in record else _built_in(record["name"], model)


def _built_in(given: object, model: Model) -> Integrator:
    name = next((name for name in SCHEMES if isinstance(given, str) and name.lower() == given.lower()), None)
    if name is None:
        error = ValueError if isinstance(given, str) else TypeError
        raise error(f"Unknown scheme {given!r}. Use one of {', '.join(SCHEMES)}, or an fd.Scheme.")
    return BY_SERIES[name](model) if name in BY_SERIES else Splitting.named(name)
