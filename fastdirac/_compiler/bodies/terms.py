"""Pointwise kernels for series in T and W: Chebyshev's, and the exponentials of commutators.

The first two numbers of a kernel that applies W are always 1/δ and 1/ε².
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._spinor import A_NAMES, dirac
from ..vectors import Complex
from .factors import At

Operator = Callable[[Any], Any]


def _read(at: At, name: str, components: int) -> Any:
    """A spinor as an object array, which adds and scales component by component."""
    return np.array([at[name].along("component", c).load("packed") for c in range(components)])


def _write(at: At, name: str, spinor: Any) -> None:
    for c, value in enumerate(spinor):
        at[name].along("component", c).store("packed", value)


def _add_square(at: At, index: int, spinor: Any, weight: Any = 1.0) -> None:
    total = sum(x.real * x.real + x.imag * x.imag for x in spinor)
    cell = at["sums"].moved(4 * index)
    cell.set_vector(0, cell.vector() + weight * total)


def _potential(at: At, field: Callable[[str], Any]) -> Operator:
    """ψ → Wψ for the given fields."""
    per_delta, per_eps2 = at["numbers"].number(0), at["numbers"].number(1)
    diagonal = Complex(-field("absorption"), -(per_delta * field("V")))
    b, m = [-(per_delta * field(name)) for name in A_NAMES], per_delta * per_eps2 * field("mass")
    return lambda psi: np.array([diagonal * x - 1j * y for x, y in zip(psi, dirac(b, m, psi), strict=True)])


def _w_and_rate(at: At) -> tuple[Operator, Operator]:
    """W, and ∂ₜW as a centred difference, whose 1/τ is the third number."""

    def field(name: str) -> Any:
        return at[name].field("packed") if name in at else 0.0

    def rate(name: str) -> Any:
        return (field(f"{name} after") - field(f"{name} before")) * at["numbers"].number(2)

    return _potential(at, field), _potential(at, rate)


def measure(at: At, components: int) -> None:
    _add_square(at, 1, _read(at, "psi", components))


def copy(at: At) -> None:
    at["target"].store("split", at["source"].load("split"))


def clear(at: At) -> None:
    for part in range(2):
        at["target"].set_vector(part, at["target"].zero())


def scale(at: At, components: int) -> None:
    _write(at, "target", at["numbers"].complex_number() * _read(at, "source", components))


def powers(at: At, components: int) -> None:
    """W x, and W W x if there is room for it."""
    W, _ = _w_and_rate(at)
    once = W(_read(at, "x", components))
    _write(at, "once", once)
    if "twice" in at:
        _write(at, "twice", W(once))


def commutator_term(at: At, components: int) -> None:
    """The next Taylor term from the last, x, and from Tx, TWx (once) and TWWx (twice); it is added to ψ.

    Numbers 3 and 4: the term's coefficient, and the weight of its norm in the test for convergence.
    """
    W, rate = _w_and_rate(at)
    x, Tx, TWx = (_read(at, name, components) for name in ("x", "Tx", "once"))
    term = TWx - W(Tx) - rate(x)
    if "twice" in at:
        term = W(term + TWx) - _read(at, "twice", components) + rate(W(x))
    term = at["numbers"].number(3) * term
    psi = _read(at, "psi", components) + term
    _write(at, "x", term)
    _write(at, "psi", psi)
    _add_square(at, 0, term, at["numbers"].number(4))
    _add_square(at, 1, psi)


def clenshaw_term(at: At, components: int) -> None:
    """older += a ψ + g (T + W + i centre) x, with numbers 2 to 4 being a, g and the centre."""
    W, _ = _w_and_rate(at)
    a, g, centre = (at["numbers"].number(i) for i in (2, 3, 4))
    psi, x, Tx, older = (_read(at, name, components) for name in ("psi", "x", "Tx", "older"))
    _write(at, "older", older + a * psi + g * (Tx + W(x) + 1j * centre * x))
