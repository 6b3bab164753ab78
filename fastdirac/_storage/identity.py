"""The description of a run, by which a resumed run is known to be the stored one.

Fields are compared by a few weighted sums, not by a hash: another machine or another number of ranks
may round a user's function differently.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

import numpy as np

from .._domain import LocalGrid, pattern
from .._fields import DrivenSource, probing
from .._model import Model
from .._precision import DOUBLE
from .._running import Integration, Method, Schedule
from .._saving import Quantities
from .files import FORMAT_VERSION
from .schema import MethodRecord, ProblemRecord, RunRecord, SchemeRecord, Signatures, SignaturesByName

AGREEMENT, SINGLE_AGREEMENT = 1e-11, 1e-6  # the second for a state in single precision
MOST_SAMPLES = 2**20
LISTED_MEMBERS = 8  # a larger ensemble has one signature in all, since each file repeats it
UNLESS_STORED = {"dtype": DOUBLE.complex.name, "members": None, "nonlinearity": None, "spectra": None}


def signature(grid: LocalGrid, field: np.ndarray) -> list[float]:
    """Return a field's l2 norm, and its sums against two patterns."""
    field = np.broadcast_to(field, grid.local_shape)
    indices = grid.mesh([np.arange(n) for n in grid.shape])
    sums = []
    for seed in (1.0, 2.0):
        total = field
        for axis in reversed(range(grid.ndim)):
            total = np.einsum("...i,i", total, pattern(indices[axis].ravel(), seed + axis / 3))
        sums.append(total.real + total.imag * seed)
    return [grid.norm(field) / math.sqrt(grid.cell_volume), *map(float, grid.ranks.sum(np.array(sums)))]


def describe_problem(model: Model, quantities: Quantities, psi0: np.ndarray, schedule: Schedule) -> ProblemRecord:
    grid = model.grid
    fields = {name: [signature(grid, field)] for name, field in model.fields.static.items()}
    for source in model.fields.sources:
        for name in source.names:
            parts = source.parts if isinstance(source, DrivenSource) else ()
            fields[name] = [signature(grid, part.values[name]) for part in parts]
    problem = _as_stored(
        bounds=grid.bounds,
        shape=grid.shape,
        parameters=model.parameters,
        span=[schedule.start, schedule.end],
        save={name: what if isinstance(what, str) else None for name, what in quantities.wanted.items()},
        save_count=len(schedule.times),
        save_at_crc32=zlib.crc32(schedule.times.astype("<f8").tobytes()),
        potentials=fields,
        regions={name: [signature(grid, mask)] for name, mask in quantities.regions.items()},
        initial_state=_condensed(
            {
                "psi0" if quantities.members is None else f"member {i}": [signature(grid, part) for part in member]
                for i, member in enumerate(model.stacked(psi0))
            }
        ),
    )
    cubic = quantities.eq.nonlinearity
    optional = {
        "dtype": psi0.dtype.name,
        "members": quantities.members,
        "nonlinearity": asdict(cubic) if cubic and model.cubic else None,
        "spectra": quantities.spectra.record or None,
    }
    unusual = {key: value for key, value in optional.items() if value != UNLESS_STORED[key]}
    return cast(ProblemRecord, unusual | cast(dict[str, object], problem))


def _condensed(members: SignaturesByName) -> SignaturesByName:
    """Return a few weighted sums over many members' signatures. Each member counts alike, however small its norm."""
    if len(members) <= LISTED_MEMBERS:
        return members
    rows = np.array(list(members.values())).reshape(len(members), -1)
    norms = rows[:, ::3].max(axis=1, keepdims=True)
    norms[norms == 0] = 1
    weights = np.array([pattern(np.arange(len(rows)), seed) for seed in (1.0, 2.0, 3.0)])
    sums = np.einsum("wm,mi->wi", weights, np.hstack([rows / norms, np.log(norms)]))
    return {"members": [[math.sqrt(len(rows)), *each] for each in sums.tolist()]}  # rounding grows as that root


def with_stored_absorber(model: Model, run: RunRecord) -> Model:
    """Return `model`, or a copy with the former default absorber if the stored run was begun with that one."""

    def is_stored(rate: np.ndarray) -> bool:
        return _alike({"": run["potentials"].get("absorption", [])}, {"": [signature(model.grid, rate)]})

    if not model.layers or model.layers.absorber.strength or is_stored(model.fields.static["absorption"]):
        return model
    earlier = model.layers.rate(replace(model.free, nu=0), None)  # it took every wave for massless
    return model.with_absorption(earlier) if is_stored(earlier) else model


def drive_samples(run: Integration, version: int = FORMAT_VERSION) -> int:
    """Return the number of times at which the time-dependent fields are compared."""
    model, steps = run.model, run.total_steps
    few = min(probing.affordable_times(model.fields), steps) if model.fields.depend_on_time else 0
    spacing = 16 if model.fields.functions else 4
    return max(few, min(steps // spacing, MOST_SAMPLES)) if few and version > 1 else few


class DriveSignatures:
    """The signatures of the time-dependent fields, summed over the times that the run has passed."""

    def __init__(self, run: Integration, count: int) -> None:
        self.model, self.schedule = run.model, run.schedule
        self._fractions, self._seen, self._sums = (np.arange(count) + 0.5) / max(count, 1), 0, np.zeros((3, 1))

    def until(self, t: float) -> Signatures:
        """Return each signal's norm and two weighted sums. The future is not probed: it may fail, or yet change."""
        start, span = self.schedule.start, self.schedule.span
        due = np.arange(self._seen, np.count_nonzero(self._fractions * abs(span) <= abs(t - start)))
        if len(due):
            values = probing.signals(self.model.fields, start + span * self._fractions[due])
            weighted = [values**2, *(values * pattern(due, seed)[:, None] for seed in (1.0, 2.0))]
            self._sums, self._seen = self._sums + np.sum(weighted, axis=1), self._seen + len(due)
        return np.transpose([np.sqrt(self._sums[0]), *self._sums[1:]]).tolist() if self._seen else []


def describe_method(method: Method, tol: float | None) -> MethodRecord:
    own = {"scheme": method.integrator.record, "dt": method.dt, "tol": tol, "error_estimate": method.error_estimate}
    proven = {"proven_span": method.proven_span} if method.proven_span < math.inf else {}
    return cast(MethodRecord, _as_stored(**own, **proven))


def _as_stored(**description: object) -> object:
    """Return the description as it will be read back, with lists for tuples."""
    return json.loads(json.dumps(description))


_WORDS = {"span": "t", "save_count": "save_at", "save_at_crc32": "save_at", "regions": "save", "initial_state": "psi0"}
_WORDS |= {"members": "number of states", "spectra": "Flux or Escaped in save"}


def require_same(stored: Mapping[str, object], given: Mapping[str, object], folder: Path) -> None:
    for key, now in given.items():
        was, by_signature = stored[key], key in ("potentials", "regions", "initial_state")
        agreement = SINGLE_AGREEMENT if key == "initial_state" and "dtype" in given else AGREEMENT
        if _alike(cast(SignaturesByName, was), cast(SignaturesByName, now), agreement) if by_signature else was == now:
            continue
        if key == "scheme":
            was, now = (cast(SchemeRecord, each)["name"] for each in (was, now))
        detail = "" if by_signature or key.endswith(("crc32", "spectra")) else f" (stored: {was}; given: {now})"
        of_equation = key in ("bounds", "shape", "parameters", "potentials")
        raise refusal(folder, (f"equation: its {key} differ" if of_equation else _WORDS.get(key, key)) + detail)


def require_same_problem(stored: RunRecord, given: ProblemRecord, folder: Path) -> None:
    was, now = ({key: each.get(key, usual) for key, usual in UNLESS_STORED.items()} for each in (stored, given))
    require_same(was, now, folder)
    listed = stored["initial_state"]  # older runs list all members
    require_same({**stored, "initial_state": _condensed(listed)}, given, folder)


def refusal(folder: Path, what: str) -> ValueError:
    return ValueError(
        f"Cannot resume {folder} with another {what}. Pass the arguments of the stored run, or start from "
        "fd.load(folder).psi with a new output folder."
    )


def require_same_drive(stored: Signatures, given: Signatures, folder: Path) -> None:
    require_same({"potentials": {"": stored}}, {"potentials": {"": given}}, folder)


def _alike(stored: SignaturesByName, given: SignaturesByName, agreement: float = AGREEMENT) -> bool:
    """Tell whether two sets of signatures agree, to this share of their norms."""
    if {name: len(rows) for name, rows in stored.items()} != {name: len(rows) for name, rows in given.items()}:
        return False
    pairs = [(np.array(stored[name]), np.array(given[name])) for name in stored if stored[name]]
    return not any(np.any(abs(old - new) > agreement * old[:, 0].max()) for old, new in pairs)
