"""The rules of docs/architecture.md that the code can be held to."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT

MODULES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in (ROOT / "fastdirac").rglob("*.py")}
# Names of Python, NamedTuple, Numba and the C library that are meant to be used.
OTHERS_NAMES = {"_replace", "_asdict", "_fields", "_make", "_fields_", "_getframe", "_current_frames"}
OTHERS_NAMES |= {"_reduce", "_rebuild", "_beginthread"}


def module_name(path):
    return ".".join(path.with_suffix("").parts).removesuffix(".__init__")


def imported_by(path):
    """The package's modules that a file imports anywhere, inside functions and for annotations too."""
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            yield from (name if (name := f"{module}.{each.name}") in IMPORTS else module for each in node.names)


IMPORTS = dict.fromkeys(map(module_name, MODULES))
IMPORTS = {module_name(path): set(imported_by(path)) for path in MODULES}


def test_a_folder_imports_only_those_below_it_in_the_manuals_table():
    page = (ROOT / "docs" / "architecture.md").read_text()
    layers = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", page, re.MULTILINE)
    assert {path.stem for path in (ROOT / "fastdirac").iterdir() if path.stem[:2] != "__"} == {*layers, "include", "py"}
    for module, imported in IMPORTS.items():
        if (layer := [*module.split("."), ""][1]) in layers:
            assert {each.split(".")[1] for each in imported} <= set(layers[layers.index(layer) :]), module


def test_no_files_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_numbas_private_names_stand_in_one_module():
    for path, tree in MODULES.items():
        if path.name != "_numba.py":
            assert not re.search(r"numba(\.| import )(core|np|misc|cloudpickle)\b", ast.unparse(tree)), path


def test_no_module_uses_a_private_attribute_of_another():
    for path, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")}
        assert {name for name in used - own if name.startswith("_") and not name.endswith("__")} <= OTHERS_NAMES, path
