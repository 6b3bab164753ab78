"""The cubic terms in a W stage.

A *flow* applies some of them, with any couplings that commute with those. It leaves its own coefficients as they are,
so it is exact. The absorber's damping is applied afterwards, and here only weakens the terms as time goes on.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..._precision import Precision
from ..._spinor import Number, self_fields
from ..cursor import Cursors, Packing, TableEntry
from ..elementary import cis, exp, mean_exp
from ..vectors import Complex, Real, joined, parted
from .elements import Prefetches
from .rotation import rotate, rotation

FLOW_NUMBERS = "flow numbers"  # the operand that holds a row for each flow
USUAL_ANGLE = 1 / 8  # of a flow, in a step that is short enough to be accurate


class Flow(NamedTuple):
    terms: tuple[str, ...]  # of "density", "current" and "scalar"
    couplings: tuple[str, ...] = ()  # whose exponents it reads from the table


class FlowNumbers(NamedTuple):
    """These doubles belong to one flow. Its times are fractions of the stage."""

    weight: Number  # of the couplings' exponents
    start: Number  # of the time in which the damping acts
    duration: Number
    density: Number = 0.0  # what turns each term's moment into an exponent
    current: Number = 0.0
    scalar: Number = 0.0


def cubic_flow(
    at: Cursors,
    components: int,
    flow: Flow,
    entry: tuple[str, ...],
    packing: Packing,
    at_once: int,
    prefetch: Sequence[int] = (),
) -> None:
    """Apply a flow in place on "target", to so many elements at once. `entry` is that of the stage's table."""
    precision, lanes = at["target"].precision, at["target"].lanes
    numbers = FlowNumbers(*(x.rounded(precision) for x in at[FLOW_NUMBERS].numbers(FlowNumbers, at_once)))
    places = [
        [at["target"].along("component", c).along("element", j) for j in range(at_once)] for c in range(components)
    ]
    loaded = ([place.load(packing) for place in row] for row in places)
    psi = [Complex(joined([z.real for z in row]), joined([z.imag for z in row])) for row in loaded]

    def exponent(name: str) -> Real:
        return joined([TableEntry(at["table"].along("element", j), entry).get(name) for j in range(at_once)])

    left = _share_left(exponent("absorption"), numbers, precision) if "absorption" in entry and flow.terms else 1.0
    v, b1, m = self_fields(psi, {name: getattr(numbers, name) * left for name in flow.terms})
    term = {name: own for name, own in (("A1", b1), ("mass", m)) if isinstance(own, Real)}
    term |= {name: numbers.weight * exponent(name) + term.get(name, 0.0) for name in flow.couplings}
    if term:
        psi = list(rotate(tuple(term), rotation(term, precision, USUAL_ANGLE).__getitem__, psi))
    if isinstance(v, Real):
        phase = cis(v, precision, USUAL_ANGLE).conjugate()
        psi = [phase * x for x in psi]
    prefetches = Prefetches(at, prefetch, components * at_once)
    for row, z in zip(places, psi, strict=True):
        for place, real, imag in zip(row, parted(z.real, lanes), parted(z.imag, lanes), strict=True):
            prefetches.take_chance()
            place.store(packing, Complex(real, imag))


def _share_left(decay: Real, numbers: FlowNumbers, precision: Precision) -> Real:
    """Return the mean share of the density that is left during the flow. The whole stage damps ψ by exp(−decay)."""
    rate = -2.0 * decay
    return exp(rate * numbers.start, precision) * mean_exp(rate * numbers.duration, precision)
