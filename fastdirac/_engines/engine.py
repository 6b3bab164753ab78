"""What an engine is: the two passes that make up a T stage, and the layout of their tables.

The *position* pass finishes the inverse transform, applies W and starts the next forward transform.
The *spectral* pass finishes that along the first axis, applies T and starts the inverse. Both work in
place on an ordinary complex array, whose other axes are called its columns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._compiler.bodies.factors import (
    KINETIC_ENTRY,
    Convolution,
    Identity,
    Kinetic,
    Potential,
    fill_kinetic,
    fill_potential,
)
from .._compiler.cursor import Access, packed_order
from .._compiler.sweeps import NUMBERS, Group, Operand, Sweep, c_order
from .._machine.passes import Pass
from .._precision import Vector

PositionFactor = Potential | Identity
SpectralFactor = Kinetic | Convolution
Method = TypeVar("Method", bound=Callable[..., object])


def cached_method(method: Method) -> Method:
    """Its results are kept in the engine, which outlives any one stepper."""
    return cast(Method, cached_property(lambda engine: cache(partial(method, engine))))


class Geometry(NamedTuple):
    """All that an engine depends on."""

    shape: tuple[int, ...]  # of the whole grid
    rows: int  # of its first axis, on this process
    components: int
    threaded: bool
    vector: Vector


class Block(NamedTuple):
    """The part of the grid that a spectral pass sees: whole first axes, of some columns. Strides count reals."""

    columns: int
    row_stride: int
    component_stride: int


class Modes(NamedTuple):
    """The signed mode numbers as the spectral pass meets them."""

    along: np.ndarray  # of the first axis, for each element of a line
    across: np.ndarray  # of each other axis, for each line in lane order; in 1D, an offset to `along`


class PotentialLayout(NamedTuple):
    """The order in which the position pass meets the points, which is that of a W table."""

    counts: dict[str, int]  # the table's axes
    field_strides: dict[str, int]  # of a field along them
    access: Access


class KineticLayout(NamedTuple):
    """A T table holds, for each vector of lines, one entry in each of its rows."""

    first_use: np.ndarray  # the first element of a line that uses each row
    offsets: np.ndarray  # of each element's row

    @property
    def reals_per_line(self) -> int:
        return len(KINETIC_ENTRY) * len(self.first_use)


class Engine(ABC):
    name: str
    padded_state = 0  # reals of work space, which its passes know by that name

    def __init__(self, geometry: Geometry) -> None:
        self.shape, rows, self.components, self.threaded, self.vector = geometry
        self.lanes, self.precision = self.vector
        self.local_shape = (rows, *self.shape[1:])
        self.points = math.prod(self.local_shape)
        self.whole = Block(self.points // rows, 2 * self.points // rows, 2 * self.points)

    @cached_method
    def position(self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool) -> list[Pass]:
        """From "source" to "target", which may be the same, with the factor's "table".

        It follows a spectral pass if `from_spectrum`, and precedes one if `to_spectrum`. Otherwise that end is
        an ordinary state.
        """
        return self._position(from_spectrum, factor, to_spectrum)

    @cached_method
    def spectral(self, factor: SpectralFactor, block: Block) -> list[Pass]:
        """In place on "target"."""
        return self._spectral(factor, block)

    @cached_method
    def refilled_position(
        self, from_spectrum: bool, factor: Potential, to_spectrum: bool, fields: tuple[str, ...]
    ) -> list[Pass]:
        """As `position`, but it computes its factor from the `fields`. It may need the "table" as work space."""
        return self._refilled(self.fill_potential(factor, fields), self.position(from_spectrum, factor, to_spectrum))

    @cached_method
    def refilled_spectral(self, factor: Kinetic, block: Block) -> list[Pass]:
        """The same for `spectral`."""
        passes, lines = self.spectral(factor, block), self.lines_in(block)
        tiles = next(each.tiles for each in passes if "table" in each.parameters)
        return self._refilled(self.fill_kinetic(factor.shifted, lines, lines // (tiles * self.lanes)), passes)

    def _refilled(self, fill: Pass, passes: list[Pass]) -> list[Pass]:
        return [fill, *passes]

    @abstractmethod
    def _position(self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool) -> list[Pass]: ...

    @abstractmethod
    def _spectral(self, factor: SpectralFactor, block: Block) -> list[Pass]: ...

    @abstractmethod
    def modes(self) -> Modes: ...

    @abstractmethod
    def potential_layout(self) -> PotentialLayout: ...

    @cached_method
    def fill_potential(self, factor: Potential, fields: tuple[str, ...]) -> Pass:
        counts, strides, access = self.potential_layout()
        operands = {name: Operand(name, strides) for name in fields}
        operands |= {NUMBERS: Operand(NUMBERS)} | self.potential_operands(factor)
        loops = {axis: count for axis, count in counts.items() if axis not in ("tile", "repeat")}
        sweep = Sweep(fill_potential, {"couplings": factor.couplings, "access": access}, loops, operands, self.vector)
        batch = max(1, 1024 // (self.points // counts["tile"]))
        return Pass("W table", [Group([sweep], counts.get("repeat", 1))], counts["tile"], batch)

    @cached_method
    def fill_kinetic(self, shifted: bool, lines: int, width: int = 1) -> Pass:
        """In tiles of `width` vectors of lines."""
        loops = {"vector": width, "row": len(self.kinetic_layout(shifted).first_use)}
        across = {"tile": width * self.lanes, "vector": self.lanes, "component": self.line_count}
        operands = {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along_by_row", {"row": 1}),
            "across": Operand("across", across),
            "table": Operand("table", c_order({"tile": 0, **loops}, len(KINETIC_ENTRY) * self.lanes)),
        }
        sweep = Sweep(fill_kinetic, {"dimensions": len(self.shape), "shifted": shifted}, loops, operands, self.vector)
        return Pass("T table", [Group([sweep])], lines // (width * self.lanes), max(1, 256 // loops["row"]))

    @property
    def line_count(self) -> int:
        """How many lines the spectral pass has, over all ranks."""
        return math.prod(self.shape) // self.line_length

    @property
    def line_length(self) -> int:
        return self.shape[0]

    def lines_in(self, block: Block) -> int:
        return block.columns if len(self.shape) > 1 else self.line_count

    @cached_method
    def kinetic_layout(self, shifted: bool) -> KineticLayout:
        """k and −k share a row, unless A shifts them, or in 1D, where a line holds only part of each k."""
        along, mirrored = self.modes().along, len(self.shape) > 1 and not shifted
        _, first, row = np.unique(abs(along) if mirrored else along, return_index=True, return_inverse=True)
        offsets = np.argsort(np.argsort(first))[row] * len(KINETIC_ENTRY) * self.lanes  # rows lie in order of use
        return KineticLayout(np.sort(first), offsets.astype(self.precision.integer))

    def potential_operands(self, factor: PositionFactor) -> dict[str, Operand]:
        """The factor's table, if it has one."""
        strides = c_order(self.potential_layout().counts, len(factor.entry) * self.lanes)
        return {"table": Operand("table", strides)} if factor.entry else {}

    def kinetic_operands(
        self, factor: SpectralFactor, elements: Mapping[str, int], vectors: Mapping[str, int]
    ) -> dict[str, Operand]:
        """What `Kinetic` reads, given the strides of the element's index and of the index of its vector of lines."""
        return {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along", elements),
            "rows": Operand("rows", elements),
            "across": Operand("across", scaled(vectors, self.lanes) | {"component": self.line_count}),
            "table": Operand("table", scaled(vectors, self.lanes * self.kinetic_layout(factor.shifted).reals_per_line)),
        }


def position_name(from_spectrum: bool, to_spectrum: bool) -> str:
    """For the listing."""
    return "position" + ", from a state" * (not from_spectrum) + ", to a state" * (not to_spectrum)


def signed(index: np.ndarray, n: int) -> np.ndarray:
    """Mode numbers as `fftfreq` has them."""
    return (index + n // 2) % n - n // 2


def by_column(axes: list[np.ndarray], lanes: int) -> np.ndarray:
    """Each axis's mode number for every column, in the lane order of packed loads."""
    columns = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1, lanes)
    return columns[..., packed_order(lanes)].reshape(len(axes), -1)


def scaled(strides: Mapping[str, int], factor: int) -> dict[str, int]:
    return {axis: stride * factor for axis, stride in strides.items()}
