"""The operator W in a program: its tables, and the fields that they are made from."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._compiler.bodies.factors import Identity, Potential
from .._engines.engine import Engine
from .._machine.assembler import PSI, Assembler, Buffer, Place
from .._model.equation import Dirac
from .._model.fields import Fields
from .._model.schemes import Stage, commutator_form
from .._spinor import A_NAMES
from .sampling import Sampler, on_grid


def potential_range(eq: Dirac, fields: Fields) -> tuple[float, float]:
    """A centre c and a radius r such that ‖W + ic‖ ≤ r."""
    matrix = [fields[name] / (eq.eps**2 if name == "mass" else 1) for name in (*A_NAMES, "mass") if name in fields]
    coupling = np.sqrt(sum(term * term for term in matrix))
    local = [(fields["V"] + coupling).max(), (coupling - fields["V"]).max(), np.max(fields.get("absorption", 0.0))]
    high, minus_low, absorption = map(float, eq.grid._ranks.max(local))
    return (high - minus_low) / (2 * eq.delta), (high + minus_low) / (2 * eq.delta) + absorption


def _damping(step: float, rate: np.ndarray) -> np.ndarray:
    exponent = np.asarray(-step * rate)
    return np.exp(exponent, out=exponent)


class PotentialStages:
    def __init__(self, eq: Dirac, dt: float, engine: Engine, code: Assembler, setup: Assembler) -> None:
        self.eq, self.dt, self.engine, self.code, self.setup = eq, dt, engine, code, setup
        self.sampler = Sampler(eq, dt, code, engine.points)
        self._couplings = tuple(name for name in (*A_NAMES, "mass") if name in eq._names)
        self._pointwise_gradient = commutator_form(eq) == "pointwise"
        self._tables: dict[Stage, Buffer] = {}
        self._dampings: dict[float, Buffer] = {}
        self._static = {name: self._expanded(field) for name, field in eq._static.items()}
        self._refilled = Buffer(Potential(1, (*self._couplings, "mass")).entries * engine.points, in_frame=True)

    def fields(self, clock: float) -> dict[str, Place]:
        """Where each field lies, as a full array, at this fraction of the step."""
        return self._static | self.sampler.slots(clock)

    def propagate(self, stage: Stage, clock: float, inverse: bool, forward: bool) -> None:
        """The position pass with exp(weight τ W), and with the gradient term too if that is pointwise."""
        if not self._pointwise_gradient:
            stage = Stage("W", stage.weight)
        if not (stage.weight or stage.gradient):
            self.code.run(self.engine.position(inverse, Identity(), forward), source=PSI, target=PSI)
            return
        couplings = (*self._couplings, "mass") if stage.gradient else self._couplings
        factor = Potential(self.eq.components if couplings else 1, couplings)
        if self.eq._sources:
            table = self._fill(self.code, self._refilled, factor, stage, clock)
        elif stage in self._tables:
            table = self._tables[stage]
        elif not couplings and (half := Stage("W", stage.weight / 2)) in self._tables:
            table, factor = self._tables[half], Potential(1, twice=True)
        else:
            table = self._tables[stage] = self._fill(
                self.setup, Buffer(factor.entries * self.engine.points), factor, stage, clock
            )
        self.code.run(self.engine.position(inverse, factor, forward), source=PSI, target=PSI, table=table)

    def _fill(self, code: Assembler, table: Buffer, factor: Potential, stage: Stage, clock: float) -> Buffer:
        eq, step = self.eq, stage.weight * self.dt
        fields = self.fields(clock)
        if fields.pop("absorption", None) is not None or self.engine.room:  # on padding, the damping is zero
            rate = eq._static.get("absorption", np.zeros(()))
            fields["damping"] = self._dampings.setdefault(step, self._on_grid(partial(_damping, step, rate)))
        gradient = 4 * stage.gradient * eq.nu * (self.dt / eq.delta) ** 3 / eq.eps**2
        numbers = np.array([step / eq.delta, step / (eq.delta * eq.eps**2), gradient])
        code.run([self.engine.fill_potential(factor, tuple(sorted(fields)))], numbers=numbers, table=table, **fields)
        return table

    def _expanded(self, field: np.ndarray) -> Place:
        return field if field.size == self.engine.points else self._on_grid(lambda: field)

    def _on_grid(self, field: Callable[[], np.ndarray]) -> Buffer:
        eq = self.eq  # a reference to self would make a cycle, which keeps dead tables
        return Buffer(self.engine.points, make=lambda points: on_grid(eq, field(), points))
