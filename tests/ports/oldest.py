"""Prints a pip constraint for each floor that pyproject.toml declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = (project["optional-dependencies"][extra] for extra in ("plot", "storage", "levels", "portable", "mpi"))
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    if floor := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
