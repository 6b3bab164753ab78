"""The three kinds of integrator, and the one that a user's argument or a stored run names."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from .._model import Model
from .._programs import (
    Draft,
    MagnusCode,
    SplittingCode,
    StepCode,
    chebyshev_steps,
    commutator_norm,
    has_series,
    mass_apart,
)
from .._schemes import Scheme, bands, magnus, schemes
from .integrator import Integrator

SHORTEST_REACH = 100.0  # as width × time: the fastest wave then crosses 64 cells at most
ROUNDING_TAIL = 6  # the stages that a series rounds as much as, beyond its reach


@dataclass(frozen=True)
class Splitting(Integrator):
    scheme: Scheme

    @classmethod
    def named(cls, name: str) -> "Splitting":
        return cls(schemes.built_in(name))

    @property
    def name(self) -> str:
        return self.scheme.name

    @property
    def order(self) -> int:
        return self.scheme.order

    @property
    def lag(self) -> int:
        return schemes.lag_of(self.scheme)

    @property
    def longest_stage(self) -> float:
        return max(abs(stage.weight) for stage in self.scheme.stages if stage.operator == "T")

    @property
    def record(self) -> dict[str, object]:
        scheme = self.scheme
        own = {"name": scheme.name, "stages": scheme.stages, "order": scheme.order, "processor": scheme.processor}
        return own | ({"opening": scheme.opening} if scheme.opening else {})

    def refusal(self, model: Model) -> str | None:
        if model.mixes_valleys_in_layers and schemes.has_gradient_terms(self.scheme):
            return _valleys_mix(self.name)
        if schemes.keeps_order(scheme := self.scheme, model):
            return None
        needs = "= 0" if schemes.needs_zero_commutator(scheme) else "vanishes or is pointwise, as in 1D with A"
        needs = "W is linear" if scheme.processor else f"[W,[T,W]] {needs}"
        cause = "cubic terms" if model.cubic and (scheme.processor or model.commutator_form == "nonlinear") else None
        cause = cause or ("matrix terms, A or mass profile" if model.fields.given else "A or mass profile")
        other, order = ("S4RK", 4) if scheme.order <= 4 else ("S6RK", 6)
        return (
            f"{scheme.name} has order {scheme.order} only where {needs}, and this equation's "
            f"{cause} would lower it. Use {other}, which keeps order {order} on any equation."
        )

    def emit(self, draft: Draft, short_runs: Sequence[int] = ()) -> StepCode:
        return SplittingCode(draft, self.scheme, short_runs).steps

    def stages(self, dt: float, steps: float = 1, runs: int = 0) -> float:
        return schemes.t_stages(self.scheme, steps, runs)

    def rounding_stages(self, model: Model, times: Sequence[float], runs: Sequence[tuple[float, int]]) -> float:
        """Count the T stages, and each commutator's series as the norm of its exponent."""
        stages, scheme = schemes.t_stages(self.scheme, sum(steps for _, steps in runs), len(runs)), self.scheme
        if has_series(scheme, model):
            radius = max(model.range_of_W(model.W.at(t))[1] for t in times)
            once, twice = (commutator_norm(model.kinetic_radius, radius, double) for double in (False, True))
            gradient = sum(abs(stage.gradient) for stage in scheme.stages) * (model.commutator_form == "operator")
            for dt, steps in runs:
                stages += steps * gradient * abs(dt) ** 3 * twice + 2 * abs(scheme.processor) * dt**2 * once
        return stages


@dataclass(frozen=True)
class _BySeries(Integrator):
    """An integrator that sums Chebyshev's series in H², so that its cost does not grow with the rest energy.

    `width` is that of the spectrum's bands, as far as it is known before the run.
    """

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
    """The integrator that gives the exponential of a static H to round-off."""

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
            return _valleys_mix(self.name) if model.mixes_valleys_in_layers else None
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


def _valleys_mix(name: str) -> str:
    return (
        f"{name} would give the drains of each valley at order 2 only, since this equation mixes the valleys inside "
        "the absorber. Use S4RK or S6RK, or let the coupling end before the layers."
    )


BY_SERIES: dict[str, Callable[[Model], Integrator]] = {"chebyshev": Chebyshev.of, "magnus": Magnus.of}
SCHEMES = (*schemes.TABLE, *BY_SERIES)


def default_integrator(model: Model) -> Integrator:
    """Return the integrator for a run that has a step but names no scheme. Matrix terms are spared S4c's series."""
    is_slow = model.fields.given and model.commutator_form == "operator"
    return Splitting.named("S4RK" if is_slow or Splitting.named("S4c").refusal(model) else "S4c")


def select(scheme: object, model: Model) -> Integrator:
    """Return the integrator for a name or a `Scheme`, and refuse one that would lose its order."""
    integrator = Splitting(scheme) if isinstance(scheme, Scheme) else _built_in(scheme, model)
    if refusal := integrator.refusal(model):
        raise ValueError(refusal)
    return integrator


def from_record(record: Mapping[str, Any], model: Model) -> Integrator:
    return Splitting(Scheme(**record)) if "stages" in record else _built_in(record["name"], model)


def _built_in(given: object, model: Model) -> Integrator:
    name = next((name for name in SCHEMES if isinstance(given, str) and name.lower() == given.lower()), None)
    if name is None:
        error = ValueError if isinstance(given, str) else TypeError
        raise error(f"Unknown scheme {given!r}. Use one of {', '.join(SCHEMES)}, or an fd.Scheme.")
    return BY_SERIES[name](model) if name in BY_SERIES else Splitting.named(name)
