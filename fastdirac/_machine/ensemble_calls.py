"""These calls run an ensemble from Python, which gets control back at the members' meetings: see ensemble.py."""

import numpy as np

from .._host import aligned, require_memory
from . import ensemble
from .interpreter import compiled
from .layouts import FOREVER, Status
from .program import FIRST_REGISTER_WORD, WORD, Call, Program


class EnsembleCall(Call):
    """A call on the members along the first axis of `psi`.

    They meet after every `steps_at_once` steps, and at each callback.
    """

    def __init__(
        self,
        program: Program,
        psi: np.ndarray,
        steps: int,
        span: tuple[float, float],
        is_open: bool,
        stays_open: bool,
        checks_start: bool,
        steps_at_once: int,
    ) -> None:
        self._steps_at_once = steps_at_once
        self._workers = ensemble.worker_count(program.header, len(psi), min(steps, steps_at_once))
        # No step looks for a NaN, so the end must.
        super().__init__(program, psi, steps, span, is_open, stays_open, (checks_start, True))

    def _new_frame(self) -> np.ndarray:
        size = ensemble.ensemble_bytes(self.program.header, len(self.psi), self._workers)
        what = f"An ensemble of {len(self.psi)} states"
        require_memory(size + self.psi.nbytes, what, "Advance fewer states at once.")
        ensemble.compile_for_ensembles()
        return aligned(size // WORD.itemsize, WORD)[ensemble.LEADER_OFFSET // WORD.itemsize :]

    def _resume(self, passes: int) -> int:
        meet, record = compiled(ensemble.meet).ctypes, self._address - ensemble.LEADER_OFFSET
        return int(
            meet(self.program.address, record, self._psi_address, len(self.psi), self._workers, self._steps_at_once)
        )


class CallInTurns(EnsembleCall):
    """A call whose members take turns in one frame, because each needs Python within a step, as under MPI."""

    def _new_frame(self) -> np.ndarray:
        return Call._new_frame(self)

    def _resume(self, passes: int) -> int:
        frame, statuses = self.frame, []
        frame.next_meeting = frame.done + self._steps_at_once
        progress = self._words[ensemble.PROGRESS[0] : FIRST_REGISTER_WORD + len(self.program.registers)]
        departure = progress.copy()
        try:
            for member in range(len(self.psi)):
                progress[:], frame.first_member = departure, member
                statuses.append(self._run_member())
        except BaseException as stop:
            self.psi[:], self.callbacks_done = np.nan, -1
            frame.position, frame.is_open = len(self.program.code) - 1, False
            stop.add_note("The members stopped at different places, so the states are lost, and set to NaN.")
            raise
        return min(statuses)  # failures are negative

    def _run_member(self) -> int:
        callbacks = self.program.callbacks
        while (status := Call._resume(self, FOREVER)) == Status.CALLBACK and callbacks[self.frame.position].per_member:
            self._call_back()
        return status
