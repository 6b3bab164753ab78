"""Time-dependent fields: Python evaluates all that a step needs before the step starts.

So a potential that fails leaves the state at a whole step. A *section* is the code that one evaluation serves: a step,
or a scheme's opening or closing. Of `Driven` fields only the envelopes are evaluated, and the passes add up the
profiles. Those and a uniform A are evaluated for many steps at once, if the steps are short. All else, and all that a
commutator reads, is evaluated on the grid for one step at a time.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._domain import LocalGrid
from .._fields import DrivenSource, append_amplitudes
from .._input import FieldValues
from .._machine import Assembler, Call, Place, Slot, View
from .._model import Model
from .._precision import doubles
from .._terms import A_NAMES
from .stencils import Stencil
from .time_series import Key, Steps, TimeSeries, key_of

MOST_STEPS, WORK_AT_ONCE = 256, 2**21  # that one evaluation serves; the second in steps × numbers in a state


def on_grid(grid: LocalGrid, field: np.ndarray, points: int) -> np.ndarray:
    """Return the field at every point, followed by zeros if the engine has more `points`. A full one is not copied."""
    if field.shape == grid.local_shape:
        full = np.ascontiguousarray(field)
    else:
        full = np.empty(grid.local_shape)
        full[...] = field
    return full if full.size == points else np.concatenate([full, np.zeros(points - full.size)])


@dataclass
class _Memo:
    """The values that one evaluation leaves for the next, within a call."""

    amplitudes: TimeSeries
    shifts: TimeSeries
    fields: dict[Key, FieldValues] = field(default_factory=dict)
    failure: BaseException | None = None  # that the first step without samples meets


@dataclass
class Samples:
    """The time-dependent values round the next steps of a call; without a call, the static ones."""

    model: Model
    varying: Callable[[float], FieldValues] = lambda clock: {}  # on the grid, as the engine reads them
    amplitudes: dict[float, np.ndarray] = field(default_factory=dict)  # of W's envelopes: by clock, a row for each step
    shifts: dict[float, np.ndarray] = field(default_factory=dict)  # the same for a uniform A

    def fields(self, clock: float) -> FieldValues:
        rows = self.model.grid.local_shape[0]
        return self.model.W.static | {name: values[:rows] for name, values in self.varying(clock).items()}

    def shift(self, stencil: Stencil) -> np.ndarray:
        """Return the stencil's sum of a uniform A, with a row for each step."""
        if not self.shifts:
            return stencil.weights.sum() * np.array([self.model.shift_at(0.0)])
        return np.array([self.shifts[clock] for clock in stencil.clocks]).T.dot(stencil.weights).T


Derivation = Callable[[Samples], Sequence[np.ndarray]]


def _padded(function: Derivation, rows: Sequence[int], samples: Samples) -> list[np.ndarray]:
    """Return the derived arrays in one piece, each with room for so many rows."""
    arrays = list(map(np.ascontiguousarray, function(samples)))
    for i, (given, count) in enumerate(zip(arrays, rows, strict=True)):
        if len(given) < count:
            arrays[i] = np.empty((count, *given.shape[1:]))
            arrays[i][: len(given)] = given
    return arrays


@dataclass
class _Section:
    """The samples that one section of the code needs, and the arrays that are derived from them."""

    fields: dict[Key, tuple[float, dict[str, Slot]]] = field(default_factory=dict)
    amplitude_clocks: list[float] = field(default_factory=list)
    shift_clocks: list[float] = field(default_factory=list)
    derived: list[tuple[Sequence[Slot], Derivation]] = field(default_factory=list)
    steps: int = 1  # the most that one evaluation serves


class Sampler:
    """An emitter of the callbacks that evaluate the fields. An open state is `lag` steps behind the count of steps.

    With `on_the_grid`, even `Driven` fields are evaluated at every point, for passes that cannot add up profiles.
    """

    def __init__(self, model: Model, dt: float, code: Assembler, points: int, lag: int, on_the_grid: bool) -> None:
        self.model, self.dt, self.code, self.points, self.lag = model, dt, code, points, lag
        self.is_needed = model.W.depend_on_time or model.shift.depends_on_time
        on_the_grid = on_the_grid or bool(model.W.functions)
        self.driven = [] if on_the_grid else model.W.driven  # whose envelopes the passes are given
        self.names = model.W.varying_names if on_the_grid else ()  # of the fields that they are given
        self._envelopes, self._sections = sum(len(source.envelopes) for source in self.driven), [_Section()]
        singly = on_the_grid or model.ranks.size > 1 or not self.is_needed
        self.most_steps = 1 if singly else max(1, min(MOST_STEPS, WORK_AT_ONCE // model.whole_size))
        self._rows = code.rows(self.most_steps) if self.most_steps > 1 else None

    @property
    def reals(self) -> int:
        """The number of reals in the samples of two sections, which overlap while the second is evaluated."""
        fields = max(len(section.fields) for section in self._sections) * len(self.names)
        return 2 * fields * self.points * self.code.precision.reals_per_word

    def begin_section(self) -> None:
        self._sections.append(_Section())

    def slots(self, clock: float) -> dict[str, Slot]:
        """Return the slot of each field that is evaluated on the grid, at this clock."""
        new = {name: self._slot(f"{name} at {clock:.4g}", self.points) for name in self.names}
        return self._sections[-1].fields.setdefault(key_of(clock), (clock, new))[1] if new else {}

    def amplitudes(self, clock: float) -> Place | View:
        """Return the place of the values that the envelopes of the `driven` sources have at this clock."""
        self.need_amplitudes([clock])
        return self.row(f"amplitudes at {clock:.4g}", self._envelopes, lambda samples: samples.amplitudes[clock])

    def need_amplitudes(self, clocks: Sequence[float]) -> None:
        """Have the envelopes evaluated at these clocks, so that a derivation may ask for them."""
        if self._envelopes:
            self._sections[-1].amplitude_clocks += clocks

    def need_shift(self, stencil: Stencil) -> None:
        """Have a uniform A evaluated at the stencil's clocks, so that a derivation may ask for it."""
        if self.model.shift.depends_on_time:
            self._sections[-1].shift_clocks += stencil.clocks

    def row(self, name: str, words: int, function: Callable[[Samples], np.ndarray]) -> View:
        """Return the place of this step's row of so many doubles. The function gives a row for each step."""
        (place,) = self.derive({name: words}, lambda samples: [function(samples)], by_step=[name])
        return self.of_this_step(place, words)

    def derive(self, words: Mapping[str, int], function: Derivation, by_step: Container[str] = ()) -> Sequence[Place]:
        """Return the places of arrays, with these names and sizes, that follow from the samples.

        Those that are named in `by_step` have a row of that size for each step.
        """
        if not self.is_needed:
            return function(Samples(self.model))
        rows = [self.most_steps if name in by_step else 1 for name in words]
        slots = [self._slot(name, size * count) for (name, size), count in zip(words.items(), rows, strict=True)]
        self._sections[-1].derived.append((slots, partial(_padded, function, rows)))
        return slots

    def of_this_step(self, place: Place, words: int, offset: int = 0) -> View:
        """Return the row of the step under way from this offset on, in an array whose rows have so many words."""
        size = self.code.precision.reals_per_word
        return View(place, offset * size, self._rows, words * size)

    def look_ahead(self, clock: float) -> None:
        """Evaluate the fields here too, so that a failure comes while the state can still be closed."""
        self.slots(clock)
        self.need_shift(Stencil((clock,), np.ones(1)))
        self.need_amplitudes([clock])

    def sample(self) -> None:
        """Emit the callback that samples the fields for this section."""
        if self.is_needed:
            self.code.callback("sample the fields", partial(self._sample, self._sections[-1], self.code.position + 1))

    def first_step(self, start: int) -> None:
        """Emit one instruction: if a step is left, sample for it and go to `start`."""

        def sample(section: _Section, call: Call) -> None:
            if call.frame.done < call.frame.steps:
                self._sample(section, start, call)

        if self.is_needed:
            self.code.callback(f"sample the fields and go to {start}", partial(sample, self._sections[-1]))
        else:
            self.code.next_step(start)

    def next_step(self, start: int) -> None:
        """Emit the end of a step, which does as `first_step` unless the next step has been sampled already."""
        if self._rows:
            self._sections[-1].steps = self.most_steps
            self.code.next_row(self._rows, start)
        self.first_step(start)

    def _sample(self, section: _Section, target: int, call: Call) -> None:
        call.memo = memo = call.memo if isinstance(call.memo, _Memo) else self._new_memo()
        if memo.failure:
            raise memo.failure
        steps = Steps(call.span, self.dt, call.frame.steps, call.frame.done, self.lag)
        if memo.fields:
            earliest = steps.done + min(section.fields)[0]
            memo.fields = {key: value for key, value in memo.fields.items() if key[0] >= earliest}
        samples = Samples(self.model, partial(self._varying, memo, steps))
        arrays = {
            by_name[name]: values
            for clock, by_name in section.fields.values()
            for name, values in samples.varying(clock).items()
        }
        count = max(1, min(section.steps, steps.total - steps.done))
        for series, clocks, by_clock in (
            (memo.amplitudes, section.amplitude_clocks, samples.amplitudes),
            (memo.shifts, section.shift_clocks, samples.shifts),
        ):
            if clocks := list(dict.fromkeys(clocks)):
                values, failure = series.sample(clocks, steps, count)
                if failure and not len(values):
                    raise failure
                count, memo.failure = len(values), failure or memo.failure
                by_clock.update(zip(clocks, values.swapaxes(0, 1), strict=True))
        for slots, function in section.derived:
            arrays.update(zip(slots, function(samples), strict=True))
        self.model.ranks.check_in()
        call.jump(target, arrays, self._rows, count)

    def _new_memo(self) -> _Memo:
        def append_shifts(times: list[float], shifts: list[float]) -> None:
            for t in times:
                shifts += self.model.shift_at(t)

        amplitudes = TimeSeries(partial(append_amplitudes, self.driven), self._envelopes)
        sources, profiles = self._shift_terms
        if self.model.shift.functions:
            return _Memo(amplitudes, TimeSeries(append_shifts, len(A_NAMES)))
        static = [self.model.shift.static.get(name, 0.0) for name in A_NAMES]
        evaluate = partial(append_amplitudes, sources)
        return _Memo(amplitudes, TimeSeries(evaluate, len(profiles), lambda rows: rows.dot(profiles) + static))

    @cached_property
    def _shift_terms(self) -> tuple[list[DrivenSource], np.ndarray]:
        return self.model.shift.driven_by(self.model.fields)

    def _varying(self, memo: _Memo, steps: Steps, clock: float) -> FieldValues:
        whole, rest = key_of(clock)
        if (key := (steps.done + whole, rest)) not in memo.fields and self.names:
            try:
                values = self.model.W.varying_at(steps.time(clock))
            except Exception as error:
                steps.explain(error, clock)
                raise
            memo.fields[key] = {
                name: self._full(each) if each.size > 1 or each.any() else self._zeros for name, each in values.items()
            }
        return memo.fields.get(key, {})

    def _slot(self, name: str, words: int) -> Slot:
        return Slot(name, words * self.code.precision.reals_per_word)

    def _full(self, field: np.ndarray) -> np.ndarray:
        return doubles(on_grid(self.model.grid, field, self.points))

    @cached_property
    def _zeros(self) -> np.ndarray:
        """A field of zeros, for the absent components of a varying A."""
        return self._full(np.zeros(()))
