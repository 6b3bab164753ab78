"""The samples of a run integrate every signal that they were planned for."""

import numpy as np
import pytest
from hypothesis import given, strategies

from fastdirac._running import Schedule
from fastdirac._spectra.energies import Band
from fastdirac._spectra.lattice import Lattice


def integral(lattice, frequency):
    times, weights = np.transpose([(lattice.time(i), lattice.weight(i)) for i in range(len(lattice))])
    return weights @ np.exp(-(((times - 100) / 15) ** 2) + 1j * frequency * times) / (15 * np.sqrt(np.pi))


@given(strategies.lists(strategies.floats(0, 200), max_size=12), strategies.floats(0.01, 0.2))
def test_any_save_times_leave_the_sum_exact(times, dt):
    lattice = Lattice(list(Schedule.read(200, sorted(times) or None).intervals(dt)), [Band(-1, 2)])
    assert integral(lattice, 0) == pytest.approx(1, abs=1e-10)
    assert abs(integral(lattice, 0.7)) < 1e-6
    assert abs(integral(lattice, 1.9)) < (1e-9 if lattice.is_even else 1e-3)


@given(strategies.floats(1e3, 1e5))
def test_a_remote_band_is_kept_clear_or_reported(frequency):
    lattice = Lattice(list(Schedule.read(200).intervals(0.01)), [Band(-1, 1), Band(frequency - 1, frequency + 1)])
    assert not lattice.is_clean or abs(integral(lattice, frequency)) < 1e-7
    assert lattice.is_clean or abs(np.sin(frequency * 0.01 / 2)) < 0.01
