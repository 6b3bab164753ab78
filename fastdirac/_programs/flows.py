"""The cubic terms of a W stage, as a row of exact flows.

If they commute with each other and with the fields, one flow does. Otherwise the terms along β and those along α are
split once more, at each point, by a scheme of the same order. The damping's clock moves with the first kind.
"""

import numpy as np

from .._compiler.bodies.cubic import Flow, FlowNumbers
from .._model.model import Model
from .._model.nonlinearity import commute_in
from .._model.schemes import Scheme, built_in, clocks_of
from .._precision import doubles

SPLITTINGS = ("S2", "S4", "S6RK")  # the shortest of each order


class CubicFlows:
    """`couplings` are those that the flows take over from the linear factor, and `exponents` all that they read."""

    def __init__(self, model: Model, scheme: Scheme | None) -> None:
        self._model, terms = model, tuple(model.cubic)
        self.couplings: tuple[str, ...] = ()
        self._parts = [(Flow(terms), 1.0, 0.0, 1.0)] if terms else []  # each with its weight, start and duration
        if scheme and not commute_in(model.cubic, model.W):
            self.couplings = model.W.couplings
            self._parts = self._split(next((s for s in map(built_in, SPLITTINGS) if s.order >= scheme.order), scheme))
        self.flows = tuple(flow for flow, *_ in self._parts)
        self.exponents = self.couplings + ("absorption",) * bool(terms and model.layers)

    def numbers(self, step: float) -> np.ndarray:
        """A row for each flow, in a stage of this length."""
        rates = {name: step * strength / self._model.delta for name, strength in self._model.cubic.items()}
        return doubles(
            [
                FlowNumbers(weight, start, duration, **{name: weight * rates[name] for name in flow.terms})
                for flow, weight, start, duration in self._parts
            ]
        )

    def _split(self, scheme: Scheme) -> list[tuple[Flow, float, float, float]]:
        def flow(term: str, couplings: list[str]) -> Flow:
            return Flow((term,) * (term in self._model.cubic), tuple(couplings))

        along_beta = flow("scalar", [name for name in self.couplings if name == "mass"])
        along_alpha = flow("current", [name for name in self.couplings if name != "mass"])
        parts = [
            (along_beta, weight, clock - weight, weight) if operator == "T" else (along_alpha, weight, clock, 0.0)
            for (operator, weight, _), clock in zip(scheme.stages, clocks_of(scheme.stages), strict=True)
        ]
        return parts + [(Flow(("density",)), 1.0, 0.0, 1.0)] * ("density" in self._model.cubic)
