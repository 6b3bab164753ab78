"""Single files: each is written whole or not at all, and checked when it is read. A lock shuts out a second writer.

All of it works on any operating system, and on file systems that cannot lock or sync. The lock libraries fall back on a
marker file there. A killed job would leave that behind, and could then not resume.
"""

import errno
import io
import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._host import need
from .._saving import Variable
from .schema import FileRecord

if TYPE_CHECKING:
    import h5py
    from typing_extensions import Buffer

FORMAT_VERSION = 8
CHUNK_BYTES = 2**20
UNFINISHED = ".unfinished"

TAKEN = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES)
CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524)  # the last is Linux's own ENOTSUPP
RENAME_TIMEOUT = 5.0  # seconds


class UnreadableError(OSError, ValueError):
    """The error for a file of a run that is missing, damaged or too new."""


class _FileWithDeferredError(io.FileIO):
    """A file that keeps a write error to itself. HDF5 does not survive one, and may crash when the file closes."""

    failure: OSError | None = None

    def write(self, data: "Buffer") -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


def write(path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, object], record: FileRecord) -> None:
    """Write a whole file. `attributes` are for other readers; `record`, as JSON, is all that `fd.load` needs."""
    aside, text = path.with_name(path.name + UNFINISHED), json.dumps(record)
    try:
        with _FileWithDeferredError(aside, "w+") as raw:
            # From HDF5 1.10 on, all of a file's structure has checksums.
            with need("h5netcdf", "storage").File(raw, "w", libver=("v110", "v110")) as file:
                file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
                file.attrs.update({"record": text, "record_crc32": zlib.crc32(text.encode())})
                axes = (zip(names, values.shape, strict=True) for names, values in variables.values())
                file.dimensions = dict(chain.from_iterable(axes))
                for name, (names, data) in variables.items():
                    file.create_variable(name, names, data.dtype, data=data, chunks=_chunks(data), fletcher32=True)
            if raw.failure:
                raise raw.failure
            sync(raw.fileno())
        rename(aside, path)
    except OSError as error:
        fix = "check its permissions, close what has it open," if isinstance(error, PermissionError) else "make room"
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror or error}. What was completed is safe; {fix} and resume.",
        ) from error
    finally:
        aside.unlink(missing_ok=True)


def _chunks(values: np.ndarray) -> tuple[int, ...]:
    chunks, capacity = [], CHUNK_BYTES // values.itemsize
    for n in reversed(values.shape):
        pieces = -(-n // max(1, capacity))
        chunks.append(-(-n // pieces))
        capacity //= n
    return tuple(reversed(chunks))


@contextmanager
def reading(path: Path) -> Iterator[tuple["h5py.File", FileRecord]]:
    """Yield the open file and its record. Whatever goes wrong while it is read is reported as damage."""
    hdf5 = need("h5py", "storage")
    try:
        # Given a path, HDF5 would refuse a file that xarray has open with other settings.
        with path.open("rb") as raw, hdf5.File(raw, "r") as file:
            if (version := int(np.ravel(file.attrs["format_version"])[0])) > FORMAT_VERSION:
                raise UnreadableError(
                    f"{path} has the newer format version {version}; this release reads up to {FORMAT_VERSION}. "
                    "Upgrade fastdirac."
                )
            text = file.attrs["record"]
            text = text if isinstance(text, bytes) else text.encode()
            if zlib.crc32(text) != np.ravel(file.attrs["record_crc32"])[0]:
                raise ValueError("its record fails the checksum")
            yield file, json.loads(text)
    except (UnreadableError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise UnreadableError(
            f"{path} is missing or damaged ({error}). Restore it from a copy, or run again into a new folder."
        ) from error


class Lock:
    """A lock that shuts out other writers, if the file system can. The system frees a dead writer's lock."""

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
    """Rename a file in one step, and so that a power cut cannot undo it."""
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
