"""The peers' transforms of one 1D state, for compiled loops: no Python stands between two of them."""

import ctypes
from ctypes import c_int, c_uint, c_void_p
from typing import Any

import numba
import numpy as np
import pyfftw
import rocket_fft

FFTW_MEASURE = 0


def _fftw() -> ctypes.CDLL:
    """A preloaded one, or else pyFFTW's own."""
    everything = ctypes.CDLL(None)
    return everything if hasattr(everything, "fftw_execute_dft") else ctypes.CDLL(pyfftw.pyfftw.__file__)


def fftw_pair(shape: tuple[int, ...], in_place: bool) -> Any:
    """A jitted function(source, target, forward), for arrays of this shape that start on a cache line."""
    library, (components, points) = _fftw(), shape
    plan, execute = library.fftw_plan_many_dft, library.fftw_execute_dft
    layout: list[Any] = [c_void_p, c_void_p, c_int, c_int]  # an array, its embedding, its stride and its distance
    plan.restype, plan.argtypes = c_void_p, [c_int, c_void_p, c_int, *layout, *layout, c_int, c_uint]
    execute.restype, execute.argtypes = None, [c_void_p] * 3
    arrays = [pyfftw.empty_aligned(shape, complex, n=64) for _ in range(1 if in_place else 2)]
    ends = [x for array in (arrays[0], arrays[-1]) for x in (array.ctypes.data, None, 1, points)]
    there, back = (plan(1, ctypes.byref(c_int(points)), components, *ends, sign, FFTW_MEASURE) for sign in (-1, 1))

    @numba.njit
    def transform(source: np.ndarray, target: np.ndarray, forward: bool) -> None:
        execute(there if forward else back, source.ctypes.data, target.ctypes.data)

    return transform


def rocket_pair() -> Any:
    axes = np.array([1])

    @numba.njit
    def transform(source: np.ndarray, target: np.ndarray, forward: bool) -> None:
        rocket_fft.c2c(source, target, axes, forward, 1.0, 1)

    return transform
