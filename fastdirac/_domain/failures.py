"""How an exception on one MPI rank reaches the others, which would otherwise wait for it for ever.

A *door* is a block under `Ranks.together`, and each public call opens one. A rank that fails unwinds to its door and
reports there. The other ranks *check in* before each collective operation, and on leaving the door, so one of their
check-ins meets that report and raises it.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import TracebackType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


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
        """A failure is raised again and again until its door is left, since the rank that reported it has gone."""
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
    """By the communicator's handle: all grids on one communicator share their doors."""
    return Doors()


def _builtin_class(error: Exception) -> type:
    plain = (kind for kind in type(error).__mro__ if kind.__module__.split(".")[0] in ("builtins", "fastdirac"))
    return next(kind for kind in plain if not kind.__name__.startswith(("Unicode", "ExceptionGroup")))


@cache
def abort_on_uncaught_exception() -> None:
    """For a rank that dies in the user's own code, outside any door."""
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
