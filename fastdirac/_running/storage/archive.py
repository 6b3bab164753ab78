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

from ..._model.schemes import Scheme
from ..extras import need
from ..journey import Journey, Keeper, Method, Position
from ..quantities import Quantities
from ..schedule import Schedule
from . import files, identity, labels, system
from .folder import CHECKPOINT, OURS, History, holds_run, locate, part_path, read_checkpoint, read_state, snapshot_path

# Checkpoints take at most a twentieth of a run's time. A small state also gets one with each snapshot.
SHORTEST_INTERVAL, WORK_PER_WRITE = 2.0, 20
SMALL_STATE = 2**22
REPRODUCED = 1e-8  # of a saved value's size


class Archive(Keeper):
    def __init__(
        self,
        output: str | PathLike[str],
        resume: bool,
        quantities: Quantities,
        psi0: np.ndarray,
        schedule: Schedule,
        engine: str,
    ) -> None:
        super().__init__(len(schedule.times))
        self.quantities, self.grid, self.ranks = quantities, quantities.eq.grid, quantities.eq.grid._ranks
        self.schedule, self.engine, self._resume = schedule, engine, resume
        with self.ranks.together():
            need("h5py", "storage"), need("h5netcdf", "storage")
            for name in quantities.wanted:
                labels.require_storable(name)
            self.folder = locate(output, stored=resume)
        self.ranks.require_same("output", str(self.folder))
        self.eq, self._psi0 = quantities.eq, psi0
        self._stored: Any = None
        self._lock: system.Lock | None = None
        self._unconfirmed = 0  # snapshots beyond the checkpoint that this run has yet to reproduce

    def __enter__(self) -> "Archive":
        found = None
        try:
            with self.ranks.together():
                if self.ranks.rank == 0:
                    found = self._claim()
            if found := self.ranks.first(found):
                self._stored, self.history = found
                self.eq = identity.with_stored_absorber(self.eq, self._stored["run"])
            self._problem = identity.describe_problem(self.eq, self.quantities, self._psi0, self.schedule)
            if found:
                identity.require_same(self._stored["run"], self._problem, self.folder)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._lock:
            self._lock.release()

    def _claim(self) -> Any:
        """Lock the folder, and return the run that is in it, if any."""
        if self.folder.is_file():
            raise FileExistsError(f"output must be a folder, but {self.folder} is a file. Choose another name.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = system.Lock(self.folder)
        if not holds_run(self.folder):
            return None
        if not self._resume:
            raise FileExistsError(
                f"{self.folder} already holds a run. Pass resume=True to go on with it, or delete it, or choose "
                "another folder."
            )
        return read_checkpoint(self.folder)

    @property
    def resumed(self) -> bool:
        return self._stored is not None

    def stored_method(self, given: Method, tol: float | None, scheme_given: bool) -> Method:
        """Refuses another scheme, dt or tol. With `tol`, the run goes on with what was chosen then."""
        run, asked = self._stored["run"], identity.describe_method(given, tol)
        keys = ["tol", *["scheme"] * (tol is None or scheme_given), *["dt"] * (tol is None)]
        if not given.scheme and math.isclose(asked["dt"], run["dt"], rel_tol=1e-9):
            asked["dt"] = run["dt"]  # Chebyshev's own step is computed from the potentials
        identity.require_same(run, {key: asked[key] for key in keys}, self.folder)
        return Method(Scheme(**run["scheme"]) if "stages" in run["scheme"] else None, run["dt"], run["error_estimate"])

    def begin(self, journey: Journey, tol: float | None) -> None:
        self._interval, self._steps_per_second = SHORTEST_INTERVAL, 0.0
        if self.resumed:
            self._require_same_past(journey)
            with self.ranks.together():
                journey.psi[:] = read_state(self.folder, self._stored, self.grid._rows)
            journey.jump_to(Position(*self._stored["position"]), journey.psi)
            self.kept, self._written = len(self.history.times), (time.monotonic(), journey.steps)
        else:
            # A step that is refused must not leave a run behind.
            for leg in [leg for leg in journey.legs if leg.steps][:1]:
                journey.stepper(leg)
            run = self._problem | identity.describe_method(journey.method, tol) | {"longest_step": journey.longest_step}
            samples = identity.drive_samples(journey)
            self.history = History(self.folder, run | {"drive_samples": samples})
            self._past = identity.Past(journey, samples)
            self._write_checkpoint(journey)

    def _require_same_past(self, journey: Journey) -> None:
        """The fields must be the stored ones up to the checkpoint, and up to any snapshot beyond it, which stays."""
        stored, history = self._stored, self.history
        samples = stored["run"].get("drive_samples", identity.drive_samples(journey, version=1))
        self._past = identity.Past(journey, samples)
        identity.require_same_drive(stored["drive"], self._past.until(stored["t"]), self.folder)
        if self.eq._sources and (beyond := len(history.times) - stored["position"][0]) > 0:
            self._unconfirmed = beyond
            if history.drive is not None:
                identity.require_same_drive(history.drive, copy(self._past).until(history.times[-1]), self.folder)

    def _confirm(self, index: int, values: dict[str, np.ndarray]) -> None:
        """A stored snapshot must come out again. A user's function need not, unless nothing else can tell."""
        saved = self.saved()
        with self.ranks.together():
            for name, value in values.items():
                if self.history.drive is None or not callable(self.quantities.wanted[name]):
                    stored = np.asarray(saved[name][index], complex)
                    scale = np.nanmax(abs(stored), initial=0) + 1e-3 * self.quantities.initial_probability
                    if not np.allclose(value, stored, rtol=0, atol=REPRODUCED * scale, equal_nan=True):
                        raise identity.refusal(
                            self.folder, f"equation: its potentials change {name!r} in snapshot {index}"
                        )
        self._unconfirmed -= 1

    def keep(self, index: int, values: dict[str, np.ndarray], final: bool) -> None:
        if self._unconfirmed:
            self._confirm(index, values)
        if index == self.kept:  # an earlier one was completed before the kill, and stays
            path, t = snapshot_path(self.folder, index), float(self.schedule.times[index])
            record = self._write(path, path.stem, t, values, {"drive": self._past.until(t)})
            self.history.add(record, {name: value[None] for name, value in values.items()})
            self.kept += 1

    def saved(self) -> Mapping[str, Any]:
        return self.history.saved(self.grid)

    def steps_until_checkpoint(self) -> float:
        return max(1.0, self._steps_per_second * self._interval) if self._steps_per_second else 4

    def checkpoint(self, journey: Journey, at_stop: bool) -> None:
        when, steps = self._written
        elapsed = self.ranks.first(time.monotonic() - when)
        self._steps_per_second = (journey.steps - steps) / elapsed
        small = 16 * journey.eq.components * math.prod(self.grid.shape) <= SMALL_STATE
        if not self._unconfirmed and (elapsed > 0.8 * self._interval or (at_stop and small)):
            self._write_checkpoint(journey)

    def close(self, journey: Journey) -> None:
        if list(journey.position) != self._stored["position"]:
            self._write_checkpoint(journey)

    def _write_checkpoint(self, journey: Journey) -> None:
        start, eq = time.monotonic(), journey.eq
        serial = self._stored["serial"] + 1 if self._stored else 0
        absorbed = self.quantities.initial_probability - eq.probability(journey.psi) if eq.absorber else 0.0
        details = {
            "serial": serial,
            "position": list(journey.position),
            "steps": journey.steps,
            "absorbed": absorbed,
            "engine": self.engine,
            "drive": self._past.until(journey.t),
        }
        self._stored = self._write(
            self.folder / CHECKPOINT, f"checkpoint-{serial}", journey.t, {"psi": journey.psi}, details
        )
        with self.ranks.together():
            if self.ranks.rank == 0 and (self.ranks.size > 1 or self._resume):
                self._sweep()
        self._written = time.monotonic(), journey.steps
        self._interval = self.ranks.first(max(SHORTEST_INTERVAL, WORK_PER_WRITE * (self._written[0] - start)))

    def _sweep(self) -> None:
        """Remove the parts of older checkpoints, and what a killed writer left unfinished."""
        for name in filter(OURS.fullmatch, os.listdir(self.folder)):
            if name.endswith(files.UNFINISHED) or (
                name.startswith("checkpoint-") and not name.startswith(f"{self._stored['stem']}.")
            ):
                (self.folder / name).unlink()

    def _write(
        self, head: Path, stem: str, t: float, values: dict[str, np.ndarray], details: dict[str, Any]
    ) -> dict[str, Any]:
        grid, ranks, run = self.grid, self.ranks, self.history.run
        variables: dict[str, files.Variable] = {"t": (("t",), np.array([t]))}
        kinds = {}
        for name, value in values.items():
            field = all(ranks.all(labels.is_field(grid.local_shape, value.shape, name)))
            shape = [*value.shape[: -grid.ndim], *grid.shape] if field else list(value.shape)
            kinds[name] = {"field": field, "shape": shape, "dtype": value.dtype.name}
            if not field:
                self._require_shared(name, value)
            if spectral := field and head.name != CHECKPOINT and name in self.quantities.spectral:
                value, kinds[name]["ascending"] = value[labels.ascending(grid.shape, grid._rows)], True
            if field or ranks.rank == 0:
                variables[name] = (
                    labels.dimensions(name, value.ndim, grid.ndim * field, spectral),
                    _storable(value)[None],
                )
        variables |= labels.coordinates(grid, run["parameters"]["delta"], variables)
        record = {"run": run, "stem": stem, "t": t, "slabs": grid._slabs, "variables": kinds} | details
        attributes = run["parameters"] | {
            "scheme": run["scheme"]["name"],
            "dt": run["longest_step"],
            "bounds": np.ravel(grid.bounds),
        }
        with ranks.together():
            if ranks.rank > 0 and len(variables) > 1:
                files.write(part_path(self.folder, stem, ranks.rank, ranks.size), variables, attributes, record)
        with ranks.together():
            if ranks.rank == 0:
                files.write(head, variables, attributes, record)
        return record

    def _require_shared(self, name: str, value: np.ndarray) -> None:
        first = self.ranks.first(value)
        with self.ranks.together():
            if first.shape != value.shape or not np.allclose(first, value, rtol=1e-10, atol=1e-14, equal_nan=True):
                raise ValueError(
                    f"The saved value {name!r} differs between ranks, and only one can be stored. Reduce it over "
                    "the communicator, or return a field of the slab's shape."
                )


def _storable(value: np.ndarray) -> np.ndarray:
    """As a type that netCDF has. The record keeps the true one."""
    if value.size == 0:
        raise ValueError(f"A saved value must not be empty to go into netCDF, got the shape {value.shape}.")
    return value.astype(
        {"b": np.int8, "f": np.float64, "c": np.complex128}.get(value.dtype.kind, value.dtype.name), copy=False
    )
