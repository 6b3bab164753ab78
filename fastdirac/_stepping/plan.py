"""The handles through which compiled code reaches a program."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._machine import entry_address
from .._precision import SINGLE
from ..kernels._handle import ENTRY, PROGRAM, make_handle
from .propagator import Propagator


def make_plan(propagator: Propagator, kinetic: bool = False) -> np.ndarray:
    if (program := propagator.program).callbacks:
        raise ValueError(
            "Time-dependent potentials and MPI need Python between the passes, so there is no plan. Use "
            "stepper.advance."
        )
    bundled = propagator.bundled
    program.header.bundled = bundled.address if bundled else 0
    return make_handle(entry_address(), program.address, kinetic, program.precision == SINGLE, owner=(program, bundled))


class _OwningAddress(int):
    """An address that keeps alive what it points to, however it is taken out of its tuple."""

    owner: np.ndarray

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return int, (int(self),)

    def __deepcopy__(self, memo: object) -> "_OwningAddress":
        return self


class CInterface(NamedTuple):
    function: int  # a fastdirac_advance
    plan: int  # its first argument
    include: str  # the folder of fastdirac.h

    @classmethod
    def of(cls, plan: np.ndarray) -> "CInterface":
        program = _OwningAddress(plan[PROGRAM])
        program.owner = plan
        return cls(int(plan[ENTRY]), program, str(Path(__file__).parents[1] / "include"))
