"""Time-dependent fields: Python evaluates all that a step needs before the step starts.

So a potential that fails leaves the state at a whole step. A *clock* is a time in units of the step, counted from the
steps that are done. A *section* is the code that one evaluation serves: a step, or a scheme's opening or closing.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from typing import TypeVar

import numpy as np

from .._machine.assembler import Assembler
from .._machine.call import Call
from .._machine.places import Place, Slot
from .._model.input.components import FieldValues
from .._model.local_grid import LocalGrid
from .._model.model import Model
from .shifts import Blend

Value = TypeVar("Value")


def on_grid(grid: LocalGrid, field: np.ndarray, points: int) -> np.ndarray:
    """The field at every point, followed by zeros if the engine has more `points`. A full one is not copied."""
    if field.shape == grid.local_shape:
        full = np.ascontiguousarray(field)
    else:
        full = np.empty(grid.local_shape)
        full[...] = field
    return full if full.size == points else np.concatenate([full, np.zeros(points - full.size)])


@cache
def _key(clock: float) -> tuple[int, float]:
    """Its whole steps, and the rest. Equal times get equal keys, however many steps are done."""
    whole = math.floor(round(clock, 13))
    return whole, round(clock - whole, 13)


class Samples:
    """The fields of W and the shift of T round one step of a call. Without a call they are static."""

    def __init__(self, sampler: "Sampler", call: Call | None = None) -> None:
        self._sampler, self._model, self._call = sampler, sampler.model, call
        self._done = call.frame.done if call else 0
        self._shifts: dict[tuple[float, ...], np.ndarray] = {}

    def varying(self, clock: float) -> FieldValues:
        """As the engine reads them. The call keeps them for later steps."""
        if not (self._call and self._sampler.names):
            return {}
        (whole, rest), memo = _key(clock), self._call.memo
        if (key := (self._done + whole, rest)) not in memo:
            memo[key] = self._at(clock, self._sampler.evaluate)
        return memo[key]

    def fields(self, clock: float) -> FieldValues:
        rows = self._model.grid.local_shape[0]
        return self._model.W.static | {name: values[:rows] for name, values in self.varying(clock).items()}

    def shift(self, blend: Blend) -> np.ndarray:
        if blend.clocks not in self._shifts:
            self._shifts[blend.clocks] = np.array([self._at(clock, self._model.shift_at) for clock in blend.clocks])
        return np.asarray(blend.weights.dot(self._shifts[blend.clocks]))

    def _at(self, clock: float, evaluate: Callable[[float], Value]) -> Value:
        """The last time is the exact end: a function may not be defined a rounding error beyond it."""
        if not self._call:
            return evaluate(0.0)
        (start, end), left = self._call.span, (self._call.frame.steps - self._done, 0)
        try:
            return evaluate(end if _key(clock) == left else start + (self._done + clock) * self._sampler.dt)
        except Exception as error:
            if not (-self._sampler.lag - self._done, 0) <= _key(clock) <= left:
                error.add_note("This scheme reads the potentials a little outside the span of the run. S4c does not.")
            raise


Derivation = Callable[[Samples], Sequence[np.ndarray]]


@dataclass
class _Section:
    fields: dict[tuple[int, float], tuple[float, dict[str, Slot]]] = field(default_factory=dict)
    derived: list[tuple[Sequence[Slot], Derivation]] = field(default_factory=list)


class Sampler:
    """`lag` is how many steps an open state is behind the count of steps."""

    def __init__(self, model: Model, dt: float, code: Assembler, points: int, lag: int) -> None:
        self.model, self.dt, self.code, self.points, self.lag = model, dt, code, points, lag
        self.names, self.is_needed = model.W.varying_names, model.W.depend_on_time or model.shift.depends_on_time
        self._sections = [_Section()]

    @property
    def reals(self) -> int:
        """In the samples of two sections, which overlap while the second is evaluated."""
        return 2 * max(len(section.fields) for section in self._sections) * len(self.names) * self.points

    def begin_section(self) -> None:
        self._sections.append(_Section())

    def slots(self, clock: float) -> dict[str, Slot]:
        """For each varying field at this clock."""
        new = {name: Slot(f"{name} at {clock:.4g}", self.points) for name in self.names}
        return self._sections[-1].fields.setdefault(_key(clock), (clock, new))[1] if new else {}

    def derive(self, sizes: Mapping[str, int], function: Derivation, varies: bool = True) -> Sequence[Place]:
        """The places of arrays, with these names and sizes, that follow from the samples."""
        if not (self.is_needed and varies):
            return function(Samples(self))
        slots = [Slot(name, size) for name, size in sizes.items()]
        self._sections[-1].derived.append((slots, function))
        return slots

    def look_ahead(self, clock: float) -> None:
        """Evaluate the fields here too, so that a failure comes while the state can still be closed."""
        self.slots(clock)
        self.derive({"shift ahead": 0}, lambda samples: [samples.shift(Blend((clock,), np.ones(1)))])

    def sample(self) -> None:
        """Emit: sample for the section."""
        if self.is_needed:
            self.code.callback("sample the fields", partial(self._sample, self._sections[-1], self.code.position + 1))

    def next_step(self, start: int) -> None:
        """Emit: if a step is left, sample for it and go to `start`."""

        def sample(section: _Section, call: Call) -> None:
            if call.frame.done < call.frame.steps:
                self._sample(section, start, call)

        if self.is_needed:
            self.code.callback(f"sample the fields and go to {start}", partial(sample, self._sections[-1]))
        else:
            self.code.next_step(start)

    def evaluate(self, t: float) -> FieldValues:
        values = self.model.W.varying_at(t)
        return {name: self._full(each) if each.size > 1 or each.any() else self._zeros for name, each in values.items()}

    def _sample(self, section: _Section, target: int, call: Call) -> None:
        if call.memo:
            earliest = call.frame.done + min(section.fields)[0]
            call.memo = {key: value for key, value in call.memo.items() if key[0] >= earliest}
        arrays: dict[Slot, np.ndarray] = {}
        samples = Samples(self, call)
        for clock, by_name in section.fields.values():
            for name, values in samples.varying(clock).items():
                arrays[by_name[name]] = values
        for slots, function in section.derived:
            arrays.update(zip(slots, function(samples), strict=True))
        self.model.ranks.check_in()
        call.jump(target, arrays)

    def _full(self, field: np.ndarray) -> np.ndarray:
        return self.code.precision.array(on_grid(self.model.grid, field, self.points))

    @cached_property
    def _zeros(self) -> np.ndarray:
        """For the absent components of a varying A."""
        return self._full(np.zeros(()))
