"""A geometry holds all that an engine depends on."""

from typing import NamedTuple

from .._precision import Vector


class Geometry(NamedTuple):
    shape: tuple[int, ...]  # of the whole grid
    rows: int  # of its first axis, on this process
    components: int
    threaded: bool
    vector: Vector
