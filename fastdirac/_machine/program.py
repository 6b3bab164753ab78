"""A linked program holds the records that the interpreter reads, and the descriptions that they were made from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from ctypes import addressof
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from .._compiler.records import Address
from .._precision import Precision
from .layouts import Header, Instruction
from .passes import Pass
from .places import Loop, Place, View

if TYPE_CHECKING:
    from .call import Call


class PassCall(NamedTuple):
    """The pass that a RUN instruction runs, and its arguments."""

    of: Pass
    arguments: Mapping[str, View]  # for each of its parameters


class Callback(NamedTuple):
    """The Python function that a CALLBACK instruction calls."""

    name: str
    function: Callable[[Call], None]
    per_member: bool  # whether it runs for each member of an ensemble, or once for all


@dataclass(frozen=True, eq=False)
class Program:
    """A linked program, ready to run. `listing.listing` prints it, and `bounds.check` proves it safe."""

    name: str
    header: Header
    code: Sequence[Instruction]
    pass_calls: Mapping[int, PassCall]  # by position in the code
    callbacks: Mapping[int, Callback]
    registers: Sequence[Place | Loop]  # what each register stands for
    shape: tuple[int, ...]  # of the state
    precision: Precision
    owned: Sequence[object]  # all else that the records point to

    @cached_property
    def address(self) -> Address:
        return addressof(self.header)

    def register(self, place: Place | Loop) -> int | None:
        """Return the index of the place's register, or None if no instruction uses the place."""
        return self._register_by_id.get(id(place))

    @cached_property
    def _register_by_id(self) -> dict[int, int]:
        return {id(place): index for index, place in enumerate(self.registers)}
