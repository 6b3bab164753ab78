"""Requests for what comes next, spread over the work in hand, so that memory and arithmetic overlap."""

import math

from .._compiler.sweeps import Group, Operand, Sweep, c_order


def _asking_for(sweep: Sweep, ahead: Operand, vectors: int) -> Sweep:
    return sweep._replace(options={**sweep.options, "prefetch": vectors}, operands={**sweep.operands, "ahead": ahead})


def with_next_butterfly(sweep: Sweep, end: str, radix: int, distance: int) -> Sweep:
    """The same sweep, which also asks for the elements of its `end` that lie `distance` reals further on."""
    ahead = sweep.operands[end]._replace(offset=sweep.operands[end].offset + distance)
    return _asking_for(sweep, ahead, radix)


def with_prefetch(groups: list[Group], ahead: Operand, vectors: int) -> list[Group]:
    """The same groups, which also ask for so many vectors from `ahead` on, one "element" stride apart."""
    sweeps_left, asked, result = sum(len(group.sweeps) for group in groups), 0, []
    stride = ahead.strides["element"]
    for sweeps, repeats in groups:
        counts = []  # of vectors, for each butterfly of a sweep
        for sweep in sweeps:
            turns = math.prod(sweep.loops.values()) * repeats
            counts.append(max(0, math.ceil((vectors - asked) / (turns * sweeps_left))))
            asked, sweeps_left = asked + counts[-1] * turns, sweeps_left - 1
        # Each repeat of the group gets a stretch of the vectors, and each sweep a part of that.
        parts = [stride * count * math.prod(sweep.loops.values()) for sweep, count in zip(sweeps, counts, strict=True)]
        start, changed = ahead.offset + stride * asked - repeats * sum(parts), []
        for sweep, count, part in zip(sweeps, counts, parts, strict=True):
            strides = {**ahead.strides, **c_order(sweep.loops, stride * count), "repeat": sum(parts)}
            changed.append(_asking_for(sweep, Operand(ahead.base, strides, start), count) if count else sweep)
            start += part
        result.append(Group(changed, repeats))
    return result
