"""Uniform electric and magnetic fields and laser pulses, as the vector potential `A` of an equation.

`units` is what `fd.units` returned, or {} for natural units. `charge` is the particle's, in elementary charges.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks
from .._model import Driven, Grid, local_grid
from ..units import LIGHT_NM_PER_FS, SYSTEMS, system_of
from ._travelling import TravellingPulse


def electric(strength: ArrayLike, units: Mapping[str, float], charge: float = -1) -> Driven:
    """The A of a constant electric field, with an entry of `strength` for each direction. A is 0 at t = 0.

    The field is in V/nm with `fd.units.graphene()`, and otherwise in the units of the equation. The force is
    charge × strength. Unlike a V that rises, this has no jump at the faces of the box.
    """
    field = _vector("strength", strength)
    if field.imag.any():
        raise ValueError(f"strength must be real, got {strength!r}. For a field that oscillates, use laser.")
    return Driven((np.positive, (-_coupling(units, charge) * field.real).tolist()))


@overload
def laser(
    amplitude: ArrayLike,
    frequency: float,
    duration: float,
    units: Mapping[str, float],
    at: float = 0,
    charge: float = -1,
    *,
    direction: None = None,
    envelope: str = "gaussian",
) -> Driven: ...
@overload
def laser(
    amplitude: ArrayLike,
    frequency: float,
    duration: float,
    units: Mapping[str, float],
    at: float = 0,
    charge: float = -1,
    *,
    direction: ArrayLike,
    envelope: str = "gaussian",
) -> TravellingPulse: ...
def laser(
    amplitude: ArrayLike,
    frequency: float,
    duration: float,
    units: Mapping[str, float],
    at: float = 0,
    charge: float = -1,
    *,
    direction: ArrayLike | None = None,
    envelope: str = "gaussian",
) -> Driven | TravellingPulse:
    """Return the A of a laser pulse. The envelope multiplies A, so the pulse leaves no momentum behind.

    Parameters
    ----------
    amplitude
        The peak electric field, with an entry for each direction, in the unit that `electric` takes. Near the peak the
        field is Re(amplitude exp(−i frequency (t − at))), so (1, 1j) is circularly polarised.
    frequency
        The angular frequency.
    duration
        The full width at half maximum of the intensity, for either envelope.
    units
        What `fd.units` returned, or {} for natural units.
    at
        The time at which the peak passes the origin.
    charge
        The particle's charge, in elementary charges.
    direction
        A vector of any length, along which the pulse travels at the speed of light. It must be perpendicular to
        `amplitude`. Without it the pulse is the same everywhere, which is the dipole approximation.
    envelope
        "gaussian", or "sin2" for one arch of sin², which lasts 2.747 × `duration` and is zero outside.

    Returns
    -------
    An `fd.Driven`, or with a `direction` an `fd.TimeDependent`. Other fields of `fd.fields` can be added to either.

    Examples
    --------
    >>> import fastdirac as fd
    >>> atomic = fd.units.atomic()
    >>> A = fd.fields.laser((0, 0.05), 0.057, 200, atomic, at=300, direction=(1, 0), envelope="sin2")
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 64), A=A, **atomic)
    >>> bool(eq.potentials(t=0)["A2"].any()), bool(eq.potentials(t=100)["A2"].any())
    (False, True)
    """
    if not isinstance(envelope, str) or envelope not in ENVELOPES:
        raise ValueError(
            f'envelope must be "gaussian" or "sin2", got {envelope!r}. For another shape, write an fd.Driven or an '
            "fd.TimeDependent."
        )
    omega, peak = checks.positive_number("frequency", frequency), checks.real_number("at", at)
    pulse, duration_per_width = ENVELOPES[envelope]
    width = checks.positive_number("duration", duration) / duration_per_width
    A = _coupling(units, charge) / omega * (field := _vector("amplitude", amplitude))
    waves = [(np.sin, -A.real)] + [(np.cos, A.imag)] * bool(A.imag.any())
    uniform = Driven(*((partial(pulse, wave, omega, width, peak), profile.tolist()) for wave, profile in waves))
    if direction is None:
        return uniform
    speed = LIGHT_NM_PER_FS if system_of(units.get("delta")) == "graphene" else 1 / units.get("eps", 1)
    return TravellingPulse.of(uniform, (_unit_vector_across(field, direction) / speed).tolist())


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
    field *= _coupling(units, charge) * SYSTEMS[system_of(units.get("delta"))].magnetic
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


def _unit_vector_across(amplitude: np.ndarray, direction: ArrayLike) -> np.ndarray:
    vector = _vector("direction", direction)
    if vector.imag.any() or not vector.any():
        raise ValueError(f"direction must be a real vector other than zero, got {direction!r}. Give (1, 0) for +x.")
    unit = vector.real / math.hypot(*vector.real)
    if abs(sum(a * n for a, n in zip(amplitude, unit, strict=False))) > 1e-6 * np.linalg.norm(amplitude):
        raise ValueError(
            f"Light is transverse, so amplitude must be perpendicular to direction, got a part along {direction!r}. "
            "For a pulse along x, give the amplitude as (0, strength), on a 1D grid too."
        )
    return np.asarray(unit)


def _pulse(wave: np.ufunc, frequency: float, width: float, peak: float, t: float) -> float:
    return np.exp(-(((t - peak) / width) ** 2)) * wave(frequency * (t - peak))


def _sin2_pulse(wave: np.ufunc, frequency: float, width: float, peak: float, t: float) -> float:
    return (abs(t - peak) < width / 2) * np.cos(np.pi * (t - peak) / width) ** 2 * wave(frequency * (t - peak))


# The pulse for each envelope, and the ratio of its duration to its width.
ENVELOPES = {"gaussian": (_pulse, math.sqrt(2 * math.log(2))), "sin2": (_sin2_pulse, 2 / math.pi * math.acos(2**-0.25))}
