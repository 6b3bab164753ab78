"""These functions multiply blocks of states, which are the rows of C-ordered complex arrays.

For a few long rows BLAS is slower than these loops, and its threads then go on spinning beside the kernels'.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .._compiler.jit import summing

PIECE = 256  # numbers of each row that are worked on at once
PADDED = PIECE + 8  # so that the pieces fall on different cache sets
PARTS = 8  # of a long row; their number is fixed, so that no bit of a result depends on the number of threads
THREADED_PRODUCTS = 2**21  # the fewest multiplications that are worth starting threads for

Value = TypeVar("Value")


def inner_products(left: np.ndarray, right: np.ndarray, threads: int) -> np.ndarray:
    """Return ⟨l|r⟩ for each row l of `left` and each row r of `right`."""
    parts = _in_parts(
        lambda *part: _inner_products(left, right, *part), right.shape[1], len(left) * right.size, threads
    )
    return np.asarray(sum(parts))


def combine(matrix: np.ndarray, source: np.ndarray, target: np.ndarray, threads: int) -> np.ndarray:
    """Set `target` to `matrix @ source`, and return it. It may share rows with the source."""
    factors = np.ascontiguousarray(matrix, complex)
    work = np.count_nonzero(factors) * source.shape[1]
    _in_parts(lambda *part: _combine(factors, source, target, *part), source.shape[1], int(work), threads)
    return target


def _in_parts(work: Callable[[int, int], Value], size: int, products: int, threads: int) -> list[Value]:
    """Return `work(first, stop)` for each part of range(size). Few `products` make one part, without threads."""
    if products < THREADED_PRODUCTS:
        return [work(0, size)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda part: work(*part), pairwise(size * i // PARTS for i in range(PARTS + 1))))


@summing
def _split(rows: np.ndarray, start: int, length: int, pieces: np.ndarray) -> None:
    """Copy a piece of each row, with real and imaginary parts apart, so that no product needs a shuffle."""
    for i in range(len(rows)):
        row, real, imag = rows[i, start : start + length], pieces[i, 0], pieces[i, 1]
        for n in range(length):
            real[n], imag[n] = row[n].real, row[n].imag


@summing
def _inner_products(left: np.ndarray, right: np.ndarray, first: int, stop: int) -> np.ndarray:
    totals = np.zeros((len(left), len(right)), np.complex128)
    a, b = np.empty((len(left), 2, PADDED)), np.empty((len(right), 2, PADDED))
    for start in range(first, stop, PIECE):
        length = min(PIECE, stop - start)
        _split(left, start, length, a)
        _split(right, start, length, b)
        for j in range(len(right)):
            for i in range(len(left)):
                real = imag = 0.0
                for n in range(length):
                    real += a[i, 0, n] * b[j, 0, n] + a[i, 1, n] * b[j, 1, n]
                    imag += a[i, 0, n] * b[j, 1, n] - a[i, 1, n] * b[j, 0, n]
                totals[i, j] += complex(real, imag)
    return totals


@summing
def _combine(factors: np.ndarray, source: np.ndarray, target: np.ndarray, first: int, stop: int) -> None:
    pieces, real, imag = np.empty((len(source), 2, PADDED)), np.empty(PIECE), np.empty(PIECE)
    for start in range(first, stop, PIECE):
        length = min(PIECE, stop - start)
        _split(source, start, length, pieces)
        for i in range(len(target)):
            real[:] = imag[:] = 0.0
            for j in range(len(source)):
                factor = factors[i, j]
                for n in range(length if factor else 0):
                    real[n] += factor.real * pieces[j, 0, n] - factor.imag * pieces[j, 1, n]
                    imag[n] += factor.real * pieces[j, 1, n] + factor.imag * pieces[j, 0, n]
            row = target[i, start : start + length]
            for n in range(length):
                row[n] = complex(real[n], imag[n])
