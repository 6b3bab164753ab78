"""The choice of an engine, and of the number of its threads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, overload

import numba
import numpy as np

from .. import _host
from .._domain import LocalGrid
from .._engines import Bundled, Engine, Folded, General, Geometry, Padded, fused, fused_layout, tuning
from .._input import checks
from .._model import Model
from .._precision import DOUBLE, Precision, Vector

ENGINES = ("fused", "general")
WORK_PER_THREAD = 4096  # below this, sharing a pass costs more than it saves
# Each pass moves half the state between the cores' caches. Below this, that pays only if they are close.
SHARED_BY_DEFAULT = 3 * 2**15
MANY_TABLES_FIT = 2**14  # points of a line


class EngineOptions(NamedTuple):
    """The threads, engine and precision that the user asked for. None leaves the choice to this module."""

    threads: int | None = None
    engine: str | None = None
    precision: Precision = DOUBLE


@overload
def next_fast_size(shape: int, ndim: int | None = None) -> int: ...
@overload
def next_fast_size(shape: Sequence[int], ndim: int | None = None) -> tuple[int, ...]: ...
def next_fast_size(shape: int | Sequence[int], ndim: int | None = None) -> int | tuple[int, ...]:
    """Return the smallest size, from this one up, of the kind on which a step takes least time for each point.

    Such a size is 2^a·3^b·5^c, and a multiple of 4, or in 1D of 16. Other sizes from 16 up with no prime factor over 13
    run on the fused engine too, and are a little slower.

    Parameters
    ----------
    shape
        The number of points on one axis, or a sequence with one such number for each axis.
    ndim
        The number of dimensions of the grid that a bare size is meant for. The default suits any.

    Returns
    -------
    An integer for a bare size, and a tuple of them for a sequence.

    Examples
    --------
    >>> fd.next_fast_size(97), fd.next_fast_size((97, 250))
    (128, (100, 256))
    """
    checks.require_room("shape", shape)
    if not isinstance(shape, int) and np.ndim(shape):
        return tuple(next_fast_size(n, len(shape)) for n in checks.listed("shape", shape))
    unit = fused.multiple(1 if ndim is None else checks.whole_number("ndim", ndim, 1))
    least = -(-checks.whole_number("A size", shape, 1) // unit)
    odd_parts = (3**b * 5**c for b in range(least.bit_length()) for c in range(least.bit_length()))
    return unit * min(tuning.doubled_up_to(least, odd) for odd in odd_parts)


def pass_work(model: Model) -> int:
    """Return the cost of a pass, as the count of numbers in a fused pass that takes as long."""
    shape, numbers = model.grid.shape, math.prod(model.state_shape)
    if fused.covers(shape):
        return numbers
    return numbers * (2 if len(shape) == 1 else 6)  # a line is padded to twice its length


def choose(model: Model, options: EngineOptions, lag: int = 0, may_pad: bool = True) -> tuple[Engine, int]:
    """Return the engine, and its number of threads. `lag` is that of the integrator."""
    grid, threads = model.grid, _thread_count(model, options.threads)
    lanes = max(fused.FEWEST_LANES, model.ranks.vector_bytes() // options.precision.real_bytes)
    vector = Vector(lanes, options.precision)
    kind: type[Engine] = General
    if _is_fused(grid, options.engine):
        kind, vector = fused_layout(grid.shape, grid.slabs, vector)
    elif grid.ndim == 1 and not fused.covers(grid.shape) and may_pad and _suits_padding(model, lag):
        kind = Padded
    return _engine(kind, Geometry(grid.shape, grid.local_shape[0], model.components, threads > 1, vector)), threads


def for_bundles(engine: Engine) -> Engine | None:
    """Return the engine that takes an ensemble in bundles, or None if the state does not suit that."""
    size = engine.lanes * engine.components * engine.points * engine.precision.complex_bytes
    suits = type(engine) is Folded and size <= tuning.LARGEST_BUNDLE
    return _engine(Bundled, engine.geometry._replace(threaded=False)) if suits else None


def allowed_threads(model: Model, threads: int | None) -> int:
    """Count the threads that the user and the host's limits allow."""
    if threads is not None:
        return min(checks.whole_number("threads", threads, 1), len(_host.affinity()), _host.cpu_quota())
    allowed = min(model.ranks.cores(), vars(numba.config)["NUMBA_NUM_THREADS"])
    with suppress(ValueError):  # asking for the count would start Numba's pool, if the host has not
        numba.threading_layer()
        allowed = min(allowed, numba.get_num_threads())
    return int(allowed)


def _thread_count(model: Model, threads: int | None) -> int:
    """Count the threads that share the passes of one state."""
    if threads is None and pass_work(model) < SHARED_BY_DEFAULT:
        return 1
    return max(1, min(allowed_threads(model, threads), pass_work(model) // WORK_PER_THREAD))


def _is_fused(grid: LocalGrid, name: str | None) -> bool:
    """Tell whether the fused engine runs, given the `name` of the engine that the user asked for."""
    if name in (None, "auto"):
        return fused.covers(grid.shape)
    if not isinstance(name, str) or name not in ENGINES:
        raise ValueError(f'engine must be "fused", "general" or None for the fastest, got {name!r}.')
    if name == "fused" and not fused.covers(grid.shape):
        raise ValueError(
            "The fused engine needs sizes of at least 16 (or in 2D and 3D, of 4, 8 or 12) with no prime factor over "
            f"13, got {grid.shape}. Use {next_fast_size(grid.shape)}, or leave out engine=."
        )
    return name == "fused"


def _suits_padding(model: Model, lag: int) -> bool:
    """Tell whether a line may be padded. Each stage then needs a T table, which holds no tilt and no A across it."""
    too_many_tables = model.shift.depends_on_time or (lag and model.grid.shape[0] > MANY_TABLES_FIT)
    return not (too_many_tables or model.free.cone.is_tilted or model.shift.count > 1)


@lru_cache(maxsize=4)
def _engine(kind: type[Engine], geometry: Geometry) -> Engine:
    return kind(geometry)
