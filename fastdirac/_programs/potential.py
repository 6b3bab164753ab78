"""The operator W in a program: its tables, and the fields that they are made from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from .._compiler.bodies.cubic import FLOW_NUMBERS
from .._compiler.bodies.factors import AMPLITUDES, Identity, PotentialFactor, PotentialNumbers, Summand
from .._compiler.sweeps import NUMBERS
from .._engines import Engine, Padded
from .._machine import Assembler, Buffer, Place
from .._model import Model
from .._precision import doubles
from .._schemes import NO_CORRECTION, Correction, Scheme, Stage
from .drains import Drains
from .flows import CubicFlows
from .sampling import Sampler, on_grid


class PotentialStages:
    """Static fields get a table for each distinct stage of a step. A stage without one computes its factor."""

    def __init__(
        self,
        engine: Engine,
        sampler: Sampler,
        setup: Assembler,
        scheme: Scheme | None = None,
        drains: Drains | None = None,
    ) -> None:
        self.model, self.dt, self.code = sampler.model, sampler.dt, sampler.code
        self.engine, self.sampler, self.setup, self._drains = engine, sampler, setup, drains
        self._tables: dict[Stage, Buffer] = {}
        parts = field_parts(sampler)
        if isinstance(engine, Padded):  # a mask clears the padding
            parts[Summand("mask")] = np.ones(())
        self._summands = {each: field_buffer(self.model, engine, each.operand, part) for each, part in parts.items()}
        self._static = {name: self._summands[Summand(name)] for name in self.model.W.static}
        self._cubic = CubicFlows(self.model, scheme)
        largest = PotentialFactor(1, (*self.model.W.couplings, "mass"), exponents=self._cubic.exponents)
        self._refilled = Buffer("exp(W)", len(largest.entry) * engine.points, in_frame=True)

    @property
    def has_drains(self) -> bool:
        return self._drains is not None

    def fields(self, clock: float) -> dict[str, Place]:
        """Where each field lies, as a full array, at this clock."""
        return {**self._static, **self.sampler.slots(clock)}

    def propagate(
        self,
        stage: Stage,
        clock: float,
        from_spectrum: bool,
        to_spectrum: bool,
        tabled: bool = True,
        merged: Sequence[float] = (),
        correction: Correction = NO_CORRECTION,
    ) -> None:
        """The position pass with exp(weight τ W), and with the gradient term too if that is pointwise.

        `merged` has the weights of the stages that this one stands for, if it joins two steps. The `correction` is
        for the drains, if there are any.
        """
        engine, ends = self.engine, dict[str, Place](source=self.code.psi, target=self.code.psi)
        if self.model.commutator_form != "pointwise":
            stage = Stage("W", stage.weight)
        if not (stage.weight or stage.gradient or (self._drains and any(correction))):
            self.code.run(engine.position(from_spectrum, Identity(), to_spectrum), **ends)
            return
        cubic = self._cubic
        couplings = () if cubic.couplings else self.model.W.couplings + ("mass",) * bool(stage.gradient)
        factor = PotentialFactor(self.model.components if couplings else 1, couplings, exponents=cubic.exponents)
        if self._drains:
            drain, places = self._drains.of_stage(stage.weight, correction)
            factor, ends = replace(factor, components=self.model.components, drain=drain), ends | places
        flows, rows = cubic.of_stage(stage.weight * self.dt, merged if stage.weight else ())
        if not (tabled and engine.tables_pay) or self.model.W.depend_on_time:
            summands = self._summands | {Summand(name): slot for name, slot in self.sampler.slots(clock).items()}
            places = {each.operand: place for each, place in summands.items()}
            amplitudes = {AMPLITUDES: self.sampler.amplitudes(clock)} if self.sampler.driven else {}
            passes = engine.position(from_spectrum, factor, to_spectrum, tuple(summands), flows)
            numbers = {NUMBERS: self._numbers(stage), FLOW_NUMBERS: rows, **amplitudes}
            self.code.run(passes, **ends, **places, **numbers, table=self._refilled)
        else:
            factor, table = self._table(factor, stage)
            passes = engine.position(from_spectrum, factor, to_spectrum, (), flows)
            self.code.run(passes, **ends, **{FLOW_NUMBERS: rows}, table=table)

    def _table(self, factor: PotentialFactor, stage: Stage) -> tuple[PotentialFactor, Buffer]:
        if stage not in self._tables:
            if not (factor.couplings or factor.exponents) and (half := Stage("W", stage.weight / 2)) in self._tables:
                return replace(factor, squared=True), self._tables[half]
            table = Buffer(f"exp({stage.weight * self.dt:.4g} W)", len(factor.entry) * self.engine.points)
            places, self._tables[stage] = {each.operand: place for each, place in self._summands.items()}, table
            fill = self.engine.fill_potential(factor, tuple(self._summands))
            self.setup.run([fill], numbers=self._numbers(stage), table=table, **places)
        return factor, self._tables[stage]

    def _numbers(self, stage: Stage) -> np.ndarray:
        model, step = self.model, stage.weight * self.dt
        gradient = 4 * stage.gradient * model.free.rest_energy * (self.dt / model.delta) ** 3
        return doubles(PotentialNumbers(step / model.delta, step, gradient))


def field_parts(sampler: Sampler) -> dict[Summand, np.ndarray]:
    """Return the arrays that add up to the fields, besides those that are evaluated on the grid.

    Parts that are zero are left out, but each field keeps one, and so does each envelope.
    """
    parts, amplitudes = {Summand(name): values for name, values in sampler.model.W.static.items()}, count()
    anywhere = sampler.model.ranks.max  # all ranks must have the same parts
    for source in sampler.driven:
        for profile, amplitude in zip((each.values for each in source.profiles), amplitudes, strict=False):
            names = [name for name in source.names if anywhere(profile[name].any())] or source.names[:1]
            parts |= {Summand(name, amplitude): profile[name] for name in names}
        for name in source.names:
            if anywhere(source.static.values[name].any()) or all(each.field != name for each in parts):
                parts[Summand(name)] = source.static.values[name]
    return parts


def field_buffer(model: Model, engine: Engine, name: str, field: np.ndarray) -> Buffer:
    """Return the place of a field at every point that the engine has."""
    size = engine.points * engine.precision.reals_per_word
    return Buffer(name, size, make=partial(on_grid, model.grid, field, engine.points))
