"""What an engine is: the two passes that make up a T stage, and the layout of their tables.

The *position* pass finishes the inverse transform, applies W and starts the next forward transform.
The *spectral* pass finishes that along the first axis, applies T and starts the inverse. Both work in
place on an ordinary complex array, whose other axes are called its columns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._compiler.bodies.factors import Factor, Identity, Potential, fill_kinetic, fill_potential
from .._compiler.cursor import Access, packed_order
from .._compiler.sweeps import NUMBERS, Group, Operand, Pass, Sweep, c_order

PositionFactor = Potential | Identity


def remembered(method: Callable[..., Any]) -> Any:
    """Cache a method's results in its engine, which outlives any one stepper."""
    return cached_property(lambda engine: cache(partial(method, engine)))


class Block(NamedTuple):
    """The part of the grid that a spectral pass sees: whole first axes, of some columns. Strides in doubles."""

    columns: int
    row_stride: int
    component_stride: int


class Modes(NamedTuple):
    """The signed mode numbers as the spectral pass meets them."""

    along: np.ndarray  # of the first axis, for each element of a line
    across: np.ndarray  # of each other axis, for each line in lane order; in 1D, an offset to `along`


class Engine(ABC):
    name: str
    room = 0  # doubles of work space, which its passes call "room"

    def __init__(self, shape: tuple[int, ...], rows: int, components: int, threaded: bool, lanes: int) -> None:
        self.shape, self.components, self.threaded, self.lanes = shape, components, threaded, lanes
        self.local_shape = (rows, *shape[1:])
        self.points = math.prod(self.local_shape)
        self.whole = Block(self.points // rows, 2 * self.points // rows, 2 * self.points)

    @remembered
    def position(self, inverse: bool, factor: PositionFactor, forward: bool) -> list[Pass]:
        """From "source" to "target", which may be the same, with the factor's "table"."""
        return self._position(inverse, factor, forward)

    @remembered
    def spectral(self, factor: Factor, block: Block) -> list[Pass]:
        """In place on "target"."""
        return self._spectral(factor, block)

    @abstractmethod
    def _position(self, inverse: bool, factor: PositionFactor, forward: bool) -> list[Pass]: ...

    @abstractmethod
    def _spectral(self, factor: Factor, block: Block) -> list[Pass]: ...

    @abstractmethod
    def modes(self) -> Modes: ...

    @abstractmethod
    def potential_layout(self) -> tuple[dict[str, int], dict[str, int], Access]:
        """The axes of a W table with their counts, the strides of a field along them, and its access."""

    @remembered
    def fill_potential(self, factor: Potential, fields: Iterable[str]) -> Pass:
        counts, strides, access = self.potential_layout()
        operands = {name: Operand(name, strides) for name in fields}
        operands |= {NUMBERS: Operand(NUMBERS)} | self.potential_operands(factor)
        loops = {axis: count for axis, count in counts.items() if axis not in ("tile", "repeat")}
        sweep = Sweep(fill_potential, (factor.couplings, access), loops, operands, self.lanes)
        tile_points = self.points // counts["tile"]
        return Pass([Group([sweep], counts.get("repeat", 1))], counts["tile"], max(1, 1024 // tile_points))

    @remembered
    def fill_kinetic(self, lines: int) -> Pass:
        """A T table holds, for each vector of lines, a pair of vectors (cos, sinc) in each row."""
        rows = self.table_rows
        operands = {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along", {"row": 1}),
            "across": Operand("across", {"tile": self.lanes, "component": self.line_count}),
            "table": Operand("table", c_order({"tile": 0, "row": rows}, 2 * self.lanes)),
        }
        sweep = Sweep(fill_kinetic, (len(self.shape),), {"row": rows}, operands, self.lanes)
        return Pass([Group([sweep])], lines // self.lanes, max(1, 256 // rows))

    @property
    def line_count(self) -> int:
        """How many lines the spectral pass has, over all ranks."""
        return math.prod(self.shape) // self.line_length

    @property
    def line_length(self) -> int:
        return self.shape[0]

    @property
    def table_rows(self) -> int:
        """k and −k share a row, except in 1D, where a line holds only part of each k."""
        return self.line_length // 2 + 1 if len(self.shape) > 1 else self.line_length

    @remembered
    def folding(self) -> tuple[np.ndarray, np.ndarray]:
        """The first element of a line that uses each row, and the row of each element, in order of use."""
        along = self.modes().along
        _, first, row = np.unique(abs(along) if len(self.shape) > 1 else along, return_index=True, return_inverse=True)
        return np.sort(first), np.argsort(np.argsort(first))[row]

    def potential_operands(self, factor: PositionFactor) -> dict[str, Operand]:
        """The factor's table, if it has one."""
        counts, _, _ = self.potential_layout()
        return {"table": Operand("table", c_order(counts, factor.entries * self.lanes))} if factor.entries else {}

    def kinetic_operands(self, elements: Mapping[str, int], vectors: Mapping[str, int]) -> dict[str, Operand]:
        """What `Kinetic` reads, given the strides of the element's index and of the index of its vector of lines."""
        return {
            NUMBERS: Operand(NUMBERS),
            "along": Operand("along", elements),
            "rows": Operand("rows", elements),
            "across": Operand("across", scaled(vectors, self.lanes) | {"component": self.line_count}),
            "table": Operand("table", scaled(vectors, 2 * self.lanes * self.table_rows)),
        }


def signed(index: np.ndarray, n: int) -> np.ndarray:
    """Mode numbers as `fftfreq` has them."""
    return (index + n // 2) % n - n // 2


def by_column(axes: list[np.ndarray], lanes: int) -> np.ndarray:
    """Each axis's mode number for every column, in the lane order of packed loads."""
    columns = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1, lanes)
    return columns[..., packed_order(lanes)].reshape(len(axes), -1)


def scaled(strides: Mapping[str, int], factor: int) -> dict[str, int]:
    return {axis: stride * factor for axis, stride in strides.items()}
