"""Migrations that keep the pickles of earlier releases opening.

A pickle names each class and function by its module. So a module that moves stays in `FORMER_MODULES`, and a class
whose attributes change has a stand-in here, which turns into today's class as it is read.
"""

import pickle
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from ._domain import LocalGrid, Ranks
from ._fields.fields import Potential
from ._fields.sources import DrivenSource, Formulas, FunctionSource, Static, unpickled_formulas
from ._fields.varying import Marks, constant
from ._input.functions import FieldFunction
from ._input.tracing import FullyTraced, Traced
from ._model.grid import Grid, local_grid
from ._saving.labels import ByFace, _by_face
from ._schemes.schemes import Stage
from ._storage.files import UnreadableError
from ._storage.folder import Snapshots, read_state
from .units import UnitSystem

FORMER_MODULES = {
    "_levels": "coulomb",
    "_model": "alerts fields formulas functions local_grid potentials ranks schemes sources tracing unit_systems",
    "_model.input": "functions tracing",
    "_stepping": "plan",
    "_running": "by_face solution solve space storage.files storage.folder watch work_precision",
}


def _become(old: object, new: object) -> None:
    old.__class__ = type(new)
    vars(old).update(vars(new))


def _grid_in(state: Mapping[str, Any]) -> LocalGrid:
    return local_grid(grid) if isinstance(grid := state["grid"], Grid) else grid


class _FormerSource:
    """One class served both for a `Driven` and for a `TimeDependent`."""

    def __setstate__(self, pickled: bytes) -> None:
        state = pickle.loads(pickled)
        grid, names, terms = _grid_in(state), state["names"], state["terms"]
        allowed = state.get("allowed") or names
        if state["function"]:
            return _become(self, FunctionSource.of(grid, allowed, state["function"], Marks()))
        values = [state["static"], *(profile for _, profile in terms)]
        static, *profiles = map(Static, values, state.get("formulas") or [Formulas() for _ in values])
        envelopes = [envelope for envelope, _ in terms]
        parts: dict[str, Any] = {"static": static, "envelopes": envelopes, "profiles": profiles}
        return _become(self, DrivenSource(grid=grid, names=names, allowed=allowed, **parts))


class _FormerPotential:
    def __setstate__(self, state: Mapping[str, Any]) -> None:
        static = Static(state["static"], state["formulas"])
        _become(self, Potential(_grid_in(state), state["names"], static, state["sources"]))


MOVED: list[Callable[..., object]] = [ByFace, _by_face, FieldFunction, Formulas, FullyTraced, LocalGrid, Ranks]
MOVED += [read_state, Snapshots, Stage, Traced, UnitSystem, unpickled_formulas, UnreadableError]
RENAMED: dict[str, object] = {"Source": _FormerSource, "Potential": _FormerPotential, "Wary": FullyTraced}
RENAMED |= {"_constant": constant, "_unpickled": unpickled_formulas}


def restore_former_modules(public: Mapping[str, object]) -> None:
    """Let each former module find all that a pickle may name: the `public` names, and the others."""
    names = {**public, **{each.__name__: each for each in MOVED}, **RENAMED}
    for folder, modules in FORMER_MODULES.items():
        for name in (f"fastdirac.{folder}.{module}" for module in modules.split()):
            vars(sys.modules.setdefault(name, ModuleType(name))).update(names)
