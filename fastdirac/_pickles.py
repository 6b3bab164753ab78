"""Keeps earlier pickles opening. A pickle names each class by its module, so one that moves gets an entry here."""

import sys
from types import ModuleType

from ._model.alerts import AccuracyWarning
from ._model.formulas import unpickled_formulas
from ._model.input.functions import FieldFunction
from ._model.input.tracing import FullyTraced, Traced
from ._model.sources import Source

MOVED: dict[str, dict[str, object]] = {
    "fastdirac._model.potentials": {"Source": Source},
    "fastdirac._model.fields": {"Source": Source, "_unpickled": unpickled_formulas},
    "fastdirac._model.functions": {"FieldFunction": FieldFunction},
    "fastdirac._model.tracing": {"Traced": Traced, "Wary": FullyTraced},
    "fastdirac._running.watch": {"AccuracyWarning": AccuracyWarning},
}


def restore_old_names() -> None:
    """Call it once the package's own modules are imported."""
    for module, names in MOVED.items():
        vars(sys.modules.setdefault(module, ModuleType(module))).update(names)
