"""An equation ∂ₜψ = (T + W)ψ on a grid, as the rest of the package sees it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from .._domain import LocalGrid, Ranks
from .._input import arrays, ensembles
from .._precision import DOUBLE, SINGLE, Precision
from .absorber import Layers
from .cone import Cone, directions
from .fields import Fields
from .free import FreeOperator
from .nonlinearity import Strengths
from .potentials import StateLike
from .shift import Shift

SMALLER = "Use a smaller grid, or spread it over MPI ranks with Grid(..., comm=)."
Value = TypeVar("Value")
# Numbers, and lists of them: a union would fail the type checks of users' programs.
Parameters: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Model:
    """What stands behind a `Dirac`."""

    grid: LocalGrid
    components: int
    free: FreeOperator  # T
    fields: Fields
    layers: Layers | None  # of the absorber, whose rate is among the fields
    cubic: Strengths  # of the nonlinear terms, which belong to W
    shift: Shift = field(default_factory=Shift)  # the part of the fields that belongs to T

    @cached_property
    def W(self) -> Fields:
        """The other part."""
        return self.shift.taken_from(self.fields)

    def shift_at(self, t: float) -> list[float]:
        return self.shift.at(self.fields, t)

    def with_a_in_t(self, times: Sequence[float]) -> "Model":
        """With all of A that is uniform. Every run starts from this. A `TimeDependent` is judged by these times."""
        if not self.fields.has_vector_potential:
            return self
        fields = self.fields.settled(times)
        return replace(self, fields=fields, shift=Shift.find(fields, times))

    def with_a_in_w(self) -> "Model":
        return replace(self, shift=Shift())

    def frozen_at(self, t: float) -> "Model":
        """With the potentials of that time for ever, all of them in W, and no absorber."""
        static = {name: values for name, values in self.fields.at(t).items() if name != "absorption"}
        return replace(self, fields=replace(self.fields, static=static, sources=[]), layers=None, shift=Shift())

    @property
    def ranks(self) -> Ranks:
        return self.grid.ranks

    @property
    def delta(self) -> float:
        """ħ, which turns a frequency into an energy."""
        return self.free.delta

    @property
    def parameters(self) -> Parameters:
        """Arguments of `Dirac`. The cone's are left out if it is the usual one."""
        free, count = self.free, directions(self.components)
        cone = {name: list(values[:count]) for name, values in asdict(free.cone).items()}
        scalars = {"eps": free.eps, "delta": self.delta, "nu": free.nu, "components": self.components}
        return scalars | (cone if Cone.of(*map(tuple, cone.values())) != Cone() else {})

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (self.components, *self.grid.local_shape)

    @property
    def whole_size(self) -> int:
        """The numbers in a state, over all ranks."""
        return self.components * math.prod(self.grid.shape)

    @property
    def suits_chebyshev(self) -> bool:
        """Whether T + W is a fixed anti-Hermitian matrix."""
        return not (self.fields.depend_on_time or self.layers or self.cubic)

    @property
    def commutator_form(self) -> Literal["zero", "pointwise", "operator", "nonlinear"]:
        """Whether C = [W,[T,W]] vanishes, is a mass term (in 1D), is a differential operator, or depends on ψ."""
        is_on_a_line = self.grid.ndim == 1 and self.shift.count <= 1 and not self.W.has_transverse_a
        if self.W.has_mass_profile or (self.W.has_vector_potential and not is_on_a_line):
            return "nonlinear" if self.cubic else "operator"
        is_a_phase = set(self.cubic) == {"density"} and not self.layers  # W leaves it as it is, so it adds nothing to C
        if self.cubic and not is_a_phase:
            return "nonlinear"
        return "pointwise" if self.W.has_vector_potential and self.free.rest_energy else "zero"

    @property
    def kinetic_radius(self) -> float:
        return self.free.radius(self.grid.spacing)

    def spectral_range(self, t: float = 0.0) -> tuple[float, float]:
        """A centre c and a radius r such that ‖T + W + ic‖ ≤ r."""
        centre, radius = self.fields.spectral_range(self.fields.at(t))
        return centre, (radius + self.kinetic_radius) * (1 + 1e-12)

    def state_bytes(self, precision: Precision = DOUBLE) -> int:
        return precision.complex_bytes * math.prod(self.state_shape)

    def as_state(self, psi: object, single_will_do: bool = False) -> np.ndarray:
        """Without a copy, if it is one already."""
        dtypes = (DOUBLE.complex, SINGLE.complex)[: 1 + single_will_do]
        clean = type(psi) is np.ndarray and psi.dtype in dtypes and psi.shape == self.state_shape
        if clean and isinstance(psi, np.ndarray) and np.isfinite(psi.sum()):
            return psi
        return arrays.state(self.grid, self.components, "psi", psi)

    def members(self, given: object) -> ensembles.Members | None:
        """Of an ensemble in any form; None for a state alone."""
        return ensembles.members_of(self.grid, given)

    def stacked(self, psi: np.ndarray) -> np.ndarray:
        """A view of a clean ensemble, or of a clean state as an ensemble of one."""
        return psi.reshape(-1, *self.state_shape)

    def for_each_member(self, function: Callable[[StateLike], Value], given: StateLike) -> Value | np.ndarray:
        """Its result for a state, or its results for an ensemble's members along a first axis."""
        return function(given) if (members := self.members(given)) is None else ensembles.mapped(function, members)
