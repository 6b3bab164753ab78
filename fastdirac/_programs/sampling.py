"""Time-dependent fields: Python evaluates all that a step needs before the step starts.

So a potential that fails leaves the state at a whole step. A *clock* is a time in units of the step,
from the step's start.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._machine.assembler import Assembler
from .._machine.call import Call
from .._machine.places import Place, Slot
from .._model.input.components import FieldValues
from .._model.local_grid import LocalGrid
from .._model.model import Model


def on_grid(grid: LocalGrid, field: np.ndarray, points: int) -> np.ndarray:
    """The field at every point, followed by zeros if the engine has more `points`. A full one is not copied."""
    if field.shape == grid.local_shape:
        full = np.ascontiguousarray(field)
    else:
        full = np.empty(grid.local_shape)
        full[...] = field
    return full if full.size == points else np.concatenate([full, np.zeros(points - full.size)])


@cache
def _key(clock: float) -> float:
    return round(clock, 14)


class _Derived(NamedTuple):
    clock: float
    slots: list[Slot]
    function: Callable[[FieldValues], Sequence[np.ndarray]]


class Sampler:
    def __init__(self, model: Model, dt: float, code: Assembler, points: int) -> None:
        self.model, self.dt, self.code, self.points = model, dt, code, points
        self.names = model.fields.varying_names
        self._slots: dict[float, dict[str, Slot]] = {}
        self._derived: list[_Derived] = []

    @property
    def reals(self) -> int:
        """In the samples of two steps, which overlap while the second is evaluated."""
        return 2 * len(self._slots) * len(self.names) * self.points

    def slots(self, clock: float) -> dict[str, Slot]:
        """For each varying field at this clock."""
        new = {name: Slot(f"{name} at {clock:.4g}", self.points) for name in self.names}
        return self._slots.setdefault(_key(clock), new)

    def derive(
        self, clock: float, sizes: Mapping[str, int], function: Callable[[FieldValues], Sequence[np.ndarray]]
    ) -> Sequence[Place]:
        """The places of arrays, with these names and sizes, that depend on the fields at this clock."""
        if not self.names:
            return function(self.model.fields.static)
        self.slots(clock)
        self._derived.append(_Derived(_key(clock), [Slot(name, size) for name, size in sizes.items()], function))
        return self._derived[-1].slots

    def before_step(self, start: int | None = None) -> None:
        """Emit: if a step is due, sample for it and go to `start`, by default the next instruction."""
        if self.names:
            target = self.code.position + 1 if start is None else start
            self.code.callback(f"sample the fields and go to {target}", lambda call: self._sample(call, target))
        elif start is not None:
            self.code.next_step(start)

    def _sample(self, call: Call, target: int) -> None:
        if (done := call.frame.done) >= call.frame.steps:
            return
        arrays: dict[Slot, np.ndarray] = {}
        for clock, slots in self._slots.items():
            if (earlier := call.bound) and (shared := self._slots.get(_key(clock + 1))):  # the last step had this time
                arrays.update((slot, earlier[shared[name]]) for name, slot in slots.items())
            else:
                arrays.update((slots[name], field) for name, field in self._evaluate(call, done + clock).items())
        for clock, derived, function in self._derived:
            rows = self.model.grid.local_shape[0]
            unpadded = {name: arrays[slot][:rows] for name, slot in self._slots[clock].items()}
            arrays.update(zip(derived, function(self.model.fields.static | unpadded), strict=True))
        self.model.ranks.check_in()
        call.jump(target, arrays)

    def _evaluate(self, call: Call, steps_in: float) -> FieldValues:
        """The last time is the exact end: a function may not be defined a rounding error beyond it."""
        (start, end), steps = call.span, call.frame.steps
        try:
            values = self.model.fields.varying_at(end if steps_in == steps else start + steps_in * self.dt)
        except Exception as error:
            if not 0 <= steps_in <= steps:
                error.add_note("This scheme reads the potentials a little outside the span of the run. S4c does not.")
            raise
        return {
            name: self._full(field) if field.size > 1 or field.any() else self._zeros for name, field in values.items()
        }

    def _full(self, field: np.ndarray) -> np.ndarray:
        return self.code.precision.array(on_grid(self.model.grid, field, self.points))

    @cached_property
    def _zeros(self) -> np.ndarray:
        """For the absent components of a varying A."""
        return self._full(np.zeros(()))
