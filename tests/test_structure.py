"""The rules of docs/architecture.md that the code can be held to."""

import ast
from importlib.util import resolve_name

import numpy as np
import pytest
import reference
from reference import distance
from support import ROOT, noisy, smooth

import fastdirac as fd
from fastdirac._model.equation import model_of
from fastdirac._model.schemes import select
from fastdirac._precision import Precision
from fastdirac._stepping.choice import EngineOptions
from fastdirac._stepping.propagator import Propagator

MODULES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in (ROOT / "fastdirac").rglob("*.py")}
FOUNDATION = {"_debug", "_host", "_precision", "_spinor"}
MAY_IMPORT = {
    "_compiler": set(),
    "_machine": {"_compiler"},
    "_engines": {"_compiler", "_machine"},
    "kernels": {"_compiler", "_machine"},
    "_model": set(),
    "_programs": {"_compiler", "_machine", "_engines", "_model"},
    "_stepping": {"_machine", "_engines", "_model", "_programs", "kernels"},
    "_running": {"_machine", "_model", "_programs", "_stepping"},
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


def in_single_precision(eq, psi0, dt, scheme, steps):
    model, psi = model_of(eq), psi0.astype(np.complex64)
    propagator = Propagator(model, dt, select(scheme, model), EngineOptions(precision=Precision(4)))
    propagator.complete(propagator.start(psi, steps, 0.0))
    return psi


@pytest.mark.usefixtures("bounds_checks")
class TestTheElementTypeIsPassedDown:
    """No public call asks for another precision. One that is passed in finds any width that is written out."""

    @pytest.mark.parametrize("shape", [(16,), (7,), (7, 9)], ids=str)
    def test_to_each_engine(self, shape):
        eq, psi0 = noisy(shape)
        assert 1e-9 < distance(in_single_precision(eq, psi0, 0.05, "S2", 2), reference.strang(eq, psi0, 0.05, 2)) < 1e-5

    def test_to_the_series_and_the_sampled_fields(self):
        eq, psi0 = smooth((16,), mass=fd.Driven((np.sin, np.cos)))
        assert distance(in_single_precision(eq, psi0, 0.1, "S4c", 3), fd.solve(eq, psi0, 0.3, 0.1).psi) < 1e-5
