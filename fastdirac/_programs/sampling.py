"""Time-dependent fields: Python evaluates all that a step needs before the step starts.

So a potential that fails leaves the state at a whole step. A *clock* is a time in units of the step,
from the step's start.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from .._machine import interpreter as machine
from .._machine.assembler import Assembler, Place, Slot
from .._machine.call import Run
from .._model.equation import Dirac
from .._model.fields import Fields


def on_grid(eq: Dirac, field: np.ndarray, points: int) -> np.ndarray:
    """The field at every point, followed by zeros if the engine has more `points`."""
    if field.shape == eq.grid.local_shape:
        full = np.ascontiguousarray(field)
    else:
        full = np.empty(eq.grid.local_shape)
        full[...] = field
    return full if full.size == points else np.concatenate([full, np.zeros(points - full.size)])


@cache
def _key(clock: float) -> float:
    return round(clock, 14)


class Sampler:
    def __init__(self, eq: Dirac, dt: float, code: Assembler, points: int) -> None:
        self.eq, self.dt, self.code, self.points = eq, dt, code, points
        self.names = [name for source in eq._sources for name in source.names]
        self._slots: dict[float, dict[str, Place]] = {}
        self._derived: list[tuple[float, list[Slot], Callable[[Fields], list[np.ndarray]]]] = []

    @property
    def bytes(self) -> int:
        """Of the samples of two steps, which overlap while the second is evaluated."""
        return 2 * 8 * len(self._slots) * len(self.names) * self.points

    def slots(self, clock: float) -> dict[str, Place]:
        return self._slots.setdefault(_key(clock), {name: Slot() for name in self.names})

    def derive(self, clock: float, count: int, function: Callable[[Fields], list[np.ndarray]]) -> list[Place]:
        """The places of `count` arrays that depend on the fields at this clock."""
        if not self.names:
            return list(function(self.eq._static))
        self.slots(clock)
        slots = [Slot() for _ in range(count)]
        self._derived.append((_key(clock), slots, function))
        return list(slots)

    def before_step(self, start: int | None = None) -> None:
        """Emit: if a step is due, sample for it and go to `start`, by default the next instruction."""
        if self.names:
            target = len(self.code.code) + 3 if start is None else start
            self.code.host(lambda run: self._sample(run, target))
        elif start is not None:
            self.code.emit(machine.NEXT_STEP, start)

    def _sample(self, run: Run, target: int) -> None:
        if (done := run.done) >= run.frame.item(machine.STEPS):
            return
        earlier = run.kept[-1][0] if run.kept else {}
        samples = {clock: earlier.get(_key(clock + 1)) or self._evaluate(run, done + clock) for clock in self._slots}
        arrays = {slot: samples[clock][name] for clock, slots in self._slots.items() for name, slot in slots.items()}
        for clock, slots, function in self._derived:
            unpadded = {name: field[: self.eq.grid.local_shape[0]] for name, field in samples[clock].items()}
            arrays.update(zip(slots, function(self.eq._static | unpadded), strict=True))
        changes = {
            run.program.words[slot]: array.ctypes.data for slot, array in arrays.items() if slot in run.program.words
        }
        changes[machine.POSITION] = target
        # One assignment, with both steps' arrays alive: an interrupt finds the old step or the new.
        run.kept.append((samples, arrays))
        run.frame.put(list(changes), list(changes.values()))
        del run.kept[:-1]

    def _evaluate(self, run: Run, steps_in: float) -> Fields:
        """The last time is the exact end: a function may not be defined a rounding error beyond it."""
        steps = run.frame.item(machine.STEPS)
        try:
            fields = self.eq._varying_at(run.end if steps_in == steps else run.t + steps_in * self.dt)
        except Exception as error:
            if not 0 <= steps_in <= steps:
                error.add_note("This scheme reads the potentials a little outside the span of the run. S4c does not.")
            raise
        return {
            name: on_grid(self.eq, f, self.points) if f.size > 1 or f.any() else self._zeros
            for name, f in fields.items()
        }

    @cached_property
    def _zeros(self) -> np.ndarray:
        """For the absent components of a varying A."""
        return on_grid(self.eq, np.zeros(()), self.points)
