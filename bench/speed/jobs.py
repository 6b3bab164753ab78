"""Ensembles and cubic terms, each against the peers."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

import fastdirac as fd

from ..output import CORES, table
from .contest import OURS, Entrant, Entry, Ours, Timing, race
from .headline import FOLDER
from .workloads import DT, Workload

LINE, SQUARE = Workload((1024,)), Workload((512, 512))
ENSEMBLES = [(256, False), (256, True), (37, False)]  # the count, and whether V is driven
ENSEMBLE_STEPS, ROUNDS = 48, 40
CUBIC = {"density, S4c": (fd.Cubic(density=1), "S4c"), "scalar, S4RK": (fd.Cubic(scalar=-1), "S4RK")}
LIBRARY_SINE = ", C library's sine"


def _lead(timings: Mapping[Entrant, Timing], peers: Iterable[str], threads: int) -> tuple[float, str]:
    """Over the best of these, as the median of rounds in turns; and its name."""
    ours = timings[OURS, threads].rounds
    return min((float(np.median(np.divide(timings[name, threads].rounds, ours))), name) for name in peers)


def _enter_ensemble(name: str, count: int, driven: bool, threads: int) -> Any:
    eq, psi0 = LINE.build()
    (x,) = eq.grid.coords
    states, drive = eq.state([psi0 * np.exp(1j * i / count * x) for i in range(count)]), (np.sin, np.exp(-(x**2)))
    if name == OURS:
        return Ours(eq.replace(V=fd.Driven(drive, static=eq.potentials()["V"])) if driven else eq, states, DT, threads)
    from .job_peers import WholeStates

    return WholeStates(eq, states, DT, threads, name, drive=drive if driven else None)


def _ensemble_row(count: int, driven: bool, threads: int) -> dict[str, Any]:
    from .job_peers import TRANSFORMS

    field: dict[Entrant, Entry] = {
        (name, threads): partial(_enter_ensemble, name, count, driven, threads) for name in (OURS, *TRANSFORMS)
    }
    timings = race(field, steps=ENSEMBLE_STEPS, longest=25, rounds=ROUNDS)
    lead, peer = _lead(timings, TRANSFORMS, threads)
    return {
        "states": count,
        "V": "driven" if driven else "static",
        "threads": threads,
        "µs a state": 1e6 * timings[OURS, threads].step / count,
        "best peer": peer,
        "its µs": 1e6 * timings[peer, threads].step / count,
        "speed-up": lead,
    }


def ensembles() -> str:
    rows = [_ensemble_row(*case, threads) for case in ENSEMBLES for threads in sorted({1, CORES})]
    return (
        f"## Ensembles\n\nOne S4c step of many states of {LINE}, in calls of {ENSEMBLE_STEPS} steps. Each peer gives a "
        "core whole states, in a compiled loop that calls its FFT directly, and finds a driven V's phases once for all."
        " The times are the best of up to 41 rounds in turns, and the speed-up is the median of those rounds' ratios."
        f"\n\n{table(FOLDER / 'ensembles.csv', rows)}"
    )


def _enter_cubic(name: str, workload: Workload, case: str, threads: int) -> Any:
    (eq, psi0), (cubic, scheme) = workload.build(), CUBIC[case]
    eq, polynomial = eq.replace(nonlinearity=cubic), LIBRARY_SINE not in name
    if name == OURS:
        return Ours(eq, psi0, DT, threads)
    from .job_peers import CubicFftw, WholeStates

    if eq.grid.ndim == 1:
        return WholeStates(eq, psi0, DT, threads, name.removesuffix(LIBRARY_SINE), scheme, polynomial)
    return CubicFftw(eq, psi0, DT, threads, scheme, polynomial)


def _cubic_row(workload: Workload, case: str, threads: int) -> dict[str, Any]:
    from .job_peers import IN_PLACE, OUT_OF_PLACE

    transforms = [IN_PLACE, OUT_OF_PLACE] if workload == LINE else [IN_PLACE]
    plain = [name + LIBRARY_SINE for name in transforms]
    field: dict[Entrant, Entry] = {
        (name, threads): partial(_enter_cubic, name, workload, case, threads) for name in (OURS, *transforms, *plain)
    }
    timings = race(field, steps=None if workload == LINE else 6, longest=15, rounds=ROUNDS)
    return {
        "grid × components": str(workload),
        "term and scheme": case,
        "threads": threads,
        "ms": 1e3 * timings[OURS, threads].step,
        "speed-up, C library's sine": _lead(timings, plain, threads)[0],
        "speed-up, best peer": _lead(timings, transforms + plain, threads)[0],
    }


def cubic() -> str:
    cases = [(LINE, 1), *((SQUARE, threads) for threads in sorted({1, CORES}))]
    rows = [_cubic_row(workload, case, threads) for workload, threads in cases for case in CUBIC]
    return (
        "## Cubic terms\n\nOne step with V and a cubic term, over the same scheme on FFTW + Numba. The usual such code "
        "takes its sines from the C library. The best one has vectorised polynomials for small angles in their place. "
        "In 1D both are compiled loops that call FFTW directly. Speed-ups are medians, as for ensembles."
        f"\n\n{table(FOLDER / 'cubic.csv', rows)}"
    )
