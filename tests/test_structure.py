"""The rules of docs/architecture.md that the code can be held to."""

import ast
from importlib.util import resolve_name

from support import ROOT

MODULES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in (ROOT / "fastdirac").rglob("*.py")}
FOUNDATION = {"_debug", "_host", "_precision", "_spinor"}
MAY_IMPORT = {
    "_compiler": set(),
    "_machine": {"_compiler"},
    "_engines": {"_compiler", "_machine"},
    "kernels": {"_compiler", "_machine"},
    "_model": set(),
    "_programs": {"_compiler", "_machine", "_engines", "_model"},
    "_integrators": {"_model", "_programs"},
    "_stepping": {"_machine", "_engines", "_model", "_programs", "_integrators", "kernels"},
    "_running": {"_machine", "_model", "_programs", "_integrators", "_stepping"},
    "_levels": {"_machine", "_engines", "_model", "_programs", "_stepping", "_running"},
    "fields": {"_model"},
    "_pairs": {"_model", "_integrators", "_stepping", "_running"},
}
# Names of Python, NamedTuple, Numba and the C library that are meant to be used.
OTHERS_NAMES = {"_replace", "_asdict", "_fields", "_make", "_fields_", "_getframe", "_current_frames"}
OTHERS_NAMES |= {"_reduce", "_rebuild", "_beginthread"}


def test_imports_run_one_way():
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level and (layer := path.parts[1]) in MAY_IMPORT:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
                targets = {f"{module}.{name.name}".split(".")[1] for name in node.names}
                assert targets <= {layer, *MAY_IMPORT[layer], *FOUNDATION}, path


def test_no_module_uses_a_private_attribute_of_another():
    for path, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")}
        assert {name for name in used - own if name.startswith("_") and not name.endswith("__")} <= OTHERS_NAMES, path
