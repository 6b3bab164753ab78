"""A splitting scheme as an integrator."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._model import Model
from .._programs import Draft, SplittingCode, StepCode, commutator_norm, has_series
from .._schemes import Scheme, schemes
from .integrator import Integrator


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
        if schemes.keeps_order(scheme := self.scheme, model):
            return None
        needs = "= 0" if schemes.needs_zero_commutator(scheme) else "vanishes or is pointwise, as in 1D with A"
        needs = "W is linear" if scheme.processor else f"[W,[T,W]] {needs}"
        cause = "cubic terms" if model.cubic and (scheme.processor or model.commutator_form == "nonlinear") else None
        other, order = ("S4RK", 4) if scheme.order <= 4 else ("S6RK", 6)
        return (
            f"{scheme.name} has order {scheme.order} only where {needs}, and this equation's "
            f"{cause or 'A or mass profile'} would lower it. Use {other}, which keeps order {order} on any equation."
        )

    def emit(self, draft: Draft, short_runs: Sequence[int] = ()) -> StepCode:
        return SplittingCode(draft, self.scheme, short_runs).steps

    def stages(self, dt: float, steps: float = 1, runs: int = 0) -> float:
        return schemes.t_stages(self.scheme, steps, runs)

    def rounding_stages(self, model: Model, times: Sequence[float], runs: Sequence[tuple[float, int]]) -> float:
        """A commutator's series counts as the norm of its exponent."""
        stages, scheme = schemes.t_stages(self.scheme, sum(steps for _, steps in runs), len(runs)), self.scheme
        if has_series(scheme, model):
            radius = max(model.range_of_W(model.W.at(t))[1] for t in times)
            once, twice = (commutator_norm(model.kinetic_radius, radius, double) for double in (False, True))
            gradient = sum(abs(stage.gradient) for stage in scheme.stages) * (model.commutator_form == "operator")
            for dt, steps in runs:
                stages += steps * gradient * abs(dt) ** 3 * twice + 2 * abs(scheme.processor) * dt**2 * once
        return stages
