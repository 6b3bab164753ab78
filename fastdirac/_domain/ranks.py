"""The processes that share a grid: one, or the ranks of an MPI communicator. All messages pass through here.

An exception on one rank must reach the others, which would otherwise wait for it for ever. A *door* is a block under
`Ranks.together`, and each public call opens one. A rank that fails unwinds to its door and reports there. The other
ranks *check in* before each collective operation, and on leaving the door, so one of their check-ins meets that report
and raises it.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from types import TracebackType
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

import numpy as np

from .. import _host

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class _NamingTheMemory:
    """A block that turns a failed allocation, which no estimate foresaw, into the same refusal as all others."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError) and type(error).__module__.split(".")[0] in ("builtins", "numpy"):
            refusal = _host.TooLargeError(
                f"This call needs more than the {_host.gigabytes(_host.memory())} of memory that this process has. "
                f"{str(error).rstrip('.') or 'An allocation failed'}. Use a smaller grid, or fewer states or times."
            )
            vars(refusal).update(vars(error))  # what a run has reached
            raise refusal from error


_ALONE = _NamingTheMemory()


class Parts(NamedTuple):
    """A flat array, cut into one part for each rank."""

    array: np.ndarray
    sizes: np.ndarray
    offsets: np.ndarray


class Ranks:
    """The ranks of a communicator, with their collective operations. Without a communicator those cost nothing."""

    check_ins = 0  # in this process: a change shows that a user's function made a collective call
    _vector_bytes: Sequence[int] = ()  # of each rank

    def __init__(self, comm: Intracomm | None = None) -> None:
        if comm is not None and not hasattr(comm, "Alltoallw"):
            raise TypeError(f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, got {comm!r}.")
        self.comm = comm
        self.rank = 0 if comm is None else comm.Get_rank()
        self.size = 1 if comm is None else comm.Get_size()
        self._neighbours: list[set[int]] = []  # the cores of each other rank on this node
        if self.size > 1:
            from mpi4py import MPI

            abort_on_uncaught_exception()
            node = MPI.Get_processor_name()
            everyone = enumerate(self.all((node, _host.affinity())))
            self._neighbours = [cores for rank, (name, cores) in everyone if name == node and rank != self.rank]
            self._vector_bytes = self.all(_host.vector_bytes())

    def together(self) -> AbstractContextManager[None]:
        """Open a door round a public call, or work that all ranks recover from: any rank's error is raised on all."""
        return doors_of(self.comm.handle).door(self.comm) if self.comm is not None and self.size > 1 else _ALONE

    def check_in(self) -> None:
        """Raise if any rank has failed. Every collective operation here begins with this.

        Call it before what cannot be undone, and before a user's function, which may communicate on its own.
        """
        if self.comm is not None and self.size > 1:
            Ranks.check_ins += 1
            doors_of(self.comm.handle).check_in(self.comm)

    def all(self, value: T) -> list[T]:
        return list(self._checked_in().allgather(value)) if self.size > 1 else [value]

    def first(self, value: T) -> T:
        """Return rank 0's value."""
        return self._checked_in().bcast(value) if self.size > 1 else value

    def all_to_all(self, values: Sequence[T]) -> list[T]:
        """Send one value to each rank, and return one from each."""
        return list(self._checked_in().alltoall(values) if self.size > 1 else values)

    def from_next(self, value: T) -> T:
        """Return the next rank's value. The last rank gets rank 0's."""
        sent = [value if to == (self.rank - 1) % self.size else None for to in range(self.size)]
        return cast(T, self.all_to_all(sent)[(self.rank + 1) % self.size])

    def sum(self, value: T) -> T:
        if self.size == 1:
            return value
        comm = self._checked_in()
        return comm.bcast(comm.reduce(value))  # rank 0's rounding goes to all, so that all take the same branches

    def max(self, value: T) -> T:
        """Return the maximum over the ranks, which for a list is taken entry by entry."""
        return np.max(np.array(self.all(value)), axis=0).tolist() if self.size > 1 else value

    def exchange(self, sent: Parts, received: Parts) -> None:
        """Send a part to each rank and receive one from each, without a copy."""
        self._checked_in().Alltoallv(*([array, (sizes, offsets)] for array, sizes, offsets in (sent, received)))

    def gather_rows(self, mine: np.ndarray, edges: Sequence[int], whole: np.ndarray | None) -> None:
        """Gather the rows into `whole` on rank 0. Counting in rows keeps the counts small in a large message."""
        from mpi4py import MPI

        comm, row = self._checked_in(), MPI.BYTE.Create_contiguous(mine[0].nbytes).Commit()
        comm.Gatherv([mine, len(mine), row], None if whole is None else [whole, (np.diff(edges), edges[:-1]), row])
        row.Free()

    def require_same(self, what: str, *values: object) -> None:
        """Raise if the ranks' values differ, since they would then make different collective calls, and hang."""
        everyone = self.all(values) if self.size > 1 else []
        for rank, other in enumerate(everyone):
            if other != everyone[0]:
                raise ValueError(
                    f"{what} must be the same on every rank, got {everyone[0]} on rank 0 and {other} on rank {rank}."
                )

    def cores(self) -> int:
        """Return this rank's share of the cores."""
        mine = _host.affinity()
        share = len(mine) // (1 + sum(bool(mine & theirs) for theirs in self._neighbours))
        return max(1, min(share, _host.cpu_quota() // (1 + len(self._neighbours))))

    def vector_bytes(self) -> int:
        """Return the narrowest vector width of all ranks, since they must lay out the columns alike."""
        return min(self._vector_bytes, default=_host.vector_bytes())

    def memory(self) -> float:
        """Return this rank's share of the memory, in bytes."""
        return _host.memory(1 + len(self._neighbours))

    def require_memory(self, needed: float, what: str, fix: str) -> None:
        """Raise on all ranks if any lacks the memory, so that none goes on to allocate."""
        _host.require_memory(needed, what, fix, 1 + len(self._neighbours))
        self.check_in()

    def _checked_in(self) -> Intracomm:
        assert self.comm is not None
        self.check_in()
        return self.comm


def shares(count: int, parts: int, unit: int = 1) -> list[int]:
    """Return the edges that cut `count` into `parts` nearly equal runs of whole units."""
    return [count // unit * part // parts * unit for part in range(parts + 1)]


class Failure(NamedTuple):
    depth: int  # of the door at which it was reported
    error: Exception


class Doors:
    """The doors that this rank is inside of. A user's function may open one within another."""

    def __init__(self) -> None:
        self._depth = 0
        self._failure: Failure | None = None

    @contextmanager
    def door(self, comm: Intracomm) -> Iterator[None]:
        self._depth += 1
        try:
            with _ALONE:
                yield
            self.check_in(comm)
        except Exception as error:
            self._failure = self._failure or self._exchange(comm, error)
            raise
        finally:
            if self._failure and self._depth <= self._failure.depth:
                self._failure = None
            self._depth -= 1

    def check_in(self, comm: Intracomm) -> None:
        """Raise any rank's failure. It is raised again until its door is left, since the failed rank has gone there."""
        if failure := self._failure or self._exchange(comm, None):
            self._failure = failure if self._depth else None
            raise failure.error

    def _exchange(self, comm: Intracomm, error: Exception | None) -> Failure | None:
        failed = np.zeros(1, np.intc)
        comm.Allreduce(np.array([error is not None], np.intc), failed)
        if not failed[0]:
            return None
        # A user's exception class may not survive pickling; its nearest built-in one does.
        reports = comm.allgather(None if error is None else (self._depth, _builtin_class(error), str(error)))
        depth, rank = min((report[0], rank) for rank, report in enumerate(reports) if report)
        _, kind, message = reports[rank]
        return Failure(depth, kind(f"on rank {rank}: {message}") if error is None else error)


@cache
def doors_of(handle: int) -> Doors:
    """Return the doors of the communicator with this handle, which all grids on it share."""
    return Doors()


def _builtin_class(error: Exception) -> type:
    plain = (kind for kind in type(error).__mro__ if kind.__module__.split(".")[0] in ("builtins", "fastdirac"))
    return next(kind for kind in plain if not kind.__name__.startswith(("Unicode", "ExceptionGroup")))


@cache
def abort_on_uncaught_exception() -> None:
    """Make all ranks abort when one dies in the user's own code, outside any door."""
    report = sys.excepthook

    def report_and_abort(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        from mpi4py import MPI

        report(kind, error, traceback)
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
        time.sleep(0.3)  # the launcher drops output that is still on its way
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort
