"""This module chooses the fused engine's layout for a grid, and the width of its vectors."""

from collections.abc import Sequence

import numpy as np

from .._precision import Vector
from . import tuning
from .banded import Planes, Rows
from .folded import Folded
from .fused import FEWEST_LANES, Fused, multiple
from .ragged import RaggedLine, RaggedPlanes, RaggedRows

WHOLE: dict[int, type[Fused]] = {1: Folded, 2: Rows, 3: Planes}  # by dimension, if the lines fill whole vectors
RAGGED: dict[int, type[Fused]] = {1: RaggedLine, 2: RaggedRows, 3: RaggedPlanes}


def fused_layout(shape: tuple[int, ...], slabs: Sequence[int], widest: Vector) -> tuple[type[Fused], Vector]:
    """Return the kind of fused engine and its vector. `slabs` are the edges between the ranks' rows."""
    ndim, vectors = len(shape), [widest._replace(lanes=widest.lanes >> n) for n in range(widest.lanes.bit_length())]
    # The lanes run along these counts of lines. In 1D they run along both sides of the fold.
    counts = [int(count) for count in {1: shape, 2: (shape[-1], *np.diff(slabs)), 3: shape[1:]}[ndim]]
    fewest = min(counts) if ndim > 1 else tuning.divisors_up_to_the_root(shape[0])[-1]
    fitting = next(each for each in vectors if each.lanes <= fewest)
    whole = next(each for each in vectors if all(count % multiple(ndim, each.lanes) == 0 for count in counts))
    if whole.lanes >= FEWEST_LANES and tuning.whole_vectors_pay(shape, whole.lanes, fitting.lanes, fewest):
        return WHOLE[ndim], whole
    return RAGGED[ndim], fitting
