"""Migrations that keep the pickles of earlier releases opening.

A pickle names each class and function by its module. So a module that moves stays in `FORMER_MODULES`.
"""

import sys
from collections.abc import Callable, Mapping
from types import ModuleType

from ._domain.local_grid import LocalGrid
from ._domain.ranks import Ranks
from ._input.functions import FieldFunction
from ._input.tracing import FullyTraced, Traced
from ._model.formulas import unpickled_formulas
from ._model.sources import Source
from ._saving.labels import ByFace, _by_face
from ._schemes.schemes import Stage
from ._solving.work_precision import WorkPrecision
from ._storage.files import UnreadableError
from ._storage.folder import Snapshots, read_state
from .units import UnitSystem

FORMER_MODULES = {
    "_model": "alerts fields functions input.functions input.tracing local_grid potentials ranks schemes tracing "
    "unit_systems",
    "_running": "by_face solution solve space storage.files storage.folder watch work_precision",
}
PRIVATE: list[Callable[..., object]] = [LocalGrid, Ranks, FieldFunction, FullyTraced, Traced, ByFace, _by_face, Stage]
PRIVATE += [UnreadableError, Snapshots, read_state, UnitSystem, WorkPrecision, Source]
RENAMED = {"Wary": FullyTraced, "_unpickled": unpickled_formulas}


def restore_former_modules(public: Mapping[str, object]) -> None:
    """Let each former module find all that a pickle may name: the `public` names, and the others."""
    names = {**public, **{each.__name__: each for each in PRIVATE}, **RENAMED}
    for folder, modules in FORMER_MODULES.items():
        for name in (f"fastdirac.{folder}.{module}" for module in modules.split()):
            namespace = vars(sys.modules.setdefault(name, ModuleType(name)))
            namespace.update(names | namespace)
