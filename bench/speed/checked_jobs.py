"""Jobs of the kinds that users bring, on which the cost and the verdicts of `solve`'s checks are measured."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fastdirac as fd
from examples.solitons import COUPLING, soler_wave
from fastdirac import problems

F = fd.fields
AU: Any = fd.units.atomic()
GRAPHENE: Any = fd.units.graphene()


class Job(NamedTuple):
    eq: fd.Dirac
    psi0: np.ndarray
    t: float
    dt: float  # as a careful user would choose it
    scheme: str = "S4c"
    until: Callable[[np.ndarray, float], bool] | None = None
    dtype: Any = np.complex128


def _packet(eq: fd.Dirac, center: Any, momentum: Any, width: float, *rest: Any) -> Job:
    return Job(eq, fd.wave_packet(eq, center, momentum, width), *rest)


def _drained(eq: fd.Dirac) -> Callable[[np.ndarray, float], bool]:
    return lambda psi, t: bool(eq.probability(psi) < 2e-3)


def _well(*x: np.ndarray) -> Any:
    return -1 / np.sqrt(sum(each**2 for each in x) + 2)


def klein_step() -> Job:
    grid = fd.Grid((-400, 400), 8192)
    return _packet(fd.Dirac(grid, F.step(grid, 5, 0.5)), -150, 2, 6, 360, 0.05)


def klein_barrier() -> Job:
    grid = fd.Grid([(-128, 128), (-64, 64)], 512)
    eq = fd.Dirac(grid, F.barrier(grid, 2.4, 20, 1), nu=0, absorber=fd.Absorber(30, axes=(0,)))
    return _packet(eq, (-50, 0), (1.15, 0.3), 8, 400, 0.2, "S2", _drained(eq), np.complex64)


def junction() -> Job:
    grid = fd.Grid([(-240, 240), (-160, 160)], (384, 96))
    cone: Any = {"velocity": (1, 0.8), "tilt": (0.1, 0.3)} | GRAPHENE
    eq = fd.Dirac(grid, F.step(grid, 0.4, 2.5), absorber=fd.Absorber(64, axes=(0,)), **cone)
    angles = np.radians(np.linspace(0, 35, 8))
    packets = [fd.packet_at_energy(eq, (-88, 0), 0.2, (np.cos(a), np.sin(a)), (18, 26)) for a in angles]
    return Job(eq, eq.state(packets), 600, 1.5, "S4e", _drained(eq))


def resonator() -> Job:
    grid = fd.Grid((-1000, 1000), 4096)
    V = F.barrier(grid, 0.15, 10, 2, at=-60) + F.barrier(grid, 0.15, 10, 2, at=60)
    gapped: Any = fd.units.graphene(gap=0.2)
    eq = fd.Dirac(grid, V, absorber=fd.Absorber(200), **gapped)
    return Job(eq, fd.packet_at_energy(eq, -400, 0.16, 1, 60), 6000, 0.25, "S4c", _drained(eq))


def device() -> Job:
    grid = fd.Grid([(-250, 250)] * 2, 256)
    eq = fd.Dirac(grid, F.step(grid, 0.1, 8), F.magnetic(grid, 2, GRAPHENE), absorber=fd.Absorber(60), **GRAPHENE)
    return Job(eq, fd.packet_at_energy(eq, (-40, 0), 0.15, (1, 0), 20), 300, 0.5, "S4RK")


def disordered_sheet() -> Job:
    grid = fd.Grid([(-300, 300)] * 2, 384)
    eq = fd.Dirac(grid, F.disorder(grid, 0.02, 15, 1), absorber=fd.Absorber(80), **GRAPHENE)
    return _packet(eq, (-100, 0), (0.25, 0), 25, 400, 1.0)


def _atom(points: int, t: float, dt: float, scheme: str) -> Job:
    grid = fd.Grid((-points / 8, points / 8), points)
    pulse = fd.Driven((lambda s: 0.05 / 0.2 / AU["eps"] * np.sin(np.pi * s / t) ** 2 * np.sin(0.2 * s), 1))
    eq = fd.Dirac(grid, _well, pulse, absorber=fd.Absorber(points / 16), **AU)
    return Job(eq, fd.eigenstates(eq, 1, AU["eps"] ** -2 - 0.6, t=0)[1][0], t, dt, scheme)


def solitons() -> Job:
    eq = fd.Dirac(fd.Grid((-64, 64), 2048), nonlinearity=fd.Cubic(scalar=-COUPLING))
    psi0 = eq.state(lambda x: soler_wave(x + 12, 0, 0.6, 0.4) + soler_wave(x - 12, 0, 0.8, -0.4))
    return Job(eq, psi0, 55, 0.01, "S4RK")


def cubic_packet() -> Job:
    eq = fd.Dirac(fd.Grid([(-32, 32)] * 2, 256), nonlinearity=fd.Cubic(density=4))
    return _packet(eq, (-5, 0), (1, 0), 2, 20, 0.05)


def moving_well() -> Job:
    eq = fd.Dirac(fd.Grid([(-32, 32)] * 2, 256), fd.TimeDependent(lambda t, x, y: _well(x - t / 4, y)))
    return _packet(eq, 0, 0, 2, 15, 0.05)


JOBS: dict[str, Callable[[], Job]] = {
    "Klein step, 8192": klein_step,
    "double barrier, 4096, drains, `until`": resonator,
    "Klein barrier, 512², drains, `until`, single": klein_barrier,
    "8 angles at a junction, 384 × 96, drains, `until`": junction,
    "junction in 2 T, 256², drains": device,
    "disordered sheet, 384², drains": disordered_sheet,
    "atom in a laser, 2048": lambda: _atom(2048, 400, 0.01, "S4c"),
    "atom in a laser, 1024, Magnus": lambda: _atom(1024, 400, 0.2, "magnus"),
    "Soler's solitons, 2048": solitons,
    "cubic packet, 256²": cubic_packet,
    "`TimeDependent` well, 256²": moving_well,
    "honeycomb, 640²": lambda: Job(*problems.honeycomb_2d(), 1 / 64),
    "well, 64³": lambda: _packet(fd.Dirac(fd.Grid([(-16, 16)] * 3, 64), _well), 0, 0, 1.5, 8, 0.05),
}
