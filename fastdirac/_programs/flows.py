"""The cubic terms of a W stage, as a row of exact flows.

If they commute with each other and with the fields, one flow does. Otherwise the terms along β and those along α are
split once more, at each point, by a scheme of the same order. The damping's clock moves with the first kind.
Thirring's term and an A across the line are split a third time.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._compiler.bodies.cubic import Flow, FlowNumbers
from .._model import Model, commute_in, crosses_the_current
from .._precision import doubles
from .._schemes import Scheme, built_in

SPLITTINGS = ("S2", "S4", "S6RK")  # the shortest of each order


class CubicFlows:
    """`couplings` are those that the flows take over from the linear factor, and `exponents` all that they read."""

    def __init__(self, model: Model, scheme: Scheme | None) -> None:
        self._model, self._splitting = model, None
        if scheme and not commute_in(model.cubic, model.W):
            self._splitting = next((each for each in map(built_in, SPLITTINGS) if each.order >= scheme.order), scheme)
        self.couplings = model.W.couplings if self._splitting else ()
        self.exponents = self.couplings + ("absorption",) * bool(model.cubic and model.layers)

    def of_stage(self, step: float, merged: Sequence[float]) -> tuple[tuple[Flow, ...], np.ndarray]:
        """For a stage of this length, with a row of numbers for each.

        Stages of these weights that were `merged` into it are split one by one. Or else a pause between two steps would
        change the result.
        """
        parts = list(self._split(self._splitting, merged or [1.0])) if self._splitting else []
        if whole := tuple(name for name in self._model.cubic if name == "density" or not parts):
            parts.append((Flow(whole), FlowNumbers(weight=1.0, start=0.0, duration=1.0)))
        rates = {name: step * strength / self._model.delta for name, strength in self._model.cubic.items()}
        rows = [row._replace(**{name: row.weight * rates[name] for name in flow.terms}) for flow, row in parts]
        return tuple(flow for flow, _ in parts), doubles(rows)

    def _split(self, scheme: Scheme, weights: Sequence[float]) -> Iterator[tuple[Flow, FlowNumbers]]:
        def flow(term: str, couplings: list[str]) -> Flow:
            return Flow((term,) * (term in self._model.cubic), tuple(couplings))

        along_beta = flow("scalar", [name for name in self.couplings if name == "mass"])
        along_alpha, clock = flow("current", [name for name in self.couplings if name != "mass"]), 0.0
        inner = [(along_alpha, 1.0)]
        if crosses_the_current(self._model.cubic, self._model.W):
            parts = {"W": flow("current", [name for name in self.couplings if name == "A1"]), "T": Flow((), ("A2",))}
            inner = [(parts[stage.operator], stage.weight) for stage in scheme.stages]
        for share in (weight / sum(weights) for weight in weights if weight):
            for operator, weight, _ in scheme.stages:
                duration = share * weight * (operator == "T")
                for part, fraction in [(along_beta, 1.0)] if operator == "T" else inner:
                    yield part, FlowNumbers(share * weight * fraction, clock, duration)
                clock += duration
