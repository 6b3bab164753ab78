"""Small discrete Fourier transforms, unrolled, and the bodies of an FFT that are made of them.

The forward transform (sign −) is by decimation in frequency, and leaves a line in digit-reversed order. The inverse
one (sign +) is by decimation in time, and starts from that order. A factor is applied in between, from a table in
the same order, so nothing is ever sorted.
"""

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import DOUBLE, Precision
from ..._spinor import Spinor
from ..cursor import Access, Cursor, Cursors
from ..vectors import Complex
from .factors import Factor

FORWARD, INVERSE = -1, 1
Load = Callable[[int], Complex]
Store = Callable[[int, Complex], None]


def roots(numerator: ArrayLike, n: int, sign: int, precision: Precision = DOUBLE) -> np.ndarray:
    """exp(sign 2πi numerator/n).

    INVERSE mirrors the rounding error of FORWARD. Equal errors would add up, step after step, to a drift
    in probability.
    """
    angle = 8 * np.arctan(np.longdouble(1)) * (np.asarray(numerator) % n) / n
    exact = np.array([np.cos(angle), np.sin(angle)])
    exact[abs(exact) < 1e-15] = 0
    cos, sin = (exact if sign == FORWARD else 2 * exact - exact.astype(precision.real)).astype(precision.real)
    return np.asarray(cos + 1j * sign * sin, precision.complex)


def dft(load: Load, n: int, sign: int, precision: Precision) -> Iterator[tuple[int, Complex]]:
    """Yield (k, X[k]). Inputs are asked for late and outputs given early, to spare registers."""

    def root(numerator: int) -> complex:
        return complex(roots(numerator, n, sign, precision))

    first = 4 if n % 4 == 0 and n > 4 else next((p for p in range(2, n) if n % p == 0), n)
    if first == n:
        yield from _prime_dft([load(j) for j in range(n)], root)
        return
    rest = n // first
    coprime = math.gcd(first, rest) == 1  # then Good's index map leaves no twiddle factors
    inner = []
    for j in range(rest):
        members = [(rest * i + (first if coprime else 1) * j) % n for i in range(first)]
        inner.append(dict(dft(partial(_member, load, members), first, sign, precision)))
    for k in range(first):
        column = [row[k] if coprime else row[k] * root(j * k) for j, row in enumerate(inner)]
        for q, value in dft(column.__getitem__, rest, sign, precision):
            yield next(i for i in range(k, n, first) if i % rest == q) if coprime else k + first * q, value


def _member(load: Load, members: list[int], i: int) -> Complex:
    return load(members[i])


def _prime_dft(x: list[Complex], root: Callable[[int], complex]) -> Iterator[tuple[int, Complex]]:
    n = len(x)
    if n <= 2:
        yield from enumerate([x[0] + x[1], x[0] - x[1]] if n == 2 else x)
        return
    half = range(1, n // 2 + 1)
    sums, differences = {j: x[j] + x[-j] for j in half}, {j: x[j] - x[-j] for j in half}
    yield 0, sum(sums.values(), x[0])
    for k in half:
        even = sum((sums[j] * root(j * k).real for j in half), x[0])
        odd = 1j * reduce(operator.add, (differences[j] * root(j * k).imag for j in half))
        yield k, even + odd
        yield n - k, even - odd


def _elements(at: Cursors, name: str, access: Access, component: int | None) -> tuple[Cursor, Cursor | None]:
    """The first element of the "source" or the "target" and, if that is a state with a twist, of the twist."""
    neighbours = access == "split" and component is not None  # only the last digit names a component
    cursor = at[name].along("component", component or 0)
    cursor = cursor.with_stride("element", 2 * cursor.lanes if neighbours else None)
    return cursor, at["twist"].with_stride("element") if "twist" in at and access != "split" else None


def _reader(at: Cursors, access: Access, component: int | None = None) -> Load:
    source, twist = _elements(at, "source", access, component)

    def load(j: int) -> Complex:
        value = source.along("element", j).load(access)
        return value * twist.along("element", j).load("split") if twist else value

    return load


def _writer(at: Cursors, access: Access, component: int | None = None) -> Store:
    target, twist = _elements(at, "target", access, component)

    def store(j: int, value: Complex) -> None:
        untwisted = value * twist.along("element", j).load("split").conjugate() if twist else value
        target.along("element", j).store(access, untwisted)

    return store


def _prefetch(at: Cursors, vectors: int) -> None:
    for i in range(vectors):
        at["ahead"].along("element", i).prefetch()


def butterfly(at: Cursors, radix: int, sign: int, source: Access, target: Access, prefetch: int = 0) -> None:
    """With its twiddle factors, which follow a forward butterfly and precede an inverse one."""

    def twiddled(j: int, value: Complex) -> Complex:
        return value * at["twiddles"].complex_number(j - 1) if j else value

    _prefetch(at, prefetch)
    load, precision = _reader(at, source), at["source"].vector_type.precision
    store = None  # made late, to spare registers
    for k, value in dft(load if sign == FORWARD else lambda j: twiddled(j, load(j)), radix, sign, precision):
        store = store or _writer(at, target)
        store(k, twiddled(k, value) if sign == FORWARD else value)


def multiply(
    at: Cursors,
    radix: int,
    forward: bool,
    factor: Factor,
    inverse: bool,
    source: Access,
    target: Access,
    prefetch: int = 0,
) -> None:
    """The factor, with the last `forward` butterfly before it and the first `inverse` one after it, in one visit."""
    _prefetch(at, prefetch)
    components, precision = range(factor.components), at["source"].vector_type.precision
    loads = [_reader(at, source, c) for c in components]
    if forward:
        loads = [dict(dft(load, radix, FORWARD, precision)).__getitem__ for load in loads]
    spinors: dict[int, Spinor] = {}

    def multiplied(c: int, j: int) -> Complex:
        if j not in spinors:
            spinors[j] = factor.apply(at, j, [load(j) for load in loads])
        return spinors[j][c]

    for c in components:
        product = partial(multiplied, c)
        results = dft(product, radix, INVERSE, precision) if inverse else enumerate([product(j) for j in range(radix)])
        store = None
        for k, value in results:
            store = store or _writer(at, target, c)
            store(k, value)
