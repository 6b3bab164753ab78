"""The sizes that people type, whose lines do not fill whole vectors."""

from functools import partial
from typing import Any

from ..output import CORES, table
from .contest import NUMBA_PEERS, OURS, RELEASE, RELEASED, best_peer, enter, race, release_folder
from .headline import FOLDER
from .workloads import Workload

ROUND = [(500,), (1000,), (5000,), *((n, n) for n in (150, 250, 630)), *((n, n, n) for n in (30, 50, 90))]
AWKWARD = [(1001,), (250, 512)]
FAST = [(1024,), (256, 256), (640, 640), (1024, 1024), (64, 64, 64)]


def _row(workload: Workload, single: bool) -> dict[str, Any]:
    print(f"    {workload}{', single' * single}", flush=True)
    counts = sorted({1, CORES}) if len(workload.shape) > 1 else [1]  # no code gains by sharing so short a line
    field = {
        (name, n): partial(enter, name, workload, n, single=single) for name in (OURS, *NUMBA_PEERS) for n in counts
    }
    if release_folder(RELEASE):
        field[RELEASED, 1] = field[OURS, 1]
    timings = race(field, longest=6, rounds=20)
    row: dict[str, Any] = {"grid × components": str(workload), "precision": "single" if single else "double"}
    row |= {"ms, 1 thread": 1e3 * timings[OURS, 1].step, "best peer": best_peer(timings, 1)[0].split()[0]}
    for n in counts:
        row[f"speed-up, {n} thread{'s' * (n > 1)}"] = timings[best_peer(timings, n)].step / timings[OURS, n].step
    if (RELEASED, 1) in timings:
        row[f"over {RELEASE}, 1 thread"] = timings[RELEASED, 1].step / timings[OURS, 1].step
    return row


def round_sizes() -> str:
    rows = [_row(Workload(shape), single=False) for shape in ROUND + AWKWARD + FAST]
    rows += [_row(Workload(shape), single=True) for shape in ROUND]
    return (
        "## Round sizes\n\nOne S4c step without A, over the faster of FFTW and rocket-fft with Numba loops, in the "
        f"same precision. Given several threads, each code takes as many as suit it. The last five sizes in double "
        f"precision are fast sizes. Release {RELEASE} ran in the same race.\n\n{table(FOLDER / 'round.csv', rows)}"
    )
