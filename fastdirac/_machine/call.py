"""One call of a program from Python, which gets control back for signals and for the host's actions."""

from typing import Any

import numpy as np

from .._host import address, aligned
from . import interpreter as machine
from .assembler import Buffer, Program
from .interpreter import Status


class Run:
    def __init__(self, program: Program, psi: np.ndarray, steps: int, t: float = 0.0, end: float = 0.0) -> None:
        self.program, self.psi, self.t, self.end = program, psi, t, end
        self.memory = aligned(int(program.header[machine.FRAME_BYTES]) // 8)
        self.frame = self.memory.view(np.int64)
        self.frame[machine.POSITION], self.frame[machine.DONE], self.frame[machine.STEPS] = (
            machine.NOT_STARTED,
            0,
            steps,
        )
        self.kept: list[Any] = []  # what the host's actions point the frame at
        self._arguments = program.address, address(self.memory), address(psi)

    @property
    def done(self) -> int:
        return int(self.frame.item(machine.DONE))

    @property
    def position(self) -> int:
        return int(self.frame.item(machine.POSITION))

    def drive(self, passes_at_once: int, report: Any = None) -> int:
        """Run to the end or to an error, and return the status. `report(steps done)` is called on the way."""
        resume, code = machine.compiled(machine.resume).ctypes, self.program.code
        while (status := resume(*self._arguments, passes_at_once)) in (Status.PAUSED, Status.HOST):
            if status == Status.HOST:
                position = self.position
                self.program.actions[code.item(position + 2)](self)
                if self.position == position:
                    self.frame[machine.POSITION] = position + code.item(position + 1)
            if report:
                report(self.done)
        return int(status)

    def view(self, place: Any, doubles: int) -> np.ndarray:
        """The memory of the state or of a buffer in the frame."""
        if not isinstance(place, Buffer):
            return self.psi.reshape(-1).view(float)
        start = (self.frame[self.program.words[place]] - self._arguments[1]) // 8
        return self.memory[start : start + doubles]

    def sums(self) -> np.ndarray:
        """The threads' running sums, a row for each."""
        header = self.program.header
        start, stride = header[machine.SCRATCH_OFFSET] // 8, header[machine.SCRATCH_BYTES] // 8
        return self.memory[start : start + stride * header[machine.THREADS]].reshape(-1, stride)[:, :8]
