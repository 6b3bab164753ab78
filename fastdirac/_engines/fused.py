"""The engine for smooth sizes: vector butterflies with the multiplication inside them.

Lanes run across neighbouring lines. In 2D the position pass takes rows and the spectral pass columns.
In 3D the position pass takes whole planes. A 1D line is folded into a 2D array, with a twist between
the passes. The two passes hold different axes in their lanes, so the position pass transposes on its way in and out.

Both passes run forward butterflies, then their factor, then inverse butterflies. So along its own axes the position
pass leaves Fourier space with the − sign and enters it with the + sign. Their wavenumbers are mirrored to match.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from .._compiler.bodies.butterflies import FORWARD, INVERSE, roots
from .._compiler.cursor import packed_order
from .._compiler.sweeps import SCRATCH, Group, Operand, Sweep, c_order, depth_first
from .._machine.passes import Pass
from . import tuning
from .bands import Bands
from .engine import Block, Engine, Modes, PositionFactor, SpectralFactor, cached_method, position_name, signed
from .lines import End, Lines
from .potential_table import PotentialTable
from .prefetch import Stream, with_prefetch

FEWEST_LANES = 4  # they decide the sizes that are covered


def covers(shape: tuple[int, ...]) -> bool:
    return all(divides_a_power(n, math.prod(tuning.RADIX_COST)) and n % multiple(len(shape)) == 0 for n in shape)


def multiple(ndim: int, lanes: int = FEWEST_LANES) -> int:
    """Each axis must have a multiple of this many points."""
    return lanes**2 if ndim == 1 else lanes


def divides_a_power(n: int, base: int) -> bool:
    """Whether all the prime factors of n are among those of `base`."""
    return pow(base, n.bit_length(), n) == 0


class Fused(Engine):
    """What all dimensions share. The *rows* are the lines of the position pass that meet the factor."""

    name = "fused"

    @abstractmethod
    def _rows(self, components: int) -> Lines: ...

    @abstractmethod
    def _state(self) -> End:
        """A tile of the rows in an ordinary state, in the order of the factor's index."""

    @abstractmethod
    def _spectrum(self, rows: Lines) -> End:
        """The same between two passes."""

    @abstractmethod
    def _spectral_lines(self, block: Block) -> Lines: ...

    @abstractmethod
    def _spectral_tiles(self, block: Block) -> tuple[End, Stream | None]:
        """A tile of those lines, and the next one if it is to be prefetched."""

    @cached_method
    def potential_table(self) -> PotentialTable:
        axes = {axis: count for axis, count in self._rows(1).axes.items() if axis != "component"}
        strides = {axis: stride // 2 for axis, stride in self._state().array.strides.items()}
        return PotentialTable(self.vector, self.points // (self.lanes * math.prod(axes.values())), axes, strides)

    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None
    ) -> list[Pass]:
        # From a large state, one component at a time is taken if the factor allows, while the next is fetched.
        fetches, table = self._is_large and len(self.shape) > 1, self.potential_table()
        together = 1 if factor.components == 1 and (fetches or len(self.shape) == 3) else self.components
        rows, tile, groups = self._rows(together), self.whole.band_stride, list[Group]()
        sweeps = self._position_sweeps(rows, from_spectrum, factor, to_spectrum)
        for first in range(0, self.components, together):
            own = self._position_groups(rows, [_from_component(sweep, first) for sweep in sweeps])
            for following in range(first + together, first + 2 * together) if fetches else ():
                wraps, component = divmod(following, self.components)
                start = wraps * tile + component * self.whole.component_stride
                own = with_prefetch(own, self._stream(Operand("source", {"tile": tile}, start), tile))
            for array in self._read_by(fill.sweeps if fill else sweeps) if fetches else ():
                share = array.strides["tile"] * together // self.components
                start = array.strides["tile"] + first // together * share
                own = with_prefetch(own, self._stream(array._replace(offset=start), share))
            groups += own
        main = Pass(position_name(from_spectrum, to_spectrum), groups, table.tiles, scratch=rows.scratch_end)
        return [main.after(fill, through="table") if fill else main]

    def _position_sweeps(
        self, rows: Lines, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool
    ) -> list[Sweep]:
        source, target = (self._spectrum(rows) if each else self._state() for each in (from_spectrum, to_spectrum))
        table = self.potential_table().operands(factor)
        return rows.sweeps(source.named("source"), from_spectrum, factor, table, to_spectrum, target)

    def _position_groups(self, rows: Lines, sweeps: list[Sweep]) -> list[Group]:
        return self._grouped(rows, sweeps)

    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]:
        lines, (end, following) = self._spectral_lines(block), self._spectral_tiles(block)
        width, count = lines.batch["vector"], self.lines_in(block)
        tables = self.kinetic_operands(factor, lines.natural(1), {"tile": width, "vector": 1})
        groups = self._grouped(lines, lines.sweeps(end, True, factor, tables, True, end))
        if following:
            groups = with_prefetch(groups, following)
            if not (computed or getattr(factor, "generator", False)):
                tile = tables["table"].strides["tile"]
                groups = with_prefetch(groups, self._stream(tables["table"]._replace(offset=tile), tile))
        main = Pass("spectral", groups, count // (self.lanes * width), scratch=lines.scratch_end)
        return [main.after(self.fill_kinetic(factor.shifted, count, width), through="table") if computed else main]

    def _grouped(self, lines: Lines, sweeps: list[Sweep]) -> list[Group]:
        pays = len(lines.radices) > 2 and tuning.depth_first_pays(lines.scratch_end * self.precision.real_bytes)
        return depth_first(sweeps, lines.first) if pays else [Group(sweeps)]

    def _stream(self, start: Operand, reals: int) -> Stream:
        vector = 2 * self.lanes
        return Stream(start._replace(strides={"tile": start.strides["tile"], "element": vector}), -(-reals // vector))

    @staticmethod
    def _read_by(sweeps: Iterable[Sweep]) -> Iterator[Operand]:
        """The table, or else the fields that it is filled from."""
        moving = {
            name: operand
            for sweep in sweeps
            for name, operand in sweep.operands.items()
            if isinstance(operand.base, str) and operand.base == name and operand.strides.get("tile")
        }
        moving = {name: each for name, each in moving.items() if name not in ("source", "target")}
        return (each for name, each in moving.items() if name != "table" or len(moving) == 1)

    @property
    def _is_large(self) -> bool:
        return tuning.prefetch_pays(self.vector, self.precision.complex_bytes * self.components * self.points)


def _from_component(sweep: Sweep, component: int) -> Sweep:
    def moved(operand: Operand) -> Operand:
        in_scratch = isinstance(operand.base, str) and operand.base == SCRATCH
        return operand._replace(
            offset=operand.offset + component * operand.strides.get("component", 0) * (not in_scratch)
        )

    return sweep.with_operands(moved)


class Folded(Fused):
    """1D. The lanes of the spectral pass take rows that lie equally far apart, since one butterfly gives those."""

    @cached_property
    def line_length(self) -> int:
        return tuning.fold(self.vector, self.points)

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        rows = np.arange(self.line_count).reshape(self.lanes, -1).T.ravel()
        return Modes(along * self.line_count, -rows[None] % self.line_count)

    def _rows(self, components: int) -> Lines:
        width = tuning.tile_width(self.vector, self.line_count, self.line_length, self.components, self.threaded, True)
        return Lines(self.vector, tuning.radices(self.line_count, first=self.lanes), {"vector": width}, components)

    def _state(self) -> End:
        rows = self._rows(self.components)
        return End("packed", Operand("target", self._strides(rows) | rows.digit_reversed(2 * self.line_length)))

    def _spectrum(self, rows: Lines) -> End:
        strides = self._strides(rows) | rows.natural(2 * self.line_length) | {"lane": self._between_lanes}
        return End("blocks", Operand("target", strides))

    def _strides(self, rows: Lines) -> dict[str, int]:
        return c_order({"tile": 0, **rows.batch}, 2 * self.lanes) | {"component": 2 * self.points}

    @property
    def _between_lanes(self) -> int:
        return 2 * self.points // self.lanes

    def _spectral_lines(self, block: Block) -> Lines:
        width = tuning.tile_width(self.vector, self.line_length, self.line_count, self.components, self.threaded)
        return Lines(
            self.vector, tuning.radices(self.line_length, coupled=self.components), {"vector": width}, self.components
        )

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, Stream | None]:
        lines, vector = self._spectral_lines(block), 2 * self.lanes
        tiles = {"tile": 0, **lines.batch}
        slot, lane = np.divmod(np.arange(self.line_length), self.lanes)
        places = slot * vector + np.argsort(packed_order(self.lanes))[lane] * self._between_lanes
        array = Operand("target", c_order(tiles, 2 * self.line_length) | {"component": 2 * self.points})
        twist = Operand(self._twist(), c_order(tiles | lines.digits, vector))
        return End(
            "split", array, Operand(places.astype(np.int64), lines.natural(1)).of_words(self.precision), twist
        ), None

    def _twist(self) -> np.ndarray:
        """exp(−2πi k j / N) for line k and point j, as (vector of lines, point, real or imaginary, lane)."""
        n, length = self.points, self.line_length
        table = self.precision.empty(2 * n)
        view = table.reshape(-1, length, 2, self.lanes)
        # Two short tables of roots give any root in one product.
        coarse, fine = roots(length * np.arange(self.line_count), n, FORWARD), roots(np.arange(length), n, FORWARD)
        k = self.modes().across.reshape(-1, 1, self.lanes)
        for start in range(0, len(view), step := max(1, 4096 // length)):
            high, low = np.divmod(k[start : start + step] * np.arange(length)[:, None], length)
            twist = coarse[high] * fine[low]
            view[start : start + step, :, 0], view[start : start + step, :, 1] = twist.real, twist.imag
        return table


class Banded(Fused):
    """2D and 3D."""

    @cached_method
    def modes(self) -> Modes:
        along = signed(self._spectral_lines(self.whole).digit_reversed_order(), self.line_length)
        across = [signed(-index, n) for index, n in zip(self._column_indices(), self.shape[1:], strict=True)]
        return Modes(along, np.array([each.ravel() for each in np.broadcast_arrays(*across)]))

    def _column_indices(self) -> list[np.ndarray]:
        """Along each of their axes, by vector and lane. The lanes lie equally far apart on the last."""
        return [np.arange(self.shape[-1]).reshape(self.lanes, -1).T]

    def _spectral_lines(self, block: Block) -> Lines:
        radices = tuning.radices(self.shape[0], coupled=self.components)
        return Lines(self.vector, radices, {"vector": self._bands(block).width}, self.components)

    @cached_method
    def _spectral_tiles(self, block: Block) -> tuple[End, Stream | None]:
        end, following = self._bands(block).for_spectral_pass(self._spectral_lines(block))
        return end, following if self._is_large else None

    def _bands(self, block: Block) -> Bands:
        length, rows, is_whole = self.shape[0], self.band_rows, self.local_shape == self.shape
        width = tuning.column_width(
            self.vector, length, block.columns, rows, self.components, self.threaded, self._is_large
        )
        return Bands(
            self.vector,
            block,
            self.components,
            length,
            rows,
            width,
            is_whole and self._is_large and tuning.ROTATE,
            tuning.SPIN * max(1, length // rows // tuning.radices(length, coupled=self.components)[0]),
        )


class Rows(Banded):
    """2D."""

    @cached_property
    def band_rows(self) -> int:
        if self.local_shape != self.shape:  # all ranks must agree
            return self.lanes
        return self.lanes * tuning.band_width(
            self.vector, self.shape[0], self.shape[1], self.components, self.threaded, self._is_large
        )

    def _rows(self, components: int) -> Lines:
        radices = tuning.radices(self.shape[1], first=self.lanes)
        return Lines(self.vector, radices, {"vector": self.band_rows // self.lanes}, components)

    def _state(self) -> End:
        rows = self._rows(1)
        strides = c_order({"tile": 0, **rows.batch, "lane": self.lanes}, 2 * self.shape[1]) | rows.digit_reversed(2)
        return End("rows", Operand("target", strides | {"component": 2 * self.points}))

    def _spectrum(self, rows: Lines) -> End:
        vectors = rows.natural(self.band_rows) | {"vector": self.lanes, "lane": 1}
        return self._bands(self.whole).for_position_pass("blocks", vectors)


class Planes(Banded):
    """3D. A plane's middle axis is transformed into scratch, and its rows are transformed from there and back."""

    def _middle(self, components: int) -> Lines:
        radices = tuning.radices(self.shape[1], last=self.lanes)
        return Lines(self.vector, radices, {"column": self.shape[2] // self.lanes}, components, "middle")

    def _rows(self, components: int) -> Lines:
        """Their lanes are part of the middle axis's last digit."""
        middle = self._middle(components)
        *leading, last = middle.digits.items()
        split = bool(leading) and tuning.depth_first_pays(self._middle(1).scratch_end * self.precision.real_bytes)
        batch = dict(leading[split:]) | {"vector": last[1] // self.lanes}
        radices = tuning.radices(self.shape[2], first=self.lanes)
        return Lines(self.vector, radices, batch, components, start=middle.scratch_end, outer=dict(leading[:split]))

    def _state(self) -> End:
        strides = self._with_lanes(self._middle(1).digit_reversed(2 * self.shape[2])) | self._rows(1).digit_reversed(2)
        return End("rows", Operand("target", strides | {"tile": self.whole.band_stride, "component": 2 * self.points}))

    def _spectrum(self, rows: Lines) -> End:
        strides = self._middle(rows.components).scratch.array.strides
        return End("blocks", Operand(SCRATCH, self._with_lanes(strides) | rows.natural(strides["column"])))

    def _with_lanes(self, strides: Mapping[str, int]) -> dict[str, int]:
        *_, last = self._middle(1).digits
        return {**strides, "lane": strides[last], "vector": self.lanes * strides[last]}

    def _position_sweeps(
        self, rows: Lines, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool
    ) -> list[Sweep]:
        middle = self._middle(rows.components)
        plane = self._bands(self.whole).for_position_pass("split", c_order(self._band_axes, 1))
        before = middle.butterflies(middle.digits, FORWARD, plane.named("source")) if from_spectrum else []
        after = middle.butterflies(middle.digits, INVERSE, plane) if to_spectrum else []
        return before + super()._position_sweeps(rows, from_spectrum, factor, to_spectrum) + after

    def _position_groups(self, rows: Lines, sweeps: list[Sweep]) -> list[Group]:
        return depth_first(sweeps, *rows.outer) if rows.outer else [Group(sweeps)]

    @property
    def _band_axes(self) -> dict[str, int]:
        """The order of a plane's vectors, which is that in which the first butterflies read them."""
        middle = self._middle(1)
        first, *rest = middle.digits.items()
        return {**middle.batch, **dict([*rest, first])}

    def _column_indices(self) -> list[np.ndarray]:
        index = dict(
            zip(
                self._band_axes,
                np.indices(list(self._band_axes.values())).reshape(len(self._band_axes), -1),
                strict=True,
            )
        )
        along_middle = sum(index[digit] * stride for digit, stride in self._middle(1).natural(1).items())
        return [np.asarray(along_middle)[:, None], super()._column_indices()[0][index["column"]]]


BY_DIMENSION = {1: Folded, 2: Rows, 3: Planes}
