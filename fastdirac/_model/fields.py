"""The fields of an equation, which make up W = −(i/δ) (V − Σ Aⱼ(vⱼαⱼ + wⱼ) + mβ/ε²) − absorption."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._domain import LocalGrid
from .._input import FieldValues, Names, arrays, evaluated_parts, label
from .._spinor import A_NAMES, on_cone
from .cone import Cone, directions
from .formulas import Formulas
from .free import FreeOperator
from .grid import Grid, local_grid
from .potentials import Driven, TimeDependent
from .sources import Source

COUPLINGS = (*A_NAMES, "mass")  # the fields that mix or split a spinor's components


@dataclass(frozen=True, eq=False)
class Fields:
    """It says which fields are present, uniform or time-dependent, and gives their values. V is always present."""

    grid: LocalGrid
    free: FreeOperator  # which says how strongly they act
    static: FieldValues
    sources: Sequence[Source]  # of the other fields
    formulas: Formulas  # of the static ones

    @classmethod
    def read(cls, grid: LocalGrid, free: FreeOperator, components: int, V: object, A: object, mass: object) -> "Fields":
        """From the arguments of `Dirac`. A static field that is zero everywhere is left out."""
        static, sources, formulas = FieldValues(), list[Source](), Formulas()
        a_names = A_NAMES[: directions(components)]
        for names, value in ((("V",), 0 if V is None else V), (a_names, A), (("mass",), mass)):
            grid.ranks.check_in()
            potential = _read_potential(grid, names, value)
            static |= potential.static
            sources += potential.sources
            formulas |= potential.formulas
        grid.ranks.require_same("The equation's static fields", list(static))
        present = {name: field for name, field in static.items() if name == "V" or grid.ranks.max(field.any())}
        return cls(grid, free, present, sources, formulas)

    @cached_property
    def varying_names(self) -> Names:
        return tuple(name for source in self.sources for name in source.names)

    @cached_property
    def couplings(self) -> Names:
        """Those that are present."""
        return tuple(name for name in COUPLINGS if name in self.static or name in self.varying_names)

    @property
    def has_vector_potential(self) -> bool:
        return not set(A_NAMES).isdisjoint(self.couplings)

    @property
    def has_transverse_a(self) -> bool:
        """A component along which the grid has no axis."""
        return not set(A_NAMES[self.grid.ndim :]).isdisjoint(self.couplings)

    @property
    def has_mass_profile(self) -> bool:
        return "mass" in self.couplings

    @property
    def depend_on_time(self) -> bool:
        return bool(self.sources)

    @property
    def couplings_depend_on_time(self) -> bool:
        return not set(COUPLINGS).isdisjoint(self.varying_names)

    @property
    def are_costly_to_sample(self) -> bool:
        """Whether any is a `TimeDependent`, whose function is called on the grid at each time."""
        return any(source.function for source in self.sources)

    def settled(self, times: Sequence[float]) -> "Fields":
        """For a run, which has to know beforehand how many components a `TimeDependent` A has."""
        return replace(self, sources=[source.settled(times) for source in self.sources])

    def at(self, t: float) -> FieldValues:
        return self.static | self.varying_at(t)

    def varying_at(self, t: float) -> FieldValues:
        values = FieldValues()
        for source in self.sources:
            self.grid.ranks.check_in()
            values |= source.sample(t)
        return values

    def static_part(self, name: str) -> np.ndarray:
        """Of a field, whether it is static or driven."""
        parts = (self.static, *(source.static for source in self.sources))
        return next((part[name] for part in parts if name in part), np.zeros((1,) * self.grid.ndim))

    def uniform(self, values: FieldValues) -> dict[str, float]:
        """Those of the values that are the same everywhere."""
        extremes = {name: self.grid.extremes(field) for name, field in values.items()}
        return {name: high for name, (low, high) in extremes.items() if low == high}

    def energy_scale(self, *names: str) -> float:
        """The factor that makes a field an energy, or the largest of several."""
        scales = {"mass": 1 / self.free.eps**2, "absorption": self.free.delta}
        return max(self.free.cone.top_speed(A_NAMES.index(n)) if n in A_NAMES else scales.get(n, 1.0) for n in names)

    def energies(self, values: Mapping[str, np.ndarray]) -> FieldValues:
        """The energies "V", "A1" and so on, and "mass", such that these fields add V − A·α + mass β to H."""
        energies = {name: values[name] for name in ("V", *A_NAMES) if name in values}
        if (cone := self.free.cone) != Cone():
            energies["V"], scaled = on_cone(values["V"], values, cone.velocity, cone.tilt)
            energies |= scaled
        return energies | ({"mass": values["mass"] * self.energy_scale("mass")} if "mass" in values else {})

    def spectral_range(self, values: Mapping[str, np.ndarray]) -> tuple[float, float]:
        """A centre c and a radius r such that ‖W + ic‖ ≤ r."""
        energies, delta = self.energies(values), self.free.delta
        V, coupling = energies["V"], np.sqrt(sum(energies[name] ** 2 for name in COUPLINGS if name in energies))
        local = [(V + coupling).max(), (coupling - V).max(), np.max(values.get("absorption", 0.0))]
        high, minus_low, absorption = map(float, self.grid.ranks.max(local))
        return (high - minus_low) / (2 * delta), (high + minus_low) / (2 * delta) + absorption

    def with_absorption(self, rate: np.ndarray) -> "Fields":
        return replace(self, static=self.static | {"absorption": rate})

    def potential(self, names: Names) -> "Potential":
        return Potential(
            self.grid,
            names,
            {name: field for name, field in self.static.items() if name in names},
            [source for source in self.sources if source.names[0] in names],
            Formulas({key: function for key, function in self.formulas.items() if key[0] in names}),
        )


@dataclass
class Potential:
    """V, A or the mass profile of an equation, in the form in which another equation can take it over."""

    grid: LocalGrid
    names: Names  # of the fields that it may have
    static: FieldValues
    sources: list[Source]
    formulas: Formulas

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if isinstance(grid := state["grid"], Grid):  # as earlier pickles have it
            self.grid = local_grid(grid)

    def __repr__(self) -> str:
        return f"<{label(self.grid, self.names)} of an equation: its values are in eq.potentials(t)>"

    def suits(self, names: Names) -> bool:
        """Whether it can stay as it is where these fields are allowed."""
        is_open_ended = any(source.function for source in self.sources)
        return self.names == names or (not is_open_ended and self.names == names[: len(self.names)])

    def as_given(self) -> object:
        varying = {source.names[0]: source.as_given() for source in self.sources}
        if not (self.static or varying or self.formulas):
            return None
        if self.sources and len(self.sources[0].allowed or self.sources[0].names) > 1:  # it gives all of A
            return varying[self.names[0]]
        held = {*self.static, *varying, *(key[0] for key in self.formulas)}
        count = max(self.grid.ndim, *(1 + self.names.index(name) for name in held))
        return self.formulas.as_given(self.names[:count], self.static | varying)


def _read_potential(grid: LocalGrid, names: Names, value: object) -> Potential:
    """Split V, A or the mass profile, as given, into its static fields and its varying ones."""
    if isinstance(value, Potential):
        if value.grid.is_same(grid) and value.suits(names):
            return value  # a function may give something else by now
        value = value.as_given()
    potential = Potential(grid, names, {}, [], Formulas.find(grid, names, value))
    if isinstance(value, TimeDependent | Driven):
        potential.sources.append(Source(grid, names, value))
    elif value is not None:
        for name, part in evaluated_parts(grid, names, value).items():
            if isinstance(part, TimeDependent | Driven):
                potential.sources.append(Source(grid, (name,), part))
            else:
                potential.static[name] = arrays.real_field(grid, name, part)
    return potential
