"""This module lays out, for the position pass, a table of values that vary along one axis of the grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._compiler.cursor import packed_order
from .._compiler.sweeps import c_order
from .._precision import Vector


@dataclass(frozen=True)
class AxisTable:
    """A table with an entry for each turn of the `loops` that move along one axis. It is far smaller than the grid."""

    vector: Vector
    loops: Mapping[str, int]
    point_strides: Mapping[str, int]  # of those loops, as in `PotentialTable.field_strides`
    stride: int  # of the axis, in points
    length: int

    @classmethod
    def of(
        cls, vector: Vector, loops: Mapping[str, int], strides: Mapping[str, int], shape: tuple[int, ...], axis: int
    ) -> "AxisTable":
        """Return the table for one `axis` of the grid, keeping only those `loops` that move along it."""
        stride, length = math.prod(shape[axis + 1 :]), shape[axis]
        moving = {
            name: count
            for name, count in {**loops, "lane": vector.lanes}.items()
            if strides.get(name, 1) % (stride * length) and stride % (strides.get(name, 1) * count)
        }
        return cls(vector, moving, strides, stride, length)

    @property
    def in_lanes(self) -> bool:
        """True if each value is a vector, and False if it is one number for all lanes."""
        return "lane" in self.loops

    def strides(self, entry: int) -> dict[str, int]:
        """Return the table's strides, if each entry holds `entry` values."""
        return c_order(self._outer_loops, entry * self.loops.get("lane", 1))

    def filled(self, lines: np.ndarray) -> np.ndarray:
        """Return the table's contents, from one row of `lines` for each value of an entry.

        Beyond the end of the rows, the values are 0.
        """
        lanes, points = np.arange(self.loops.get("lane", 1)), np.zeros((), int)
        for name, count in self._outer_loops.items():
            points = np.add.outer(points, self.point_strides[name] * np.arange(count))
        if self.in_lanes:
            lanes = (
                lanes * self.point_strides["lane"]
                if "lane" in self.point_strides
                else np.array(packed_order(len(lanes)))
            )
        lines = np.pad(lines, [(0, 0), (0, self.length - lines.shape[1])])
        values = lines[:, np.add.outer(points.ravel(), lanes) // self.stride % self.length]
        return np.ascontiguousarray(values.swapaxes(0, 1), self.vector.precision.real).ravel()

    @property
    def _outer_loops(self) -> dict[str, int]:
        return {name: count for name, count in self.loops.items() if name != "lane"}
