"""What makes two runs the same run.

Fields are compared by a few weighted sums, not by a hash: another machine or another number of ranks
may round a user's function differently.
"""

import json
import zlib
from copy import copy
from typing import Any

import numpy as np

from ..._model.equation import Dirac
from ..._model.probes import affordable_times, pattern, signals, signature
from ..journey import Journey, Method
from ..quantities import Quantities
from ..schedule import Schedule
from .files import FORMAT_VERSION

AGREEMENT = 1e-11
MOST_SAMPLES = 2**20


def describe_problem(eq: Dirac, quantities: Quantities, psi0: np.ndarray, schedule: Schedule) -> dict[str, Any]:
    grid = eq.grid
    fields = {name: [signature(grid, field)] for name, field in eq._static.items()}
    for source in eq._sources:
        for name in source.names:
            parts = [] if source.function else [source.static, *(profile for _, profile in source.terms)]
            fields[name] = [signature(grid, part[name]) for part in parts]
    regions = {
        name: [signature(grid, eq._mask(what[1]))]
        for name, what in quantities.wanted.items()
        if isinstance(what, tuple)
    }
    return _as_json(
        bounds=grid.bounds,
        shape=grid.shape,
        parameters=eq._parameters,
        span=[schedule.start, schedule.end],
        save={name: what if isinstance(what, str) else None for name, what in quantities.wanted.items()},
        save_count=len(schedule.times),
        save_at_crc32=zlib.crc32(schedule.times.astype("<f8").tobytes()),
        potentials=fields,
        regions=regions,
        initial_state={"psi0": [signature(grid, component) for component in psi0]},
    )


def with_stored_absorber(eq: Dirac, run: dict[str, Any]) -> Dirac:
    """`eq`, or if the run was begun under release 96ae06a's default absorber, a copy that has that one."""
    stored = {"": run["potentials"].get("absorption", [])}
    if not eq.absorber or eq.absorber.strength or _alike(stored, {"": [signature(eq.grid, eq._static["absorption"])]}):
        return eq
    rate = eq.absorber._rate(eq.grid, eq.eps, np.zeros((1,) * eq.grid.ndim))  # it took every wave for massless
    if not _alike(stored, {"": [signature(eq.grid, rate)]}):
        return eq
    earlier = copy(eq)
    vars(earlier)["_static"] = eq._static | {"absorption": rate}
    return earlier


def drive_samples(journey: Journey, version: int = FORMAT_VERSION) -> int:
    """At how many times the time-dependent fields are compared."""
    eq, steps = journey.eq, journey.total_steps
    few = min(affordable_times(eq), steps) if eq._sources else 0
    spacing = 16 if any(source.function for source in eq._sources) else 4
    return max(few, min(steps // spacing, MOST_SAMPLES)) if few and version > 1 else few


class Past:
    """Sums over the course of the time-dependent fields, as far as the run has come."""

    def __init__(self, journey: Journey, count: int) -> None:
        self.eq, self.schedule = journey.eq, journey.schedule
        self._fractions, self._seen, self._sums = (np.arange(count) + 0.5) / max(count, 1), 0, np.zeros((3, 1))

    def until(self, t: float) -> list[list[float]]:
        """For each signal, its norm and two weighted sums. The future is not probed: it may fail, or yet change."""
        start, span = self.schedule.start, self.schedule.span
        due = np.arange(self._seen, np.count_nonzero(self._fractions * abs(span) <= abs(t - start)))
        if len(due):
            values = signals(self.eq, start + span * self._fractions[due])
            weighted = [values**2, *(values * pattern(due, seed)[:, None] for seed in (1.0, 2.0))]
            self._sums, self._seen = self._sums + np.sum(weighted, axis=1), self._seen + len(due)
        return np.transpose([np.sqrt(self._sums[0]), *self._sums[1:]]).tolist() if self._seen else []


def describe_method(method: Method, tol: float | None) -> dict[str, Any]:
    splitting = method.scheme and {
        "stages": method.scheme.stages,
        "order": method.scheme.order,
        "processor": method.scheme.processor,
    }
    return _as_json(
        scheme={"name": method.name, **(splitting or {})}, dt=method.dt, tol=tol, error_estimate=method.error_estimate
    )


def _as_json(**description: Any) -> dict[str, Any]:
    """With lists for tuples, as it will be read back."""
    return dict(json.loads(json.dumps(description)))


_WORDS = {"span": "t", "save_count": "save_at", "save_at_crc32": "save_at", "regions": "save", "initial_state": "psi0"}


def require_same(stored: dict[str, Any], given: dict[str, Any], folder: Any) -> None:
    for key, value in given.items():
        by_signature = key in ("potentials", "regions", "initial_state")
        if not (_alike(stored[key], value) if by_signature else stored[key] == value):
            was, now = (each.get("name", each) if key == "scheme" else each for each in (stored[key], value))
            detail = "" if by_signature or key.endswith("crc32") else f" (stored: {was}; given: {now})"
            what = (
                f"equation: its {key} differ"
                if key in ("bounds", "shape", "parameters", "potentials")
                else _WORDS.get(key, key)
            )
            raise refusal(folder, what + detail)


def refusal(folder: Any, what: str) -> ValueError:
    return ValueError(
        f"Cannot resume {folder} with another {what}. Pass the arguments of the stored run, or start from "
        "fd.load(folder).psi with a new output folder."
    )


def require_same_drive(stored: list[list[float]], given: list[list[float]], folder: Any) -> None:
    require_same({"potentials": {"": stored}}, {"potentials": {"": given}}, folder)


def _alike(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    if {name: len(rows) for name, rows in stored.items()} != {name: len(rows) for name, rows in given.items()}:
        return False
    pairs = [(np.array(stored[name]), np.array(given[name])) for name in stored if stored[name]]
    return not any(np.any(abs(old - new) > AGREEMENT * old[:, 0].max()) for old, new in pairs)
