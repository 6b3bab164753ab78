"""The operator W in a program: its tables, and the fields that they are made from."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._compiler.bodies.factors import Identity, Potential, PotentialNumbers
from .._engines.engine import Engine
from .._machine.assembler import Assembler
from .._machine.places import Buffer, Place
from .._model.model import Model
from .._model.schemes import Stage
from .sampling import Sampler, on_grid


class PotentialStages:
    """Static fields get a table for each distinct stage. Varying ones refill one table before each stage."""

    def __init__(self, model: Model, dt: float, engine: Engine, code: Assembler, setup: Assembler) -> None:
        self.model, self.dt, self.engine, self.code, self.setup = model, dt, engine, code, setup
        self.sampler = Sampler(model, dt, code, engine.points)
        self._tables: dict[Stage, Buffer] = {}
        self._dampings: dict[float, Buffer] = {}
        self._static = {name: self._on_grid(name, partial(np.asarray, f)) for name, f in model.fields.static.items()}
        largest = Potential(1, (*model.fields.couplings, "mass"))
        self._refilled = Buffer("exp(W)", len(largest.entry) * engine.points, in_frame=True)

    def fields(self, clock: float) -> dict[str, Place]:
        """Where each field lies, as a full array, at this fraction of the step."""
        return {**self._static, **self.sampler.slots(clock)}

    def propagate(self, stage: Stage, clock: float, from_spectrum: bool, to_spectrum: bool) -> None:
        """The position pass with exp(weight τ W), and with the gradient term too if that is pointwise."""
        psi = self.code.psi
        if self.model.commutator_form != "pointwise":
            stage = Stage("W", stage.weight)
        if stage.weight or stage.gradient:
            factor, table = self._factor_and_table(stage, clock)
            self.code.run(self.engine.position(from_spectrum, factor, to_spectrum), source=psi, target=psi, table=table)
        else:
            self.code.run(self.engine.position(from_spectrum, Identity(), to_spectrum), source=psi, target=psi)

    def _factor_and_table(self, stage: Stage, clock: float) -> tuple[Potential, Buffer]:
        couplings = self.model.fields.couplings + ("mass",) * bool(stage.gradient)
        factor = Potential(self.model.components if couplings else 1, couplings)
        if self.model.fields.depend_on_time:
            return factor, self._fill(self.code, self._refilled, factor, stage, clock)
        if stage not in self._tables:
            if not couplings and (half := Stage("W", stage.weight / 2)) in self._tables:
                return Potential(1, squared=True), self._tables[half]
            table = Buffer(f"exp({stage.weight * self.dt:.4g} W)", len(factor.entry) * self.engine.points)
            self._tables[stage] = self._fill(self.setup, table, factor, stage, clock)
        return factor, self._tables[stage]

    def _fill(self, code: Assembler, table: Buffer, factor: Potential, stage: Stage, clock: float) -> Buffer:
        model, step, fields = self.model, stage.weight * self.dt, self.fields(clock)
        if fields.pop("absorption", None) is not None or self.engine.padded_state:  # on padding, the damping is zero
            damping = partial(_damping, step, model.fields.static.get("absorption", np.zeros(())))
            fields["damping"] = self._dampings.setdefault(step, self._on_grid("damping", damping))
        numbers = PotentialNumbers(
            step=step / model.delta,
            mass_step=step / model.delta * model.fields.energy_scale("mass"),
            gradient=4 * stage.gradient * model.free.rest_energy * (self.dt / model.delta) ** 3,
        )
        fill = self.engine.fill_potential(factor, tuple(sorted(fields)))
        code.run([fill], numbers=code.precision.array(numbers), table=table, **fields)
        return table

    def _on_grid(self, name: str, field: Callable[[], np.ndarray]) -> Buffer:
        grid, points = self.model.grid, self.engine.points  # naming self would make a cycle, which keeps dead tables
        return Buffer(name, points, make=lambda: on_grid(grid, field(), points))


def _damping(step: float, rate: np.ndarray) -> np.ndarray:
    exponent = np.asarray(-step * rate)
    return np.exp(exponent, out=exponent)
