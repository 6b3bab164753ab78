"""Writes programs for the compiled step loop. Nothing large is allocated before `link`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._compiler.sweeps import SUMS, Pass
from .._host import aligned
from . import interpreter as machine
from .team import services


@dataclass(eq=False)
class Buffer:
    """Doubles that a program owns, allocated on first use; or, if `in_frame`, that each call owns."""

    size: int
    in_frame: bool = False
    make: Callable[[int], np.ndarray] = aligned

    @cached_property
    def array(self) -> np.ndarray:
        make, self.make = self.make, aligned  # it may refer to the buffer's owner, and a cycle would outlive both
        return make(self.size)


class Slot:
    """An address that is only known during a call."""


class Within(NamedTuple):
    place: Buffer | np.ndarray
    offset: int  # in doubles


Place = Buffer | Slot | Within | np.ndarray
PSI = Slot()


@dataclass
class Program:
    header: np.ndarray
    code: np.ndarray
    actions: list[Callable[..., None]]  # what Python does at each CALL_HOST
    words: dict[Any, int]  # the word of the frame that holds the address of a slot or a buffer
    owned: list[Any]  # all that the words point to

    @cached_property
    def address(self) -> int:
        return int(self.header.ctypes.data)


@dataclass
class Assembler:
    threads: int
    code: list[int] = field(default_factory=list)
    actions: list[Callable[..., None]] = field(default_factory=list)
    passes: list[Pass] = field(default_factory=list)
    always: dict[str, Place] = field(default_factory=lambda: {"numbers": PSI})  # every pass has that name, read or not
    _places: dict[tuple[int, int], tuple[int, Any]] = field(default_factory=lambda: {(id(PSI), 0): (0, PSI)})

    def emit(self, operation: int, *operands: int) -> None:
        self.code += [operation, 2 + len(operands), *operands]

    def run(self, passes: Iterable[Pass], lap_stride: int = 0, /, **places: Place) -> None:
        """Run passes with their names bound. "numbers" moves on by `lap_stride` with each inner lap."""
        for each in passes:
            self.passes.append(each)
            bound = self.always | places
            self.emit(machine.RUN, each.address, 8 * lap_stride, *(self.index(bound[name]) for name in each.names))

    def host(self, action: Callable[..., None]) -> None:
        """Pause for `action(run)` in Python."""
        self.emit(machine.CALL_HOST, len(self.actions))
        self.actions.append(action)

    @contextmanager
    def loop(self, level: int, count: Place, until_small: bool = False) -> Iterator[None]:
        """Repeat at least once; `count` holds an integer."""
        self.emit(machine.BEGIN_LOOP, level)
        top = len(self.code)
        yield
        self.emit(machine.END_LOOP, level, top, self.index(count), until_small)

    @contextmanager
    def skipped(self) -> Iterator[None]:
        """Code that is only reached by a jump."""
        self.emit(machine.GOTO, 0)
        target = len(self.code) - 1
        yield
        self.code[target] = len(self.code)

    def index(self, place: Place) -> int:
        whole, offset = place if isinstance(place, Within) else (place, 0)
        return self._places.setdefault((id(whole), offset), (len(self._places), whole))[0]

    def buffers(self) -> list[Buffer]:
        return list(dict.fromkeys(place for _, place in self._places.values() if isinstance(place, Buffer)))

    def link(self, shape: tuple[int, ...], threaded_steps: int = 0, watch_state: bool = False) -> Program:
        self.emit(machine.STOP)
        scratch_offset = _whole_lines(machine.FRAME_ADDRESSES + len(self._places))
        scratch = _whole_lines(max((each.scratch for each in self.passes), default=SUMS)) + 128
        starts, frame_bytes = {}, scratch_offset + self.threads * scratch
        for buffer in self.buffers():
            if buffer.in_frame:
                starts[buffer] = frame_bytes
                frame_bytes += _whole_lines(buffer.size) + 320  # buffers of one size start on different cache sets
        addresses = []
        words: dict[Any, int] = {}
        for (_, offset), (index, place) in self._places.items():
            if isinstance(place, Slot) or (isinstance(place, Buffer) and place.in_frame):
                addresses.append((starts.get(place, 0) + 8 * offset, 1))  # type: ignore[arg-type]
                words[place] = machine.FRAME_ADDRESSES + index
            else:
                addresses.append(((place.array if isinstance(place, Buffer) else place).ctypes.data + 8 * offset, 0))
        code, table = np.array(self.code, np.int64), np.array(addresses, np.int64)
        header = {
            machine.CODE: code.ctypes.data,
            machine.ADDRESSES: table.ctypes.data,
            machine.ADDRESS_COUNT: len(table),
            machine.FRAME_BYTES: frame_bytes,
            machine.SCRATCH_OFFSET: scratch_offset,
            machine.SCRATCH_BYTES: scratch,
            machine.THREADS: self.threads,
            machine.THREADED_STEPS: threaded_steps,
            machine.SERVICES: services(self.threads > 1),
            machine.RESUME: machine.compiled(machine.resume).address,
            machine.WATCH_STATE: watch_state,
            machine.NDIM: len(shape),
        }
        head = np.array([*(header[word] for word in range(machine.SHAPE)), *shape], np.int64)
        actions, self.actions = self.actions, []  # they refer to this assembler
        return Program(head, code, actions, words, [table, self.passes, self._places])


def _whole_lines(doubles: int) -> int:
    return 64 * math.ceil(doubles / 8)
