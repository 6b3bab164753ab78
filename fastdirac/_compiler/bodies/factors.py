"""The pointwise propagators: how their tables are filled, and how they act on a spinor.

For H = v + b·α + mβ and r² = |b|² + m²,  exp(−iH) = exp(−iv) (cos r − i (sin r / r) (b·α + mβ)).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..._spinor import A_NAMES, Spinor, dirac
from ..cursor import Access, Cursor
from ..vectors import Real, cis

At = Mapping[str, Cursor]


class Factor(Protocol):
    @property
    def components(self) -> int:
        """How many components it couples: 1 if it treats each alike."""

    def apply(self, at: At, element: int, psi: Spinor) -> Spinor: ...


def _rotated(cos: Any, b: Sequence[Any], m: Any, psi: Spinor) -> Spinor:
    return [cos * x - 1j * y for x, y in zip(psi, dirac(b, m, psi), strict=True)]


def _length(first: Real, *rest: Real) -> Any:
    return sum((x * x for x in rest), first * first).call("sqrt")


def _cos_and_sinc(r: Real) -> tuple[Real, Real]:
    turn = cis(r)
    return turn.real, r.where_equal(0, 1, turn.imag / r)


@dataclass(frozen=True)
class Identity:
    components = 1
    entries = 0

    def apply(self, at: At, element: int, psi: Spinor) -> Spinor:
        return psi


@dataclass(frozen=True)
class Potential:
    """exp(sW). Table entries: the phase; then, if there are any `couplings`, cos r and each times sinc r."""

    components: int
    couplings: tuple[str, ...] = ()  # of A1, A2, A3 and mass
    twice: bool = False  # a bare phase is cheaper to square than to store again

    @property
    def entries(self) -> int:
        return 3 + len(self.couplings) if self.couplings else 2

    def apply(self, at: At, element: int, psi: Spinor) -> Spinor:
        entry = at["table"].moved(element * self.entries * at["table"].lanes)
        if self.couplings:
            term = {name: entry.vector(3 + i) for i, name in enumerate(self.couplings)}
            psi = _rotated(entry.vector(2), [term.get(name, 0.0) for name in A_NAMES], term.get("mass", 0.0), psi)
        phase = entry.load("split")
        if self.twice:
            phase = phase * phase
        return [phase * x for x in psi]


def fill_potential(at: At, couplings: tuple[str, ...], access: Access) -> None:
    """Numbers: the factors of V and A, of the mass profile, and of A₁² in the mass term (Ŵ in 1D)."""
    field = {name: at[name].field(access) for name in at if name not in ("numbers", "table")}
    step, mass_step, gradient = (at["numbers"].number(i) for i in range(3))
    at["table"].store("split", cis(-(step * field["V"])) * field.get("damping", 1.0))
    if couplings:
        term = {name: -(step * field[name]) for name in A_NAMES if name in field}
        a1 = field.get("A1", 0.0)
        term["mass"] = mass_step * field.get("mass", 0.0) + gradient * a1 * a1
        cos, sinc = _cos_and_sinc(_length(*(term[name] for name in couplings)))
        for i, entry in enumerate([cos, *(sinc * term[name] for name in couplings)]):
            at["table"].set_vector(2 + i, entry)


def _wavevector(at: At, element: int, dimensions: int) -> list[Real]:
    """k₁ runs along a line and the others across lines. In 1D, k₁ has a part of each kind."""
    along = at["along"].number(element)
    across = [at["across"].along("component", i).vector() for i in range(max(1, dimensions - 1))]
    return [along + across[0]] if dimensions == 1 else [along, *across]


@dataclass(frozen=True)
class Kinetic:
    """exp(sT)/N from a table of (cos, sinc), or with `generator` T/N itself. Numbers: mass, 1/N."""

    components: int
    dimensions: int
    generator: bool = False

    def apply(self, at: At, element: int, psi: Spinor) -> Spinor:
        k, mass = _wavevector(at, element, self.dimensions), at["numbers"].number(0)
        if self.generator:
            scale = at["numbers"].number(1)
            return _rotated(0.0, [scale * kj for kj in k], scale * mass, psi)
        entry = at["table"].moved(at["rows"].integer(element))  # k and −k share a row
        sinc = entry.vector(1)
        return _rotated(entry.vector(0), [sinc * kj for kj in k], sinc * mass, psi)


@dataclass(frozen=True)
class Convolution:
    """c − i (b α₁ + m β), from a table of (c, b, m): any function of T in 1D."""

    components: int
    entries = 3

    def apply(self, at: At, element: int, psi: Spinor) -> Spinor:
        c, b, m = (at["table"].vector(element * self.entries + i) for i in range(self.entries))
        return _rotated(c, [b], m, psi)


def fill_kinetic(at: At, dimensions: int) -> None:
    """Numbers: mass, the time step, N. Dividing by N, unlike multiplying by 1/N, rounds without bias."""
    mass, step, points = (at["numbers"].number(i) for i in range(3))
    k = _wavevector(at, 0, dimensions)
    cos, sinc = _cos_and_sinc(step * _length(mass, *k))
    at["table"].set_vector(0, cos / points)
    at["table"].set_vector(1, step * sinc / points)
