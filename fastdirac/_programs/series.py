"""Power series in T and W: the exponentials of commutators, and Chebyshev's propagator."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import numpy as np

from .._compiler.bodies import terms
from .._compiler.sweeps import NUMBERS, SCRATCH, Group, Operand, Pass, Sweep
from .._machine import interpreter as machine
from .._machine.assembler import PSI, Buffer, Place
from .._machine.call import Run
from .._model import alerts
from .._model.equation import Dirac
from .._model.fields import Fields
from .kinetic import KineticStages, kinetic_radius
from .potential import PotentialStages, potential_range

ROUND_OFF = 2e-16
TAYLOR_RADIUS, TAYLOR_TERMS = 3.0, 30  # 3³⁰/30! is below round-off
SLOW_SUBSTEPS, MOST_SUBSTEPS = 8, 10**5
CHEBYSHEV_REACH = 2000.0  # the largest radius × time of one series; longer steps repeat it


@lru_cache(maxsize=64)
def _pointwise(body: Callable[..., None], points: int, components: int, names: tuple[str, ...], spinors: int) -> Pass:
    """A pass over all points. The first `spinors` names are states, and the rest are fields."""
    lanes = math.gcd(4, points)
    operands = {name: Operand(name, {"tile": 2 * lanes, "component": 2 * points}) for name in names[:spinors]}
    operands |= {name: Operand(name, {"tile": lanes}) for name in names[spinors:]}
    operands |= {NUMBERS: Operand(NUMBERS), "sums": Operand(SCRATCH)}
    return Pass([Group([Sweep(body, (components,), {}, operands, lanes)])], points // lanes, batch=256)


def bessel_terms(z: float) -> np.ndarray:
    """J₀(z), J₁(z), … for z > 0, down to round-off, by Miller's backward recurrence."""
    z = max(z, 1e-30)
    values = [0.0, 1.0]
    for n in range(math.ceil(z + 14 * z ** (1 / 3)) + (20 if z > 1e-6 else 3), 0, -1):
        values.append(2 * n / z * values[-1] - values[-2])
    J = np.array(values[:0:-1])
    J /= J[0] + 2 * math.fsum(J[2::2])
    return J[: np.flatnonzero(abs(J) > ROUND_OFF / 4)[-1] + 1]


class Series:
    def __init__(self, T: KineticStages, W: PotentialStages) -> None:
        self.T, self.W, self.eq, self.dt, self.code = T, W, W.eq, W.dt, W.code
        self._registers = [Buffer(self.eq._state_bytes // 8, in_frame=True) for _ in range(4)]

    def check_state(self, failure: machine.Status) -> None:
        self._pass(terms.measure, PSI, {"psi": PSI})
        self._share_sums()
        self.code.emit(machine.CHECK_STATE, failure)

    def commutator(self, coefficient: float, clock: float, double: bool) -> None:
        """ψ → exp(coefficient X) ψ, where X is [T,W] − ∂ₜW or, if `double`, [W, that].

        The operators are the discrete ones, so X is exactly anti-Hermitian. The Taylor series is summed
        until it converges, in as many substeps as a bound on ‖X‖ asks for.
        """
        x, Tx, once, twice = self._registers
        products: dict[str, Place] = {"once": once, "twice": twice} if double else {"once": once}
        fields, sampler = self.W.fields(clock), self.W.sampler
        rates = {
            f"{name} {side}": slot
            for side, shift in (("before", -0.5), ("after", 0.5))
            for name, slot in sampler.slots(clock + shift).items()
        }
        substeps, numbers = sampler.derive(clock, 2, partial(_taylor, self.eq, self.dt, coefficient, double))
        with self.code.loop(1, substeps):
            self._scale(1, PSI, x)
            with self.code.loop(0, np.array([TAYLOR_TERMS]), until_small=True):
                self._pass(terms.powers, numbers, {"x": x, **products}, fields)
                self.T.apply(x, Tx)
                for product in products.values():
                    self.T.apply(product, product)
                self._pass(
                    terms.commutator_term,
                    numbers,
                    {"psi": PSI, "x": x, "Tx": Tx, **products},
                    fields | rates,
                    lap_stride=5,
                )
                self._share_sums()

    def chebyshev(self) -> None:
        """ψ → exp(τ(T + W)) ψ by Clenshaw's recurrence, which changes ψ only in its last pass."""
        centre, radius = chebyshev_range(self.eq)
        repeats = max(1, math.ceil(abs(self.dt) * radius / CHEBYSHEV_REACH * (1 - 1e-12)))
        step, fields = self.dt / repeats, self.W.fields(0)
        J = bessel_terms(abs(step) * radius)
        J = np.pad(J, (0, len(J) % 2))
        halved = np.r_[np.full(len(J) - 1, 2.0), 1.0]  # the term of degree 0 comes last
        columns = [*_scales(self.eq), halved * J[::-1], halved * math.copysign(1 / radius, step), centre]
        numbers = np.column_stack(np.broadcast_arrays(*columns))
        first, second, Tx, spare = self._registers
        psi = spare if repeats > 1 else PSI
        self._scale(1, PSI, psi)
        with self.code.loop(1, np.array([repeats])):
            self._scale(0, psi, first)
            self._scale(0, psi, second)
            with self.code.loop(0, np.array([len(J) // 2])):
                for row, (x, older) in enumerate([(first, second), (second, first)]):
                    self.T.apply(x, Tx)
                    spinors = {"psi": psi, "x": x, "Tx": Tx, "older": older}
                    self._pass(terms.clenshaw_term, numbers[row:], spinors, fields, lap_stride=10)
            self._scale(np.exp(-1j * centre * step), first, psi)
        self._scale(1, psi, PSI)

    def _scale(self, factor: complex, source: Place, target: Place) -> None:
        if factor != 1 or source is not target:
            self._pass(terms.scale, np.array([factor], complex), {"source": source, "target": target})

    def _pass(
        self,
        body: Callable[..., None],
        numbers: Place,
        spinors: Mapping[str, Place],
        fields: Mapping[str, Place] = {},
        lap_stride: int = 0,
    ) -> None:
        names = (*spinors, *sorted(fields))
        each = _pointwise(body, math.prod(self.eq.grid.local_shape), self.eq.components, names, len(spinors))
        self.code.run([each], lap_stride, numbers=numbers, **spinors, **fields)

    def _share_sums(self) -> None:
        """All ranks must see the same sums, to take the same branches."""

        def share(run: Run) -> None:
            sums = run.sums()
            total = ranks.sum(sums.sum(axis=0))
            sums[:] = 0
            sums[0] = total

        if (ranks := self.eq.grid._ranks).size > 1:
            self.code.host(share)


def _scales(eq: Dirac) -> list[float]:
    return [1 / eq.delta, 1 / eq.eps**2]


def _taylor(eq: Dirac, dt: float, coefficient: float, double: bool, fields: Fields) -> list[np.ndarray]:
    """The number of substeps of a commutator's series, and the numbers for each of its terms."""
    _, radius = potential_range(eq, fields)
    bound = abs(coefficient) * kinetic_radius(eq) * (2 * radius) ** (1 + double)
    if not bound < TAYLOR_RADIUS * MOST_SUBSTEPS:
        raise ValueError(
            f"dt = {dt:g} is too long for this scheme's commutator, whose norm may reach {bound:.1e} a step. "
            "Shorten dt, or use S4RK, which needs no commutator."
        )
    substeps, n = max(1, math.ceil(bound / TAYLOR_RADIUS)), np.arange(1, TAYLOR_TERMS + 1)
    if substeps >= SLOW_SUBSTEPS:
        alerts.warn_together(
            eq.grid._ranks,
            f"With dt = {dt:g}, this scheme's commutator needs {substeps} series a step, which makes it tens to "
            'thousands of times as slow as S4RK. Use scheme="S4RK", which needs no commutator, or a shorter dt.',
            cause="commutator",
        )
    # The next term is at most this fraction of the last. The bound leaves out ∂ₜW.
    shrink = 1.0 if eq._sources else np.minimum(1, bound / substeps / (n + 1))
    columns = [*_scales(eq), 1 / dt, coefficient / substeps / n, (shrink / ROUND_OFF) ** 2]
    return [np.array([substeps]), np.column_stack(np.broadcast_arrays(*columns))]


def chebyshev_range(eq: Dirac, t: float = 0.0) -> tuple[float, float]:
    """A centre c and a radius r such that ‖T + W + ic‖ ≤ r."""
    centre, radius = potential_range(eq, eq.potentials(t))
    return centre, (radius + kinetic_radius(eq)) * (1 + 1e-12)
