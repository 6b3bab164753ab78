"""The exponentials of commutators of T and W, as Taylor series."""

import math
from functools import partial

import numpy as np

from .._compiler.bodies.pointwise import TaylorNumbers, commutator_term, powers
from .._compiler.sweeps import NUMBERS
from .._input import alerts
from .._machine import Buffer, Place, View
from .._model import Model
from .._precision import Precision, doubles
from .builder import Pointwise
from .kinetic import KineticStages
from .potential import PotentialStages
from .sampling import Samples
from .stencils import around

TAYLOR_RADIUS, TAYLOR_TERMS = 3.0, 30  # 3³⁰/30! is below round-off
SLOW_SUBSTEPS, MOST_SUBSTEPS = 8, 10**5


class Commutators:
    def __init__(self, T: KineticStages, W: PotentialStages) -> None:
        self.T, self.W, self.model, self.dt, self.code = T, W, W.model, W.dt, W.code
        self._pointwise = Pointwise(self.code, W.engine.vector, self.model.ranks)
        self._work = [Buffer(f"work state {i}", self.code.psi.size, in_frame=True) for i in range(4)]

    def propagate(self, coefficient: float, clock: float, ahead: float, double: bool) -> None:
        """Emit ψ → exp(coefficient X) ψ, where X is [T,W] − ∂ₜW or, if `double`, [W, that].

        The operators are the discrete ones, so X is exactly anti-Hermitian. The Taylor series is summed
        until it converges, in as many substeps as a bound on ‖X‖ asks for. A uniform A(t) is taken `ahead`
        steps ahead, and its change counts as a force in W.
        """
        psi, (x, Tx, once, twice), pointwise = self.code.psi, self._work, self._pointwise
        row = len(TaylorNumbers._fields) * self.code.precision.reals_per_word
        products = {"once": once, "twice": twice} if double else {"once": once}
        fields, sampler = self.W.fields(clock), self.W.sampler
        rates = {
            f"{name} {side}": slot
            for side, shift in (("before", -0.5), ("after", 0.5))
            for name, slot in sampler.slots(clock + shift).items()
        }
        taylor = partial(_taylor, self.model, self.code.precision, self.dt, coefficient, double, clock)
        shift = around(clock, value=1, slope=ahead)
        sampler.need_shift(shift)
        substeps, numbers = sampler.derive({"substeps": 1, NUMBERS: TAYLOR_TERMS * len(TaylorNumbers._fields)}, taylor)
        with self.code.loop(substeps):
            pointwise.copy(psi, x)
            with self.code.loop(TAYLOR_TERMS, until_small=True) as term:
                own_row = View(numbers, loop=term, stride=row)
                pointwise.run(powers, {"x": x, **products}, fields, own_row)
                self.T.apply(x, Tx, shift)
                for product in products.values():
                    self.T.apply(product, product, shift)
                states: dict[str, Place] = {"psi": psi, "x": x, "Tx": Tx, **products}
                pointwise.run(commutator_term, states, fields | rates, own_row)
                pointwise.share_sums()


def commutator_norm(kinetic_radius: float, radius: float, double: bool, force: float = 0.0) -> float:
    """Bound the norm of [T,W] or, if `double`, of [W,[T,W]], from the spectral radii of T and W."""
    return float((kinetic_radius * 2 * radius + force) * (2 * radius) ** double)


def _taylor(
    model: Model, precision: Precision, dt: float, coefficient: float, double: bool, clock: float, samples: Samples
) -> list[np.ndarray]:
    """Return the number of substeps of a commutator's series, and the numbers for its terms."""
    centre, radius = model.range_of_W(samples.fields(clock))
    forces = (1 + double) * samples.shift(around(clock, slope=1))[0] / dt
    kinetic_radius = model.free.radius(model.grid.spacing, samples.shift(around(clock, value=1))[0])
    scalar, vector = model.free.shifts(forces)
    bound = abs(coefficient) * commutator_norm(kinetic_radius, radius, double, abs(scalar) + math.hypot(*vector))
    instead = f" {alerts.TRY_MAGNUS}" if kinetic_radius < 2 * model.free.rest_frequency else ""
    if not bound < TAYLOR_RADIUS * MOST_SUBSTEPS:
        raise ValueError(
            f"dt = {dt:g} is too long for this scheme's commutator, whose norm may reach {bound:.1e} a step. "
            f"Shorten dt, or use S4RK, which needs no commutator.{instead}"
        )
    substeps, n = max(1, math.ceil(bound / TAYLOR_RADIUS)), np.arange(1, TAYLOR_TERMS + 1)
    if substeps >= SLOW_SUBSTEPS:
        alerts.warn(
            model.ranks,
            f"With dt = {dt:g}, this scheme's commutator needs {substeps} series a step, which makes it tens to "
            'thousands of times as slow as S4RK. Use scheme="S4RK", which needs no commutator, or a shorter dt.'
            + instead,
            cause="commutator",
        )
    # The next term is at most this fraction of the last. The bound leaves out ∂ₜW.
    shrink = 1.0 if model.fields.depend_on_time else np.minimum(1, bound / substeps / (n + 1))
    numbers = TaylorNumbers(
        per_delta=1 / model.delta,
        centre=centre,
        per_step=1 / dt,
        coefficient=coefficient / substeps / n,
        norm_weight=(shrink / precision.round_off) ** 2,
        force1=forces[0],
        force2=forces[1],
        force3=forces[2],
    )
    return [np.array([substeps], np.int64), doubles(np.column_stack(np.broadcast_arrays(*numbers)))]
