"""This is the fused engine for a *bundle*: a group of short 1D states, with one member in each lane.

The line is folded as in folded.py, but nothing is ever transposed. Between a call's first pass and its last, the bundle
lies in the work state. The tables keep their layout, so the sweeps of a tile run once for each lane of those tables,
whose entry is broadcast to all members.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.drains import PROFILES
from .._compiler.bodies.elements import TWIST
from .._compiler.bodies.pointwise import clear, copy
from .._compiler.cursor import packed_order
from .._compiler.sweeps import Operand, Sweep, c_order
from .._machine import Pass
from .._precision import Vector
from . import tuning
from .engine import WORK_STATE, Block, SpectralFactor, cached_method
from .folded import Folded, twist
from .lines import End, Lines, Stream
from .potential_table import PositionFactor
from .tuning import Geometry


class Bundled(Folded):
    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self._strides = c_order({"component": self.components, "point": self.line_length}, 2 * self.lanes)
        # One spare element in each row keeps a column off a single cache set.
        self._strides["row"] = self.components * self._strides["component"] + 2 * self.lanes
        self.bundle, self.work_state = self.lanes, self.line_count * self._strides["row"]

    @cached_property
    def line_length(self) -> int:
        return tuning.fold_of_a_bundle(self.vector, self.points)

    def _lines_by_lane(self) -> np.ndarray:
        return np.arange(self.line_count)

    def _position_lines(self, components: int) -> Lines:
        """Return a tile of columns. Columns of one butterfly need no scratch, so one tile takes them all."""
        radices, width = tuning.radices(self.line_count), self.line_length // self.lanes
        if len(radices) > 1:
            width = tuning.tile_width(self.geometry, self.line_count, self.line_length)
        return Lines(self.vector, radices, {"vector": width}, components)

    def _position_end(self, lines: Lines, is_spectrum: bool) -> End:
        rows = (lines.natural if is_spectrum else lines.digit_reversed)(self._strides["row"])
        return End("apart", self._tile(lines, "point", rows))

    def _spectral_lines(self, block: Block) -> Lines:
        """Return a tile of rows that is transformed in place.

        With a copy in scratch, a line and its tables would not fit in the first-level cache.
        """
        lines = super()._spectral_lines(block)
        return replace(lines, in_place=End("split", self._tile(lines, "row", lines.natural(self._strides["point"]))))

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        lines = self._spectral_lines(block)
        return lines.scratch._replace(twist=twist(self.vector, self.points, lines, self.modes().across)), []

    def _tile(self, lines: Lines, across: str, digits: dict[str, int]) -> Operand:
        """Return the operand for a tile of lines that follow each other along the axis `across`."""
        vectors = c_order({"tile": 0, **lines.batch}, self.lanes * self._strides[across])
        return Operand("target", vectors | digits | {"component": self._strides["component"]})

    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None, flows: tuple[Flow, ...]
    ) -> list[Pass]:
        (main,) = super()._position(from_spectrum, factor, to_spectrum, fill, flows)
        main = self._lane_by_lane(main, [column * self._strides["point"] for column in packed_order(self.vector)])
        return [self._gather()] * (not from_spectrum) + [main] + [self._scatter()] * (not to_spectrum)

    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]:
        (main,) = super()._spectral(factor, block, computed)
        return [self._lane_by_lane(main, [row * self._strides["row"] for row in range(self.lanes)])]

    def _lane_by_lane(self, described: Pass, starts: Sequence[int]) -> Pass:
        """Return the pass with its sweeps on the state repeated for each lane of the tables.

        `starts` gives, for each such lane, the offset of its line in the work state.
        """
        described = described.renamed(source=WORK_STATE, target=WORK_STATE)
        sweeps = list(described.sweeps[: described.shared_sweeps])
        lane_strides = {"table": 1, "source" + TWIST: 1, "target" + TWIST: 1, "across": self.precision.reals_per_word}
        lane_strides[PROFILES[0]] = 1
        for lane, start in enumerate(starts):
            for sweep in described.sweeps[described.shared_sweeps :]:
                moves = {name: lane * stride for name, stride in lane_strides.items() if name in sweep.operands}
                broadcast = tuple(moves)
                moves |= {name: start for name, each in sweep.operands.items() if each.lies_in(WORK_STATE)}
                operands = {
                    name: x._replace(offset=x.offset + moves.get(name, 0)) for name, x in sweep.operands.items()
                }
                sweeps.append(sweep._replace(operands=operands, broadcast=broadcast))
        return replace(described, sweeps=sweeps, shared_sweeps=len(sweeps))

    @cached_method
    def _gather(self) -> Pass:
        """Return the pass that copies each member into its lane. The spare lanes of a last bundle stay zero."""
        vectors = {"vector": self.work_state // (2 * self.lanes)}
        zeros = Sweep(clear, {}, vectors, {"target": Operand(WORK_STATE, {"vector": 2 * self.lanes})}, self.vector)
        return Pass("gather", [zeros, self._copy("source", WORK_STATE)], 1, shared_sweeps=1)

    @cached_method
    def _scatter(self) -> Pass:
        """Return the pass that copies each lane back to its member."""
        return Pass("scatter", [self._copy(WORK_STATE, "target")], 1)

    def _copy(self, source: str, target: str) -> Sweep:
        loops = {"component": self.components, "row": self.line_count, "point": self.line_length}
        in_bundle, in_state = self._strides | {"element": self.lanes}, c_order(loops, 2) | {"element": 1}
        operands = {
            end: Operand(name, in_bundle if name == WORK_STATE else in_state)
            for end, name in (("source", source), ("target", target))
        }
        return Sweep(copy, {}, loops, operands, Vector(1, self.precision))
