"""This module unrolls small discrete Fourier transforms, and makes the bodies of an FFT from them.

The forward transform (sign −) is by decimation in frequency, and leaves a line in digit-reversed order. The inverse
one (sign +) is by decimation in time, and starts from that order. A factor is applied in between, from a table in
the same order, so nothing is ever sorted.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from ..._precision import DOUBLE, Precision
from ..._spinor import Spinor
from ..cursor import Cursors
from ..vectors import Complex
from .elements import Access, Elements, Prefetches
from .factors import Factor

FORWARD, INVERSE = -1, 1
Load = Callable[[int], Complex]


def roots(numerator: ArrayLike, n: int, sign: int, precision: Precision = DOUBLE) -> np.ndarray:
    """Return the roots of unity exp(sign 2πi numerator/n).

    INVERSE mirrors the rounding error of FORWARD. Equal errors would add up, step after step, to a drift
    in probability.
    """
    angle = 8 * np.arctan(np.longdouble(1)) * (np.asarray(numerator) % n) / n
    exact = np.array([np.cos(angle), np.sin(angle)])
    exact[abs(exact) < 1e-15] = 0
    cos, sin = (exact if sign == FORWARD else 2 * exact - exact.astype(precision.real)).astype(precision.real)
    return np.asarray(cos + 1j * sign * sin, precision.complex)


def dft(load: Load, n: int, sign: int, precision: Precision, mirrored: bool = False) -> Iterator[tuple[int, Complex]]:
    """Yield (k, X[k]) of an n-point transform. Inputs are loaded late and outputs given early, to spare registers.

    A `mirrored` one gives its outputs in the very groups in which an ordinary one loads its inputs.
    """

    def root(numerator: int) -> complex:
        return complex(roots(numerator, n, sign, precision))

    first = 4 if n % 4 == 0 and n > 4 else next((p for p in range(2, n) if n % p == 0), n)
    if first == n:
        yield from _prime_dft([load(j) for j in range(n)], root)
        return
    first, rest = (n // first, first) if mirrored else (first, n // first)
    coprime = math.gcd(first, rest) == 1  # then Good's index map leaves no twiddle factors
    inner = []
    for j in range(rest):
        members = [(rest * i + (first if coprime else 1) * j) % n for i in range(first)]
        inner.append(dict(dft(partial(_member, load, members), first, sign, precision)))
    for k in range(first):
        column = [row[k] if coprime else row[k] * root(j * k) for j, row in enumerate(inner)]
        for q, value in dft(column.__getitem__, rest, sign, precision):
            yield next(i for i in range(k, n, first) if i % rest == q) if coprime else k + first * q, value


def _on_demand(outputs: Iterator[tuple[int, Complex]]) -> Load:
    """Return a load that emits a transform only as far as it is asked, so that each output is used before it spills."""
    done: dict[int, Complex] = {}

    def load(k: int) -> Complex:
        while k not in done:
            done.update([next(outputs)])
        return done[k]

    return load


def _member(load: Load, members: list[int], i: int) -> Complex:
    return load(members[i])


def _prime_dft(x: list[Complex], root: Callable[[int], complex]) -> Iterator[tuple[int, Complex]]:
    """Yield (k, X[k]) for a prime length, pairing the inputs j and −j to save products."""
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


def butterfly(at: Cursors, radix: int, sign: int, source: Access, target: Access, prefetch: Sequence[int] = ()) -> None:
    """Emit one butterfly with any twiddle factors, which follow a forward butterfly and precede an inverse one."""

    def twiddled(j: int, value: Complex) -> Complex:
        return value * at["twiddles"].complex_number(j - 1) if j and "twiddles" in at else value

    prefetches = Prefetches(at, prefetch, 2 * radix)
    inputs, outputs = (
        Elements(at, "source", source, radix, prefetches),
        Elements(at, "target", target, radix, prefetches),
    )
    load = inputs.load if sign == FORWARD else lambda j: twiddled(j, inputs.load(j))
    for k, value in dft(load, radix, sign, at["source"].precision):
        outputs.store(k, twiddled(k, value) if sign == FORWARD else value)


def alone(factor: Factor, access: Access) -> dict[str, object]:
    """Return the options with which `multiply` applies the factor, and no butterfly."""
    return {"radix": 1, "forward": False, "factor": factor, "inverse": False, "source": access, "target": access}


def multiply(
    at: Cursors,
    radix: int,
    forward: bool,
    factor: Factor,
    inverse: bool,
    source: Access,
    target: Access,
    prefetch: Sequence[int] = (),
) -> None:
    """Emit the last butterfly if `forward`, then the factor, then the first butterfly if `inverse`, in one visit."""
    components, precision = range(factor.components), at["source"].precision
    prefetches = Prefetches(at, prefetch, 2 * radix * factor.components)
    loads: list[Load] = [Elements(at, "source", source, radix, prefetches, c).load for c in components]
    if forward:
        loads = [_on_demand(dft(load, radix, FORWARD, precision, mirrored=True)) for load in loads]
    spinors: dict[int, Spinor] = {}

    def multiplied(c: int, j: int) -> Complex:
        if j not in spinors:
            spinors[j] = factor.apply(at, j, [load(j) for load in loads])
        return spinors[j][c]

    for c in components:
        product, outputs = partial(multiplied, c), Elements(at, "target", target, radix, prefetches, c)
        results = dft(product, radix, INVERSE, precision) if inverse else enumerate([product(j) for j in range(radix)])
        for k, value in results:
            outputs.store(k, value)
