"""The operator W in a program: its tables, the fields that they are made from, and the flows of its cubic terms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from .._compiler.bodies.cubic import FLOW_NUMBERS, Flow, FlowNumbers
from .._compiler.bodies.factors import AMPLITUDES, EIGENVECTORS, Identity, PotentialFactor, PotentialNumbers, Summand
from .._compiler.bodies.rotation import rotation_entry
from .._compiler.sweeps import NUMBERS
from .._engines import Engine, Padded
from .._machine import Assembler, Buffer, Place
from .._model import Model, commute_in, crosses_the_current
from .._precision import doubles
from .._schemes import NO_CORRECTION, Correction, Scheme, Stage, built_in
from .drains import Drains
from .sampling import Sampler, on_grid

SPLITTINGS = ("S2", "S4", "S6RK")  # the shortest of each order
LONGEST_ENTRY = 8  # of a rotation, beyond which reading its table takes longer than a change of basis


class CubicFlows:
    """The cubic terms of a W stage, as a row of exact flows.

    If they commute with each other and with the fields, one flow does. Otherwise the terms along β and those along α
    are split once more, at each point, by a scheme of the same order. The damping's clock moves with the first kind.
    Thirring's term and an A across the line are split a third time.

    `couplings` are those that the flows take over from the linear factor, and `exponents` all that they read.
    """

    def __init__(self, model: Model, scheme: Scheme | None) -> None:
        self._model, self._splitting = model, None
        if scheme and not commute_in(model.cubic, model.W):
            self._splitting = next((each for each in map(built_in, SPLITTINGS) if each.order >= scheme.order), scheme)
        self.couplings = model.W.couplings if self._splitting else ()
        self.exponents = self.couplings + ("absorption",) * bool(model.cubic and model.layers)

    def of_stage(self, step: float, merged: Sequence[float]) -> tuple[tuple[Flow, ...], np.ndarray]:
        """Return the flows for a stage of this length, and a row of numbers for each.

        Stages of these weights that were `merged` into it are split one by one, or else a pause between two steps would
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


class PotentialStages:
    """An emitter of W stages. Static fields get a table for each distinct stage; other stages compute their factors."""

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
        couplings = self.model.W.couplings + ("mass",) * (self.model.commutator_form == "pointwise")
        is_long = len(rotation_entry(couplings)) > LONGEST_ENTRY and not self._cubic.couplings
        self._eigensystem = (
            np.linalg.eigh(matrix) if is_long and (matrix := self.model.lone_matrix) is not None else None
        )
        largest = self._factor(couplings)
        self._refilled = Buffer("exp(W)", len(largest.entry) * engine.table_points, in_frame=True)

    def fields(self, clock: float) -> dict[str, Place]:
        """Return the place of each field, as a full array, at this clock."""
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
        """Emit the position pass with exp(weight τ W), and with the gradient term too if that is pointwise.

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
        factor = self._factor(couplings)
        if self._eigensystem:
            ends[EIGENVECTORS] = np.ascontiguousarray(self._eigensystem.eigenvectors, engine.precision.complex)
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

    def _factor(self, couplings: tuple[str, ...]) -> PotentialFactor:
        components, exponents = self.model.components if couplings else 1, self._cubic.exponents
        return PotentialFactor(components, couplings, exponents=exponents, is_diagonalised=bool(self._eigensystem))

    def _table(self, factor: PotentialFactor, stage: Stage) -> tuple[PotentialFactor, Buffer]:
        if stage not in self._tables:
            if not (factor.couplings or factor.exponents) and (half := Stage("W", stage.weight / 2)) in self._tables:
                return replace(factor, squared=True), self._tables[half]
            table = Buffer(f"exp({stage.weight * self.dt:.4g} W)", len(factor.entry) * self.engine.table_points)
            places, self._tables[stage] = {each.operand: place for each, place in self._summands.items()}, table
            fill = self.engine.fill_potential(factor, tuple(self._summands))
            self.setup.run([fill], numbers=self._numbers(stage), table=table, **places)
        return factor, self._tables[stage]

    def _numbers(self, stage: Stage) -> np.ndarray:
        model, step = self.model, stage.weight * self.dt / (self._drains.pieces if self._drains else 1)
        gradient = 4 * stage.gradient * model.free.rest_energy * (self.dt / model.delta) ** 3
        eigenvalues = self._eigensystem.eigenvalues if self._eigensystem else ()
        return doubles(PotentialNumbers(step / model.delta, step, gradient, 0.0, *eigenvalues))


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
