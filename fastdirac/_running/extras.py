"""Imports of the optional packages."""

from importlib import import_module
from types import ModuleType


def need(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'This needs {module}, which failed to import: {error}. Install the extra: pip install ".[{extra}]"'
        ) from error
