"""Compilation flags, and a disk cache that is never stale and never in the way.

Numba's own cache misses edits to callees, cannot tell closures apart, and raises on a cut-off file
or a read-only install. Here an entry is one checksummed file, named by all that shapes its code.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import llvmlite
import numba
from numba.core import compiler, config, serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import Codegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import Signature
from numba.misc.appdirs import AppDirs

Function = TypeVar("Function", bound=Callable[..., object])

FLAGS = {"error_model": "numpy", "fastmath": False}
PACKAGE = Path(__file__).parents[1]
COMPILED_SOURCES = ("_spinor.py", "_precision.py", "_compiler/**/*.py", "_machine/*.py", "kernels/*.py")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


_SOURCES = [path for pattern in COMPILED_SOURCES for path in sorted(PACKAGE.glob(pattern))]
_BUILD = _digest([path.read_bytes() for path in _SOURCES], numba.__version__, llvmlite.__version__, sys.version)


def _folders() -> list[Path]:
    if chosen := getattr(config, "CACHE_DIR", ""):
        return [Path(chosen, "fastdirac", _BUILD)]
    shared = Path(AppDirs("fastdirac", appauthor=False).user_cache_dir, _BUILD)
    # Without a home folder the "~" stays, and the path would be a relative one.
    return [PACKAGE / "__pycache__" / _BUILD, *([shared] if shared.is_absolute() else [])]


class _Cache(NullCache):
    def __init__(self, name: str) -> None:
        self._name = name

    def _paths(self, signature: Signature, codegen: Codegen) -> list[Path]:
        settings = [getattr(config, name, None) for name in ("OPT", "BOUNDSCHECK")]
        key = _digest(str(signature), codegen.magic_tuple(), settings)
        return [folder / f"{self._name}-{key}" for folder in _folders()]

    def load_overload(self, sig: Signature, target_context: BaseContext) -> compiler.CompileResult | None:
        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            with suppress(OSError):
                entry = path.read_bytes()
                if entry[:32] == hashlib.sha256(entry[32:]).digest():
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(entry[32:]))
        return None

    def save_overload(self, sig: Signature, cres: compiler.CompileResult) -> None:
        payload = serialize.dumps(cres._reduce())
        for path in self._paths(sig, cres.codegen):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=path.parent) as aside:
                    Path(aside, "entry").write_bytes(hashlib.sha256(payload).digest() + payload)
                    os.replace(Path(aside, "entry"), path)
                return


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code. These kernels have no meaning as Python."""
    settings = vars(config)
    with global_compiler_lock:
        disabled, settings["DISABLE_JIT"] = settings["DISABLE_JIT"], 0
        try:
            yield
        finally:
            settings["DISABLE_JIT"] = disabled


def njit(**options: bool) -> Callable[[Function], Function]:
    """`numba.njit`, except that NUMBA_DISABLE_JIT leaves it on."""

    @_jit_enabled()
    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(function, **options, **FLAGS)
        dispatcher.compile = _jit_enabled()(dispatcher.compile)
        return dispatcher

    return decorate


helper = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # for a function that only other compiled code calls


def public(function: Function) -> Function:
    """A function for users to call, from Python or from their own compiled code. It is cached on disk.

    A parallel one must not be: a user's cached function would then call it on a pool that never started.
    """
    dispatcher = njit(nogil=True)(function)
    vars(dispatcher)["_cache"] = _Cache(function.__name__)
    return dispatcher


@_jit_enabled()
def c_function(function: Callable[..., int], *variant: object) -> CFunc:
    """Compile a C function of 64-bit integers and pointers. `variant` is what its closure holds."""
    # The name becomes the linker's symbol, so two variants must not share it.
    function.__qualname__ = name = f"{function.__name__}_{_digest(_BUILD, variant)}"
    signature = (numba.int64,) * function.__code__.co_argcount, numba.int64
    compiled = CFunc(function, signature, locals={}, options=FLAGS)
    compiled._cache = _Cache(name)
    compiled.compile()
    return compiled
