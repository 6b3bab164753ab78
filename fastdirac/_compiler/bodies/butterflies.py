"""Small discrete Fourier transforms, unrolled, and the FFT sweeps made of them.

A line goes *down* (sign −) by decimation in frequency and comes *up* (sign +) by decimation in time.
At the bottom it lies in scrambled order; a factor is applied there, and nothing is ever reordered.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..cursor import Access, Cursor
from ..vectors import Complex
from .factors import Factor

DOWN, UP = -1, 1
Load = Callable[[int], Complex]


def roots(numerator: Any, n: int, sign: int) -> np.ndarray:
    """exp(sign 2πi numerator/n).

    UP mirrors the rounding error of DOWN. Equal errors would add up, step after step, to a drift
    in probability.
    """
    angle = 8 * np.arctan(np.longdouble(1)) * (np.asarray(numerator) % n) / n
    exact = np.array([np.cos(angle), np.sin(angle)])
    exact[abs(exact) < 1e-15] = 0
    cos, sin = (exact if sign == DOWN else 2 * exact - exact.astype(float)).astype(float)
    return cos + 1j * sign * sin


def dft(load: Load, n: int, sign: int) -> Iterator[tuple[int, Complex]]:
    """Yield (k, X[k]). Inputs are asked for late and outputs given early, to spare registers."""
    first = 4 if n % 4 == 0 and n > 4 else next((p for p in range(2, n) if n % p == 0), n)
    if first == n:
        yield from _prime_dft([load(j) for j in range(n)], sign)
        return
    rest = n // first
    coprime = math.gcd(first, rest) == 1  # then Good's index map leaves no twiddle factors
    inner = []
    for j in range(rest):
        members = [(rest * i + (first if coprime else 1) * j) % n for i in range(first)]
        inner.append(dict(dft(partial(_member, load, members), first, sign)))
    for k in range(first):
        column = [row[k] if coprime else row[k] * complex(roots(j * k, n, sign)) for j, row in enumerate(inner)]
        for q, value in dft(column.__getitem__, rest, sign):
            yield next(i for i in range(k, n, first) if i % rest == q) if coprime else k + first * q, value


def _member(load: Load, members: list[int], i: int) -> Complex:
    return load(members[i])


def _prime_dft(x: list[Complex], sign: int) -> Iterator[tuple[int, Complex]]:
    n = len(x)
    if n <= 2:
        yield from enumerate([x[0] + x[1], x[0] - x[1]] if n == 2 else x)
        return
    half = range(1, n // 2 + 1)
    sums, differences = {j: x[j] + x[-j] for j in half}, {j: x[j] - x[-j] for j in half}
    yield 0, sum(sums.values(), x[0])
    for k in half:
        turn = {j: complex(roots(j * k, n, sign)) for j in half}
        even = sum((sums[j] * turn[j].real for j in half), x[0])
        odd = 1j * sum((differences[j] * turn[j].imag for j in half), Complex(0.0, 0.0))
        yield k, even + odd
        yield n - k, even - odd


def _end(at: Mapping[str, Cursor], name: str, access: Access, component: int | None) -> Cursor:
    """Only the bottom names a component, and there the elements are neighbours in scratch."""
    cursor = at[name].along("component", component or 0)
    return cursor.with_stride("element", 2 * cursor.lanes if access == "split" and component is not None else None)


def _reader(at: Mapping[str, Cursor], access: Access, component: int | None = None) -> Load:
    source = _end(at, "source", access, component)
    twist = at["twist"].with_stride("element") if "twist" in at and access != "split" else None

    def load(j: int) -> Complex:
        value = source.along("element", j).load(access)
        return value * twist.along("element", j).load("split") if twist else value

    return load


def _writer(at: Mapping[str, Cursor], access: Access, component: int | None = None) -> Callable[[int, Complex], None]:
    target = _end(at, "target", access, component)
    twist = at["twist"].with_stride("element") if "twist" in at and access != "split" else None

    def store(j: int, value: Complex) -> None:
        untwisted = value * twist.along("element", j).load("split").conjugate() if twist else value
        target.along("element", j).store(access, untwisted)

    return store


def _prefetch(at: Mapping[str, Cursor], vectors: int) -> None:
    for i in range(vectors):
        at["ahead"].along("element", i).prefetch()


def stage(at: Mapping[str, Cursor], radix: int, sign: int, source: Access, target: Access, prefetch: int = 0) -> None:
    """One butterfly with its twiddle factors, which follow it going down and precede it going up."""

    def twiddled(j: int, value: Complex) -> Complex:
        return value * at["twiddles"].complex_number(j - 1) if j else value

    _prefetch(at, prefetch)
    load = _reader(at, source)
    store = None
    for k, value in dft(load if sign == DOWN else lambda j: twiddled(j, load(j)), radix, sign):
        store = store or _writer(at, target)
        store(k, twiddled(k, value) if sign == DOWN else value)


def bottom(
    at: Mapping[str, Cursor],
    radix: int,
    down: bool,
    factor: Factor,
    up: bool,
    source: Access,
    target: Access,
    prefetch: int = 0,
) -> None:
    """The last butterfly down, the factor and the first butterfly up, in one visit."""
    _prefetch(at, prefetch)
    components = range(factor.components)
    loads = [_reader(at, source, c) for c in components]
    if down:
        loads = [dict(dft(load, radix, DOWN)).__getitem__ for load in loads]
    spinors: dict[int, Any] = {}

    def multiplied(c: int, j: int) -> Complex:
        if j not in spinors:
            spinors[j] = factor.apply(at, j, [load(j) for load in loads])
        return spinors[j][c]

    for c in components:
        product = partial(multiplied, c)
        store = None
        for k, value in dft(product, radix, UP) if up else enumerate([product(j) for j in range(radix)]):
            store = store or _writer(at, target, c)
            store(k, value)
