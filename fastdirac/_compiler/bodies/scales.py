"""The scales that turn the fields into energies, as a body reads them."""

from collections.abc import Mapping
from typing import NamedTuple

from ..._terms import A_NAMES, SCALED, term_energies
from ..cursor import Cursors
from ..vectors import Real, joined

SCALES = "scales"  # the operand that holds the `Scales`, one after the other, as doubles


class Scales(NamedTuple):
    couplings: dict[str, Real]
    tilt_of_A: list[Real]
    tilt: list[Real]


def energies(at: Cursors, fields: Mapping[str, Real], times: int = 1) -> dict[str, Real]:
    """Return the energy of each term that has a field, and of V. The vectors are so many `times` as long."""
    couplings, tilt_of_A, _ = scales(at, times)
    return term_energies({"V": 0.0 * next(iter(fields.values())), **fields}, couplings, tilt_of_A)


def scales(at: Cursors, times: int = 1) -> Scales:
    numbers = (joined([at[SCALES].double(index)] * times) for index in range(len(SCALED) + 2 * len(A_NAMES)))
    return Scales({name: next(numbers) for name in SCALED}, [next(numbers) for _ in A_NAMES], list(numbers))
