"""A *place* is memory that a program's passes work on. Sizes and offsets count reals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._precision import Precision


@dataclass(eq=False)
class Buffer:
    """A buffer is memory that the program owns and gets when it is linked or, if `in_frame`, that each call owns."""

    name: str
    size: int
    in_frame: bool = False
    members: int = 0  # how many members of an ensemble it holds from step to step: none, one, or one in each lane
    make: Callable[[], np.ndarray] | None = None  # returns its contents, unless a program writes them
    _array: np.ndarray | None = None

    def allocated(self, precision: Precision) -> np.ndarray:
        if self._array is None:
            make, self.make = self.make, None  # it may refer to the buffer's owner, and a cycle would outlive both
            self._array = make() if make else precision.empty(self.size)
        return self._array


@dataclass(eq=False)
class Slot:
    """A slot stands for an array that is only known during a call."""

    name: str
    size: int
    member_stride: int = 0  # if each member of an ensemble has its own part


Place = Buffer | Slot | np.ndarray  # an array is a constant


@dataclass(eq=False)
class Loop:
    """The counter of a loop. `count` holds one 64-bit integer. If that is no constant, `most` may bound it."""

    count: Place
    most: int | None = None


class View(NamedTuple):
    """A view is a place from `offset` on. It moves on by `stride` with each turn of a `loop`."""

    place: Place
    offset: int = 0
    loop: Loop | None = None
    stride: int = 0
