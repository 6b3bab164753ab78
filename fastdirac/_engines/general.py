"""The general engine serves any size, by rocket-fft on one tile at a time with the multiplication in between.

In 1D it runs only when forced, since padded.py is faster.
"""

import math

import numpy as np

from .._compiler.bodies.butterflies import alone, multiply
from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.factors import Factor
from .._compiler.cursor import packed_order
from .._compiler.sweeps import Operand, Sweep, c_order, scaled
from .._machine import Pass
from .engine import Block, Engine, Modes, SpectralFactor, cached_method, position_name, signed
from .potential_table import PositionFactor, PotentialTable
from .tuning import Geometry

TILE_BYTES = 2**19


class General(Engine):
    """The engine round rocket-fft.

    In 1D each point counts as a line of one element, and the transforms are passes of their own.
    """

    name = "general"

    def __init__(self, geometry: Geometry) -> None:
        lanes = math.gcd(geometry.vector.lanes, math.prod(geometry.shape[1:] or geometry.shape))
        super().__init__(geometry._replace(vector=geometry.vector._replace(lanes=lanes)))

    @property
    def line_length(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else 1

    @cached_method
    def modes(self) -> Modes:
        along, *across = (signed(np.arange(n), n) for n in (self.line_length, *(self.shape[1:] or self.shape)))
        columns = np.array(np.meshgrid(*across, indexing="ij")).reshape(len(across), -1, self.lanes)
        return Modes(along, columns[..., packed_order(self.vector)].reshape(len(across), -1))

    def potential_table(self) -> PotentialTable:
        tiles = self.local_shape[0] if len(self.shape) > 1 else self.points // self.lanes
        axes = {"vector": self.points // tiles // self.lanes}
        return PotentialTable(self.vector, self.local_shape, tiles, axes, c_order({"tile": tiles, **axes}, self.lanes))

    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None, flows: tuple[Flow, ...]
    ) -> list[Pass]:
        table = self.potential_table()
        state = scaled(table.field_strides, 2) | {"component": 2 * self.points}
        outer, inner = (1, 1, *self.shape[1:])[-2:]
        plane = {"line": state["tile"], "outer": 2 * inner, "inner": 2} | state
        loops = {"component": self.components, "line": 1, "outer": outer, "inner": inner}
        sweeps, source = [], "source"
        if from_spectrum and len(self.shape) > 1:
            sweeps.append(self._transform(False, source, loops, plane))
            source = "target"
        sweeps += table.flows(flows, factor, self.components, Operand("target", state), "packed")
        if factor.entry or len(self.shape) == 1:
            sweeps.append(self._multiply(factor, source, table.axes, state, table.all_operands(factor)))
            source = "target"
        if to_spectrum and len(self.shape) > 1:
            sweeps.append(self._transform(True, source, loops, plane))
        name, batch = position_name(from_spectrum, to_spectrum), self._batch(table.tiles, self.points)
        return [*([fill] if fill else []), Pass(name, sweeps, table.tiles, batch)]

    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]:
        fill = [self.fill_kinetic(factor.shifted, self.lines_in(block))] if computed else []
        return fill + self._with_table(factor, block)

    def _with_table(self, factor: SpectralFactor, block: Block) -> list[Pass]:
        """Return the spectral passes for a factor whose table is filled."""
        n, tiles = self.line_length, self.lines_in(block) // self.lanes
        state = {"tile": 2 * self.lanes, "row": block.band_stride, "component": block.component_stride}
        tables = self.kinetic_operands(factor, {"row": 1}, {"tile": 1})
        product = self._multiply(factor, "target", {"row": n}, state, tables)
        batch = self._batch(tiles, tiles * self.lanes * n)
        if len(self.shape) > 1:
            loops = {"component": self.components, "line": self.lanes, "outer": 1, "inner": n}
            strides = state | {"line": 2, "inner": block.band_stride}
            forward, inverse = (self._transform(sign, "target", loops, strides) for sign in (True, False))
            batch = max(batch, self.precision.reals_per_line // self.lanes)
            return [Pass("spectral", [forward, product, inverse], tiles, batch)]
        loops = {"component": 1, "line": 1, "outer": 1, "inner": self.points}
        strides = {"tile": 2 * self.points, "line": 2 * self.points, "inner": 2}
        forward, inverse = (self._transform(sign, "target", loops, strides) for sign in (True, False))
        at_once = self.components // 2 if self.threaded else self.components
        return [
            Pass("forward transform", [forward], self.components, at_once),
            Pass("spectral", [product], tiles, batch),
            Pass("inverse transform", [inverse], self.components, at_once),
        ]

    def _multiply(
        self, factor: Factor, source: str, loops: dict[str, int], state: dict[str, int], tables: dict[str, Operand]
    ) -> Sweep:
        operands = {"source": Operand(source, state), "target": Operand("target", state)} | tables
        loops = {"component": self.components // factor.components} | loops
        return Sweep(multiply, alone(factor, "packed"), loops, operands, self.vector)

    def _transform(self, forward: bool, source: str, loops: dict[str, int], strides: dict[str, int]) -> Sweep:
        from .._compiler.bodies import rocket  # on first use: it takes longer to import than all the rest

        operands = {"source": Operand(source, strides), "target": Operand("target", strides)}
        in_order = {axis: loops[axis] for axis in rocket.LOOPS}
        return Sweep(rocket.transform, {"forward": forward}, in_order, operands, self.vector, native=True)

    def _batch(self, tiles: int, points: int) -> int:
        """Return how many tiles go to a kernel at once: as many as stay in cache and leave work for other threads."""
        in_cache = TILE_BYTES * tiles // (self.precision.complex_bytes * self.components * points)
        return max(1, min(in_cache, math.ceil(tiles / 4) if self.threaded else tiles))
