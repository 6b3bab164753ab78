"""This module holds the ways in which the package calls Numba's compiler."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple, TypeVar

import numba
from llvmlite import ir
from numba.core import compiler, config, serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import Signature

from .cache import CacheEntry, unique_name

Function = TypeVar("Function", bound=Callable[..., object])

FLAGS = {"error_model": "numpy", "fastmath": False}


class _Cache(NullCache):
    """An adapter that offers the package's disk cache through Numba's interface for caches."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, sig: Signature, target_context: BaseContext) -> compiler.CompileResult | None:
        # Loading needs only this part of the context's `refresh`, which would take a third of a warm start.
        rtsys.initialize(target_context)
        payload = CacheEntry(self._name, target_context.codegen(), sig).read()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload)) if payload else None

    def save_overload(self, sig: Signature, cres: compiler.CompileResult) -> None:
        CacheEntry(self._name, cres.codegen, sig).write(serialize.dumps(cres._reduce()))


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT.

    That switch is for debugging one's own code, and these kernels have no meaning as Python.
    """
    settings = vars(config)
    with global_compiler_lock:
        disabled, settings["DISABLE_JIT"] = settings["DISABLE_JIT"], 0
        try:
            yield
        finally:
            settings["DISABLE_JIT"] = disabled


def njit(**options: object) -> Callable[[Function], Function]:
    """Return a decorator like `numba.njit`, which compiles even under NUMBA_DISABLE_JIT."""

    @_jit_enabled()
    def decorate(function: Function) -> Function:
        dispatcher = numba.njit(function, **FLAGS | options)
        dispatcher.compile = _jit_enabled()(dispatcher.compile)
        return dispatcher

    return decorate


helper = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)  # for a function that only other compiled code calls


def public(function: Function, **options: object) -> Function:
    """Compile and cache a function for users to call, from Python or from their own compiled code.

    A parallel function must not be cached: a user's cached function would then call it on a pool that never started.
    """
    dispatcher = njit(nogil=True, **options)(function)
    vars(dispatcher)["_cache"] = _Cache(function.__name__)
    return dispatcher


def summing(function: Function) -> Function:
    """Compile and cache a function whose sums may be taken in any order, so that they fill vectors."""
    return public(function, fastmath={"contract", "reassoc"})


@_jit_enabled()
def c_function(function: Callable[..., int], *variant: object) -> CFunc:
    """Compile a C function of 64-bit integers and pointers. `variant` is what its closure holds."""
    function.__qualname__ = name = unique_name(function.__name__, *variant)
    signature = (numba.int64,) * function.__code__.co_argcount, numba.int64
    compiled = CFunc(function, signature, locals={}, options=FLAGS)
    compiled._cache = _Cache(name)
    compiled.compile()
    return compiled


class MachineCode(NamedTuple):
    """The address of a compiled function, and the library that keeps it alive."""

    address: int
    library: CodeLibrary


@global_compiler_lock
def emitted_function(
    name: str, variant: object, kind: ir.FunctionType, emit: Callable[[ir.Function], None]
) -> MachineCode:
    """Compile a function whose LLVM instructions `emit` writes. That is a third quicker than a `c_function`."""
    name, codegen = unique_name(name, variant), cpu_target.target_context.codegen()
    payload = (entry := CacheEntry(name, codegen)).read()
    with nullcontext() if payload else entry.claimed():
        if payload := payload or entry.read():
            library = codegen.unserialize_library(pickle.loads(payload))
        else:
            library = codegen.create_library(name)
            library.enable_object_caching()
            emit(ir.Function(module := library.create_ir_module(name), kind, name))
            library.add_ir_module(module)
            entry.write(pickle.dumps(library.serialize_using_object_code()))
    return MachineCode(library.get_pointer_to_function(name), library)
