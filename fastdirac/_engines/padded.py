"""1D lines of any length on the fused kernels.

A function of T is a cyclic convolution. On a line at least twice as long and zero beyond the grid, it
is still one, with the same values on the grid. Between a forward transform and the next inverse, the
state lies on that longer line, in "room". W's tables are zero beyond the grid, and clear it again.
"""

from collections.abc import Mapping

import numpy as np

from .._compiler.bodies.factors import Convolution, Factor, Identity
from .._compiler.bodies.terms import clear, copy
from .._compiler.sweeps import Group, Operand, Pass, Sweep
from . import tuning
from .engine import Block, PositionFactor, scaled
from .fused import Fused

# A table's rounding errors add up to a drift in probability, so it gets x86's 80 bits. Wider types are emulated.
PRECISE = np.longdouble if np.finfo(np.longdouble).nmant == 63 else np.float64


class Padded(Fused):
    name = "general"

    def __init__(self, shape: tuple[int, ...], rows: int, components: int, threaded: bool, lanes: int) -> None:
        (self.length,) = shape
        longer = tuning.quickest_line(lanes, 2 * self.length - 1)
        super().__init__((longer,), longer, components, threaded, lanes)
        self.room = 2 * components * longer

    def _position(self, inverse: bool, factor: PositionFactor, forward: bool) -> list[Pass]:
        if inverse and forward and not factor.entries:  # no table clears the padding
            return self.position(True, factor, False) + self.position(False, Identity(), True)
        passes = [each.renamed(source="room", target="room") for each in super()._position(inverse, factor, forward)]
        return [self._enter()] * (not inverse) + passes + [self._leave()] * (not forward)

    def _spectral(self, factor: Factor, block: Block) -> list[Pass]:
        return [each.renamed(target="room") for each in super()._spectral(factor, block)]

    def kinetic_operands(self, elements: Mapping[str, int], vectors: Mapping[str, int]) -> dict[str, Operand]:
        entry = Convolution.entries * self.lanes
        return {"table": Operand("table", scaled(elements, entry) | scaled(vectors, entry * self.line_length))}

    def table(self, symbols: np.ndarray) -> np.ndarray:
        """The table for real functions of the grid's wavenumbers: one row for each, in the order of `fftfreq`."""
        weights, n = np.fft.ihfft(symbols.astype(PRECISE)), self.length
        # The weights at −j are the conjugates of those at j, and those at n − j are the same.
        reach = np.concatenate([weights, weights[:, (n - 1) // 2 : 0 : -1].conj()], axis=1)
        longer = (np.fft.hfft(reach, self.points) / self.points).astype(float)
        along, across = self.modes()
        modes = (across.reshape(-1, 1, self.lanes) + along[:, None]) % self.points
        return np.moveaxis(longer[:, modes], 0, 2)

    def _enter(self) -> Pass:
        padding = Operand("room", self._strides(self.points), 2 * self.length)
        loops = {"component": self.components, "point": self.points - self.length}
        return Pass([Group([self._copy("source", "room"), Sweep(clear, (), loops, {"target": padding}, 1)])], 1)

    def _leave(self) -> Pass:
        return Pass([Group([self._copy("room", "target")])], 1)

    def _copy(self, source: str, target: str) -> Sweep:
        operands = {
            end: Operand(name, self._strides(self.points if name == "room" else self.length))
            for end, name in (("source", source), ("target", target))
        }
        return Sweep(copy, (), {"component": self.components, "point": self.length}, operands, 1)

    @staticmethod
    def _strides(points: int) -> dict[str, int]:
        return {"component": 2 * points, "point": 2}
