"""Bounds on the spectrum of H, which lies in two bands, and Chebyshev's series of its exponential on them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._model import FreeOperator, Model
from .._precision import Precision
from .._spinor import Number
from .._terms import A_NAMES, FURTHER, ODD, norm_bound

LONGEST_REACH = 2000.0  # of one series, as width × time; longer steps repeat it
MOST_TERMS = 1200  # that such a series has
SLACK = 1e-12  # of the bounds, for their own rounding

Ranges = Mapping[str, tuple[Number, Number]]  # the least and the greatest value of each field


class Bands(NamedTuple):
    """Bounds on the frequencies E of H/δ, less their centre: `rest` + `low` ≤ |E| ≤ `rest` + `high`."""

    rest: float
    low: float
    high: float

    @property
    def width(self) -> float:
        """The width of each band. A series applies H about so many times in a unit of time."""
        return self.high - self.low

    def beyond(self, mass: float) -> float:
        """Return the part of the inner edge that this mass term does not account for. Its rounding errors remain."""
        return abs(self.rest - abs(mass) + self.low)

    def repeats(self, step: float) -> int:
        """Count the equal series that make up the exponential of one step."""
        return max(1, math.ceil(abs(step) * self.width / LONGEST_REACH * (1 - 1e-12)))

    def widened(self, slack: float) -> "Bands":
        return Bands(self.rest, max(self.low - slack, -self.rest), self.high + slack)

    def rounded_outwards(self) -> "Bands":
        """Return slightly wider bands, which those of many other steps round to as well."""
        unit = 2.0 ** math.floor(math.log2(self.width)) / 32
        low, high = unit * math.floor(self.low / unit), unit * math.ceil(self.high / unit)
        return Bands(self.rest, max(low, -self.rest), high)


def centre_and_bands(free: FreeOperator, spacing: tuple[float, ...], ranges: Ranges) -> tuple[Number, Bands]:
    """Bound the spectrum. If the ranges are arrays, each entry gets its own centre, and the bands hold for all.

    What anticommutes with β is *odd*. It adds to the mass in squares, and leaves the gap. All else spreads the bands.
    """
    middle = {name: (high + low) / (2 * free.delta) for name, (low, high) in ranges.items()}
    half = {name: (high - low) / (2 * free.delta) for name, (low, high) in ranges.items()}
    highest = {name: math.pi / h / free.eps for name, h in zip(A_NAMES, spacing, strict=False)}
    centre, spread, uniform, varying = middle["V"], half["V"] + half.get("mass", 0.0) / free.eps**2, 0.0, 0.0
    for name, w, of_A in zip(A_NAMES, free.cone.tilt, free.tilt_of_A, strict=True):
        centre = centre - of_A * middle.get(name, 0.0)
        spread = spread + abs(w) * highest.get(name, 0.0) + abs(of_A) * half.get(name, 0.0)
        uniform = uniform + (free.scales[name] * (highest.get(name, 0.0) + abs(middle.get(name, 0.0)))) ** 2
        varying = varying + (free.scales[name] * half.get(name, 0.0)) ** 2
    rest, gain, odd = free.rest_frequency, middle.get("mass", 0.0) / free.eps**2, np.sqrt(uniform) + np.sqrt(varying)
    if further := {name: abs(middle[name]) + half[name] for name in FURTHER if name in ranges}:
        odd = odd + norm_bound({name: x for name, x in further.items() if name in ODD})
        spread = spread + norm_bound({name: x for name, x in further.items() if name not in ODD})
    mass, heavier = abs(rest + gain), np.maximum(gain, -2 * rest - gain)  # the second is mass − rest
    low, high = np.min(heavier - spread), np.max(heavier + spread + odd * (odd / (np.hypot(mass, odd) + mass)))
    return centre, Bands(rest, float(low), float(high)).widened(SLACK * float(abs(low) + abs(high)))


def static_bands(model: Model, spacing: tuple[float, ...] | None = None) -> tuple[float, Bands]:
    """Return the centre and the bands for the static parts of the fields, on the model's grid or with this spacing."""
    ranges = {name: model.grid.extremes(model.fields.static_part(name)) for name in ("V", *model.fields.couplings)}
    return centre_and_bands(model.free, spacing or model.grid.spacing, ranges)


def bands_at(model: Model, times: Sequence[float]) -> Iterator[Bands]:
    """Yield the bands at each of these times, or without any those for the static parts of the fields."""
    if not (times and model.fields.depend_on_time):
        yield static_bands(model)[1]
    else:
        yield from (static_bands(model.frozen_at(t))[1] for t in times)


def applications(reach: float) -> float:
    """Estimate how often the series for this width × time applies H, in double precision."""
    return reach + max(1, math.ceil(reach / LONGEST_REACH)) * (4 + 13 * min(reach, LONGEST_REACH) ** (1 / 3))


def exponential_series(bands: Bands, step: float, precision: Precision) -> tuple[np.ndarray, np.ndarray]:
    """Return f and g such that exp(−i step H) = Σ (fₙ − i gₙH) Tₙ(u) to round-off, with Chebyshev's polynomials T.

    u is linear in H². It falls from 1 at the bands' inner edges to −1 at their outer ones.
    """
    half_reach = abs(step) * bands.width / 2
    count = math.ceil(half_reach + 14 * half_reach ** (1 / 3)) + 8
    rest, low, high, pi = map(np.longdouble, (*bands, 4 * np.arctan(np.longdouble(1))))
    angles = pi * (np.arange(count) + 0.5) / count
    excess = (high - low) * (2 * rest + high + low) * np.sin(angles / 2) ** 2  # of E² over its least
    energies = np.sqrt((rest + low) ** 2 + excess)
    # The large phase is the same at all nodes. Its rounding errors would keep the coefficients from falling.
    phases = np.exp(1j * step * rest) * np.exp(1j * step * (low + excess / (energies + rest + low)))
    values = np.array([phases.real, phases.imag / energies])
    spectra = np.fft.rfft(np.hstack([values, values[:, ::-1]]))[:, :count]
    f, g = (spectra * np.exp(-0.5j * pi * np.arange(count) / count)).real.astype(float) / count
    f[0], g[0] = f[0] / 2, g[0] / 2
    matter = np.hypot(f, g * (bands.rest + bands.high)) > precision.round_off / 4
    terms = max(2, np.flatnonzero(matter)[-1] + 1)
    return f[:terms], g[:terms]
