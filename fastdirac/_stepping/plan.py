"""The handles through which compiled code reaches a program."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..kernels import _machine as machine
from ..kernels._handle import ENTRY, PROGRAM, make_handle
from .assembler import Program


def make_plan(program: Program, kinetic: bool = False) -> np.ndarray:
    if program.actions:
        raise ValueError(
            "Time-dependent potentials and MPI need Python between the passes, so there is no plan. Use "
            "stepper.advance."
        )
    return make_handle(machine.compiled(machine.advance).address, program.address, kinetic, owner=program)


class CInterface(NamedTuple):
    function: int  # a fastdirac_advance
    plan: int  # its first argument
    include: str  # the folder of fastdirac.h

    @classmethod
    def of(cls, plan: np.ndarray) -> "CInterface":
        return cls(int(plan[ENTRY]), int(plan[PROGRAM]), str(Path(__file__).parents[1] / "include"))
