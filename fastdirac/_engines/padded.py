"""This engine runs 1D lines of any length on the fused kernels.

A function of T is a cyclic convolution. On a line at least twice as long and zero beyond the grid, it
is still one, with the same values on the grid. Between a forward transform and the next inverse, the
state lies on that longer line, as the work state. W's tables are zero beyond the grid, and clear it again.
"""

from collections.abc import Mapping

import numpy as np

from .._compiler.bodies.cubic import Flow
from .._compiler.bodies.factors import CONVOLUTION_ENTRY, Identity
from .._compiler.bodies.pointwise import clear, copy
from .._compiler.sweeps import Operand, Sweep, scaled
from .._machine import Pass
from .._precision import Vector
from . import tuning
from .engine import WORK_STATE, Block, SpectralFactor
from .folded import Folded
from .potential_table import PositionFactor
from .tuning import Geometry

# A table's rounding errors add up to a drift in probability, so it gets x86's 80 bits. Wider types are emulated.
PRECISE = np.longdouble if np.finfo(np.longdouble).nmant == 63 else np.float64


class Padded(Folded):
    name = "general"

    def __init__(self, geometry: Geometry) -> None:
        (self.length,) = geometry.shape
        longer = tuning.quickest_line(geometry.vector, 2 * self.length - 1)
        super().__init__(geometry._replace(shape=(longer,), rows=longer))
        self.work_state = 2 * self.components * longer

    def _position(
        self, from_spectrum: bool, factor: PositionFactor, to_spectrum: bool, fill: Pass | None, flows: tuple[Flow, ...]
    ) -> list[Pass]:
        if from_spectrum and to_spectrum and not factor.entry:  # no table clears the padding
            return self.position(True, factor, False) + self.position(False, Identity(), True)
        fused = super()._position(from_spectrum, factor, to_spectrum, fill, flows)
        passes = [each.renamed(source=WORK_STATE, target=WORK_STATE) for each in fused]
        return [self._pad()] * (not from_spectrum) + passes + [self._unpad()] * (not to_spectrum)

    def _spectral(self, factor: SpectralFactor, block: Block, computed: bool) -> list[Pass]:
        return [each.renamed(target=WORK_STATE) for each in super()._spectral(factor, block, computed)]

    def kinetic_operands(
        self, factor: SpectralFactor, elements: Mapping[str, int], vectors: Mapping[str, int]
    ) -> dict[str, Operand]:
        entry = len(CONVOLUTION_ENTRY) * self.lanes
        return {"table": Operand("table", scaled(elements, entry) | scaled(vectors, entry * self.line_length))}

    def table(self, symbols: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the table of `Convolution`, from its entries at the grid's wavenumbers in the order of `fftfreq`."""
        weights, n = np.fft.ihfft(np.array([symbols[name] for name in CONVOLUTION_ENTRY], PRECISE)), self.length
        # The weights at −j are the conjugates of those at j, and those at n − j are the same.
        reach = np.concatenate([weights, weights[:, (n - 1) // 2 : 0 : -1].conj()], axis=1)
        longer = (np.fft.hfft(reach, self.points) / self.points).astype(self.precision.real)
        along, across = self.modes()
        modes = (across.reshape(-1, 1, self.lanes) + along[:, None]) % self.points
        entries, table = np.moveaxis(longer[:, modes], 0, 2), self.precision.empty(longer.size)
        table.reshape(entries.shape)[:] = entries
        return table

    def _pad(self) -> Pass:
        padding = Operand(WORK_STATE, _strides(self.points), 2 * self.length)
        loops = {"component": self.components, "point": self.points - self.length}
        zeros = Sweep(clear, {}, loops, {"target": padding}, Vector(1, self.precision))
        return Pass("pad", [self._copy("source", WORK_STATE), zeros], 1)

    def _unpad(self) -> Pass:
        return Pass("unpad", [self._copy(WORK_STATE, "target")], 1)

    def _copy(self, source: str, target: str) -> Sweep:
        operands = {
            end: Operand(name, _strides(self.points if name == WORK_STATE else self.length))
            for end, name in (("source", source), ("target", target))
        }
        loops = {"component": self.components, "point": self.length}
        return Sweep(copy, {}, loops, operands, Vector(1, self.precision))


def _strides(points: int) -> dict[str, int]:
    return {"component": 2 * points, "point": 2, "element": 1}
