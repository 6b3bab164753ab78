"""Reading a run's folder.

A snapshot or a checkpoint is one *head* file, and under MPI one more *part* for each further slab. The
head is put in place last, so whatever has a head is complete.
"""

import operator
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._domain import LocalGrid
from .._host import require_memory
from .._precision import DOUBLE
from .._saving import ascending
from .files import UnreadableError, reading
from .schema import FileRecord, RunRecord, Signatures, VariableRecord

CHECKPOINT = "checkpoint.nc"
OURS = re.compile(r"(snapshot|checkpoint)(-\d+)?(\.\d+of\d+)?\.nc(\.unfinished)?")
SMALL_VALUE = 2**12  # bytes of a saved value that is read at once
Read = TypeVar("Read")


def snapshot_path(folder: Path, index: int) -> Path:
    return folder / f"snapshot-{index:06d}.nc"


def part_path(folder: Path, stem: str, part: int, parts: int) -> Path:
    return folder / f"{stem}.{part}of{parts}.nc"


def holds_run(folder: Path) -> bool:
    return any(folder.glob("snapshot-*.nc")) or (folder / CHECKPOINT).exists()


def locate(folder: str | PathLike[str], stored: bool) -> Path:
    """Return the path, with ~ as the home folder. A `stored` run may lie under a literal ~, as releases once put it."""
    literal, expanded = Path(folder).resolve(), Path(os.path.expanduser(folder)).resolve()
    return literal if stored and holds_run(literal) and not holds_run(expanded) else expanded


def read_value(head: Path, name: str, identity: Mapping[str, object], rows: slice | None = None) -> np.ndarray:
    """Read a value of one snapshot or checkpoint. Of a field, read only `rows` of the grid's first axis."""
    with reading(head) as (file, record):
        _require_identity(head, record, identity)
        variable = record["variables"][name]
        if not variable["field"]:
            return np.asarray(file[name][0], variable["dtype"])
    edges, axis = record["slabs"], len(variable["shape"]) - len(record["run"]["shape"])
    rows, leading = rows or slice(0, edges[-1]), (slice(None),) * axis
    shape = [rows.stop - rows.start if i == axis else n for i, n in enumerate(variable["shape"])]
    value = np.empty(shape, variable["dtype"])
    for part, path in enumerate(_files(head, record)):
        low, high = max(rows.start, edges[part]), min(rows.stop, edges[part + 1])
        if low < high:
            with reading(path) as (file, theirs):
                _require_identity(path, theirs, {key: record.get(key) for key in ("run", "stem", "slabs", "t")})
                stored = file[name]
                if variable.get("ascending"):
                    stored = np.empty(stored.shape, stored.dtype)
                    stored[ascending(record["run"]["shape"], slice(*edges[part : part + 2]))] = file[name][:]
                in_part = slice(low - edges[part], high - edges[part])
                value[*leading, low - rows.start : high - rows.start] = stored[0, *leading, in_part]
    return value


def _files(head: Path, record: FileRecord) -> list[Path]:
    parts = len(record["slabs"]) - 1 if any(variable["field"] for variable in record["variables"].values()) else 1
    return [head, *(part_path(head.parent, Path(record["stem"]).name, part, parts) for part in range(1, parts))]


def _require_identity(path: Path, record: FileRecord, identity: Mapping[str, object]) -> None:
    if any(record.get(key) != value for key, value in identity.items()):
        raise UnreadableError(
            f"{path} belongs to another run or time than the files beside it. If the run has gone on, load it again."
        )


@dataclass(frozen=True)
class Snapshots:
    """A saved value on disk, time first. Index it like an array: only those times are read."""

    folder: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    run: RunRecord
    rows: slice | None

    def __repr__(self) -> str:
        return f"<{self.name}: {self.dtype} snapshots of shape {self.shape}, on disk>"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._read, range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis or first is None or any(np.ndim(each) for each in rest):
            return self[:][key]
        if not isinstance(first, slice) and np.ndim(first) == 0:
            return self._read(range(len(self))[operator.index(first)])[tuple(rest)]
        indices = np.arange(len(self))[first]
        one = np.broadcast_to(np.zeros((), self.dtype), self.shape[1:])[tuple(rest)]
        require_memory(len(indices) * one.nbytes, f"Reading {len(indices)} snapshots", "Read them one at a time.")
        result = np.empty((len(indices), *one.shape), self.dtype)
        for i, index in enumerate(indices):
            result[i] = self._read(index)[tuple(rest)]
        return result

    def _read(self, index: int) -> np.ndarray:
        head = snapshot_path(self.folder, index)
        return read_value(head, self.name, {"run": self.run, "stem": head.stem}, self.rows)


class History:
    """The snapshots so far: their times, and their small values, which are kept at hand."""

    def __init__(self, folder: Path, run: RunRecord) -> None:
        self.folder, self.run = folder, run
        self.times: list[float] = []
        self.drive: Signatures | None = None  # up to the last snapshot; format version 1 has none
        self._variables: dict[str, VariableRecord] = {}
        self._small: dict[str, list[np.ndarray]] = {}

    def add(self, record: FileRecord, values: Mapping[str, np.ndarray]) -> None:
        """Take in a snapshot. `values[name][0]` gives each of its values."""
        self.times.append(record["t"])
        self.drive = record.get("drive")
        for name, variable in record["variables"].items():
            dtype = np.result_type(variable["dtype"], self._variables.get(name, variable)["dtype"])
            self._variables[name] = variable | {"dtype": dtype.name}
            if not variable["field"] and np.prod(variable["shape"]) * DOUBLE.complex_bytes <= SMALL_VALUE:
                self._small.setdefault(name, []).append(np.array(values[name][0], variable["dtype"]))

    def expect(self, variables: Mapping[str, VariableRecord]) -> None:
        """Take note of what a snapshot would hold, unless there is one."""
        self._variables = self._variables or dict(variables)

    def scan(self, at_least: int) -> None:
        """Open every complete snapshot, which finds a file that is cut off, lost or out of place."""
        present = [int(path.stem[9:]) for path in self.folder.glob("snapshot-*.nc") if path.stem[9:].isdigit()]
        for index in range(max(at_least, max(present, default=-1) + 1)):
            head = snapshot_path(self.folder, index)
            with reading(head) as (file, record):
                _require_identity(head, record, {"run": self.run, "stem": head.stem})
                self.add(record, file)
            for path in _files(head, record)[1:]:
                with reading(path):
                    pass

    @property
    def spectral(self) -> list[str]:
        """The names of the values that lie over momenta."""
        return [
            name
            for name, variable in self._variables.items()
            if variable.get("ascending") or (self.run["save"][name] or name) == "momentum_density"
        ]

    def saved(self, grid: LocalGrid) -> dict[str, np.ndarray | Snapshots]:
        """Return the values by name. Fields are this rank's slab of `grid`."""
        saved: dict[str, np.ndarray | Snapshots] = {}
        for name, variable in self._variables.items():
            shape = (*variable["shape"][: -grid.ndim], *grid.local_shape) if variable["field"] else variable["shape"]
            dtype = np.dtype(variable["dtype"])
            lazy = Snapshots(self.folder, name, (len(self.times), *shape), dtype, self.run, grid.rows)
            saved[name] = np.array(self._small[name]) if name in self._small else lazy if self.times else lazy[:]
        return saved


def read_checkpoint(folder: Path) -> tuple[FileRecord, History]:
    with reading(folder / CHECKPOINT) as (_, record):
        history = History(folder, record["run"])
        due = min(record["position"][0], record["run"]["save_count"])
    history.scan(due)
    history.expect(record.get("unsaved", {}))
    return record, history


def read_state(folder: Path, checkpoint: FileRecord, rows: slice | None = None, name: str = "psi") -> np.ndarray:
    return read_value(folder / CHECKPOINT, name, {key: checkpoint.get(key) for key in ("run", "stem")}, rows)


def read_while_running(folder: str | PathLike[str], read: Callable[[Path], Read]) -> Read:
    """Return what `read` finds in a run's folder. It is tried again if a run that is still going replaces a file."""
    path = locate(folder, stored=True)
    if not holds_run(path):
        raise FileNotFoundError(
            f"There is no run in {path}: it has no {CHECKPOINT}. Pass the folder that was given as output=."
        )
    while True:
        before = _checkpoint_stamp(path)
        try:
            return read(path)
        except UnreadableError:
            if _checkpoint_stamp(path) == before:
                raise


def _checkpoint_stamp(folder: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = (folder / CHECKPOINT).stat()
        return status.st_ino, status.st_mtime_ns
    return None
