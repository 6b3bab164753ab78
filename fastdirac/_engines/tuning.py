"""This module chooses the fused engine's butterflies and tiles. Its choices are measured, and affect speed only."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from .._precision import Vector


class Geometry(NamedTuple):
    shape: tuple[int, ...]  # of the whole grid
    rows: int  # of its first axis, on this process
    components: int
    threaded: bool
    vector: Vector


# The cycles that a sweep takes for each vector, in the first-level cache of a Zen 4.
RADIX_COST = {2: 6.5, 3: 7.0, 4: 6.5, 5: 8.0, 6: 7.4, 7: 9.8, 8: 7.8, 9: 10.5, 10: 9.4, 11: 13.0, 12: 9.6, 13: 15.0}
RADIX_COST |= {14: 12.0, 15: 11.0, 16: 10.3}
SWEEP_COST = 2.0  # what any sweep adds, beyond that cache
LAST_SHARE = 0.78  # the sweep with the factor loads and stores once for both directions
FACTOR_COST = 6.0  # of a padded line's factors and twist
ENTRIES_AT_ONCE = 4  # entries of a table that are computed together: one alone would wait for its polynomials
SPINORS_AT_ONCE = 2  # two-component spinors that a sweep of the cubic terms takes together
WORTH_WIDENING = 1.5  # the gain in lines for each vector that repays an overlap
BUNDLED_SQUARES = 32  # a line of up to so many times lanes² points gains more by bundles, which need whole vectors
BANDED_POINTS = 2**20  # of a 2D grid, beyond which long runs in memory count for more than wide vectors

# Sizes in bytes. A tile stays in the first-level cache if its lines allow, and else in the second, with the next tile.
NEAR_TILE, FAR_TILE = 2**14, 2**18
FOLDED_RUN, PLANE_RUN, BAND_RUN = 128, 256, 1024  # the runs that a tile reads from a large state in 1D, 3D and 2D
RAGGED_RUN = 256  # the same for a ragged state, in any dimension
PREFETCHED_STATE = 3 * 2**17  # with its tables, it then leaves the second-level cache
TABLED_STATE = {1: math.inf, 2: 2**30, 3: 2**26}  # by dimension; from here on, memory counts for more than arithmetic
LARGEST_BUNDLE = 2**19  # it must stay in the second-level cache
WIDEST = 32  # vectors of lines in a tile


def prefetch_pays(state_bytes: int) -> bool:
    return state_bytes > PREFETCHED_STATE


def whole_vectors_pay(shape: tuple[int, ...], whole_lanes: int, ragged_lanes: int, fewest_lines: int) -> bool:
    """Tell whether the vectors that a grid's lines fill are as quick as wider ones, which would have to overlap."""
    lines_in_a_ragged_vector = fewest_lines / math.ceil(fewest_lines / ragged_lanes)
    if lines_in_a_ragged_vector <= WORTH_WIDENING * whole_lanes:
        return True
    if len(shape) == 1:
        return shape[0] <= BUNDLED_SQUARES * whole_lanes**2
    lanes_share_a_cache_set = shape[-1] % 256 == 0
    return lanes_share_a_cache_set or (len(shape) == 2 and math.prod(shape) > BANDED_POINTS)


def tables_pay(state_bytes: int, ndim: int) -> bool:
    return state_bytes < TABLED_STATE[ndim]


def components_go_apart(is_large: bool, ndim: int) -> bool:
    """Tell whether the position pass should take one component at a time, if the factor allows.

    Then the tile is smaller, and the next component is prefetched.
    """
    return ndim == 3 or (ndim == 2 and is_large)


def _factorisations(n: int, largest: int) -> Iterator[tuple[int, ...]]:
    if n == 1:
        yield ()
    for radix in RADIX_COST:
        if radix <= largest and n % radix == 0:
            yield from ((*rest, radix) for rest in _factorisations(n // radix, radix))


@cache
def _cheapest(n: int, first: int, last: int, coupled: int) -> tuple[float, tuple[int, ...]]:
    """Return the cost and the radices of the quickest transform that meets the conditions of `radices`."""

    def cost(radices: tuple[int, ...]) -> float:
        *leading, inner = map(RADIX_COST.__getitem__, radices)
        spills = min((coupled * radices[-1] - 4) / 4, 2.4 + coupled / 2) if coupled > 1 else 0
        return sum(leading) + LAST_SHARE * inner + spills + SWEEP_COST * len(radices) - radices[0] / 1000

    ends = ((a, b) for a in RADIX_COST for b in RADIX_COST if n % (a * b) == 0)
    options = [(n,)] * (n in RADIX_COST) + [(a, *rest, b) for a, b in ends for rest in _factorisations(n // (a * b), n)]
    return min((cost(each), each) for each in options if each[0] % first == each[-1] % last == 0)


def radices(n: int, first: int = 1, last: int = 1, coupled: int = 1) -> tuple[int, ...]:
    """Return the radices of the butterflies for lines of n points, outermost first.

    The first radix is a multiple of `first`, and the last of `last`. The last butterfly holds `coupled` components at
    once.
    """
    return _cheapest(n, first, last, coupled)[1]


def _aspect_cost(vector: Vector, n: int, length: int) -> float:
    """Return the cost of a fold's shape. In cache, shorter rows are a little better. Beyond it, tiles must be small."""
    is_far, aspect = 4 * vector.bytes * max(length, n // length) > FAR_TILE // 2, math.log2(length**2 / n)
    return 4 * abs(aspect - 0.5) if is_far else abs(aspect + 0.5) / 5


def _cheapest_fold(vector: Vector, n: int) -> tuple[float, int]:
    """Return the cost and the row length of the quickest way to fold a 1D line of n points."""

    def cost(length: int) -> float:
        butterflies = _cheapest(length, 1, 1, 2)[0] + _cheapest(n // length, vector.lanes, 1, 2)[0]
        butterflies += SWEEP_COST * (n // length == 16)  # one such sweep is hardly faster, and slow to compile
        return butterflies + _aspect_cost(vector, n, length)

    short = [d for d in range(vector.lanes, math.isqrt(n) + 1, vector.lanes) if n % (vector.lanes * d) == 0]
    return min((cost(length), length) for length in (*short, *(n // d for d in short)))


def fold(vector: Vector, n: int) -> int:
    """Return the length of the rows into which a 1D line of n points is folded."""
    return _cheapest_fold(vector, n)[1]


def divisors_up_to_the_root(n: int) -> list[int]:
    return [d for d in range(1, math.isqrt(n) + 1) if n % d == 0]


def ragged_fold(vector: Vector, n: int) -> int:
    """Return the length of the rows into which a ragged line is folded. A line that is taken twice costs twice."""

    def of_pass(length: int, coupled: int) -> float:
        (butterflies, radices), lines = _cheapest(length, 1, 1, coupled), n // length
        repeated = -lines % vector.lanes
        copy = SWEEP_COST * (len(radices) == 1 and repeated > 0)  # see `Lines.sweeps`
        return (butterflies + copy + FACTOR_COST * (coupled > 1)) * (1 + repeated / lines)

    def cost(length: int) -> float:
        return of_pass(length, 2) + of_pass(n // length, 1) + _aspect_cost(vector, n, length)

    short = [d for d in divisors_up_to_the_root(n) if d >= vector.lanes]
    return min((*short, *(n // d for d in short)), key=cost)


def fold_of_a_bundle(vector: Vector, n: int) -> int:
    """Return the length of the rows into which a bundle is folded. Its columns are best done by one butterfly."""
    lengths = [n // count for count in range(vector.lanes, n, vector.lanes) if n % (count * vector.lanes) == 0]
    return min(lengths, key=lambda length: _cheapest(length, 1, 1, 2)[0] + _cheapest(n // length, 1, 1, 1)[0])


def doubled_up_to(least: int, start: int) -> int:
    """Return the smallest start × 2ᵃ that is at least `least`."""
    return start << (-(-least // start) - 1).bit_length()


def quickest_line(vector: Vector, least: int) -> int:
    """Return the 1D size, from `least` up, whose step takes least time."""
    sizes = (doubled_up_to(least, vector.lanes**2 * odd) for odd in (1, 3, 5, 7, 9, 15))
    return min(sizes, key=lambda n: n * (_cheapest_fold(vector, n)[0] + FACTOR_COST))


def _widest(geometry: Geometry, length: int, run: int) -> int:
    """Return the most vectors of such lines that a tile should hold."""
    element = 2 * geometry.vector.bytes
    line = element * length * geometry.components
    return min(WIDEST, max(NEAR_TILE // line, min(run // element, 2 * FAR_TILE // line)))


def tile_width(geometry: Geometry, length: int, lines: int, run: int = 0) -> int:
    """Return how many vectors of lines make a tile, which is a divisor of their number.

    Neighbouring vectors should fill a `run` of bytes.
    """
    vectors = lines // geometry.vector.lanes
    return _divisor(vectors, min(_widest(geometry, length, run), vectors // 4 if geometry.threaded else vectors))


def ragged_width(geometry: Geometry, length: int, lines: int, run: int) -> int:
    """Return `tile_width` for any number of lines. If two vectors overlap it is at least 2, and leaves few spare."""
    if lines % geometry.vector.lanes == 0:
        return tile_width(geometry, length, lines, run)
    vectors, best = -(-lines // geometry.vector.lanes), max(2, _widest(geometry, length, run))
    return min(range(2, vectors + 1)[:WIDEST], key=lambda w: -vectors % w / vectors + abs(math.log2(w / best)) / 30)


def band_height(geometry: Geometry, is_large: bool) -> int:
    """Return how many vectors of rows make a band of a 2D grid."""
    (rows, length), vector = geometry.shape, geometry.vector
    return tile_width(geometry, length, rows, BAND_RUN // vector.lanes * is_large)


def _divisor(n: int, limit: int) -> int:
    """Return the largest divisor of n up to `limit`, or 1."""
    return next(d for d in range(max(1, limit), 0, -1) if n % d == 0)
