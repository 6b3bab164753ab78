"""Locking, syncing and renaming, on any operating system and on file systems that lack some of them.

The lock libraries fall back on a marker file where there is no `flock`. A killed job would leave that behind,
and could then not resume.
"""

import errno
import os
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

TAKEN = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)
CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)  # the last is Linux's own ENOTSUPP
RENAME_TIMEOUT = 5.0  # seconds


class Lock:
    """Shuts out other writers, if the file system can. The system frees a dead writer's lock."""

    def __init__(self, folder: Path) -> None:
        self._file = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _set_lock(self._file, True)
        except OSError as error:
            if error.errno in TAKEN:
                os.close(self._file)
                raise BlockingIOError(
                    f"Another process is writing to {folder}. Wait for it, or choose another output folder."
                ) from error

    def release(self) -> None:
        with suppress(OSError):
            _set_lock(self._file, False)  # a forked child may still hold the descriptor
        os.close(self._file)


def _set_lock(file: int, locked: bool) -> None:
    try:
        import fcntl
    except ImportError:
        with suppress(ImportError):
            windows = import_module("msvcrt")
            windows.locking(file, windows.LK_NBLCK if locked else windows.LK_UNLCK, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN)


def sync(file: int) -> None:
    try:
        os.fsync(file)
    except OSError as error:
        if error.errno not in CANNOT_SYNC:
            raise


def rename(source: Path, target: Path) -> None:
    """In one step, and for good."""
    deadline = time.monotonic() + RENAME_TIMEOUT
    while True:
        try:
            os.replace(source, target)
            break
        except PermissionError:  # Windows refuses while a reader or a virus scanner has either file open
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    with suppress(PermissionError):  # Windows opens no folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)
