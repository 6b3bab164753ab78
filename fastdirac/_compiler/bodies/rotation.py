"""The exponential exp(−iH) = cos H − i sin H of a sum H of couplings, at one vector of points.

Both parts are Hermitian, so each is a sum of the terms' matrices with real coefficients. If the couplings anticommute,
H² is a number r², and the parts are cos r and H sin r / r. Otherwise they come from Taylor's series of a fraction of H,
and from the formulas for a double angle.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

from ..._precision import Precision
from ..._spinor import Number, Spinor
from ..._terms import TERMS, anticommute, coupled, product
from ..elementary import NEAR_ZERO, cos_and_sinc
from ..vectors import Real, while_any_above

Matrix = Mapping[str, Real]  # the coefficient of each term's matrix; "V" names the identity

SERIES_TERMS = 9  # in H², which reach round-off for ‖H‖ ≤ 1


def sum_of_squares(first: Real, *rest: Real) -> Real:
    return sum((x * x for x in rest), first * first)


def rotation_entry(couplings: tuple[str, ...]) -> tuple[str, ...]:
    """Name the coefficients that the exponential of these couplings has."""
    even, odd = _parts(couplings)
    return (*(f"cos {name}" for name in even), *(f"sin {name}" for name in odd)) if couplings else ()


def rotation(H: Matrix, precision: Precision, usual: float = NEAR_ZERO) -> dict[str, Real]:
    """Return the coefficients of exp(−iH), by the names of `rotation_entry`. Angles below `usual` are quickest."""
    if anticommute(H):
        cos, sinc = cos_and_sinc(sum_of_squares(*H.values()), precision, usual=usual)
        return {"cos V": cos} | {f"sin {name}": sinc * x.rounded(precision) for name, x in H.items()}
    values = _by_series({name: x.widened() for name, x in H.items()})
    return {name: x.rounded(precision) for name, x in zip(rotation_entry(tuple(H)), values, strict=True)}


def rotate(couplings: tuple[str, ...], coefficient: Callable[[str], Real], psi: Spinor) -> Spinor:
    """Return exp(−iH) ψ, from the coefficients of the `rotation` for these couplings."""
    (_, *even), odd = _parts(couplings)
    # cos H − i sin H = cos V − i (sin H + i × the rest of cos H)
    mixed: dict[str, Number] = {name: coefficient(f"sin {name}") for name in odd}
    mixed |= {name: 1j * coefficient(f"cos {name}") + mixed.get(name, 0.0) for name in even}
    diagonal = coefficient("cos V") + -1j * mixed["V"] if "V" in mixed else coefficient("cos V")
    return rotated(diagonal, psi, coupled(mixed, psi))


def rotated(cos: Number, psi: Spinor, mixed: Spinor) -> Spinor:
    """Return cos ψ − i `mixed`, where that is ψ times the sine's part of the matrix."""
    return [cos * x - 1j * y for x, y in zip(psi, mixed, strict=True)]


@cache
def _parts(couplings: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Return the terms that the even powers of H may have, from "V" on, and those of the odd powers."""
    parts: list[set[str]] = [{"V"}, set()]
    for power in range(1, 4):  # by Cayley and Hamilton, the higher powers are sums of these
        parts[power % 2] |= {each[1] for a in couplings for b in parts[1 - power % 2] if (each := product(a, b))}
    if "V" in parts[1]:  # H³ has a trace, so H⁴ has a part of H
        parts = [parts[0] | parts[1]] * 2
    even, odd = ([name for name in TERMS if name in part] for part in parts)
    return even, odd


def _times(a: Matrix, b: Matrix, names: Sequence[str]) -> list[Real]:
    """Return these coefficients of the product of two functions of H. They commute, so all else cancels."""
    sums = dict.fromkeys(names, 0.0 * next(iter(a.values())))
    for first, second in ((first, second) for first in a for second in b):
        if (each := product(first, second)) and each[1] in sums:
            sums[each[1]] += each[0] * a[first] * b[second]
    return list(sums.values())


def _by_series(H: Matrix) -> list[Real]:
    """Return the coefficients of cos H, followed by those of sin H."""
    even, odd = _parts(tuple(H))
    size = sum_of_squares(*H.values()).clipped(0, 1e300) * 3.0  # a bound on ‖H‖²
    zero = 0.0 * size
    _, share, halvings = while_any_above(1, [size, zero + 1.0, zero], lambda x: [0.25 * x[0], 0.5 * x[1], x[2] + 1.0])
    H = {name: share * x for name, x in H.items()}

    def named(names: Sequence[str], values: Sequence[Real]) -> Matrix:
        return dict(zip(names, values, strict=True))

    square, identity = named(even, _times(H, H, even)), [zero + float(name == "V") for name in even]

    def series(offset: float) -> list[Real]:
        """Sum the series of cos H by Horner's rule or, with an `offset` of 1, that of sin H / H."""

        def step(state: list[Real]) -> list[Real]:
            n, *total = state
            factor = (zero + 1.0) / ((n + offset) * (n + offset - 1.0))
            terms = zip(identity, _times(square, named(even, total), even), strict=True)
            return [n - 2.0, *(one - factor * x for one, x in terms)]

        return while_any_above(0, [zero + 2.0 * SERIES_TERMS, *identity], step)[1:]

    def doubled(state: list[Real]) -> list[Real]:
        cos, sin = named(even, state[1 : 1 + len(even)]), named(odd, state[1 + len(even) :])
        squares = zip(_times(cos, cos, even), _times(sin, sin, even), strict=True)
        return [state[0] - 1.0, *(c - s for c, s in squares), *(2.0 * x for x in _times(cos, sin, odd))]

    return while_any_above(0, [halvings, *series(0), *_times(H, named(even, series(1)), odd)], doubled)[1:]
