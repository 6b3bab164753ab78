"""Imports of the optional packages."""

from importlib import import_module
from typing import Any


def need(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'This needs {module}, which failed to import: {error}. Install the extra: pip install ".[{extra}]"'
        ) from error
