"""The table of a W stage: its layout, and the pass that fills it from the fields."""

import math
from dataclasses import dataclass

from .._compiler.bodies.elements import transpose
from .._compiler.bodies.factors import HEIGHTS, Identity, Potential, Summand, fill_potential
from .._compiler.sweeps import NUMBERS, SCRATCH, Group, Operand, Sweep, c_order, depth_first
from .._machine.passes import Pass
from .._precision import Vector
from . import tuning
from .lines import in_blocks


@dataclass(frozen=True)
class PotentialTable:
    """It has an entry for each vector of points, in the order in which the position pass meets them."""

    vector: Vector
    tiles: int
    axes: dict[str, int]  # within a tile
    field_strides: dict[str, int]  # along those and "tile"; and along "lane", unless the lanes are neighbours

    def operands(self, factor: Potential | Identity) -> dict[str, Operand]:
        """None, if the factor needs no table."""
        strides = c_order({"tile": self.tiles, **self.axes}, len(factor.entry) * self.vector.lanes)
        return {"table": Operand("table", strides)} if factor.entry else {}

    def fill(self, factor: Potential, summands: tuple[Summand, ...]) -> Pass:
        if "lane" in self.field_strides:
            return self._fill_by_rows(factor, summands)
        sweep = self._entries(factor, summands, self.axes, self.field_strides, self.operands(factor)["table"], "packed")
        return Pass("W table", [Group([sweep])], self.tiles, max(1, 256 // math.prod(self.axes.values())))

    def _fill_by_rows(self, factor: Potential, summands: tuple[Summand, ...]) -> Pass:
        """The entries are computed along the rows of the fields, and then transposed."""
        lanes, entry = self.vector.lanes, len(factor.entry) * self.vector.lanes
        along = next(axis for axis in self.axes if self.field_strides[axis] == 1 and self.axes[axis] > 1)
        blocks = {axis: n for axis, n in self.axes.items() if axis != along and n > 1} | {
            "block": self.axes[along] // lanes
        }
        strides = self.field_strides | {"block": lanes, "row": self.field_strides["lane"]}
        blocks = dict(sorted(blocks.items(), key=lambda loop: -strides[loop[0]]))
        tile_bytes = entry * math.prod(self.axes.values()) * self.vector.precision.real_bytes
        outer = dict(list(blocks.items())[: tile_bytes > tuning.NEAR_TILE])
        inner = {"row": lanes} | {axis: n for axis, n in blocks.items() if axis not in outer}
        by_rows = Operand(SCRATCH, c_order(inner, entry))
        entries = self._entries(factor, summands, outer | inner, strides, by_rows, "split")

        table = in_blocks(self.operands(factor)["table"], along, lanes)
        operands = {
            "source": Operand(SCRATCH, {**by_rows.strides, "lane": by_rows.strides["row"], "part": lanes}),
            "target": Operand("table", {**table.strides, "element": table.strides[along], "part": lanes}),
        }
        sweeps = [entries, Sweep(transpose, {}, blocks | {"part": len(factor.entry)}, operands, self.vector)]
        groups = depth_first(sweeps, *outer) if outer else [Group(sweeps)]
        return Pass("W table", groups, self.tiles, scratch=lanes * by_rows.strides["row"])

    def _entries(
        self,
        factor: Potential,
        summands: tuple[Summand, ...],
        loops: dict[str, int],
        strides: dict[str, int],
        table: Operand,
        packing: str,
    ) -> Sweep:
        operands = {each.operand: Operand(each.operand, strides).of_words(self.vector.precision) for each in summands}
        constants = [NUMBERS, *[HEIGHTS] * any(each.height is not None for each in summands)]
        operands |= {name: Operand(name) for name in constants} | {"table": table}
        options = {"couplings": factor.couplings, "summands": summands, "packing": packing}
        return Sweep(fill_potential, options, loops, operands, self.vector)
