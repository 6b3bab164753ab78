"""The processes that share a grid: one, or the ranks of an MPI communicator."""

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np

from .. import _host


class Ranks:
    """Collective operations on small values. With no communicator they cost nothing."""

    gatherings = 0  # in this process: a change shows that a user's function made a collective call

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Alltoallw"):
            raise TypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, got {comm!r}.")
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._neighbours: list[set[int]] = []  # the cores of each other rank on this node
        self._lanes: list[int] = []  # of each rank's vectors
        if self.size > 1:
            from mpi4py import MPI

            _abort_on_uncaught_exception()
            node = MPI.Get_processor_name()
            everyone = enumerate(self.all((node, _host.affinity())))
            self._neighbours = [cores for rank, (name, cores) in everyone if name == node and rank != self.rank]
            self._lanes = self.all(_host.vector_lanes())

    def all(self, value: Any) -> list[Any]:
        if self.size == 1:
            return [value]
        Ranks.gatherings += 1
        return list(self.comm.allgather(value))

    def first(self, value: Any) -> Any:
        """Rank 0's value."""
        return self.comm.bcast(value) if self.size > 1 else value

    def from_next(self, value: Any) -> Any:
        """The next rank's value; the last rank gets rank 0's."""
        if self.size == 1:
            return value
        return self.comm.alltoall([value if to == (self.rank - 1) % self.size else None for to in range(self.size)])[
            (self.rank + 1) % self.size
        ]

    def sum(self, value: Any) -> Any:
        # Rank 0's rounding goes to all, so that all take the same branches.
        return self.first(self.comm.reduce(value)) if self.size > 1 else value

    def max(self, value: Any) -> Any:
        return np.max(self.all(value), axis=0) if self.size > 1 else value

    def require_same(self, what: str, *values: Any) -> None:
        """Ranks that disagree would make different collective calls, and hang."""
        everyone = self.all(values) if self.size > 1 else []
        for rank, other in enumerate(everyone):
            if other != everyone[0]:
                raise ValueError(
                    f"{what} must be the same on every rank, got {everyone[0]} on rank 0 and {other} on rank {rank}."
                )

    def together(self) -> AbstractContextManager[None]:
        """Round work that holds no collective call: an exception on any rank is raised on all."""
        return self._sharing_failure() if self.size > 1 else nullcontext()

    @contextmanager
    def _sharing_failure(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        # A user's exception class may not survive pickling; its nearest built-in one does.
        reports = self.all(failure and (_builtin_class(failure), str(failure)))
        if failure:
            raise failure
        for rank, report in enumerate(reports):
            if report:
                raise report[0](f"on rank {rank}: {report[1]}")

    def cores(self) -> int:
        """This rank's share of the cores."""
        mine = _host.affinity()
        share = len(mine) // (1 + sum(bool(mine & theirs) for theirs in self._neighbours))
        return max(1, min(share, _host.cpu_quota() // (1 + len(self._neighbours))))

    def vector_lanes(self) -> int:
        """The narrowest of all ranks: they must lay out the columns alike."""
        return min(self._lanes, default=_host.vector_lanes())

    def memory(self) -> float:
        """This rank's share, in bytes."""
        return _host.memory(1 + len(self._neighbours))

    def require_memory(self, needed: float, what: str, fix: str) -> None:
        with self.together():
            _host.require_memory(needed, what, fix, 1 + len(self._neighbours))


def _builtin_class(error: Exception) -> type:
    plain = (kind for kind in type(error).__mro__ if kind.__module__.split(".")[0] in ("builtins", "fastdirac"))
    return next(kind for kind in plain if not kind.__name__.startswith(("Unicode", "ExceptionGroup")))


@cache
def _abort_on_uncaught_exception() -> None:
    """A rank that dies in the user's own code would leave the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        from mpi4py import MPI

        report(*exception)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        time.sleep(0.3)  # the launcher drops output that is still on its way
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort


def shares(count: int, parts: int, unit: int = 1) -> list[int]:
    """The edges that cut `count` into `parts` nearly equal runs of whole units."""
    return [count // unit * part // parts * unit for part in range(parts + 1)]
