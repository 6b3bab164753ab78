"""All that the package takes from Numba beyond its documented interface stands here.

A release of Numba may drop any of these names. That costs the cache, some speed or the calls that need the name, but
never the import.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pkgutil import resolve_name
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import overload

TESTED = "0.60 and 0.68"
MISSING = (ImportError, AttributeError, TypeError)  # what a name raises that is gone, or takes other arguments
CACHE = "its cache, so each process compiles the kernels afresh"
LOCK = "core.compiler_lock.global_compiler_lock"

# Numba's classes, which only annotations name.
Context: TypeAlias = Any
Signature: TypeAlias = Any
CompileResult: TypeAlias = Any
Library: TypeAlias = Any
CFunc: TypeAlias = Any

_reported: set[str] = set()


def _private(name: str) -> Any:
    return resolve_name(f"numba.{name}")


def _message(feature: str, error: Exception) -> str:
    return (
        f"Numba {numba.__version__} lacks a private name that fastdirac needs for {feature} ({error}). fastdirac was "
        f"tested with Numba {TESTED}: install one of those, or upgrade fastdirac."
    )


@contextmanager
def optional(feature: str) -> Iterator[None]:
    """Leave this block if Numba lacks a name, and warn once of the feature that is lost."""
    try:
        yield
    except MISSING as error:
        if feature not in _reported:
            _reported.add(feature)
            warnings.warn(_message(feature, error), RuntimeWarning, stacklevel=1)


@contextmanager
def _essential(feature: str) -> Iterator[None]:
    try:
        yield
    except MISSING as error:
        raise ImportError(_message(feature, error)) from error


def compiler_lock() -> AbstractContextManager[object]:
    with suppress(*MISSING):
        return _private(LOCK)
    return nullcontext()  # the import goes on, and `_codegen` refuses


@cache
def cpu_features() -> list[str]:
    """Return the features of the processor that Numba compiles for, such as "+avx"."""
    with optional("the widest vectors"):
        chosen = getattr(numba.config, "CPU_FEATURES", None)
        return str(_private("core.codegen.get_host_cpu_features")() if chosen is None else chosen).split(",")
    return []


def pickled_with_lambdas(value: object) -> bytes:
    with _essential("pickles of functions"):
        dumps = _private("cloudpickle.dumps")
    return bytes(dumps(value))


def pool_restarts() -> bool:
    """Tell whether Numba starts its pool when it loads a cached function that calls a parallel one."""
    with suppress(*MISSING):
        return "_reload_init" in _private("core.codegen.CodeLibrary").__init__.__code__.co_names
    return False


def strided(array: np.ndarray, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """Return a view as `as_strided` does, at a fraction of its compile time. Only compiled code calls this."""
    raise NotImplementedError


@overload(strided)
def _strided(array, shape, strides):  # type: ignore[no-untyped-def]
    with _essential("potential_step and spectral_step"):
        view = _private("np.arrayobj.reshape_unchecked")
    return lambda array, shape, strides: view(array, shape, strides)


def _codegen() -> Any:
    _private(LOCK)  # nothing may be compiled without it
    return _private("core.registry.cpu_target").target_context.codegen()


def library_of(name: str, emit: Callable[[ir.Module], None]) -> Library:
    """Compile the module that `emit` fills."""
    with _essential("its kernels"):
        library = _codegen().create_library(name)
        module, add = library.create_ir_module(name), library.add_ir_module
    with optional(CACHE):
        library.enable_object_caching()
    emit(module)
    add(module)
    return library


def address_in(library: Library, name: str) -> int:
    with _essential("its kernels"):
        return int(library.get_pointer_to_function(name))


def c_function(function: Callable[..., int], signature: Signature, cache: object, options: dict[str, Any]) -> CFunc:
    """Compile as `numba.cfunc` does, but with this cache."""
    compiled = None
    with optional(CACHE):
        compiled = _private("core.ccallback.CFunc")(function, (signature.args, signature.return_type), {}, options)
    if compiled is None:
        return numba.cfunc(signature, **options)(function)
    use_cache(compiled, cache)
    compiled.compile()
    return compiled


def use_cache(compiled: object, cache: object) -> None:
    with optional(CACHE):
        delattr(compiled, "_cache")  # which fails if Numba no longer looks there
        vars(compiled)["_cache"] = cache


# Only the cache needs the rest, which its callers use within `optional(CACHE)`.
def target() -> object:
    """Return what tells apart the processors that Numba compiles for."""
    return _codegen().magic_tuple()


def user_cache_folder(name: str) -> str:
    return str(_private("misc.appdirs.AppDirs")(name, appauthor=False).user_cache_dir)


def dumped_function(result: CompileResult) -> bytes:
    return bytes(_private("core.serialize.dumps")(result._reduce()))


def loaded_function(payload: bytes, context: Context) -> CompileResult:
    # Loading needs only this part of the context's `refresh`, which would take a third of a warm start.
    _private("core.runtime.rtsys").initialize(context)
    return _private("core.compiler.CompileResult")._rebuild(context, *pickle.loads(payload))


def dumped_library(library: Library) -> bytes:
    return pickle.dumps(library.serialize_using_object_code())


def loaded_library(payload: bytes) -> Library:
    return _codegen().unserialize_library(pickle.loads(payload))
