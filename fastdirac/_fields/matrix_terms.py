"""The sums that turn a user's matrix terms into the fields of the table of terms.

Each matrix is a sum of that table's, so all that follows sees only V, A, a mass and the further couplings.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._input import FieldValues
from .._terms import TERMS
from .fields import Fields
from .sources import DrivenSource, FunctionSource, Source, Static, SumSource, Weights, weighted_sums
from .varying import Marks


def summed(given: Fields, weights: Weights) -> Fields:
    """Return the fields that the `given` ones add up to. All sources that take part in a sum become one."""
    if not weights:
        return given
    touched = {target for each in weights.values() for target in each}
    joined = [source for source in given.sources if not touched.isdisjoint(_targets(source, weights))]
    static, sources = weighted_sums(weights, given.static), [x for x in given.sources if x not in joined]
    if joined:
        sources.append(_joined(joined, weights, static))
        static = {name: values for name, values in static.items() if name not in sources[-1].names}
    return Fields(given.grid, Static(static), sources, given, weights).without_zeros()


def _targets(source: Source, weights: Weights) -> set[str]:
    names = source.allowed if isinstance(source, FunctionSource) else source.names
    return {target for name in names for target in weights.get(name, [name])}


def _joined(sources: Sequence[Source], weights: Weights, static: FieldValues) -> Source:
    """Return one source for all fields that these add to, which includes the `static` values of those."""
    grid, marks = sources[0].grid, reduce(Marks.joined, (source.marks for source in sources))
    names = tuple(name for name in TERMS if any(name in _targets(source, weights) for source in sources))
    driven = [source for source in sources if isinstance(source, DrivenSource)]
    zeros = dict.fromkeys(names, np.zeros((1,) * grid.ndim))
    static = {name: static.get(name, zeros[name]) for name in names}
    for source in driven:
        static = weighted_sums(weights, source.static.values, static)
    linear = DrivenSource(
        grid=grid,
        names=names,
        allowed=names,
        marks=marks,
        static=Static(static),
        envelopes=[envelope for source in driven for envelope in source.envelopes],
        profiles=[Static(weighted_sums(weights, x.values, zeros)) for source in driven for x in source.profiles],
    )
    if not (functions := [source for source in sources if isinstance(source, FunctionSource)]):
        return linear
    return SumSource(
        grid=grid, names=names, allowed=names, marks=marks, driven=linear, functions=functions, weights=weights
    )
