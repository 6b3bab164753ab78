"""The energies in a state, from its autocorrelation C(t) = ⟨ψ(0)|ψ(t)⟩."""

import math
from typing import TypedDict

import numpy as np

from .._domain import Ranks
from .._input import alerts
from .._model import Model, observables, signed_part

SPREADS = 2  # standard deviations on either side of the mean energy, that the band must hold
MINORITY = 1e-3  # of the probability: so little of one energy sign does not count, however far off it lies
FINENESS = 8  # energies for each that the run can tell apart


class SpectrumBasis(TypedDict):
    """The facts that a spectrum needs besides the saved values. A stored run holds them."""

    name: str  # that they are saved under
    start: float
    lowest: float  # of the energies that most of any member's probability has
    highest: float


def basis_of(model: Model, name: str, psi: np.ndarray, t: float) -> SpectrumBasis:
    """Return the basis of a spectrum, with the range of energies that the initial state has."""
    grid, fields, ends = model.grid, model.fields.at(t), []
    for member in model.stacked(psi):
        if total := grid.sum_of_squares(member):
            positive = signed_part(model, member, 1, {}, {}, 1)
            share = grid.sum_of_squares(positive) / total
            part = positive if share > 1 - MINORITY else member - positive if share < MINORITY else member
            product = observables.hamiltonian(model, part, fields)
            mean = observables.overlap(model, part, product).real / grid.sum_of_squares(part)
            spread = grid.norm(product - mean * part) / grid.norm(part)
            ends += [mean - SPREADS * spread, mean + SPREADS * spread]
    return {"name": name, "start": t, "lowest": min(ends, default=0.0), "highest": max(ends, default=0.0)}


def energy_spectrum(
    times: np.ndarray, values: np.ndarray, delta: float, basis: SpectrumBasis
) -> tuple[np.ndarray, np.ndarray]:
    """Return the energies and their weights, through Bohman's window, whose peaks are positive.

    C(−t) is the conjugate of C(t), so the window spans twice the run.
    """
    start, low, high = basis["start"], basis["lowest"], basis["highest"]
    step = float(times[-1] - start) / (len(times) - 1) if len(times) > 2 else 0.0
    if not step or not np.allclose(times, start + step * np.arange(len(times)), rtol=0, atol=1e-6 * abs(step)):
        raise ValueError(
            f"A spectrum needs at least three evenly spaced times from the run's start, {start:g}, on, got "
            f"{np.array2string(times, threshold=6)}. Pass save_at=np.linspace(start, end, count)."
        )
    band, count = 2 * np.pi * delta / abs(step), 2 * FINENESS * (len(times) - 1)
    if high - low > band:
        alerts.warn(
            Ranks(),
            f"The state's energies reach from about {low:.6g} to {high:.6g}, but times that lie {abs(step):.3g} apart "
            f"tell only a band of {band:.3g}. Others are folded into it. Save at least "
            f"{math.ceil((high - low) / band)} times as often.",
        )
    elapsed, lowest = step * np.arange(len(times)), (low + high - band) / 2
    angle = np.linspace(0, np.pi, len(times))
    window = ((np.pi - angle) * np.cos(angle) + np.sin(angle)) / np.pi
    window[0] /= 2  # both halves share it
    samples = np.moveaxis(values, 0, -1) * (window * np.exp(1j * lowest * elapsed / delta))
    sums = np.fft.ifft(samples if step > 0 else samples.conj(), count, norm="forward")
    return lowest + band * np.arange(count) / count, 2 * sums.real / band
