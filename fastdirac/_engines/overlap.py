"""This module fills whole vectors with any number of lines, by taking a few lines twice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._compiler.sweeps import START, Operand
from .._precision import Vector


@dataclass(frozen=True)
class Overlap:
    """An overlap cuts so many `lines` into tiles of `width` whole vectors.

    The second vector starts early enough for a later one to end on the last line, and any spare vectors repeat that
    one. So no lane is masked and no tile is special. The copies of a line lie in one tile, which is read whole before
    any of it is written, and they get the same result.
    """

    vector: Vector
    lines: int
    width: int

    def __post_init__(self) -> None:
        assert self.lines >= self.vector.lanes and (self.width > 1 or self.lines % self.vector.lanes == 0)

    @property
    def tiles(self) -> int:
        return -(-self.lines // (self.width * self.vector.lanes))

    @property
    def repeats(self) -> bool:
        """True if any line is taken twice."""
        return self.line_in_lane.size > self.lines

    @cached_property
    def line_in_lane(self) -> np.ndarray:
        """The index of each line that is taken, by tile, vector and place in the vector."""
        lanes = self.vector.lanes
        starts = np.arange(self.tiles * self.width) * lanes - -self.lines % lanes
        return np.add.outer(starts.clip(0, self.lines - lanes).reshape(self.tiles, self.width), np.arange(lanes))

    @cached_property
    def is_first_copy(self) -> np.ndarray:
        """An array like `line_in_lane`, which is True once for each line."""
        _, first = np.unique(self.line_in_lane, return_index=True)
        return np.isin(np.arange(self.line_in_lane.size), first).reshape(self.line_in_lane.shape)

    @cached_property
    def setbacks(self) -> np.ndarray:
        """The number of lines by which each vector of each tile starts earlier than it would without any overlap."""
        starts = self.line_in_lane[..., 0]
        return np.arange(starts.size).reshape(starts.shape) * self.vector.lanes - starts

    def by_vector(self, stride: int) -> dict[str, int]:
        """Return the strides of a table with an entry for each vector. That of a single tile serves every tile."""
        return {"tile": self.width * stride * (self.tiles > 1), "vector": stride}

    def operands(self, name: str, array: Operand) -> dict[str, Operand]:
        """Return the operands with which the loop "vector" finds its lines in the array, through a table of starts."""
        lanes = self.vector.lanes
        starts = (np.arange(self.width, dtype=np.int64) * lanes - self.setbacks) * (array.strides["vector"] // lanes)
        return {
            name: array._replace(strides={**array.strides, "vector": 0}),
            name + START: Operand(starts.ravel(), self.by_vector(1)).of_words(self.vector.precision),
        }
