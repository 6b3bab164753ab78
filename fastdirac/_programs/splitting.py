"""A splitting as code: its steps and, if it has an opening, the two ends of a run.

A state that has had the opening but not the closing is *open*. It lags behind the count of steps by the length of the
closing, so closing it at any step gives just what a run of that many steps would.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from .._engines import WORK_STATE
from .._model import Model
from .._schemes import HIGHEST, Correction, Corrections, DrainCorrections, Scheme, Stage, schemes
from .builder import Draft, StepCode
from .commutators import Commutators
from .drains import Drains
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .sampling import Sampler
from .stencils import Anchor, Stencil, around, stage_stencils


class SplittingCode:
    """The code of a splitting's steps. Making this object emits it, and `steps` then describes it.

    `short_runs` are the counts of steps, too few for the two ends of an opening, that it has to serve.
    """

    def __init__(self, draft: Draft, scheme: Scheme, short_runs: Sequence[int]) -> None:
        model, dt, engine, code, setup, tallies = draft
        self.scheme, self.model, self.dt, self.code, sums_series = scheme, model, dt, code, has_series(scheme, model)
        self.lag = schemes.lag_of(scheme)
        self.sampler = Sampler(model, dt, code, engine.points, self.lag, on_the_grid=sums_series)
        turns_the_current = model.commutator_form == "operator"
        drains = Drains(model, dt, engine, code, turns_the_current) if tallies and model.layers else None
        self.T = kinetic_stages(engine, self.sampler, setup)
        self.W = PotentialStages(engine, self.sampler, setup, scheme, drains)
        self.commutators = Commutators(self.T, self.W)
        self.mid_step: list[range] = []
        self._corrections = DrainCorrections(scheme, is_wanted=drains is not None)
        self.passes_per_step = 0
        if scheme.opening:
            self._with_ends(short_runs)
        else:
            self.sampler.sample()
            self._steps()
        self.steps = StepCode(self.sampler, self.mid_step, self.passes_per_step + 2, sums_series)

    def _with_ends(self, short_runs: Sequence[int]) -> None:
        code, opening, lag, exits = self.code, self.scheme.opening, self.lag, []
        with code.only_if("is_open", False):
            for steps in short_runs:
                with code.only_if("steps", steps):
                    self.sampler.begin_section()
                    corrections = self._corrections.of_a_short_run(steps)
                    self._once(schemes.short_run(self.scheme, steps), corrections, 0, "start", counts=steps)
                    exits.append(code.jump())
            self.sampler.begin_section()
            self._once(opening, self._corrections.of_the_opening(), 0, "start", counts=2 * lag)
            self.sampler.look_ahead(2 * lag)
            code.set("is_open", True)

        self.sampler.begin_section()
        self.sampler.first_step(code.position + 2)
        with code.skipped():
            self._steps()
        self.sampler.look_ahead(1)

        with code.only_if("stays_open", False):
            self.sampler.begin_section()
            self._once(opening[::-1], self._corrections.of_the_closing(), -lag, "end", counts=0)
            code.set("is_open", False)
        for jump in exits:
            jump.target = code.position

    def _once(
        self, stages: tuple[Stage, ...], corrections: Corrections, start: float, anchor: Anchor, counts: int
    ) -> None:
        """Emit stages that run once, from a state to a state, with no tables of their own."""
        first, *_, last = stages = schemes.between_w_stages(stages)
        propagate = partial(self.W.propagate, tabled=False)
        self.sampler.sample()
        with self._changing_the_state():
            propagate(first, start, from_spectrum=False, to_spectrum=True, correction=corrections[0])
            end = self._inner_stages(stages, corrections, start, anchor, tabled=False)
            self._count(counts)
            propagate(last, end, from_spectrum=True, to_spectrum=False, correction=corrections[-1])

    def _steps(self) -> None:
        """Emit a loop of one step or more. The last W stage of each is merged with the first of the next."""
        first, *_, last = stages = schemes.between_w_stages(self.scheme.stages)
        corrections = self._corrections.of_a_step()
        start, end, calls_before = -self.lag, 1 - self.lag, len(self.code.pass_calls)
        with self._changing_the_state():
            self._process(-self.scheme.processor, start)
            self._gradient(first, start)
            self.W.propagate(first, start, from_spectrum=False, to_spectrum=True, correction=corrections[0])
            with self.code.skipped() as next_step:
                merged = Stage("W", last.weight + first.weight, last.gradient + first.gradient)
                both = Correction(corrections[-1].before, corrections[0].after)
                self._between(merged, both, start, ahead=0.0, tabled=True, merged=(last.weight, first.weight))
            self._inner_stages(stages, corrections, start, "periodic", tabled=True)
            self._count(1)
            self.sampler.next_step(next_step)
            self.W.propagate(last, end, from_spectrum=True, to_spectrum=False, correction=corrections[-1])
            self._gradient(last, end)
            self._process(self.scheme.processor, end)
        self.passes_per_step = len(self.code.pass_calls) - calls_before

    def _inner_stages(
        self, stages: tuple[Stage, ...], corrections: Corrections, start: float, anchor: Anchor, tabled: bool
    ) -> float:
        """Emit all stages but the first and the last, and return the clock at their end."""
        clocks, kicked = [start + clock for clock in schemes.clocks_of(stages)], start + stages[0].weight
        stencils: Sequence[Stencil] = [around(start, value=1)] * len(stages)
        if self.model.shift.depends_on_time:
            samples = min(self.scheme.order, HIGHEST) + bool(self.lag)  # or else the stencil's error would exceed S4e's
            stencils = stage_stencils(stages, start, samples, anchor)
        for stage, correction, clock, stencil in list(zip(stages, corrections, clocks, stencils, strict=True))[1:-1]:
            if stage.operator == "T":
                self.T.propagate(stage.weight * self.dt, self.code.psi, stencil, tabled)
            else:
                self._between(stage, correction, clock, ahead=kicked + stage.weight / 2 - clock, tabled=tabled)
                kicked += stage.weight
        return clocks[-1]

    def _between(
        self,
        stage: Stage,
        correction: Correction,
        clock: float,
        ahead: float,
        tabled: bool,
        merged: Sequence[float] = (),
    ) -> None:
        """Emit a W stage between two T stages. In its middle, the weights of W are ahead of the clock by `ahead`."""
        if _needs_series(stage, self.model):
            half = partial(self.W.propagate, Stage("W", stage.weight / 2), clock)
            half(from_spectrum=True, to_spectrum=False, correction=Correction(before=correction.before))
            self._gradient(stage, clock, ahead)
            half(from_spectrum=False, to_spectrum=True, correction=Correction(after=correction.after))
        else:
            self.W.propagate(
                stage, clock, from_spectrum=True, to_spectrum=True, tabled=tabled, merged=merged, correction=correction
            )

    def _gradient(self, stage: Stage, clock: float, ahead: float = 0.0) -> None:
        if _needs_series(stage, self.model):
            self.commutators.propagate(stage.gradient * self.dt * self.dt * self.dt, clock, ahead, double=True)

    def _process(self, coefficient: float, clock: float) -> None:
        if coefficient:
            self.commutators.propagate(coefficient * self.dt * self.dt, clock, ahead=0.0, double=False)

    def _count(self, steps: int) -> None:
        self.code.count_step(self.code.always.get(WORK_STATE, self.code.psi), steps)

    @contextmanager
    def _changing_the_state(self) -> Iterator[None]:
        start = self.code.position
        yield
        self.mid_step.append(range(start, self.code.position))


def has_series(scheme: Scheme, model: Model) -> bool:
    """Tell whether the scheme's program sums the exponential of a commutator."""
    return bool(scheme.processor) or any(_needs_series(stage, model) for stage in scheme.stages + scheme.opening)


def _needs_series(stage: Stage, model: Model) -> bool:
    return stage.gradient != 0 and model.commutator_form == "operator"
