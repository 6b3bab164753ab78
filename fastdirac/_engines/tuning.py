"""The fused engine's choices of butterflies and tiles. They affect speed only, and rest on measurements."""

import math
from collections.abc import Iterator
from functools import cache

from .._host import CACHE_LINE
from .._precision import Vector

# The cycles that a sweep takes for each vector, in the first-level cache of a Zen 4.
RADIX_COST = {2: 6.5, 3: 7.0, 4: 6.5, 5: 8.0, 6: 7.4, 7: 9.8, 8: 7.8, 9: 10.5, 10: 9.4, 11: 13.0, 12: 9.6, 13: 15.0}
RADIX_COST |= {14: 12.0, 15: 11.0, 16: 10.3}
# The sweep with the factor loads and stores once for both directions, but spills if the factor couples components.
LAST_SHARE, SPILL_COST = 0.78, 0.19
FACTOR_COST = 6.0  # of a padded line's factors and twist
ROTATE = True
SPIN = 1

# Sizes in bytes. A tile stays in the first-level cache if its lines allow. Columns that come from
# beyond the second level get a wider one, since long runs in memory then matter more.
NEAR_TILE, FAR_TILE, NEAR_STATE = 2**14, 2**18, 2**18
PREFETCHED_STATE, WIDELY_PREFETCHED_STATE = 2**21, 3 * 2**17  # the second with vectors of a whole cache line
WIDEST = 32
RUN = 1024
RUN3 = 256
AT_ONCE = 4
DEEP = 2**15
SWEEP = 2
CACHE_SETS = 64


def prefetch_pays(vector: Vector, state_bytes: int) -> bool:
    return state_bytes > (PREFETCHED_STATE if vector.bytes < CACHE_LINE else WIDELY_PREFETCHED_STATE)


def depth_first_pays(tile_bytes: int) -> bool:
    return tile_bytes > DEEP


def _factorisations(n: int, largest: int) -> Iterator[tuple[int, ...]]:
    if n == 1:
        yield ()
    for radix in RADIX_COST:
        if radix <= largest and n % radix == 0:
            yield from ((*rest, radix) for rest in _factorisations(n // radix, radix))


@cache
def _cheapest(n: int, first: int, last: int, coupled: int) -> tuple[float, tuple[int, ...]]:
    def cost(radices: tuple[int, ...]) -> float:
        *leading, inner = map(RADIX_COST.__getitem__, radices)
        return (
            sum(leading)
            + LAST_SHARE * inner
            + SPILL_COST * radices[-1] * coupled * (coupled > 1)
            + SWEEP * len(radices)
            - radices[0] / 1000
        )

    ends = ((a, b) for a in RADIX_COST for b in RADIX_COST if n % (a * b) == 0)
    options = [(n,)] * (n in RADIX_COST) + [(a, *rest, b) for a, b in ends for rest in _factorisations(n // (a * b), n)]
    return min((cost(each), each) for each in options if each[0] % first == each[-1] % last == 0)


def radices(n: int, first: int = 1, last: int = 1, coupled: int = 1) -> tuple[int, ...]:
    """The butterflies for lines of n points, outermost first.

    The `first` and the `last` are multiples of these numbers, and the last holds `coupled` components at once.
    """
    return _cheapest(n, first, last, coupled)[1]


def _cheapest_fold(vector: Vector, n: int) -> tuple[float, int]:
    def cost(length: int) -> float:
        return (
            _cheapest(length, 1, 1, 2)[0]
            + _cheapest(n // length, vector.lanes, 1, 2)[0]
            + abs(math.log2(length**2 / n) - 0.5) / 5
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


def _divisor(n: int, limit: int) -> int:
    return next(d for d in range(max(1, limit), 0, -1) if n % d == 0)


def band_width(vector: Vector, rows: int, length: int, components: int, threaded: bool, is_large: bool) -> int:
    if is_large:
        return _divisor(rows // vector.lanes, RUN // (2 * vector.bytes * vector.lanes))
    return tile_width(vector, length, rows, components, threaded)


def column_width(
    vector: Vector, length: int, columns: int, rows: int, components: int, threaded: bool, is_large: bool
) -> int:
    near = tile_width(vector, length, columns, components, threaded)
    far = min(
        (RUN if rows > 1 else RUN3) // (2 * vector.bytes * rows), FAR_TILE // (2 * vector.bytes * length * components)
    )
    return max(near, _divisor(columns // vector.lanes, far)) if is_large else near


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
