"""The fused engine serves smooth sizes, by vector butterflies with the multiplication inside them.

Each lane works on a line of its own. The two passes take their lines along different axes, so the position pass
transposes on its way in and out, and the spectral pass needs no shuffle at all.

Both passes run forward butterflies, then their factor, then inverse butterflies. So along its own axes the position
pass leaves Fourier space with the − sign and enters it with the + sign. Their wavenumbers are mirrored to match.
"""

import math
from abc import abstractmethod

from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.factors import Identity, Kinetic
from .._compiler.bodies.recurrence import SeriesFactor
from .._compiler.sweeps import SCRATCH, Operand, Sweep
from .._machine import Pass
from . import tuning
from .engine import Block, Engine, SpectralFactor, cached_method, position_name
from .lines import End, Lines, Stream, dense_stream, next_tile, with_prefetch
from .potential_table import PositionFactor, PotentialTable

FEWEST_LANES = 4  # of any processor's vectors
SHORTEST_RAGGED = 16  # a shorter axis that fills no whole vectors would repeat too many lines


def covers(shape: tuple[int, ...]) -> bool:
    """Tell whether the fused engine takes a grid of this shape."""
    are_long_or_whole = all(n >= SHORTEST_RAGGED or n % multiple(len(shape)) == 0 for n in shape)
    return are_long_or_whole and all(divides_a_power(n, math.prod(tuning.RADIX_COST)) for n in shape)


def multiple(ndim: int, lanes: int = FEWEST_LANES) -> int:
    """Return the number of which each axis's length must be a multiple, for its lines to fill whole vectors."""
    return lanes**2 if ndim == 1 else lanes


def divides_a_power(n: int, base: int) -> bool:
    """Tell whether all the prime factors of n are among those of `base`."""
    return pow(base, n.bit_length(), n) == 0


class Fused(Engine):
    """The part of the fused engine that all dimensions share.

    Each subclass says where its lines lie: see folded.py, banded.py and ragged.py.
    """

    name = "fused"

    @abstractmethod
    def _position_lines(self, components: int) -> Lines:
        """Return the lines on which the position pass applies its factor, for so many components at once."""

    @abstractmethod
    def _in_state(self) -> End:
        """Return where a tile of the position pass lies in an ordinary state, in the order of the factor's index."""

    @abstractmethod
    def _in_spectrum(self, lines: Lines) -> End:
        """Return where a tile of the position pass lies between two passes."""

    def _source_streams(self, components: range) -> list[Stream]:
        """Return the streams that prefetch these components of the position pass's source.

        Indices beyond the last component count on into the next tile. In 2D and 3D a tile lies in one piece.
        """
        tile = self._in_state().array.strides["tile"]
        starts = (c // self.components * tile + c % self.components * 2 * self.points for c in components)
        return [dense_stream(Operand("source", {"tile": tile}, start), tile, self.vector) for start in starts]

    @abstractmethod
    def _spectral_lines(self, block: Block) -> Lines: ...

    @abstractmethod
    def _spectral_tiles(self, block: Block) -> tuple[End, list[Stream]]:
        """Return where a tile of the spectral pass lies, and the streams that prefetch the next one."""

    @property
    def tables_pay(self) -> bool:
        return tuning.tables_pay(self._state_bytes, len(self.shape))

    @cached_method
    def potential_table(self) -> PotentialTable:
        axes = {axis: count for axis, count in self._position_lines(1).axes.items() if axis != "component"}
        state, tiles = self._in_state(), self._position_tiles
        strides = {axis: stride // 2 for axis, stride in state.array.strides.items()}
        return PotentialTable(self.vector, self.local_shape, tiles, axes, strides, state.access, state.overlap)

    @property
    def _position_tiles(self) -> int:
        points_in_a_tile = self.lanes * math.prod(self._position_lines(1).axes.values())
        return -(-self.points // points_in_a_tile)

    def _position_scratch(self, lines: Lines) -> int:
        """Return the number of reals that a tile of the position pass needs in scratch."""
        return lines.scratch_end

    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None, flows: tuple[Flow, ...]
    ) -> list[Pass]:
        apart = factor.components == 1 and not flows and tuning.components_go_apart(self._is_large, len(self.shape))
        together, table, sweeps = 1 if apart else self.components, self.potential_table(), list[Sweep]()
        lines = self._position_lines(together)
        of_first = self._position_sweeps(lines, from_spectrum, factor, to_spectrum, flows)
        for first in range(0, self.components, together):
            own = [_from_component(first, sweep) for sweep in of_first]
            if self._is_large:
                inputs = table.dense_fields(fill) if fill else table.operands(factor).values()
                streams = [
                    next_tile(each, self.vector, first // together, self.components // together) for each in inputs
                ]
                own = with_prefetch(own, self._source_streams(range(first + together, first + 2 * together)) + streams)
            sweeps += own
        name = position_name(from_spectrum, to_spectrum)
        main = Pass(name, sweeps, table.tiles, scratch=self._position_scratch(lines))
        return [main.after(fill, through="table") if fill else main]

    def _position_end(self, lines: Lines, is_spectrum: bool) -> End:
        return self._in_spectrum(lines) if is_spectrum else self._in_state()

    def _position_sweeps(
        self, lines: Lines, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, flows: tuple[Flow, ...]
    ) -> list[Sweep]:
        source, target = (self._position_end(lines, end) for end in (from_spectrum, to_spectrum))
        table, source, scratch = self.potential_table(), source.named("source"), lines.scratch
        operands = table.all_operands(factor)
        if isinstance(factor, SeriesFactor):  # within a butterfly it would spill, and compile for each radix
            in_scratch, factor, operands = [table.apart(factor, scratch.array)], Identity(), {}
        elif flows:
            in_scratch = table.flows(flows, factor, self.components, scratch.array, "split")
        else:
            return lines.sweeps(source, from_spectrum, factor, operands, to_spectrum, target)
        return [
            *lines.sweeps(source, from_spectrum, Identity(), {}, False, scratch),
            *in_scratch,
            *lines.sweeps(scratch, False, factor, operands, to_spectrum, target),
        ]

    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]:
        lines, (tile, following) = self._spectral_lines(block), self._spectral_tiles(block)
        width, count = lines.batch["vector"], self.lines_in(block)
        tables = self.kinetic_operands(factor, lines.natural(1), {"tile": width, "vector": 1})
        sweeps = lines.sweeps(tile, True, factor, tables, True, tile)
        if self._is_large:
            reads_table = not (computed or (isinstance(factor, Kinetic) and factor.generator))
            sweeps = with_prefetch(sweeps, following + [next_tile(tables["table"], self.vector)] * reads_table)
        main = Pass("spectral", sweeps, count // (self.lanes * width), scratch=lines.scratch_end)
        return [main.after(self.fill_kinetic(factor.shifted, count, width), through="table") if computed else main]

    @property
    def _state_bytes(self) -> int:
        return self.precision.complex_bytes * self.components * self.points

    @property
    def _is_large(self) -> bool:
        """True if the state is so large that prefetching pays."""
        return tuning.prefetch_pays(self._state_bytes)


def _from_component(component: int, sweep: Sweep) -> Sweep:
    """Return the sweep with this component of the state in place of the first."""

    def moved(operand: Operand) -> Operand:
        if operand.lies_in(SCRATCH):
            return operand
        return operand._replace(offset=operand.offset + component * operand.strides.get("component", 0))

    return sweep.with_operands(moved)
