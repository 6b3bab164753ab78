"""Power series in T and W: the exponentials of commutators, and Chebyshev's propagator."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import numpy as np

from .._compiler.bodies import terms
from .._compiler.bodies.cone import CONE
from .._compiler.bodies.terms import ClenshawNumbers, HamiltonianNumbers, TaylorNumbers
from .._compiler.sweeps import NUMBERS, SUMS, Operand, Sweep
from .._machine.call import Call
from .._machine.layouts import Status
from .._machine.passes import Pass
from .._machine.places import Buffer, Place, View
from .._model import alerts
from .._model.model import Model
from .._precision import Precision, Vector, doubles
from .kinetic import KineticStages
from .potential import PotentialStages
from .sampling import Samples
from .shifts import around

TAYLOR_RADIUS, TAYLOR_TERMS = 3.0, 30  # 3³⁰/30! is below round-off
SLOW_SUBSTEPS, MOST_SUBSTEPS = 8, 10**5
CHEBYSHEV_REACH = 2000.0  # the largest radius × time of one series; longer steps repeat it

Body = Callable[..., None]


class Series:
    def __init__(self, T: KineticStages, W: PotentialStages) -> None:
        self.T, self.W, self.model, self.dt, self.code = T, W, W.model, W.dt, W.code
        self._work = [Buffer(f"work state {i}", self.code.psi.size, in_frame=True) for i in range(4)]

    def check_norm(self, flag: str, failure: Status) -> None:
        with self.code.only_if(flag, True):
            self._pass(terms.measure, {"psi": self.code.psi})
            self._share_sums()
            self.code.check_norm(failure)

    def commutator(self, coefficient: float, clock: float, lead: float, double: bool) -> None:
        """ψ → exp(coefficient X) ψ, where X is [T,W] − ∂ₜW or, if `double`, [W, that].

        The operators are the discrete ones, so X is exactly anti-Hermitian. The Taylor series is summed
        until it converges, in as many substeps as a bound on ‖X‖ asks for. A uniform A(t) is taken `lead`
        steps ahead, and its change counts as a force in W.
        """
        psi, (x, Tx, once, twice), row = self.code.psi, self._work, self._reals_in(TaylorNumbers)
        products = {"once": once, "twice": twice} if double else {"once": once}
        fields, sampler = self.W.fields(clock), self.W.sampler
        rates = {
            f"{name} {side}": slot
            for side, shift in (("before", -0.5), ("after", 0.5))
            for name, slot in sampler.slots(clock + shift).items()
        }
        taylor = partial(_taylor, self.model, self.code.precision, self.dt, coefficient, double, clock)
        shift = around(clock, value=1, slope=lead)
        sampler.need_shift(shift)
        substeps, numbers = sampler.derive({"substeps": 1, NUMBERS: TAYLOR_TERMS * len(TaylorNumbers._fields)}, taylor)
        with self.code.loop(substeps):
            self._scale(1, psi, x)
            with self.code.loop(TAYLOR_TERMS, until_small=True) as term:
                own_row = View(numbers, loop=term, stride=row)
                self._pass(terms.powers, {"x": x, **products}, fields, own_row)
                self.T.apply(x, Tx, shift)
                for product in products.values():
                    self.T.apply(product, product, shift)
                self._pass(terms.commutator_term, {"psi": psi, "x": x, "Tx": Tx, **products}, fields | rates, own_row)
                self._share_sums()

    def chebyshev(self) -> None:
        """ψ → exp(τ(T + W)) ψ."""
        centre, radius = self.model.spectral_range()
        repeats = max(1, math.ceil(abs(self.dt) * radius / CHEBYSHEV_REACH * (1 - 1e-12)))
        step = self.dt / repeats
        J = _bessel_terms(abs(step) * radius, self.code.precision)
        self._clenshaw(J, centre, math.copysign(radius, step), np.exp(-1j * centre * step), repeats)

    def hamiltonian(self, shift: float) -> None:
        """ψ → (H − shift) ψ."""
        model, psi, Tx = self.model, self.code.psi, self._work[0]
        numbers = HamiltonianNumbers(
            1 / model.delta, model.fields.energy_scale("mass"), shift / model.delta, model.delta
        )
        self.T.apply(psi, Tx, around(0))
        self._pass(terms.hamiltonian, {"psi": psi, "Tx": Tx}, self.W.fields(0), View(doubles(numbers)))

    def even_polynomial(self, coefficients: np.ndarray, shift: float, radius: float) -> None:
        """ψ → Σ coefficients[n] T₂ₙ((H − shift)/radius) ψ, with Chebyshev's polynomials T."""
        J = np.zeros(2 * len(coefficients))
        J[::2] = coefficients * (-1) ** np.arange(len(coefficients)) / 2
        J[0] = coefficients[0]
        self._clenshaw(J, shift / self.model.delta, radius / self.model.delta, 1.0, repeats=1)

    def _clenshaw(self, J: np.ndarray, centre: float, radius: float, factor: complex, repeats: int) -> None:
        """ψ → factor (J₀ + 2 Σ (−i)ⁿ Jₙ Tₙ(x)) ψ with x = (H/δ − centre)/radius. ψ changes only in the last pass."""
        fields, row = self.W.fields(0), self._reals_in(ClenshawNumbers)
        numbers = _rows(_clenshaw_numbers(self.model, J, centre, radius))
        first, second, Tx, spare = self._work
        psi = spare if repeats > 1 else self.code.psi
        self._scale(1, self.code.psi, psi)
        with self.code.loop(repeats):
            self._scale(0, psi, first)
            self._scale(0, psi, second)
            with self.code.loop(len(numbers) // 2) as pair:
                for i, (x, older) in enumerate([(first, second), (second, first)]):
                    self.T.apply(x, Tx, around(0))
                    own_row = View(numbers, offset=i * row, loop=pair, stride=2 * row)
                    self._pass(terms.clenshaw_term, {"psi": psi, "x": x, "Tx": Tx, "older": older}, fields, own_row)
            self._scale(factor, first, psi)
        self._scale(1, psi, self.code.psi)

    def _reals_in(self, numbers: type[TaylorNumbers | ClenshawNumbers]) -> int:
        return len(numbers._fields) * self.code.precision.reals_per_word

    def _scale(self, factor: complex, source: Place, target: Place) -> None:
        if factor != 1 or source is not target:
            number = View(np.array([factor], self.code.precision.complex))
            self._pass(terms.scale, {"source": source, "target": target}, numbers=number)

    def _pass(
        self, body: Body, states: Mapping[str, Place], fields: Mapping[str, Place] = {}, numbers: View | None = None
    ) -> None:
        others = {NUMBERS: numbers} if numbers else {}
        names = tuple(states), tuple(sorted(fields)), (*others, *[CONE] * bool(fields))
        self.code.run([_pointwise(body, self.code.shape, self.W.engine.vector, *names)], **states, **fields, **others)

    def _share_sums(self) -> None:
        """All ranks must see the same sums, to take the same branches."""

        def share(call: Call) -> None:
            sums = call.sums()
            total = ranks.sum(sums.sum(axis=0))
            sums[:] = 0
            sums[0] = total

        if (ranks := self.model.ranks).size > 1:
            self.code.callback("add up the ranks' sums", share, per_member=True)


@lru_cache(maxsize=64)
def _pointwise(
    body: Body,
    shape: tuple[int, ...],
    widest: Vector,
    states: tuple[str, ...],
    fields: tuple[str, ...],
    constants: tuple[str, ...],
) -> Pass:
    """A pass over all points of states of this shape."""
    components, points = shape[0], math.prod(shape[1:])
    lanes = math.gcd(widest.lanes, points)
    operands = {name: Operand(name, {"tile": 2 * lanes, "component": 2 * points}) for name in states}
    operands |= {name: Operand(name, {"tile": lanes}).of_words(widest.precision) for name in fields}
    operands |= {name: Operand(name) for name in (*constants, SUMS)}
    sweep = Sweep(body, {"components": components}, {}, operands, widest._replace(lanes=lanes))
    return Pass(body.__name__.replace("_", " "), [sweep], points // lanes, batch=256)


def _rows(columns: TaylorNumbers | ClenshawNumbers) -> np.ndarray:
    """One row of numbers for each term."""
    return doubles(np.column_stack(np.broadcast_arrays(*columns)))


def commutator_norm(kinetic_radius: float, radius: float, double: bool, force: float = 0.0) -> float:
    """A bound, from the radii of T and W."""
    return float((kinetic_radius * 2 * radius + force) * (2 * radius) ** double)


def _taylor(
    model: Model, precision: Precision, dt: float, coefficient: float, double: bool, clock: float, samples: Samples
) -> list[np.ndarray]:
    """The number of substeps of a commutator's series, and the numbers for its terms."""
    centre, radius = model.fields.spectral_range(samples.fields(clock))
    forces = (1 + double) * samples.shift(around(clock, slope=1))[0] / dt
    kinetic_radius = model.free.radius(model.grid.spacing, samples.shift(around(clock, value=1))[0])
    scalar, vector = model.free.shifts(forces)
    bound = abs(coefficient) * commutator_norm(kinetic_radius, radius, double, abs(scalar) + math.hypot(*vector))
    if not bound < TAYLOR_RADIUS * MOST_SUBSTEPS:
        raise ValueError(
            f"dt = {dt:g} is too long for this scheme's commutator, whose norm may reach {bound:.1e} a step. "
            "Shorten dt, or use S4RK, which needs no commutator."
        )
    substeps, n = max(1, math.ceil(bound / TAYLOR_RADIUS)), np.arange(1, TAYLOR_TERMS + 1)
    if substeps >= SLOW_SUBSTEPS:
        alerts.warn(
            model.ranks,
            f"With dt = {dt:g}, this scheme's commutator needs {substeps} series a step, which makes it tens to "
            'thousands of times as slow as S4RK. Use scheme="S4RK", which needs no commutator, or a shorter dt.',
            cause="commutator",
        )
    # The next term is at most this fraction of the last. The bound leaves out ∂ₜW.
    shrink = 1.0 if model.fields.depend_on_time else np.minimum(1, bound / substeps / (n + 1))
    numbers = TaylorNumbers(
        per_delta=1 / model.delta,
        mass_scale=model.fields.energy_scale("mass"),
        centre=centre,
        per_step=1 / dt,
        coefficient=coefficient / substeps / n,
        norm_weight=(shrink / precision.round_off) ** 2,
        force1=forces[0],
        force2=forces[1],
        force3=forces[2],
    )
    return [np.array([substeps], np.int64), _rows(numbers)]


def _clenshaw_numbers(model: Model, J: np.ndarray, centre: float, radius: float) -> ClenshawNumbers:
    """For an even number of terms. That of degree 0 comes last, and counts half."""
    J = np.pad(J, (0, len(J) % 2))
    weights = np.r_[np.full(len(J) - 1, 2.0), 1.0]
    return ClenshawNumbers(
        per_delta=1 / model.delta,
        mass_scale=model.fields.energy_scale("mass"),
        coefficient=weights * J[::-1],
        per_radius=weights * (1 / radius),
        centre=centre,
    )


def _bessel_terms(z: float, precision: Precision) -> np.ndarray:
    """J₀(z), J₁(z), … for z > 0, down to round-off, by Miller's backward recurrence."""
    z = max(z, 1e-30)
    values = [0.0, 1.0]
    for n in range(math.ceil(z + 14 * z ** (1 / 3)) + (20 if z > 1e-6 else 3), 0, -1):
        values.append(2 * n / z * values[-1] - values[-2])
    J = np.array(values[:0:-1])
    J /= J[0] + 2 * math.fsum(J[2::2])
    return J[: np.flatnonzero(abs(J) > precision.round_off / 4)[-1] + 1]
