"""The free operator T = −i (Σ vⱼkⱼαⱼ + ω β), and all that follows from its symbol.

k is a wavevector, vⱼ = 1/ε the velocity along axis j, and ω = ν/(δε²) the rest frequency. The free Hamiltonian is iδT.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._spinor import A_NAMES, Number, Numbers, Spinor, dirac

Uniform = Mapping[str, float]  # values of the components of A and of the mass profile, which only shift the symbol
NO_FIELDS: Uniform = {}


@dataclass(frozen=True)
class FreeOperator:
    eps: float
    delta: float
    nu: float
    ndim: int

    @property
    def light_speed(self) -> float:
        """The greatest speed of anything."""
        return 1 / self.eps

    @property
    def velocities(self) -> tuple[float, ...]:
        return (self.light_speed,) * self.ndim

    @property
    def rest_energy(self) -> float:
        return self.mass_energy(0.0)

    @property
    def rest_frequency(self) -> float:
        return self.nu / (self.delta * self.eps**2)

    def mass_energy(self, profile: Number) -> Number:
        """The rest energy where the mass profile has these values."""
        return (self.nu + profile) / self.eps**2

    def compton_wavenumber(self, profile: Number) -> Number:
        """At which the motion turns relativistic, where the mass profile has these values."""
        return abs(self.nu + profile) / (self.eps * self.delta)

    def frequencies(self, k: Numbers) -> list[Number]:
        """The coefficients vⱼkⱼ of α in iT."""
        return [v * kj for v, kj in zip(self.velocities, k, strict=True)]

    def shifts(self, A: Numbers) -> list[float]:
        """What the components of a uniform A take from those coefficients."""
        return [component / self.delta for component in A]

    def radius(self, spacing: Sequence[float]) -> float:
        """The spectral radius of T, on a grid with this spacing."""
        return math.hypot(*self.frequencies([math.pi / h for h in spacing]), self.rest_frequency)

    def line_propagator(self, k: np.ndarray, step: float | None, A: Numbers) -> dict[str, np.ndarray]:
        """In 1D and with a uniform A, exp(step T), or with None T itself, as scalar − i (alpha α₁ + beta β)."""
        b, m = self.frequencies([k])[0] - self.shifts(A)[0], self.rest_frequency
        r = np.hypot(b, m)
        cos, sinc = (0 * r, r**0) if step is None else (np.cos(step * r), np.sin(step * r) / np.where(r, r, 1))
        return {"scalar": cos, "alpha": sinc * b, "beta": sinc * m}

    def symbol(self, k: Numbers, fields: Uniform = NO_FIELDS) -> tuple[list[Number], float]:
        """(b, m) such that the Hamiltonian at k is b·α + mβ."""
        b = [self.delta * w - fields.get(name, 0.0) for w, name in zip(self.frequencies(k), A_NAMES, strict=False)]
        return b, self.mass_energy(fields.get("mass", 0.0))

    def hamiltonian(self, k: Numbers, spectrum: Spinor) -> Spinor:
        return dirac(*self.symbol(k), spectrum)

    def velocity(self, axis: int, psi: Spinor) -> Spinor:
        """vⱼαⱼψ."""
        return dirac([v * (j == axis) for j, v in enumerate(self.velocities)], 0.0, psi)

    def energy_squared(self, k: Numbers, fields: Uniform = NO_FIELDS) -> Number:
        b, m = self.symbol(k, fields)
        return sum(bj**2 for bj in b) + m**2

    def projected(self, k: Numbers, spinors: np.ndarray, sign: int, fields: Uniform = NO_FIELDS) -> np.ndarray:
        """On this sign of the energy."""
        (b, mass), r = self.symbol(k, fields), np.sqrt(self.energy_squared(k, fields))
        m, r = np.where(r, mass, 1), np.where(r, r, 1)  # at the cone's tip, take the limit of a small mass
        return (spinors + sign * np.array(dirac(b, m, spinors)) / r) / 2

    # The rest serves estimates, and takes a wavenumber along the fastest direction.

    def energy(self, wavenumber: Number) -> Number:
        return np.hypot(self.delta * self.light_speed * wavenumber, self.rest_energy)

    def kinetic_energy(self, wavenumber: Number) -> Number:
        return self.energy(wavenumber) - self.rest_energy

    def wavenumber_at(self, kinetic_energy: float) -> float:
        return math.sqrt(kinetic_energy * (kinetic_energy + 2 * self.rest_energy)) / (self.delta * self.light_speed)

    def group_speed(self, wavenumber: float) -> float:
        return self.light_speed * wavenumber / (math.hypot(wavenumber, self.compton_wavenumber(0.0)) or 1.0)
