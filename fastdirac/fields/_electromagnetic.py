"""Uniform electric and magnetic fields and laser pulses, as the vector potential `A` of an equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._domain import Ranks
from .._fields import Driven, Marks, Pulse, TimeDependent, constant, marks_of, with_marks
from .._input import Linear, Primitive, alerts, array_of, checks, formula_of, stacked
from .._model import Grid, local_grid
from .._spinor import Number
from .._terms import A_NAMES
from ..units import HBAR_EV_FS, LIGHT_NM_PER_FS, SYSTEMS, Hbar, system_of

FAINT = 0.01  # of a pulse's peak: the envelope at which it begins and ends

DrivenTerm = tuple[
    Callable[[Number], Number], Sequence[Any]
]  # an envelope, and a profile with an entry for each direction


def electric(strength: ArrayLike, units: Mapping[str, float], charge: float = -1) -> Driven:
    """Return the A of a constant electric field, which is 0 at t = 0. Unlike a rising V, it has no jump at the faces.

    Parameters
    ----------
    strength
        The field, with an entry for each direction. It is in V/nm with `fd.units.graphene()`, and otherwise in the
        equation's units. The force is charge × strength.
    units
        What `fd.units` returned, or {} for natural units.
    charge
        The particle's charge, in elementary charges.

    Returns
    -------
    An `fd.Driven`, for `A`.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-20, 20), 64), A=fd.fields.electric(0.02, {}))
    >>> eq.potentials(t=10)["A1"].tolist()
    [0.2]
    """
    field = _vector("strength", strength)
    if field.imag.any():
        raise ValueError(f"strength must be real, got {strength!r}. For a field that oscillates, use laser.")
    return with_marks(Driven((np.positive, (-_coupling(units, charge) * field.real).tolist())), Marks(True))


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
        The angular frequency, in inverse time.
    duration
        The full width at half maximum of the intensity, as a time, for either envelope.
    units
        What `fd.units` returned, or {} for natural units.
    at
        The time at which the peak passes the origin. A run that starts at 0 needs two or three durations here.
    charge
        The particle's charge, in elementary charges.
    direction
        A vector of any length, along which the pulse travels at the speed of light. It must be perpendicular to
        `amplitude`. Without it the pulse is the same everywhere, which is the dipole approximation.
    envelope
        "gaussian", or "sin2" for one arch of sin², which lasts 2.747 × `duration` and is zero outside.

    Returns
    -------
    An `fd.Driven` for `A`, or with a `direction` an `fd.TimeDependent`. Other fields can be added to either.

    Examples
    --------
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
    pulse, duration_per_width, reach = ENVELOPES[envelope]
    width = checks.positive_number("duration", duration) / duration_per_width
    A = _coupling(units, charge) / omega * (field := _vector("amplitude", amplitude))
    waves = [(np.sin, -A.real)] + [(np.cos, A.imag)] * bool(A.imag.any())
    uniform = Driven(*((partial(pulse, wave, omega, width, peak), profile.tolist()) for wave, profile in waves))
    span = peak - reach * width, peak + reach * width
    if direction is None:
        return with_marks(uniform, Marks(True, (Pulse(*span),) if A.any() else ()))
    speed = LIGHT_NM_PER_FS if _system(units) == "graphene" else 1 / units.get("eps", 1)  # there 1/ε is the electrons'
    slowness = (_unit_vector_across(field, direction) / speed).tolist()
    return with_marks(TravellingPulse.of(uniform, slowness), Marks(True, (Pulse(*span, slowness),) if A.any() else ()))


def magnetic(
    grid: Grid, strength: ArrayLike, units: Mapping[str, float], center: ArrayLike = 0, charge: float = -1
) -> np.ndarray:
    """Return the A of a uniform magnetic field, in Landau's gauge: a field along z has A along y, rising with x.

    A jumps at the faces of the box, so keep the state away from them, or use an absorber.

    Parameters
    ----------
    grid
        An `fd.Grid`.
    strength
        One number for a field along z or, on a 3D grid, three. It is in tesla with `fd.units.graphene()`, and
        otherwise in the equation's units.
    units
        What `fd.units` returned, or {} for natural units.
    center
        The place at which A is 0, with an entry for each axis. A bare number stands for all axes.
    charge
        The particle's charge, in elementary charges.

    Returns
    -------
    An array for `A`, of shape (2, *grid.shape), or (3, *grid.shape) in 3D, which keeps its formula. A pair such as
    (0, 0.1) can be added to it, as a uniform A.

    Examples
    --------
    >>> A = fd.fields.magnetic(fd.Grid((-200, 200), 4), 5, fd.units.graphene()) + (0, 0.1)
    >>> A[1].round(6).tolist()
    [1.1, 0.6, 0.1, -0.4]
    """
    local = local_grid(grid)
    is_along_z = np.ndim(checks.without_units("strength", strength)) == 0
    field = checks.per_axis("strength", (0, 0, strength) if is_along_z else strength, 3)
    if local.ndim < 3 and field[:2].any():
        raise ValueError(f"On a {local.ndim}D grid the field must lie along z, got {strength!r}. Give one number.")
    field *= _coupling(units, charge) * SYSTEMS[_system(units)].magnetic
    A, origin = [np.zeros(())] * max(2, local.ndim), checks.per_axis("center", center, local.ndim)
    for axis in (axis for axis in range(local.ndim) if field[axis - 1] or not axis):
        A[(axis + 1) % 3] = array_of(local, Primitive(partial(_rising, axis, field[axis - 1], origin[axis]), True))
    with Ranks().together():  # for its refusal of a failed allocation
        return stacked(A)


def _rising(axis: int, slope: float, origin: float, *coords: np.ndarray) -> np.ndarray:
    return slope * ((coords[axis] if axis < len(coords) else np.zeros(())) - origin)


def _system(units: Mapping[str, float]) -> str:
    if (delta := units.get("delta")) == HBAR_EV_FS and not isinstance(delta, Hbar):
        alerts.warn(
            Ranks(),
            "units has the ħ of fd.units.graphene(), but as a bare number, as a file would hold it. So fields are not "
            "in tesla, and light travels at 1/ε. Pass fd.units.graphene(), or fd.units.physical() if this is meant.",
        )
    return system_of(delta)


def _coupling(units: Mapping[str, float], charge: float) -> float:
    """Return cq, which turns a vector potential into the energy that `Dirac` takes."""
    if not isinstance(units, Mapping):
        raise TypeError(f"units must be what fd.units returned, or {{}} for natural units, got {units!r}.")
    return checks.real_number("charge", charge) / checks.positive_number("eps", units.get("eps", 1))


def _vector(name: str, given: ArrayLike) -> np.ndarray:
    vector = np.atleast_1d(checks.numeric_array(name, given))
    if vector.ndim != 1 or not 1 <= len(vector) <= 3 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be finite numbers, one for each direction, got {given!r}.")
    return vector.astype(complex)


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


# The pulse for each envelope, and over its width: its duration, and the time from its peak until it is faint.
ENVELOPES = {
    "gaussian": (_pulse, math.sqrt(2 * math.log(2)), math.sqrt(-math.log(FAINT))),
    "sin2": (_sin2_pulse, 2 / math.pi * math.acos(2**-0.25), math.acos(math.sqrt(FAINT)) / math.pi),
}


class TravellingPulse(TimeDependent, Linear):
    """A pulse that travels is a function of time and place. It suits any grid, unless a plain array has been added."""

    @classmethod
    def of(cls, uniform: Driven, slowness: Sequence[float]) -> TravellingPulse:
        """Delay a uniform pulse at each place by its product with the `slowness`, the direction over the speed."""
        return cls(partial(_delayed, _terms(uniform), slowness))

    def __add__(self, other: object) -> TravellingPulse:
        added = other.function if isinstance(other, TravellingPulse) else partial(_delayed, _terms(other), ())
        return with_marks(TravellingPulse(partial(_sum, self.function, added)), marks_of(self).joined(marks_of(other)))

    def __mul__(self, factor: float) -> TravellingPulse:
        function = partial(_multiple, checks.real_number("The factor of a pulse", factor), self.function)
        return with_marks(TravellingPulse(function), marks_of(self).scaled(factor))


def _terms(potential: object) -> list[DrivenTerm]:
    terms, static = (potential.terms, potential.static) if isinstance(potential, Driven) else ((), potential)
    return [
        (envelope, _entries(profile)) for envelope, profile in (*terms, (constant, 0 if static is None else static))
    ]


def _entries(profile: Any) -> Sequence[Any]:
    if isinstance(profile, int) and profile == 0:
        return []
    if (isinstance(profile, list | tuple) or np.ndim(profile)) and len(profile) <= len(A_NAMES):
        return list(map(_entry, profile))
    raise TypeError(
        "A travelling pulse can be added to another one, or to an A or a Driven with an entry for each direction, got "
        f"a {type(profile).__name__} without such entries. Write the sum as one fd.TimeDependent."
    )


def _entry(field: Any) -> Any:
    """Return one component of a profile as a function if it has one, as None if it is zero, and else as an array."""
    if callable(field) or not np.any(field):
        return field if callable(field) else None
    formula = formula_of(field)
    return formula.pointwise_part if formula and all(x.is_pointwise for x in formula.coefficients) else np.array(field)


def _delayed(terms: Sequence[DrivenTerm], slowness: Sequence[float], t: float, *coords: np.ndarray) -> list[Number]:
    """Return A. Zeros are left out of all sums, so that a field along one axis stays one line of numbers."""
    local_time = t - sum(each * x for each, x in zip(slowness, coords, strict=False) if each)
    A: list[Number] = [0.0] * max(len(coords), *(len(profile) for _, profile in terms))
    for envelope, profile in terms:
        amplitude = envelope(local_time)
        for j, entry in enumerate(profile):
            if entry is not None:
                A[j] = A[j] + amplitude * (entry(*coords) if callable(entry) else entry)
    return A


def _sum(first: Callable[..., Any], second: Callable[..., Any], t: float, *coords: np.ndarray) -> list[Number]:
    return [a + b for a, b in zip_longest(first(t, *coords), second(t, *coords), fillvalue=0.0)]


def _multiple(factor: float, function: Callable[..., Any], t: float, *coords: np.ndarray) -> list[Number]:
    return [factor * component for component in function(t, *coords)]
