"""The fused engine's choices of butterflies and tiles. They affect speed only, and rest on measurements."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Literal

from .._host import CACHE_LINE
from .._precision import Vector

# The time of a sweep, per element, relative to radix 8; in the sweep with the factor, for one direction.
RADIX_COST = {2: 0.66, 3: 0.76, 4: 0.75, 5: 1.1, 6: 0.95, 8: 1.0, 9: 1.35, 10: 1.3, 12: 1.2, 15: 1.48, 16: 1.27}
RADIX_COST |= {7: 1.4, 11: 2.0, 13: 2.3, 14: 1.7}
MULTIPLY_COST = {4: 0.65, 8: 0.9}
FACTOR_COST = 1.5  # of W, T and the twist together, on that scale
CACHE_WAYS, CACHE_SETS = 8, 64  # of the first level

# Sizes in bytes. A tile stays in the first-level cache if its lines allow. Columns that come from
# beyond the second level get a wider one, since long runs in memory then matter more.
NEAR_TILE, FAR_TILE, NEAR_STATE = 2**14, 2**18, 2**18
PREFETCHED_STATE, WIDELY_PREFETCHED_STATE = 2**21, 3 * 2**17  # the second with vectors of a whole cache line
CROWDED_COLUMNS = 2**14  # with a multiple of this stride, a column evicts itself
WIDEST = 32
LONG_LINE = 1024  # from here on memory sets the pace, and wider vectors only crowd the caches


def wide_vectors_pay(shape: tuple[int, ...]) -> bool:
    return max(shape) < (LONG_LINE if len(shape) > 1 else LONG_LINE**2 // 2)


def prefetch_pays(vector: Vector, state_bytes: int) -> bool:
    return state_bytes > (PREFETCHED_STATE if vector.bytes < CACHE_LINE else WIDELY_PREFETCHED_STATE)


def _factorisations(n: int, largest: int) -> Iterator[tuple[int, ...]]:
    if n == 1:
        yield ()
    for radix in RADIX_COST:
        if radix <= largest and n % radix == 0:
            yield from ((*rest, radix) for rest in _factorisations(n // radix, radix))


@cache
def _cheapest(vector: Vector, n: int, point: int, lane: int) -> tuple[float, tuple[int, ...]]:
    options: list[tuple[float, tuple[int, ...]]] = [(MULTIPLY_COST[n], (n,))] if n in MULTIPLY_COST else []
    per_line = vector.precision.reals_per_line
    for first, cost in RADIX_COST.items():
        # The first butterfly reads the state, whose strides may crowd its cache lines into one set.
        lines = {(j * n // first * point + i * lane) // per_line for j in range(first) for i in range(vector.lanes)}
        crowd = max(Counter(line % CACHE_SETS for line in lines).values())
        cost += (crowd > CACHE_WAYS) * crowd / CACHE_WAYS / 2 - first / 1000
        for last, last_cost in MULTIPLY_COST.items():
            middles = _factorisations(n // (first * last), n) if n % (first * last) == 0 else ()
            options += [
                (cost + sum(map(RADIX_COST.__getitem__, middle)) + last_cost, (first, *middle, last))
                for middle in middles
            ]
    return min(options)


def radices(vector: Vector, n: int, point: int, lane: int = 0) -> tuple[int, ...]:
    """The butterflies for lines of n points, outermost first, given the state's strides in reals."""
    return _cheapest(vector, n, point, lane)[1]


def _cheapest_fold(vector: Vector, n: int) -> tuple[float, int]:
    def cost(length: int) -> float:
        return (
            _cheapest(vector, length, 2, 2 * length)[0]
            + _cheapest(vector, n // length, 2 * length, 0)[0]
            + abs(math.log2(length**2 / n) - 0.5) / 10
        )

    short = [d for d in range(vector.lanes, math.isqrt(n) + 1, vector.lanes) if n % (vector.lanes * d) == 0]
    return min((cost(length), length) for length in (*short, *(n // d for d in short)))


def fold(vector: Vector, n: int) -> int:
    """The length of the rows into which a 1D line of n points is folded."""
    return _cheapest_fold(vector, n)[1]


def doubled_up_to(least: int, start: int) -> int:
    """The smallest start × 2ᵃ from `least` up."""
    return start << (-(-least // start) - 1).bit_length()


def quickest_line(vector: Vector, least: int) -> int:
    """The 1D size, from `least` up, whose step takes least time."""
    sizes = (doubled_up_to(least, vector.lanes**2 * odd) for odd in (1, 3, 5, 7, 9, 15))
    return min(sizes, key=lambda n: n * (_cheapest_fold(vector, n)[0] + FACTOR_COST))


def fetched_ahead(vector: Vector, length: int, columns: int, components: int) -> Literal["column", "row", None]:
    """Long columns of a large state go one vector at a time while the next is fetched, if the cache can hold it."""
    vector_bytes = 2 * vector.bytes * length * components
    if vector_bytes <= NEAR_TILE or not prefetch_pays(vector, vector_bytes * columns // vector.lanes):
        return None
    return "column" if columns % CROWDED_COLUMNS else "row"


def tile_width(vector: Vector, length: int, lines: int, components: int, threaded: bool, columns: bool = False) -> int:
    """How many vectors of lines make a tile: a divisor of their number."""
    vectors, vector_bytes = lines // vector.lanes, 2 * vector.bytes * length * components
    far = columns and vectors * vector_bytes > NEAR_STATE
    limit = (FAR_TILE if far else NEAR_TILE) // vector_bytes
    if far and limit == 2 and vectors % CACHE_SETS == 0:  # single columns that share their cache sets are slower still
        limit = 4
    limit = min(limit, WIDEST, vectors // 4 if threaded else vectors)
    width = next(width for width in range(max(1, limit), 0, -1) if vectors % width == 0)
    return 1 if far and width < 4 else width  # short runs mislead the processor's own prefetcher
