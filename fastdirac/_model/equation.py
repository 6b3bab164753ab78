"""The equation, and what can be measured on its states."""

import math
from dataclasses import InitVar, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._spinor import A_NAMES, dirac, pauli
from . import arrays, checks, fourier, labelled
from .fields import Fields, Formulas, Names, Potential, Source, read_potential
from .grid import Grid, abs_squared
from .potentials import Absorber

SMALLER = "Use a smaller grid, or spread it over MPI ranks with Grid(..., comm=)."
_V = property(lambda eq: eq._potential(("V",)))
_A = property(lambda eq: eq._potential(A_NAMES[: eq.grid.ndim]))
_MASS = property(lambda eq: eq._potential(("mass",)))


@dataclass(frozen=True, init=False, eq=False)
class Dirac:
    """iδ ∂ₜψ = [−(iδ/ε) α·∇ + (ν + m)β/ε² + V − A·α] ψ on a periodic grid.

    `V` and the mass profile `mass` are each a number, an array or a function of the coordinates, or
    a `TimeDependent` or `Driven`. `A` is one of those for each axis, or one that gives all.
    Arrays are copied. `components` is 2 (the default in 1D and 2D) or 4.
    """

    grid: Grid
    eps: float
    delta: float
    nu: float
    components: int
    absorber: Absorber | None
    # `replace` hands these to the new equation.
    V: InitVar[Any] = _V
    A: InitVar[Any] = _A
    mass: InitVar[Any] = _MASS
    _formulas = Formulas()

    def __init__(
        self,
        grid: Grid,
        V: Any = None,
        A: Any = None,
        eps: float = 1,
        delta: float = 1,
        nu: float = 1,
        components: int | None = None,
        mass: Any = None,
        absorber: Absorber | None = None,
    ) -> None:
        self._static: Fields
        self._sources: list[Source]
        if not isinstance(grid, Grid):
            raise TypeError(f"grid must be a Grid, got {type(grid).__name__}. Make one with fd.Grid(bounds, shape).")
        with grid._ranks.together():
            if not isinstance(absorber, Absorber | None):
                raise TypeError(f"absorber must be an Absorber, got {absorber!r}. Write absorber=fd.Absorber(width).")
            vars(self).update(
                grid=grid,
                eps=checks.positive_number("eps", eps),
                delta=checks.positive_number("delta", delta),
                nu=checks.positive_number("nu", nu, or_zero=True),
                components=_components(components, grid.ndim),
                absorber=absorber,
            )
            if not 1e-100 < self.delta * self.eps * self.eps < 1e100:
                raise ValueError(
                    f"delta·eps² must lie within 1e±100, got delta = {delta} and eps = {eps}. Rescale the units."
                )
        # The least that any run holds: the state, and tables of nearly that size.
        grid._ranks.require_memory(
            self._state_bytes + 40 * math.prod(grid.local_shape), f"A run on {grid.shape}", SMALLER
        )
        static: Fields = {}
        sources, formulas = [], Formulas()
        with grid._ranks.together():
            for names, value in ((("V",), 0 if V is None else V), (A_NAMES[: grid.ndim], A), (("mass",), mass)):
                potential = read_potential(grid, names, value)
                static |= potential.static
                sources += potential.sources
                formulas |= potential.formulas
        grid._ranks.require_same("The equation's parameters", repr(self), list(static))
        present = {name: field for name, field in static.items() if name == "V" or grid._ranks.max(field.any())}
        vars(self).update(_static=present, _sources=sources, _formulas=formulas)
        if absorber:
            compton = abs(self.nu + self._static_part("mass")) / (self.eps * self.delta)
            present["absorption"] = absorber._rate(grid, self.eps, compton)

    def replace(self, **changes: Any) -> "Dirac":
        """A new equation with these arguments of `Dirac` changed, and all others kept.

        On another grid the functions among V, A and mass are evaluated again; arrays must fit it.
        """
        known = "grid", "V", "A", "eps", "delta", "nu", "components", "mass", "absorber"
        if unknown := [name for name in changes if name not in known]:
            raise TypeError(f"replace takes the arguments of Dirac, got {unknown[0]!r}. Use one of {', '.join(known)}.")
        return replace(self, **changes)

    def state(self, psi0: Any) -> np.ndarray:
        """A new, clean state from an array, a list of components or a function of the coordinates."""
        with self.grid._ranks.together():
            return arrays.state(self.grid, self.components, "psi0", psi0)

    def potentials(self, t: float = 0.0) -> dict[str, np.ndarray]:
        """The fields at time t, as arrays that broadcast to the grid: "V", and those of "A1", "A2",
        "A3", "mass" and "absorption" that are present."""
        return self._static | self._varying_at(checks.real_number("t", t))

    def density(self, psi: Any) -> np.ndarray:
        """ρ = ψ*ψ."""
        return abs_squared(self._read(psi))

    def current(self, psi: Any) -> np.ndarray:
        """Jⱼ = ψ*αⱼψ/ε, of shape (d, *grid.shape)."""
        psi = self._read(psi)
        return np.array([_product(psi, dirac(axis, 0.0, psi)) for axis in np.eye(self.grid.ndim)]) / self.eps

    def probability(self, psi: Any, region: Any = None) -> float:
        """∫ρ over the box, or over a `region`: a mask, a function of the coordinates that returns one,
        or a (low, high) pair for each axis, which selects low ≤ x < high."""
        density = self.density(psi)
        return self.grid._integral(density if region is None else density * self._mask(region))

    def energy(self, psi: Any, t: float | None = None) -> float:
        """∫ψ*Hψ, without the absorber. Time-dependent potentials need the time `t`."""
        if t is None and self._sources:
            raise ValueError("The potentials depend on time, so the energy does too. Call energy(psi, t).")
        psi, field = self._read(psi), self.potentials(t or 0.0)
        spectrum = fourier.transform(self.grid, psi)
        free = dirac([self.delta / self.eps * k for k in self.grid.wavenumbers], self.nu / self.eps**2, spectrum)
        coupling = dirac([-field.get(name, 0.0) for name in A_NAMES], field.get("mass", 0.0) / self.eps**2, psi)
        return self.grid._integral(_product(spectrum, free) + _product(psi, coupling) + field["V"] * abs_squared(psi))

    def position(self, psi: Any) -> np.ndarray:
        """The mean position, of shape (d,)."""
        density = self.density(psi)
        return self._means((x * density for x in self.grid.coords), density)

    def momentum(self, psi: Any) -> np.ndarray:
        """The mean canonical momentum p = δk, of shape (d,)."""
        density = self.momentum_density(psi)
        return self._means((self.delta * k * density for k in self.grid.wavenumbers), density)

    def momentum_density(self, psi: Any) -> np.ndarray:
        """The density at p = δ × `grid.wavenumbers`; its integral over p is the probability."""
        momentum_cell = math.prod(2 * np.pi * self.delta / (high - low) for low, high in self.grid.bounds)
        return abs_squared(fourier.transform(self.grid, self._read(psi))) * (self.grid.cell_volume / momentum_cell)

    def spin(self, psi: Any) -> np.ndarray:
        """The mean of Σ = diag(σ, σ), in units of ħ/2; for two components, the pseudospin σ. Shape (3,)."""
        psi = self._read(psi)
        pairs = psi.reshape(-1, 2, *psi.shape[1:])
        return self._means(
            (sum(_product(pair, pauli(axis, *pair)) for pair in pairs) for axis in np.eye(3)), abs_squared(psi)
        )

    @property
    def _state_bytes(self) -> int:
        return 16 * self.components * math.prod(self.grid.local_shape)

    @property
    def _parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("eps", "delta", "nu", "components")}

    @cached_property
    def _names(self) -> tuple[str, ...]:
        """The fields that are present."""
        return (*self._static, *(name for source in self._sources for name in source.names))

    def _potential(self, names: Names) -> Potential:
        return Potential(
            self.grid,
            names,
            {name: field for name, field in self._static.items() if name in names},
            [source for source in self._sources if source.names[0] in names],
            Formulas({key: function for key, function in self._formulas.items() if key[0] in names}),
        )

    def _static_part(self, name: str) -> np.ndarray:
        """Of a field, whether it is static or driven."""
        parts = (self._static, *(source.static for source in self._sources))
        return next((part[name] for part in parts if name in part), np.zeros((1,) * self.grid.ndim))

    def _varying_at(self, t: float) -> Fields:
        with self.grid._ranks.together():
            return {name: field for source in self._sources for name, field in source.sample(t).items()}

    def _read(self, psi: Any) -> np.ndarray:
        """`psi` as a state, without a copy if it is one."""
        with self.grid._ranks.together():
            clean = (
                type(psi) is np.ndarray
                and psi.dtype == complex
                and psi.shape == (self.components, *self.grid.local_shape)
            )
            return psi if clean and np.isfinite(psi.sum()) else arrays.state(self.grid, self.components, "psi", psi)

    def _means(self, moments: Any, density: np.ndarray) -> np.ndarray:
        if (total := self.grid._integral(density)) == 0:
            raise ValueError("A mean needs a state with some probability, got one that is zero everywhere.")
        return np.array([self.grid._integral(moment) / total for moment in moments])

    def _mask(self, region: Any) -> Any:
        grid = self.grid
        with grid._ranks.together():
            if callable(region) or (labelled.is_labelled(region) and region.dtype == bool):
                return arrays.real_field(grid, "region", region)
            if (given := checks.numeric_array("region", region)).dtype == bool:
                return arrays.real_field(grid, "region", given)
            box = np.atleast_2d(given)
            if box.shape != (grid.ndim, 2) or not np.all(box[:, 0] < box[:, 1]):
                raise ValueError(
                    f"region must be a boolean mask, a function or {grid.ndim} (low, high) pairs, got {region!r}."
                )
            return math.prod((low <= x) & (x < high) for x, (low, high) in zip(grid.coords, box, strict=True))


def require_equation(eq: Any) -> None:
    if not isinstance(eq, Dirac):
        raise TypeError(f"eq must be a Dirac, got {type(eq).__name__}. Make one with fd.Dirac(grid, V=...).")


def _product(a: Any, b: Any) -> Any:
    """Re a*b at each point."""
    return sum(x.real * y.real + x.imag * y.imag for x, y in zip(a, b, strict=True))


def _components(components: Any, ndim: int) -> int:
    if components is None:
        return 4 if ndim == 3 else 2
    if checks.whole_number("components", components, 2) not in (2, 4):
        raise ValueError(f"components must be 2 or 4, got {components}.")
    if components == 2 and ndim == 3:
        raise ValueError("Two components cannot hold the equation in 3D: it needs four. Use components=4.")
    return int(components)
