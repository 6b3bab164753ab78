"""The two integrators that sum Chebyshev's series in H². Their cost does not grow with the rest energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from .._model import Model
from .._programs import Draft, MagnusCode, StepCode, chebyshev_steps, mass_apart
from .._schemes import bands, magnus
from .integrator import Integrator

SHORTEST_REACH = 100.0  # as width × time: the fastest wave then crosses 64 cells at most
ROUNDING_TAIL = 6  # the stages that a series rounds as much as, beyond its reach


@dataclass(frozen=True)
class _BySeries(Integrator):
    """`width` is that of the spectrum's bands, as far as it is known before the run."""

    width: float
    exponentials: ClassVar[int]  # in a step

    def prepared(self, model: Model) -> Model:
        return model.with_all_A_in_potential()

    def stages(self, dt: float, steps: float = 1, runs: int = 0) -> float:
        return steps * self.exponentials * bands.applications(abs(dt) * self.width / self.exponentials)

    def terms(self, dt: float) -> float:
        return abs(dt) * self.width

    def rounding_stages(self, model: Model, times: Sequence[float], runs: Sequence[tuple[float, int]]) -> float:
        mass = mass_apart(model)
        width = max(each.width + each.beyond(mass) for each in bands.bands_at(model, times))
        return sum(steps * (abs(dt) * width + self.exponentials * ROUNDING_TAIL) for dt, steps in runs)

    @property
    def shortest_watch(self) -> float:
        return SHORTEST_REACH / self.width


@dataclass(frozen=True)
class Chebyshev(_BySeries):
    """The exponential of a static H, to round-off."""

    name, order, exponentials = "chebyshev", math.inf, 1

    @classmethod
    def of(cls, model: Model) -> "Chebyshev":
        return cls(bands.static_bands(model)[1].width)

    def refusal(self, model: Model) -> str | None:
        if model.suits_chebyshev:
            return None
        others = "S6RK or S4RK, which take any equation" + ", or magnus" * (not model.cubic)
        return f"chebyshev needs static potentials, no absorber and no cubic terms. Use {others}."

    def emit(self, draft: Draft, short_runs: Sequence[int] = ()) -> StepCode:
        return chebyshev_steps(draft)


@dataclass(frozen=True)
class Magnus(_BySeries):
    """Blanes and Moan's commutator-free steps, corrected for the rest frequency `gap` so that they may be long."""

    gap: float
    name, order, exponentials = "magnus", 4, 2

    @classmethod
    def of(cls, model: Model, times: Sequence[float] = ()) -> "Magnus":
        """Return the integrator, priced for the fields at these times, or else for their static parts."""
        return cls(max(each.width for each in bands.bands_at(model, times)), magnus.gap_frequency(model))

    def refusal(self, model: Model) -> str | None:
        if not model.cubic:
            return None
        return (
            "magnus takes no cubic terms, since its exponentials need an H that does not depend on the state. Use S4RK "
            "or S6RK, which take any equation."
        )

    def emit(self, draft: Draft, short_runs: Sequence[int] = ()) -> StepCode:
        return MagnusCode(draft).steps

    @property
    def longest_short_step(self) -> float:
        return math.pi / abs(2 * self.gap) if self.gap else math.inf

    def step_count(self, length: float, fewest: int) -> int:
        """Take the fewest steps that are clear of resonance. Stored runs count on this very rule."""
        phase, steps = abs(2 * self.gap * length), fewest
        while magnus.is_resonant(phase / steps):
            steps = max(steps + 1, math.floor(phase / magnus.clear_below(phase / steps)))
        return steps

    def fault_of_step(self, dt: float) -> str | None:
        if not magnus.is_resonant(phase := 2 * self.gap * dt):
            return None
        best = dt * math.pi * (2 * math.floor((abs(phase) / math.pi - 1) / 2) + 1) / abs(phase)
        roundings = (float(f"{best:.{digits}g}") for digits in range(2, 18))
        good = next((each for each in roundings if abs(math.sin(self.gap * each)) > 0.98), best)
        return (
            f"dt = {dt:.10g} is in resonance with the rest energy: 2ν dt/(δε²) is too near a multiple of 2π, so the "
            f"errors of the Magnus steps add up. Use dt={good!r}, or fd.solve, which chooses such a step by itself."
        )
