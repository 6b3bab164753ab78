"""A cone's velocities and tilt, as a body reads them."""

from collections.abc import Mapping

from ..._spinor import A_NAMES, on_cone
from ..cursor import Cursors
from ..vectors import Real, joined

CONE = "cone"  # the operand that holds three velocities and then three tilts, as doubles


def cone_numbers(at: Cursors, times: int = 1) -> tuple[list[Real], list[Real]]:
    """The velocities and the tilt, in vectors so many `times` as long."""
    numbers = [joined([at[CONE].double(index)] * times) for index in range(2 * len(A_NAMES))]
    return numbers[: len(A_NAMES)], numbers[len(A_NAMES) :]


def upright(at: Cursors, fields: Mapping[str, Real], times: int = 1) -> dict[str, Real]:
    """The fields that have the same effect on an upright cone of velocity 1."""
    V, A = on_cone(fields.get("V", 0.0 * next(iter(fields.values()))), fields, *cone_numbers(at, times))
    return {**fields, "V": V, **A}
