"""`fd.kernels.portable`, against the exponentials of explicit matrices.

JAX runs in other processes, since its threads would make a later fork warn. The ports leave out tests named `in_jax`.
"""

import sys

import array_api_strict as strict
import numpy as np
import pytest
import reference
from processes import finish, run_program
from reference import distance, rotated
from support import noisy

from fastdirac.kernels import portable

TOLERANCES = {"complex128": 1e-14, "complex64": 1e-6}
LAYOUTS = [((9,), 2), ((9,), 4), ((5, 6), 2), ((1, 6), 4), ((4, 3, 5), 4)]
LINE, SQUARE, CUBE = (np.ones(shape, complex) for shape in [(2, 8), (2, 8, 8), (4, 3, 5, 5)])
ROW = np.arange(8.0)


def on_device(array, device="device1"):
    return strict.asarray(array, device=strict.Device(device))


def on_host(array):
    return np.asarray(array.to_device(strict.Device("CPU_DEVICE")))


@pytest.fixture(params=["numpy", "strict"])
def library(request):
    """The functions that take an array there and back."""
    return (np.asarray, np.asarray) if request.param == "numpy" else (on_device, on_host)


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize(("shape", "components"), LAYOUTS)
def test_both_steps_equal_the_matrix_exponential(shape, components, dtype, library):
    (there, back), (eq, psi0) = library, noisy(shape, components, mass=True)
    fields, psi = eq.potentials(), there(psi0.astype(dtype))
    V, A = fields["V"], np.array([fields[f"A{j + 1}"] for j in range(len(shape))])
    exact = reference.times(reference.exponential(reference.potential_symbol(eq), 0.3), psi0)
    for given in (np.asarray, there):
        later = portable.potential_step(psi, given(0.3 / eq.delta), given(V), given(A), fields["mass"] / eq.eps**2)
        assert (later.dtype, later.device) == (psi.dtype, psi.device)
        assert distance(back(later), exact) < TOLERANCES[dtype]
    for mass in (0.7, 0):  # without one, the mode k = 0 is the cone's tip
        later = portable.spectral_step(psi, -0.4, eq.grid.wavenumbers, mass)
        assert (later.dtype, later.device) == (psi.dtype, psi.device)
        assert distance(back(later), rotated(psi0, -0.4, eq.grid.wavenumbers, mass)) < TOLERANCES[dtype]
    assert np.array_equal(back(psi), psi0.astype(dtype))


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_every_angle_is_right_to_round_off(dtype):
    eps = np.finfo(dtype).eps
    angles = np.r_[0, np.logspace(-30, 15, 451), np.linspace(0, 4, 401), 1 - eps, 1 + eps].astype(eps.dtype)
    up = np.array([np.ones_like(angles), np.zeros_like(angles)], dtype)
    cos, sin = np.cos(angles.astype(float)), np.sin(angles.astype(float))
    later = portable.spectral_step(up, 1, (angles,), 0)
    assert abs(later[0] - cos).max() < 2 * eps
    assert np.all(abs(1j * later[1] - sin) <= 2 * eps * np.minimum(angles, 1))


FORMS_OF_A = {
    "none": ((2, 8), None, ()),
    "zero in 2D": ((2, 8, 8), 0, ()),
    "a number": ((2, 8), 0.5, (0.5,)),
    "alone on a line": ((2, 8), ROW, (ROW,)),
    "alone on two points": ((2, 2), ROW[1:3], (ROW[1:3],)),
    "a row of numbers": ((4, 8), ROW[1:4], (1, 2, 3)),
    "a stack, across the line": ((2, 8), np.array([ROW, -ROW]), (ROW, -ROW)),
    "a list": ((4, 8, 8), [ROW[:, None], 1, ROW[None] > 3], (ROW[:, None], 1, ROW[None] > 3)),
    "along the only axis that fits": ((2, 3, 8), (ROW, np.float32(2)), (ROW, 2)),
    "narrow integers": ((2, 8), np.full(8, 200, np.uint8), (200,)),
}


@pytest.mark.parametrize("form", FORMS_OF_A)
def test_the_forms_of_a(form, library):
    (there, back), (shape, A, meant) = library, FORMS_OF_A[form]
    _, psi = noisy(shape[1:], shape[0])
    later = portable.potential_step(there(psi), 0.03, A=there(A) if isinstance(A, np.ndarray) else A)
    assert distance(back(later), rotated(psi, -0.03, meant, 0)) < 1e-14
    assert not np.shares_memory(back(later), psi)


def test_k_may_point_across_the_grid_or_fill_it():
    eq, psi = noisy((6, 6), 4)
    for k in [(*eq.grid.wavenumbers, 0.5), reference.wavenumbers(eq.grid)]:
        assert distance(portable.spectral_step(psi, 0.3, k, 1), rotated(psi, 0.3, k, 1)) < 1e-14


def test_fields_go_to_a_device_that_has_no_doubles():
    psi = on_device(LINE.astype(np.complex64), "no_float64")
    later = portable.potential_step(psi, 0.3, on_device(ROW), ROW)
    assert later.device == psi.device
    assert distance(on_host(later), np.exp(-0.3j * ROW) * rotated(LINE, -0.3, (ROW,), 0)) < 1e-6


BAD_FIELDS = [
    (TypeError, "psi must be a complex64 or complex128 array, got .*float64", {"psi": LINE.real}),
    (TypeError, "psi must be .* got a value of the type list", {"psi": LINE.tolist()}),
    (ValueError, r"psi must have shape .* got \(8, 2\). Put the components first", {"psi": LINE.T}),
    (ValueError, r"got \(2,\)", {"psi": LINE[:, 0]}),
    (ValueError, r"got \(2, 3, 5, 5\)", {"psi": CUBE[:2]}),
    (ValueError, r"dt must be one number, got the shape \(8,\)", {"dt": ROW}),
    (TypeError, "dt must be a real .* complex", {"dt": 1j}),
    (TypeError, "dt must be a real .* None", {"dt": None}),
    (TypeError, "V must be a real .*complex128", {"V": ROW + 0j}),
    (TypeError, "V must be a real .*complex128", {"psi": on_device(LINE), "V": on_device(ROW + 0j)}),
    (TypeError, "V must be a real .* function", {"V": lambda x: x}),
    (TypeError, "V must be of NumPy or of the library of psi.* Convert psi", {"V": on_device(ROW)}),
    (TypeError, r"A\[1\] must be a real .* None", {"A": (1, None)}),
    (ValueError, r"mass must broadcast to the shape \(8,\) of the grid, got \(7,\)", {"mass": ROW[1:]}),
    (ValueError, r"V must broadcast .* got \(2, 8\)", {"V": LINE.real}),
    (ValueError, r"V must broadcast to the shape \(1,\)", {"psi": LINE[:, :1], "V": ROW}),
    (ValueError, "V must show along which axes", {"psi": SQUARE, "V": ROW}),
    (ValueError, "V must show along which axes", {"psi": CUBE, "V": np.ones((5, 5))}),
    (ValueError, "A must have an entry for each axis.* got 3", {"A": (1, 2, 3)}),
    (ValueError, "A must have an entry for each axis.* got 7", {"A": ROW[1:]}),
    (ValueError, "A must have an entry for each axis.* got 1", {"psi": SQUARE, "A": 1.0}),
]
BAD_WAVEVECTORS = [
    (TypeError, "spectrum must be a complex64", LINE.real, (ROW,)),
    (TypeError, r"In 1D, write \(k,\)", LINE, ROW),
    (TypeError, r"k\[0\] must be a real", LINE, (1j * ROW,)),
    (ValueError, "k must have an entry for each axis.* got 1", SQUARE, (ROW,)),
    (ValueError, "k must have an entry for each axis.* got 4", CUBE, (0, 0, 0, 0)),
    (ValueError, r"k\[0\] must broadcast", LINE, (ROW[:, None],)),
    (ValueError, "Each k must lie along its own axis", SQUARE, (ROW, ROW[None])),
]


@pytest.mark.parametrize(("error", "message", "arguments"), BAD_FIELDS)
def test_bad_fields_are_refused(error, message, arguments):
    with pytest.raises(error, match=message):
        portable.potential_step(**{"psi": LINE, "dt": 0.1} | arguments)


@pytest.mark.parametrize(("error", "message", "spectrum", "k"), BAD_WAVEVECTORS)
def test_bad_wavevectors_are_refused(error, message, spectrum, k):
    with pytest.raises(error, match=message):
        portable.spectral_step(spectrum, 0.1, k, 1)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "array_api_compat", None)
    with pytest.raises(ImportError, match=r"\[portable\]"):
        portable.potential_step(LINE, 0.1)


def test_importing_loads_no_array_library(tmp_path):
    names = {"jax", "torch", "cupy", "array_api_strict", "array_api_compat"}
    for name in names:  # so that even an import which may fail would show
        (tmp_path / f"{name}.py").touch()
    code = f"import sys, fastdirac.kernels.portable; print(*{names} & sys.modules.keys())"
    assert not finish([sys.executable, "-c", code], tmp_path).stdout.strip()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", TOLERANCES)
def test_values_devices_and_two_derivatives_in_jax(dtype, tmp_path):
    run_program(tmp_path, "differentiate_in_jax.py", dtype, scipy=True, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=2)
