"""Which engine runs, and on how many threads."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from .. import _host
from .._engines import fused, tuning
from .._engines.engine import Engine
from .._engines.general import General
from .._engines.padded import Padded
from .._model import checks
from .._model.equation import Dirac
from .._model.grid import Grid

ENGINES: dict[str, type[Engine]] = {"fused": fused.Fused, "general": General}
WORK_PER_THREAD = 4096  # below this, sharing a pass costs more than it saves
# Each pass moves half the state between the cores' caches. Below this, that pays only if they are close.
SHARED_BY_DEFAULT = 3 * 2**15


def next_fast_size(shape: Any, ndim: int | None = None) -> Any:
    """The smallest size 2^a·3^b·5^c, or shape of such sizes, from this one up that the fused engine covers.

    A bare size is taken for an axis of a grid of `ndim` dimensions; the default suits any.
    """
    if np.ndim(shape):
        return tuple(next_fast_size(n, len(shape)) for n in shape)
    unit = fused.multiple(1 if ndim is None else checks.whole_number("ndim", ndim, 1))
    least = -(-checks.whole_number("A size", shape, 1) // unit)
    odd_parts = (3**b * 5**c for b in range(least.bit_length()) for c in range(least.bit_length()))
    return unit * min(tuning.doubled_up_to(least, odd) for odd in odd_parts)


def pass_work(eq: Dirac) -> int:
    """The cost of a pass, as the count of numbers in a fused pass that takes as long."""
    shape = eq.grid.shape
    numbers = eq.components * math.prod(eq.grid.local_shape)
    if fused.covers(shape):
        return numbers
    if len(shape) == 1:  # padded to twice the length
        return 2 * numbers
    return numbers if all(fused.divides_a_power(n, 30) for n in shape) else 6 * numbers


def thread_count(eq: Dirac, threads: Any) -> int:
    """What the user, the host's limits and the size of the grid allow."""
    if threads is not None:
        allowed = min(checks.whole_number("threads", threads, 1), len(_host.affinity()), _host.cpu_quota())
    elif pass_work(eq) < SHARED_BY_DEFAULT:
        allowed = 1
    else:
        allowed = min(eq.grid._ranks.cores(), vars(numba.config)["NUMBA_NUM_THREADS"])
        with suppress(ValueError):  # asking for the count would start Numba's pool, if the host has not
            numba.threading_layer()
            allowed = min(allowed, numba.get_num_threads())
    return max(1, min(allowed, pass_work(eq) // WORK_PER_THREAD))


def choose_engine(eq: Dirac, name: Any, threads: int) -> Engine:
    grid = eq.grid
    covered = fused.covers(grid.shape) and _whole_vectors(grid, fused.LANES)
    if name in (None, "auto"):
        name = "fused" if covered else "general"
    if not isinstance(name, str) or name not in ENGINES:
        raise ValueError(f'engine must be "fused", "general" or None for the fastest, got {name!r}.')
    if name == "fused" and not covered:
        raise ValueError(
            "The fused engine needs sizes with no prime factor over 13 that are multiples of "
            f"{fused.multiple(grid.ndim)} (and in 2D, four rows for each rank), got {grid.shape}. Use "
            f"{next_fast_size(grid.shape)}, or leave out engine=."
        )
    kind = Padded if grid.ndim == 1 and not covered else ENGINES[name]
    widest = grid._ranks.vector_lanes()
    fits = kind is Padded or (kind is fused.Fused and _whole_vectors(grid, widest))
    lanes = widest if fits and tuning.wide_vectors_pay(grid.shape) else fused.LANES
    return _engine(kind, grid.shape, grid.local_shape[0], eq.components, threads > 1, lanes)


def _whole_vectors(grid: Grid, lanes: int) -> bool:
    counts = [*grid.shape, *grid._slabs] if grid.ndim == 2 else grid.shape
    return all(count % fused.multiple(grid.ndim, lanes) == 0 for count in counts)


@lru_cache(maxsize=4)
def _engine(kind: type[Engine], *geometry: Any) -> Engine:
    return kind(*geometry)
