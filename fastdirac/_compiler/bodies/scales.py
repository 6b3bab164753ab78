"""The scales that turn the fields into energies, as a body reads them."""

from collections.abc import Mapping

from ..._terms import A_NAMES, COUPLINGS, term_energies
from ..cursor import Cursors
from ..vectors import Real, joined

SCALES = "scales"  # the operand that holds the scale of each coupling and then the cone's tilt, as doubles


def energies(at: Cursors, fields: Mapping[str, Real], times: int = 1) -> dict[str, Real]:
    """Return the energy of each term that has a field, and of V. The vectors are so many `times` as long."""
    return term_energies({"V": 0.0 * next(iter(fields.values())), **fields}, *scales_and_tilt(at, times))


def scales_and_tilt(at: Cursors, times: int = 1) -> tuple[dict[str, Real], list[Real]]:
    numbers = [joined([at[SCALES].double(index)] * times) for index in range(len(COUPLINGS) + len(A_NAMES))]
    return dict(zip(COUPLINGS, numbers, strict=False)), numbers[len(COUPLINGS) :]
