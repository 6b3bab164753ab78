"""What `save=` asks for, as functions of (psi, t)."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._model import checks, parameters
from .._model.equation import Dirac

FIELDS = ("psi", "density", "current", "momentum_density")
NAMES = (*FIELDS, "probability", "absorbed", "energy", "position", "momentum", "spin")


class Quantities:
    def __init__(self, eq: Dirac, save: Any) -> None:
        self.eq, self.initial_probability = eq, math.nan
        with eq.grid._ranks.together():
            self.wanted = _by_name(["psi"] if save is None else save)
            for name, what in self.wanted.items():
                if callable(what):
                    parameters.check_saved(eq.grid, name, what)
        kinds = {name: what if isinstance(what, str) else callable(what) for name, what in self.wanted.items()}
        eq.grid._ranks.require_same("save", list(kinds.items()))
        self._functions = {name: self._function(what) for name, what in self.wanted.items()}
        self.spectral = [name for name, what in self.wanted.items() if self.built_in(what, name) == "momentum_density"]
        self._shapes: dict[str, tuple[int, ...]] = {}

    def built_in(self, what: Any, otherwise: Any = None) -> Any:
        """The name of a quantity that is given by name, or as a method such as eq.density."""
        if getattr(what, "__self__", None) is self.eq:
            return what.__name__
        return what if isinstance(what, str) else otherwise

    def _function(self, what: Any) -> Callable[[np.ndarray, float], Any]:
        eq, what = self.eq, self.built_in(what, what)
        if callable(what):
            return lambda psi, t: self._users(what, psi, t)
        if isinstance(what, tuple) and len(what) == 2 and what[0] == "probability":
            mask = eq._mask(what[1])
            return lambda psi, t: eq.grid._integral(eq.density(psi) * mask)
        if not isinstance(what, str) or what not in NAMES:
            raise ValueError(
                f"Cannot save {what!r}. Use one of {', '.join(NAMES)}; or, in a dict by name, "
                'a function of (psi, t) or ("probability", region).'
            )
        special = {
            "psi": lambda psi, t: psi,
            "energy": eq.energy,
            "absorbed": lambda psi, t: self.initial_probability - eq.probability(psi),
        }
        return special.get(what, lambda psi, t: getattr(eq, what)(psi))

    def _users(self, function: Callable[..., Any], psi: np.ndarray, t: float) -> Any:
        with self.eq.grid._ranks.together():
            return checks.called("What is saved", "(psi, t)", function, psi, t)

    def measure(self, psi: np.ndarray, t: float) -> dict[str, np.ndarray]:
        """The values may be views of `psi`."""
        protected = psi.view()
        protected.flags.writeable = False
        values = {name: function(protected, t) for name, function in self._functions.items()}
        with self.eq.grid._ranks.together():
            arrays = {name: checks.numbers(f"The saved value {name!r}", value) for name, value in values.items()}
            for name, array in arrays.items():
                if array.shape != self._shapes.setdefault(name, array.shape):
                    raise ValueError(
                        f"The saved value {name!r} must keep its shape {self._shapes[name]}, got {array.shape} at t = "
                        f"{t:g}."
                    )
        return arrays

    def snapshot_bytes(self, psi: np.ndarray | None = None, t: float = 0.0) -> int:
        """Of one snapshot. The users' functions count only if there is a state to try them on."""
        if psi is not None:
            return sum(value.nbytes for value in self.measure(psi, t).values())
        per_point = {"psi": 16 * self.eq.components, "current": 8 * self.eq.grid.ndim}
        points = math.prod(self.eq.grid.local_shape)
        return sum(
            per_point.get(what, 8) * points if isinstance(what, str) and what in FIELDS else 24
            for what in self.wanted.values()
        )


def _by_name(save: Any) -> dict[str, Any]:
    wanted: dict[str, Any] = {}
    for item in save if isinstance(save, list | tuple) else [save]:
        if not isinstance(item, str | Mapping):
            raise TypeError(f"save must be a list of names or a dict {{name: function(psi, t)}}, got {item!r}.")
        wanted |= {item: item} if isinstance(item, str) else item
    if not all(isinstance(name, str) for name in wanted):
        raise TypeError(f"The names in save must be strings, got {list(wanted)}.")
    return wanted
