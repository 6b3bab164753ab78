"""An engine supplies the two passes that make up a T stage, and the layout of their tables.

The *position* pass finishes the inverse transform, applies W and starts the next forward transform.
The *spectral* pass finishes that along the first axis, applies T and starts the inverse. Both work in
place on one array, whose other axes are called its columns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.factors import KINETIC_ENTRY, Convolution, Kinetic, PotentialFactor, Summand, fill_kinetic
from .._compiler.bodies.recurrence import Frequencies
from .._compiler.sweeps import NUMBERS, Operand, Sweep, c_order, scaled
from .._machine import Pass
from . import tuning
from .potential_table import PositionFactor, PotentialTable
from .tuning import Geometry

WORK_STATE = "work_state"  # the passes' name for the array that holds the state between them
SpectralFactor = Kinetic | Convolution
Method = TypeVar("Method", bound=Callable[..., object])


def cached_method(method: Method) -> Method:
    """Cache a method's results in its engine, which outlives any one stepper."""
    return cast(Method, cached_property(lambda engine: cache(partial(method, engine))))


class Block(NamedTuple):
    """The part of the grid that a spectral pass sees: whole first axes, of some columns. Strides count reals."""

    columns: int
    band_stride: int  # see `Engine.band_rows`
    component_stride: int


class Modes(NamedTuple):
    """The signed mode numbers as the spectral pass meets them."""

    along: np.ndarray  # of the first axis, for each element of a line
    across: np.ndarray  # of each other axis, for each line in lane order; in 1D, an offset to `along`


class KineticLayout(NamedTuple):
    """A T table holds, for each vector of lines, one entry in each of its rows."""

    first_use: np.ndarray  # the first element of a line that uses each row
    offsets: np.ndarray  # of each element's row

    @property
    def reals_per_line(self) -> int:
        return len(KINETIC_ENTRY) * len(self.first_use)


class Engine(ABC):
    """An engine builds the position pass and the spectral pass for one `Geometry`."""

    name: str
    work_state = 0  # reals in which it keeps the state between two passes, unless that stays in place
    bundle = 1  # how many members of an ensemble that work state holds

    def __init__(self, geometry: Geometry) -> None:
        self.shape, rows, self.components, self.threaded, self.vector = self.geometry = geometry
        self.lanes, self.precision = self.vector
        self.local_shape = (rows, *self.shape[1:])
        self.points = math.prod(self.local_shape)
        self.columns = self.points // rows

    @property
    def band_rows(self) -> int:
        """The number of rows that lie together between two passes.

        In such a *band*, each vector of columns is in one piece.
        """
        return 1

    @property
    def holds_whole_grid(self) -> bool:
        """True if this process holds the whole grid, and False if it is one of several MPI ranks."""
        return self.local_shape == self.shape

    @property
    def table_points(self) -> int:
        """The number of points in a W table, which holds some of a ragged grid's points twice."""
        table = self.potential_table()
        return table.tiles * math.prod(table.axes.values()) * self.lanes

    @property
    def tables_pay(self) -> bool:
        """True if static factors are best read from tables, and False if they too are best computed in the passes."""
        return True

    @property
    def whole(self) -> Block:
        """The block that holds all the columns of this process."""
        return Block(self.columns, 2 * self.columns * self.band_rows, 2 * self.points)

    @cached_method
    def position(
        self,
        from_spectrum: bool,
        factor: PositionFactor,
        to_spectrum: bool,
        summands: tuple[Summand, ...] = (),
        flows: tuple[Flow, ...] = (),
    ) -> list[Pass]:
        """Return the passes that apply a factor, with its "table", from "source" to "target", which may be the same.

        They follow a spectral pass if `from_spectrum`, and precede one if `to_spectrum`. Otherwise that end is
        an ordinary state. Given the `summands` of the fields, they compute the factor, and a table is only work space.
        The `flows` of any cubic terms come before the factor, and need the source to be the target.
        """
        fill = self.fill_potential(factor, summands) if summands and isinstance(factor, PotentialFactor) else None
        return self._position(from_spectrum, factor, to_spectrum, fill, flows)

    @cached_method
    def spectral(self, factor: SpectralFactor, block: Block, computed: bool = False) -> list[Pass]:
        """Return the passes that apply a factor in Fourier space, in place on "target".

        If the factor is `computed`, a table is only work space.
        """
        return self._spectral(factor, block, computed)

    @abstractmethod
    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None, flows: tuple[Flow, ...]
    ) -> list[Pass]: ...

    @abstractmethod
    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]: ...

    @abstractmethod
    def modes(self) -> Modes: ...

    @abstractmethod
    def potential_table(self) -> PotentialTable: ...

    @cached_method
    def fill_potential(self, factor: PotentialFactor | Frequencies, summands: tuple[Summand, ...]) -> Pass:
        return self.potential_table().fill(factor, summands)

    @cached_method
    def fill_kinetic(self, shifted: int, lines: int, width: int = 1) -> Pass:
        """Return the pass that fills a T table for so many `lines`, in tiles of `width` vectors of lines."""
        rows = len(self.kinetic_layout(shifted).first_use)
        at_once = math.gcd(rows, tuning.ENTRIES_AT_ONCE)
        loops, entry = {"vector": width, "block": rows // at_once}, len(KINETIC_ENTRY) * self.lanes
        operands = {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along_by_row", {"block": at_once}).of_words(self.precision),
            "across": self._across({"tile": width, "vector": 1}),
            "table": Operand("table", c_order({"tile": 0, **loops, "element": at_once}, entry)),
        }
        sweep = Sweep(
            fill_kinetic,
            {"dimensions": len(self.shape), "shifted": shifted, "at_once": at_once},
            loops,
            operands,
            self.vector,
        )
        return Pass("T table", [sweep], lines // (width * self.lanes), max(1, 256 // rows), shared_sweeps=1)

    @property
    def line_count(self) -> int:
        """The number of lines that the spectral pass takes, over all ranks. They fill whole vectors."""
        return math.prod(self.shape) // self.line_length

    @property
    def line_length(self) -> int:
        return self.shape[0]

    def lines_in(self, block: Block) -> int:
        return block.columns if len(self.shape) > 1 else self.line_count

    @cached_method
    def kinetic_layout(self, shifted: int) -> KineticLayout:
        """Return the layout of a T table.

        The modes k and −k share a row, except if A shifts them, or in 1D, where a line holds only part of each k.
        """
        along, mirrored = self.modes().along, len(self.shape) > 1 and not shifted
        _, first, row = np.unique(abs(along) if mirrored else along, return_index=True, return_inverse=True)
        offsets = np.argsort(np.argsort(first))[row] * len(KINETIC_ENTRY) * self.lanes  # rows lie in order of use
        spare = -len(first) % tuning.ENTRIES_AT_ONCE * (len(first) > tuning.ENTRIES_AT_ONCE)
        return KineticLayout(np.pad(np.sort(first), (0, spare)), offsets.astype(np.int64))

    def kinetic_operands(
        self, factor: SpectralFactor, elements: Mapping[str, int], vectors: Mapping[str, int]
    ) -> dict[str, Operand]:
        """Return the operands that `Kinetic` reads.

        `elements` holds the strides of an element's index, and `vectors` those of the index of its vector of lines.
        """
        is_tilted = isinstance(factor, Kinetic) and factor.tilted
        return {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along", elements).of_words(self.precision),
            "rows": Operand("rows", elements).of_words(self.precision),
            "across": self._across(vectors),
            "table": Operand("table", scaled(vectors, self.lanes * self.kinetic_layout(factor.shifted).reals_per_line)),
        } | ({"tilt along": Operand("tilt_along", scaled(elements, 2))} if is_tilted else {})

    def _across(self, vectors: Mapping[str, int]) -> Operand:
        return Operand("across", scaled(vectors, self.lanes) | {"component": self.line_count}).of_words(self.precision)


def position_name(from_spectrum: bool, to_spectrum: bool) -> str:
    """Return the name that a position pass has in a listing."""
    return "position" + ", from a state" * (not from_spectrum) + ", to a state" * (not to_spectrum)


def signed(index: np.ndarray, n: int) -> np.ndarray:
    """Return the signed mode numbers of these indices, as `fftfreq` has them."""
    return (index + n // 2) % n - n // 2
