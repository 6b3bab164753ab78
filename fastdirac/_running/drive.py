"""How fast the potentials change. Two coarse runs that both step over a pulse would agree, so this is found first."""

import numpy as np

from .._model import probes
from .._model.equation import Dirac
from .schedule import Schedule

FOLLOWED = 0.1  # of a signal's range: how far it may stray from straight lines between samples
JUMP = 1e-3  # of a signal's range


def scan(eq: Dirac, schedule: Schedule) -> tuple[int, float | None]:
    """How many equal samples follow the potentials, and the time of a jump in them, if one is found."""
    count = 1 << (probes.affordable_times(eq).bit_length() - 1)
    times = np.linspace(schedule.start, schedule.end, count + 1)
    values = probes.signals(eq, times)
    ranges = np.maximum(np.ptp(values, axis=0), 1e-9 * abs(values).max(axis=0)) + 1e-300
    values /= ranges
    samples, stride = count, 1
    while (
        stride < count // 16
        and abs(values[2 * stride :] - 2 * values[stride:-stride] + values[: -2 * stride]).max() < 2 * FOLLOWED
    ):
        samples, stride = count // stride // 2, 2 * stride
    return samples, _jump(eq, times, values, ranges)


def _jump(eq: Dirac, times: np.ndarray, values: np.ndarray, ranges: np.ndarray) -> float | None:
    """Close in on the roughest place. A smooth change fades as its interval shrinks, and a jump stays."""
    rough = int(abs(np.diff(values, 3, axis=0)).max(axis=1).argmax())
    low, high = times[rough], times[rough + 3]
    for _ in range(7):
        closer = np.linspace(low, high, 9)
        changes = abs(np.diff(probes.signals(eq, closer) / ranges, axis=0)).max(axis=1)
        low, high = closer[changes.argmax() :][:2]
        if changes.max() < JUMP:
            return None
    return float(low)
