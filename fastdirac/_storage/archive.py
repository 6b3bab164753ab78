"""Writing a run's folder, and going on from it."""

import math
import os
import time
from collections.abc import Mapping
from copy import copy
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._domain import abs_squared
from .._fields import Shift
from .._host import need
from .._integrators import from_record
from .._model import Model, shared_out
from .._precision import DOUBLE, SINGLE
from .._running import Integration, Method, Position, Recorder, Schedule, State
from .._saving import Quantities, labels
from ..units import system_of
from . import files, identity
from .folder import CHECKPOINT, OURS, History, holds_run, locate, part_path, read_checkpoint, read_state, snapshot_path
from .schema import FileRecord, ProgressRecord, RunRecord, VariableRecord

# Checkpoints take at most a twentieth of a run's time. A small state also gets one with each snapshot.
SHORTEST_INTERVAL, WORK_PER_WRITE = 2.0, 20
SMALL_STATE = 2**22
REPRODUCED = {DOUBLE.complex: 1e-8, SINGLE.complex: 1e-3}  # of a saved value's size


class Archive(Recorder):
    """An observer that writes snapshots and checkpoints. It holds the folder's lock within its `with` block.

    Its `model` is the one to go on with, which for a stored run has that run's absorber and T.
    """

    def __init__(
        self,
        output: str | PathLike[str],
        resume: bool,
        quantities: Quantities,
        schedule: Schedule,
        model: Model,
        psi0: np.ndarray,
    ) -> None:
        super().__init__(quantities.measure)
        self.quantities, self.schedule, self._may_resume = quantities, schedule, resume
        self.model, self.grid, self.ranks, self._psi0 = model, model.grid, model.ranks, psi0
        need("h5py", "storage"), need("h5netcdf", "storage")
        for name in self.quantities.wanted:
            labels.require_storable(name, quantities.members, bool(self.quantities.by_face))
        self.folder = locate(output, stored=resume)
        self.ranks.require_same("output", str(self.folder))
        self.resumed = False
        self._checkpoint: FileRecord  # the latest
        self._lock: files.Lock | None = None
        self._unconfirmed = 0  # snapshots beyond the checkpoint that this run has yet to reproduce
        self._unsaved: dict[str, VariableRecord] = {}
        # The names of the spectra's sums in a checkpoint, and their kinds. Those of an Escaped are a state.
        self._sums = {
            f"sums_{i}": labels.Along(f"entry_{i}") if name in quantities.spectra.energies else "psi"
            for i, name in enumerate(quantities.spectra.record)
        }

    def __enter__(self) -> "Archive":
        try:
            if found := self.ranks.first(self._claim() if self.ranks.rank == 0 else None):
                self.resumed, (self._checkpoint, self.history) = True, found
                model = identity.with_stored_absorber(self.model, self.history.run)
                self.model = model if self._checkpoint.get("a_in_t") else model.with_all_A_in_potential()
            self._problem = identity.describe_problem(self.model, self.quantities, self._psi0, self.schedule)
            if self.resumed:
                identity.require_same_problem(self.history.run, self._problem, self.folder)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        if self._lock:
            self._lock.release()

    def _claim(self) -> tuple[FileRecord, History] | None:
        """Lock the folder, and return the run that is in it, if any."""
        if self.folder.is_file():
            raise FileExistsError(f"output must be a folder, but {self.folder} is a file. Choose another name.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = files.Lock(self.folder)
        if not holds_run(self.folder):
            return None
        if not self._may_resume:
            raise FileExistsError(
                f"{self.folder} already holds a run. Pass resume=True to go on with it, or delete it, or choose "
                "another folder."
            )
        return read_checkpoint(self.folder)

    def stored_method(self, given: Method, dt: float | None, tol: float | None, is_named: bool) -> Method:
        """Return the stored method, and refuse another scheme, dt or tol. With `tol`, it is what was chosen then."""
        stored, asked = self.history.run, identity.describe_method(given, tol)
        if given.integrator.is_exact and dt is None:
            asked["dt"] = stored["dt"]  # Chebyshev's own step depends on the potentials, and on `until`
        keys = ["tol", *["scheme"] * (tol is None or is_named), *["dt"] * (tol is None)]
        identity.require_same(stored, {key: dict(asked)[key] for key in keys}, self.folder)
        integrator = from_record(stored["scheme"], self.model)
        return Method(integrator, stored["dt"], stored["error_estimate"], stored.get("proven_span", math.inf))

    def begin(self, run: Integration, tol: float | None, engine: str) -> None:
        """Move the run to the stored checkpoint, or write the first."""
        self._interval, self._steps_per_second, self._engine = SHORTEST_INTERVAL, 0.0, engine
        if self.resumed:
            self._resume(run)
            return
        if self.quantities.spectra:
            self.quantities.spectra.begin(run)
        # A step that is refused must not leave a run behind.
        for interval in [interval for interval in run.intervals if interval.steps][:1]:
            run.propagator(interval)
        method = identity.describe_method(run.method, tol)
        samples = identity.drive_samples(run)
        record: RunRecord = {**self._problem, **method, "longest_step": run.longest_step, "drive_samples": samples}
        record["units"] = system_of(self.quantities.eq.delta)
        if basis := self.quantities.spectrum_basis:
            record["spectrum"] = basis
        self.history, self._drive = History(self.folder, record), identity.DriveSignatures(run, samples)
        self._write_checkpoint(run, serial=0)

    def _resume(self, run: Integration) -> None:
        stored = self._checkpoint

        def state(name: str) -> State:
            unknown = np.full_like(run.drained, math.nan if stored["steps"] else 0)  # before format version 6
            drained = np.array(stored["drained"][name]) if "drained" in stored else unknown
            return State(read_state(self.folder, stored, self.grid.rows, name), drained)

        if self.history.times != self.schedule.times[: len(self.history.times)].tolist():
            self.history = History(self.folder, self.history.run)  # the snapshot of an early end gives way to the next
        self._require_same_drive(run)
        run.psi[:], drained = state("psi")
        others = {name: state(name) for name in stored["variables"] if name not in ("psi", *self._sums)}
        sums = [read_state(self.folder, stored, self.grid.rows, name) for name in self._sums]
        self.ranks.check_in()
        run.restore(Position(*stored["position"]), {"psi": State(run.psi, drained)} | others)
        if self.quantities.spectra:
            self.quantities.spectra.begin(run, stored["spectra"], sums)
        run.step_error = stored.get("step_error", math.inf)
        self.times, self._written = list(self.history.times), (time.monotonic(), run.steps)

    def _require_same_drive(self, run: Integration) -> None:
        """Require the stored fields up to the checkpoint, and up to any snapshot beyond it, since that stays."""
        stored, history = self._checkpoint, self.history
        samples = history.run.get("drive_samples", identity.drive_samples(run, version=1))
        self._drive = identity.DriveSignatures(run, samples)
        identity.require_same_drive(stored["drive"], self._drive.until(stored["t"]), self.folder)
        if self.model.fields.depend_on_time and (beyond := len(history.times) - stored["position"][0]) > 0:
            self._unconfirmed = beyond
            if history.drive is not None:
                identity.require_same_drive(history.drive, copy(self._drive).until(history.times[-1]), self.folder)

    def _confirm(self, index: int, values: dict[str, np.ndarray]) -> None:
        """Require a stored snapshot to come out again. A user's function need not, unless nothing else can tell."""
        saved = self.saved()
        for name, value in values.items():
            if self.history.drive is None or not callable(self.quantities.wanted[name]):
                stored = np.asarray(saved[name][index], complex)
                scale = np.nanmax(abs(stored), initial=0) + 1e-3 * self.quantities.initial_probability.max()
                if not np.allclose(value, stored, rtol=0, atol=REPRODUCED[self._psi0.dtype] * scale, equal_nan=True):
                    raise identity.refusal(self.folder, f"equation: its potentials change {name!r} in snapshot {index}")
        self.ranks.check_in()
        self._unconfirmed -= 1

    def keep(self, run: Integration, index: int, t: float, values: dict[str, np.ndarray]) -> None:
        if self._unconfirmed:
            self._confirm(index, values)
        if index == len(self.times):  # an earlier one was completed before the kill, and stays
            path = snapshot_path(self.folder, index)
            record = self._write(path, path.stem, t, values, {"drive": self._drive.until(t)})
            self.history.add(record, {name: value[None] for name, value in values.items()})
            self.times.append(t)

    def keep_shapes(self, run: Integration, values: dict[str, np.ndarray]) -> None:
        for name, value in values.items():
            kind = self._record_of(value, self.quantities.dimensions.get(name, name))
            self._unsaved[name] = kind | {"ascending": kind["field"] and name in self.quantities.spectral}
        self.history.expect(self._unsaved)

    def saved(self) -> Mapping[str, Any]:
        return self.history.saved(self.grid)

    def steps_until_due(self, run: Integration) -> float:
        return max(1.0, self._steps_per_second * self._interval) if self._steps_per_second else 4

    def at_pause(self, run: Integration) -> None:
        if list(run.position) == self._checkpoint["position"]:
            return
        when, steps = self._written
        elapsed = self.ranks.first(time.monotonic() - when)
        self._steps_per_second = (run.steps - steps) / elapsed
        size = self._psi0.itemsize * self.model.whole_size * (self.quantities.members or 1)
        small = size + self.ranks.first(self.quantities.spectra.bytes) // 4 <= SMALL_STATE
        if not self._unconfirmed and (elapsed > 0.8 * self._interval or (small and not run.position.step)):
            self._write_checkpoint(run, self._checkpoint["serial"] + 1)

    def at_end(self, run: Integration) -> None:
        super().at_end(run)
        if list(run.position) != self._checkpoint["position"] or (self._unsaved and "unsaved" not in self._checkpoint):
            self._write_checkpoint(run, self._checkpoint["serial"] + 1)

    def _write_checkpoint(self, run: Integration, serial: int) -> None:
        start, states, t = time.monotonic(), run.checkpoint_states(), run.t
        (psi, drained), initial = states["psi"], self.quantities.initial_probability
        left = self._probability(psi) if self.model.layers else initial
        progress = ProgressRecord(
            serial=serial,
            position=list(run.position),
            steps=run.steps,
            absorbed=(initial - left).tolist(),
            absorbed_by=dict(zip(self.model.faces, shared_out(initial - left, drained).T.tolist(), strict=True)),
            drained={name: each.drained.tolist() for name, each in states.items()},
            engine=self._engine,
            a_in_t=run.model.shift != Shift(),
            drive=self._drive.until(t),
            step_error=min(run.step_error, 1.0),
        )
        if self._unsaved:
            progress["unsaved"] = self._unsaved
        arrays = {name: each.psi for name, each in states.items()}
        if self.quantities.spectra:
            progress["spectra"], sums = self.quantities.spectra.checkpoint()
            arrays.update(zip(self._sums, sums, strict=True))
        self._checkpoint = self._write(self.folder / CHECKPOINT, f"checkpoint-{serial}", t, arrays, progress)
        if self.ranks.rank == 0 and (self.ranks.size > 1 or self._may_resume):
            self._remove_leftovers()
        self._written = time.monotonic(), run.steps
        self._interval = self.ranks.first(max(SHORTEST_INTERVAL, WORK_PER_WRITE * (self._written[0] - start)))

    def _probability(self, psi: np.ndarray) -> np.ndarray:
        """Return each member's probability, summed as `solve` sums it, so that `load` gives the same digits."""
        each = [self.grid.integral(abs_squared(member)) for member in self.model.stacked(psi)]
        return np.reshape(each, self.quantities.initial_probability.shape)

    def _remove_leftovers(self) -> None:
        """Remove the parts of older checkpoints, and what a killed writer left unfinished."""
        for name in filter(OURS.fullmatch, os.listdir(self.folder)):
            is_older = name.startswith("checkpoint-") and not name.startswith(f"{self._checkpoint['stem']}.")
            if is_older or name.endswith(files.UNFINISHED):
                (self.folder / name).unlink()

    def _write(
        self, head: Path, stem: str, t: float, values: dict[str, np.ndarray], progress: ProgressRecord
    ) -> FileRecord:
        """Write a snapshot or a checkpoint, with a part for each further rank, and return its record."""
        grid, ranks, run, members = self.grid, self.ranks, self.history.run, self.quantities.members
        variables: dict[str, files.Variable] = {"t": (("t",), np.array([t]))}
        kinds: dict[str, VariableRecord] = {}
        for name, value in values.items():
            kind = (self._sums if head.name == CHECKPOINT else self.quantities.dimensions).get(name, name)
            kinds[name] = self._record_of(value, kind)
            if not (field := kinds[name]["field"]):
                self._require_shared(name, value)
            if spectral := field and head.name != CHECKPOINT and name in self.quantities.spectral:
                value, kinds[name]["ascending"] = value[labels.ascending(grid.shape, grid.rows)], True
            if field or ranks.rank == 0:
                dimensions = labels.dimensions(kind, value.ndim, grid.ndim * field, spectral, members)
                variables[name] = dimensions, _storable(value)[None]
                if head.name != CHECKPOINT and name in self.quantities.spectra.energies:
                    variables[str(kind)] = (str(kind),), self.quantities.spectra.energies[name]
        variables |= labels.coordinates(grid, run["parameters"]["delta"], variables)
        record: FileRecord = {"run": run, "stem": stem, "t": t, "slabs": grid.slabs, "variables": kinds, **progress}
        attributes = run["parameters"] | {
            "scheme": run["scheme"]["name"],
            "dt": run["longest_step"],
            "bounds": np.ravel(grid.bounds),
            **run.get("nonlinearity", {}),
            **({"faces": " ".join(self.model.faces)} if self.model.layers else {}),
        }
        ranks.check_in()
        if ranks.rank > 0 and len(variables) > 1:
            files.write(part_path(self.folder, stem, ranks.rank, ranks.size), variables, attributes, record)
        ranks.check_in()  # a head says that all its parts are complete
        if ranks.rank == 0:
            files.write(head, variables, attributes, record)
        ranks.check_in()
        return record

    def _record_of(self, value: np.ndarray, kind: str) -> VariableRecord:
        grid, of_a_member = self.grid, value.shape[bool(self.quantities.members) :]
        field = all(self.ranks.all(labels.is_field(grid.local_shape, of_a_member, kind)))
        shape = [*value.shape[: -grid.ndim], *grid.shape] if field else list(value.shape)
        return {"field": field, "shape": shape, "dtype": value.dtype.name}

    def _require_shared(self, name: str, value: np.ndarray) -> None:
        first = self.ranks.first(value)
        if first.shape != value.shape or not np.allclose(first, value, rtol=1e-10, atol=1e-14, equal_nan=True):
            raise ValueError(
                f"The saved value {name!r} differs between ranks, and only one can be stored. Reduce it over "
                "the communicator, or return a field of the slab's shape."
            )


def _storable(value: np.ndarray) -> np.ndarray:
    """Return the value in a type that netCDF has. The record keeps the true one."""
    if value.size == 0:
        raise ValueError(f"A saved value must not be empty to go into netCDF, got the shape {value.shape}.")
    widest = {"b": np.int8, "f": np.float64, "c": np.complex128}.get(value.dtype.kind, value.dtype.name)
    return value if value.dtype == SINGLE.complex else value.astype(widest, copy=False)
