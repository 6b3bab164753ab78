"""A program that measures a state in one visit. The energy takes three more, for Tψ."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from .._compiler.bodies.pointwise import COORDINATES, SPINS, TOTALS, EnergyNumbers, moments
from .._compiler.bodies.scales import SCALES
from .._compiler.sweeps import NUMBERS, Operand, Sweep, c_order, scaled
from .._engines import Engine
from .._machine import Assembler, Buffer, Call, Pass, Place, Status
from .._model import Model, require_probability
from .._precision import doubles
from .builder import THREADED_WORK, Draft
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .sampling import Sampler, on_grid
from .stencils import around

FEWEST_TILES = 16


class Meter:
    """A program for the probability, those of "position", "spin" and "energy" that are `wanted`, and each region's.

    Each tile has totals of its own, so the threads do not change a bit of the result.
    """

    def __init__(
        self, model: Model, engine: Engine, threads: int, wanted: Collection[str], regions: Mapping[str, np.ndarray]
    ) -> None:
        self._model, self._engine, grid = model.with_all_A_in_potential(), engine, model.grid
        self._parts = {"position": COORDINATES[: grid.ndim], "spin": SPINS, "energy": ("energy",)}
        self._parts = {name: parts for name, parts in self._parts.items() if name in wanted}
        self._regions = {name: f"region {i}" for i, name in enumerate(regions)}
        self._names = ("density", *(part for parts in self._parts.values() for part in parts), *self._regions.values())

        code = Draft.begin("measurement", model, 0.0, engine, threads).code
        places: dict[str, Place] = dict(zip(COORDINATES, map(doubles, grid.coords), strict=False))
        places |= {self._regions[name]: doubles(on_grid(grid, mask, engine.points)) for name, mask in regions.items()}
        if "energy" in wanted:
            places |= self._with_free_part(code)
        described = self._pass(places)
        self._totals = np.zeros((described.tiles, len(self._names), described.sweeps[0].vector.lanes))
        code.run([described], psi=code.psi, totals=self._totals, **places)
        self._program = code.link(threaded_steps=math.prod(model.state_shape) < 2 * THREADED_WORK)

    def measure(self, psi: np.ndarray, t: float) -> tuple[dict[str, float | np.ndarray], dict[str, float]]:
        """Return the quantities, and the probability in each region."""
        self._totals[:] = 0
        if Call(self._program, psi, 0, (t, t)).run() != Status.OK:
            raise MemoryError("A Fourier transform ran out of memory while the energy was measured.")
        integrals = self._model.ranks.sum(self._totals.sum(axis=(0, 2))) * self._model.grid.cell_volume
        total = dict(zip(self._names, integrals.tolist(), strict=True))
        values: dict[str, float | np.ndarray] = {"probability": total["density"]}
        for name, parts in self._parts.items():
            sums = np.array([total[part] for part in parts])
            values[name] = sums.item() if name == "energy" else sums / require_probability(total["density"])
        return values, {name: total[operand] for name, operand in self._regions.items()}

    def _with_free_part(self, code: Assembler) -> dict[str, Place]:
        """Emit Tψ, and return the places of all that the energy reads."""
        model, engine, product = self._model, self._engine, Buffer("Tψ", code.psi.size, in_frame=True)
        sampler = Sampler(model, 0.0, code, engine.points, lag=0, on_the_grid=True)
        sampler.sample()
        kinetic_stages(engine, sampler, code).apply(code.psi, product, around(0))
        fields = PotentialStages(engine, sampler, code).fields(0)
        fields.pop("absorption", None)
        numbers = doubles(EnergyNumbers(model.delta, **model.cubic))
        return fields | {"Tpsi": product, NUMBERS: numbers, SCALES: code.always[SCALES]}

    def _pass(self, places: Mapping[str, Place]) -> Pass:
        shape, (widest, precision) = self._model.grid.local_shape, self._engine.vector
        lanes, axes = math.gcd(widest, shape[-1]), COORDINATES[: len(shape)]
        loops = dict(zip(axes, (*shape[:-1], shape[-1] // lanes), strict=True))
        rows = loops[axes[0]]
        tiles = next(count for count in range(min(rows, FEWEST_TILES), rows + 1) if rows % count == 0)
        loops[axes[0]] = rows // tiles
        field = c_order({"tile": tiles, **loops}, lanes)

        def operand(name: str) -> Operand:
            if name in ("psi", "Tpsi"):
                return Operand(name, scaled(field, 2) | {"component": 2 * math.prod(shape)})
            step = lanes if name == axes[-1] else 1
            own = {name: step, "tile": step * loops[name] * (name == axes[0])} if name in axes else field
            strides = {TOTALS: {"tile": len(self._names) * lanes}, NUMBERS: {}, SCALES: {}}.get(name, own)
            return Operand(name, strides).of_words(precision)

        used = [name for name in places if name not in COORDINATES or name in self._names]
        operands = {name: operand(name) for name in ("psi", TOTALS, *used)}
        options = {"components": self._model.components, "names": self._names, "last_axis": axes[-1]}
        options["cubic"] = tuple(self._model.cubic) if "energy" in self._names else ()
        sweep = Sweep(moments, options, loops, operands, self._engine.vector._replace(lanes=lanes))
        return Pass("moments", [sweep], tiles, batch=max(1, tiles // FEWEST_TILES))
