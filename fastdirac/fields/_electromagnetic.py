"""Uniform electric and magnetic fields, as the vector potential `A` of an equation.

`units` is what `fd.units` returned, or {} for natural units. `charge` is the particle's, in elementary charges.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._model.grid import Grid, local_grid
from .._model.input import checks
from .._model.potentials import Driven
from .._model.unit_systems import system_of


def electric(strength: ArrayLike, units: Mapping[str, float], charge: float = -1) -> Driven:
    """The A of a constant electric field, with an entry of `strength` for each direction. A is 0 at t = 0.

    The field is in V/nm with `fd.units.graphene()`, and otherwise in the units of the equation. The force is
    charge × strength. Unlike a V that rises, this has no jump at the faces of the box.
    """
    field = _vector("strength", strength)
    if field.imag.any():
        raise ValueError(f"strength must be real, got {strength!r}. For a field that oscillates, use laser.")
    return Driven((np.positive, (-_coupling(units, charge) * field.real).tolist()))


def laser(
    amplitude: ArrayLike,
    frequency: float,
    duration: float,
    units: Mapping[str, float],
    at: float = 0,
    charge: float = -1,
) -> Driven:
    """The A of a Gaussian pulse that is the same everywhere: the dipole approximation.

    Near its peak, at the time `at`, the electric field is Re(amplitude exp(−i frequency (t − at))). So `frequency` is
    angular, and an `amplitude` of (1, 1j) is circularly polarised. Its unit is as in `electric`. `duration` is the
    full width at half maximum of the intensity. The envelope multiplies A, so the pulse leaves no momentum behind.
    """
    omega, peak = checks.positive_number("frequency", frequency), checks.real_number("at", at)
    width = checks.positive_number("duration", duration) / math.sqrt(2 * math.log(2))
    A = _coupling(units, charge) / omega * _vector("amplitude", amplitude)
    waves = [(np.sin, -A.real)] + [(np.cos, A.imag)] * bool(A.imag.any())
    return Driven(*((partial(_pulse, wave, omega, width, peak), profile.tolist()) for wave, profile in waves))


def magnetic(
    grid: Grid, strength: ArrayLike, units: Mapping[str, float], center: ArrayLike = 0, charge: float = -1
) -> np.ndarray:
    """The A of a uniform magnetic field: a number for one along z or, on a 3D grid, three numbers.

    The field is in tesla with `fd.units.graphene()`, and otherwise in the units of the equation. The gauge is Landau's,
    in which a field along z has A along y, rising with x from 0 at `center`. A then jumps at the faces of the box, so
    keep the state away from them, or use an absorber.
    """
    local = local_grid(grid)
    is_along_z = np.ndim(checks.without_units("strength", strength)) == 0
    field = checks.per_axis("strength", (0, 0, strength) if is_along_z else strength, 3)
    if local.ndim < 3 and field[:2].any():
        raise ValueError(f"On a {local.ndim}D grid the field must lie along z, got {strength!r}. Give one number.")
    field *= _coupling(units, charge) * system_of(units.get("eps", 1), units.get("delta", 1)).magnetic
    A = np.zeros((max(2, local.ndim), *local.local_shape))
    for axis, (x, x0) in enumerate(zip(local.coords, checks.per_axis("center", center, local.ndim), strict=True)):
        if slope := field[axis - 1]:
            A[(axis + 1) % 3] = slope * (x - x0)
    return A


def _coupling(units: Mapping[str, float], charge: float) -> float:
    """cq, which turns a vector potential into the energy that `Dirac` takes."""
    if not isinstance(units, Mapping):
        raise TypeError(f"units must be what fd.units returned, or {{}} for natural units, got {units!r}.")
    return checks.real_number("charge", charge) / checks.positive_number("eps", units.get("eps", 1))


def _vector(name: str, given: ArrayLike) -> np.ndarray:
    vector = np.atleast_1d(checks.numeric_array(name, given)).astype(complex)
    if vector.ndim != 1 or not 1 <= len(vector) <= 3 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite numbers, one for each direction, got {given!r}.")
    return vector


def _pulse(wave: np.ufunc, frequency: float, width: float, peak: float, t: float) -> float:
    return np.exp(-(((t - peak) / width) ** 2)) * wave(frequency * (t - peak))
