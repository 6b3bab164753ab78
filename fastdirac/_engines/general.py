"""The engine for any size: rocket-fft on one tile at a time, with the multiplication in between.

In 1D it runs only when forced, since padded.py is faster.
"""

import math

import numpy as np

from .._compiler.bodies.butterflies import bottom
from .._compiler.bodies.factors import Factor
from .._compiler.cursor import Access
from .._compiler.sweeps import Group, Operand, Pass, Sweep, c_order
from .engine import Block, Engine, Modes, PositionFactor, by_column, remembered, signed

TILE_BYTES = 2**19


class General(Engine):
    """In 1D each point counts as a line of one element, and the transforms are passes of their own."""

    name = "general"

    def __init__(self, shape: tuple[int, ...], rows: int, components: int, threaded: bool, lanes: int) -> None:
        super().__init__(shape, rows, components, threaded, math.gcd(lanes, math.prod(shape[1:] or shape)))

    @property
    def line_length(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else 1

    @remembered
    def modes(self) -> Modes:
        along, *across = (signed(np.arange(n), n) for n in (self.line_length, *(self.shape[1:] or self.shape)))
        return Modes(along, by_column(across, self.lanes))

    def potential_layout(self) -> tuple[dict[str, int], dict[str, int], Access]:
        tiles = self.local_shape[0] if len(self.shape) > 1 else self.points // self.lanes
        counts = {"tile": tiles, "vector": self.points // tiles // self.lanes}
        return counts, c_order(counts, self.lanes), "packed"

    def _position(self, inverse: bool, factor: PositionFactor, forward: bool) -> list[Pass]:
        counts, _, _ = self.potential_layout()
        state = c_order(counts, 2 * self.lanes) | {"component": 2 * self.points}
        table = self.potential_operands(factor)
        outer, inner = (1, 1, *self.shape[1:])[-2:]
        plane = {"line": state["tile"], "outer": 2 * inner, "inner": 2} | state
        loops = {"component": self.components, "line": 1, "outer": outer, "inner": inner}
        sweeps, source = [], "source"
        if inverse and len(self.shape) > 1:
            sweeps.append(_transform(False, source, loops, plane))
            source = "target"
        if factor.entries or len(self.shape) == 1:
            sweeps.append(self._multiply(factor, source, {"vector": counts["vector"]}, state, table))
            source = "target"
        if forward and len(self.shape) > 1:
            sweeps.append(_transform(True, source, loops, plane))
        return [Pass([Group(sweeps)], counts["tile"], self._batch(counts["tile"], self.points))]

    def _spectral(self, factor: Factor, block: Block) -> list[Pass]:
        n, tiles = self.line_length, (block.columns if len(self.shape) > 1 else self.points) // self.lanes
        state = {"tile": 2 * self.lanes, "row": block.row_stride, "component": block.component_stride}
        multiply = self._multiply(factor, "target", {"row": n}, state, self.kinetic_operands({"row": 1}, {"tile": 1}))
        batch = self._batch(tiles, tiles * self.lanes * n)
        if len(self.shape) > 1:
            loops = {"component": self.components, "line": self.lanes, "outer": 1, "inner": n}
            there, back = (
                _transform(sign, "target", loops, state | {"line": 2, "inner": block.row_stride})
                for sign in (True, False)
            )
            return [Pass([Group([there, multiply, back])], tiles, max(batch, 8 // self.lanes))]
        loops = {"component": 1, "line": 1, "outer": 1, "inner": self.points}
        lines = {"tile": 2 * self.points, "line": 2 * self.points, "inner": 2}
        at_once = self.components // 2 if self.threaded else self.components
        first, last = (
            Pass([Group([_transform(sign, "target", loops, lines)])], self.components, at_once)
            for sign in (True, False)
        )
        return [first, Pass([Group([multiply])], tiles, batch), last]

    def _multiply(
        self, factor: Factor, source: str, loops: dict[str, int], state: dict[str, int], tables: dict[str, Operand]
    ) -> Sweep:
        operands = {"source": Operand(source, state), "target": Operand("target", state)} | tables
        loops = {"component": self.components // factor.components} | loops
        return Sweep(bottom, (1, False, factor, False, "packed", "packed"), loops, operands, self.lanes)

    def _batch(self, tiles: int, points: int) -> int:
        in_cache = TILE_BYTES * tiles // (16 * self.components * points)
        return max(1, min(in_cache, math.ceil(tiles / 4) if self.threaded else tiles))


def _transform(forward: bool, source: str, loops: dict[str, int], strides: dict[str, int]) -> Sweep:
    from .._compiler.bodies import rocket as _rocket  # on first use: it takes longer to import than all the rest

    operands = {"source": Operand(source, strides), "target": Operand("target", strides)}
    return Sweep(_rocket.transform, (forward,), loops, operands, native=True)
