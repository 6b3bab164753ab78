"""This module holds the ways in which the package calls Numba's compiler."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir

from .. import _numba
from .._numba import CACHE, CFunc, CompileResult, Context, Library, Signature
from .cache import CacheEntry, unique_name

Function = TypeVar("Function", bound=Callable[..., object])

FLAGS = {"error_model": "numpy", "fastmath": False}


class _Cache:
    """An adapter that offers the package's disk cache through Numba's interface for caches."""

    cache_path = None

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, sig: Signature, target_context: Context) -> CompileResult | None:
        if payload := CacheEntry(self._name, sig).read():
            with _numba.optional(CACHE):
                return _numba.loaded_function(payload, target_context)
        return None

    def save_overload(self, sig: Signature, cres: CompileResult) -> None:
        with _numba.optional(CACHE):
            CacheEntry(self._name, sig).write(_numba.dumped_function(cres))

    def flush(self) -> None:
        """Do nothing, since no entry goes stale."""


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT.

    That switch is for debugging one's own code, and these kernels have no meaning as Python.
    """
    settings = vars(numba.config)
    with _numba.compiler_lock():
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


def helper_with(*liberties: str) -> Callable[[Function], Function]:
    """Return the decorator for a function that only other compiled code calls, with these flags of LLVM's fast math."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, fastmath=set(liberties) or False)


helper = helper_with()
# A function of finite numbers may use FMAs, and drop the zeros that Numba adds to a real factor of a complex one.
arithmetic = helper_with("contract", "nnan", "nsz")


def public(function: Function, **options: object) -> Function:
    """Compile and cache a function for users to call, from Python or from their own compiled code.

    A parallel function must not be cached: a user's cached function would then call it on a pool that never started.
    """
    dispatcher = njit(nogil=True, **options)(function)
    _numba.use_cache(dispatcher, _Cache(function.__name__))
    return dispatcher


class _TakingLists(type(helper(lambda: None))):  # type: ignore[misc]
    """A jitted function to which Python may pass lists of mixed entries, which Numba alone refuses."""

    def __call__(self, *arguments: object, **options: object) -> object:
        call, arguments = super().__call__, tuple(map(_unlisted, arguments))  # a refusal reads these names in the frame
        options = {name: _unlisted(value) for name, value in options.items()}
        return call(*arguments, **options)


def _unlisted(value: object) -> object:
    """Return a few components as a tuple, and any other list as an array."""
    if not isinstance(value, list | tuple):
        return value
    return np.array(value) if len(value) > 4 else tuple(np.array(x) if isinstance(x, list) else x for x in value)


def taking_lists(dispatcher: Function) -> Function:
    dispatcher.__class__ = _TakingLists
    return dispatcher


def summing(function: Function) -> Function:
    """Compile and cache a function whose sums may be taken in any order, so that they fill vectors."""
    return public(function, fastmath={"contract", "reassoc"})


@_jit_enabled()
def c_function(function: Callable[..., int], *variant: object) -> CFunc:
    """Compile a C function of 64-bit integers and pointers. `variant` is what its closure holds."""
    function.__qualname__ = name = unique_name(function.__name__, *variant)
    signature = numba.int64(*[numba.int64] * function.__code__.co_argcount)
    return _numba.c_function(function, signature, _Cache(name), FLAGS)


class MachineCode(NamedTuple):
    """The address of a compiled function, and the library that keeps it alive."""

    address: int
    library: Library


def emitted_function(
    name: str, variant: object, kind: ir.FunctionType, emit: Callable[[ir.Function], None]
) -> MachineCode:
    """Compile a function whose LLVM instructions `emit` writes. That is a third quicker than a `c_function`."""
    entry = CacheEntry(name := unique_name(name, variant))

    def loaded() -> Library | None:
        if payload := entry.read():
            with _numba.optional(CACHE):
                return _numba.loaded_library(payload)
        return None

    with _numba.compiler_lock(), nullcontext() if (library := loaded()) else entry.claimed():
        if not (library := library or loaded()):
            library = _numba.library_of(name, lambda module: emit(ir.Function(module, kind, name)))
            with _numba.optional(CACHE):
                entry.write(_numba.dumped_library(library))
        return MachineCode(_numba.address_in(library, name), library)
