"""The free operator T = −i (Σ (vⱼαⱼ + wⱼ) kⱼ/ε + ω β), and all that follows from its symbol.

k is a wavevector, v and w are the cone's velocities and tilt, and ω = ν/(δε²) is the rest frequency. The free
Hamiltonian is iδT.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._spinor import A_NAMES, Number, Numbers, Spinor, dirac, on_cone
from .cone import Cone

Uniform = Mapping[str, float]  # values of the components of A and of the mass profile, which only shift the symbol
NO_FIELDS: Uniform = {}


@dataclass(frozen=True)
class FreeOperator:
    eps: float
    delta: float
    nu: float
    ndim: int
    cone: Cone

    @property
    def light_speed(self) -> float:
        """The greatest speed of anything."""
        return max(map(abs, self.velocities)) + self._drift_speed

    @property
    def velocities(self) -> tuple[float, ...]:
        """The coefficients of α in the velocity, for each axis."""
        return tuple(v / self.eps for v in self.cone.velocity[: self.ndim])

    @property
    def drifts(self) -> tuple[float, ...]:
        """What the tilt adds to it."""
        return tuple(w / self.eps for w in self.cone.tilt[: self.ndim])

    @property
    def is_overtilted(self) -> bool:
        return self.cone.leaning(self.ndim) >= 1

    def top_speed(self, axis: int) -> float:
        return self.cone.top_speed(axis) / self.eps

    @property
    def rest_energy(self) -> float:
        return self.mass_energy(0.0)

    @property
    def rest_frequency(self) -> float:
        return self.nu / (self.delta * self.eps**2)

    def mass_energy(self, profile: Number) -> Number:
        """The rest energy where the mass profile has these values."""
        return (self.nu + profile) / self.eps**2

    def gap_energy(self, fields: Mapping[str, Number]) -> Number:
        """Half the gap between the two bands. An A across the grid acts like a mass."""
        across = self._vector_part(fields)[self.ndim :]
        return np.sqrt(self.mass_energy(fields.get("mass", 0.0)) ** 2 + sum(b**2 for b in across))

    def frequencies(self, k: Numbers) -> list[Number]:
        """The coefficients of α in iT."""
        return [v * kj for v, kj in zip(self.velocities, k, strict=True)]

    def shifts(self, A: Numbers) -> tuple[Number, list[Number]]:
        """What the three components of a uniform A take from iT: from its scalar part, and from those coefficients."""
        scalar, scaled = on_cone(0.0, dict(zip(A_NAMES, A, strict=True)), self.cone.velocity, self.cone.tilt)
        return -scalar / self.delta, [component / self.delta for component in scaled.values()]

    def radius(self, spacing: Sequence[float], A: Numbers = (0.0, 0.0, 0.0)) -> float:
        """A bound on the spectral radius of T, on a grid with this spacing and with a uniform A."""
        highest, (scalar, shifts) = [math.pi / h for h in spacing], self.shifts(A)
        drift = sum(abs(w) * k for w, k in zip(self.drifts, highest, strict=True)) + abs(scalar)
        return float(math.hypot(*self.frequencies(highest), self.rest_frequency) + math.hypot(*shifts) + drift)

    def line_propagator(self, k: np.ndarray, step: float | None, A: Numbers) -> dict[str, np.ndarray]:
        """In 1D, with no tilt and a uniform A₁: exp(step T), or with None T, as scalar − i (alpha α₁ + beta β)."""
        b, m = self.frequencies([k])[0] - self.shifts(A)[1][0], self.rest_frequency
        r = np.hypot(b, m)
        cos, sinc = (0 * r, r**0) if step is None else (np.cos(step * r), np.sin(step * r) / np.where(r, r, 1))
        return {"scalar": cos, "alpha": sinc * b, "beta": sinc * m}

    def symbol(self, k: Numbers, fields: Uniform = NO_FIELDS) -> tuple[list[Number], float]:
        """(b, m) such that the Hamiltonian at k is `tilt_energy` + b·α + mβ."""
        b = self._vector_part(fields)
        b[: self.ndim] = (self.delta * w + shift for w, shift in zip(self.frequencies(k), b, strict=False))
        return b, self.mass_energy(fields.get("mass", 0.0))

    def tilt_energy(self, k: Numbers, fields: Uniform = NO_FIELDS) -> Number:
        own = sum(self.delta * w * kj for w, kj in zip(self.drifts, k, strict=True) if w)
        return on_cone(own, fields, self.cone.velocity, self.cone.tilt)[0]

    def hamiltonian(self, k: Numbers, spectrum: Spinor) -> Spinor:
        return _plus_multiple(dirac(*self.symbol(k), spectrum), self.tilt_energy(k), spectrum)

    def velocity(self, axis: int, psi: Spinor) -> Spinor:
        """(vⱼαⱼ + wⱼ)ψ/ε."""
        upright = dirac([v * (j == axis) for j, v in enumerate(self.velocities)], 0.0, psi)
        return _plus_multiple(upright, self.drifts[axis], psi)

    def energy_squared(self, k: Numbers, fields: Uniform = NO_FIELDS) -> Number:
        """Of either band, without the tilt."""
        b, m = self.symbol(k, fields)
        return sum(bj**2 for bj in b) + m**2

    def projected(self, k: Numbers, spinors: np.ndarray, sign: int, fields: Uniform = NO_FIELDS) -> np.ndarray:
        """On this sign of the energy: the upper band or the lower one."""
        (b, mass), r = self.symbol(k, fields), np.sqrt(self.energy_squared(k, fields))
        m, r = np.where(r, mass, 1), np.where(r, r, 1)  # at the cone's tip, take the limit of a small mass
        return (spinors + sign * np.array(dirac(b, m, spinors)) / r) / 2

    def _vector_part(self, fields: Mapping[str, Number]) -> list[Number]:
        """What A adds to the coefficients of α in the Hamiltonian."""
        return [-v * fields.get(name, 0.0) for v, name in zip(self.cone.velocity, A_NAMES, strict=True)]

    # The rest serves estimates. Each takes the direction in which its result is largest.

    def energy(self, wavenumber: Number) -> Number:
        fastest = self.light_speed - self._drift_speed
        return np.hypot(self.delta * fastest * wavenumber, self.rest_energy) + (
            self.delta * self._drift_speed * wavenumber
        )

    def kinetic_energy(self, wavenumber: Number) -> Number:
        return self.energy(wavenumber) - self.rest_energy

    def wavenumber_at(self, kinetic_energy: float) -> float:
        if self.is_overtilted:
            return math.inf
        leaning, rest = self.cone.leaning(self.ndim), self.rest_energy
        root = math.sqrt(kinetic_energy * (kinetic_energy + 2 * rest) + (leaning * rest) ** 2)
        slowest = min(map(abs, self.velocities))
        return (root + leaning * (kinetic_energy + rest)) / ((1 - leaning**2) * self.delta * slowest)

    def group_speed(self, wavenumber: float) -> float:
        fastest = self.light_speed - self._drift_speed
        frequency = fastest * wavenumber
        return fastest * frequency / (math.hypot(frequency, self.rest_frequency) or 1.0) + self._drift_speed

    @property
    def _drift_speed(self) -> float:
        return math.hypot(*self.drifts)


def _plus_multiple(spinor: Spinor, factor: Number, other: Spinor) -> Spinor:
    return [x + factor * y for x, y in zip(spinor, other, strict=True)] if np.any(factor) else spinor
