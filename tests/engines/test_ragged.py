"""Grids whose lines do not fill whole vectors, against plain NumPy and the engine round a library's FFT."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import distance
from support import many, noisy, smooth

import fastdirac as fd
from fastdirac._engines.overlap import Overlap
from fastdirac._engines.ragged import RaggedRows
from fastdirac._precision import DOUBLE, Vector
from fastdirac._stepping import EngineOptions, choose

pytestmark = pytest.mark.usefixtures("bounds_checks")

ROUND = [(500,), (1000,), (5000,), (150, 150), (250, 250), (30, 30, 30), (50, 50, 50)]
# Two lanes only; rows of odd and even length; lines of one butterfly; spare vectors; whole vectors along some axes.
AWKWARD = [(18,), (75,), (90,), (1001,), (4, 18), (49, 26), (16, 25), (25, 12), (4, 18, 8), (18, 8, 21)]
ONE_OF_EACH = [(90,), (30, 25), (8, 18, 25)]


def is_ragged(eq, **options):
    return isinstance(fd.Stepper(eq, 0.01, "S2", **options)._propagator.engine, RaggedRows)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", ROUND + AWKWARD, ids=str)
@pytest.mark.parametrize(("dtype", "allowed"), [(np.complex128, 1e-13), (np.complex64, 1e-6)])
def test_strang_equals_plain_numpy(shape, dtype, allowed):
    eq, psi = noisy(shape, magnetic=shape in AWKWARD, mass=shape in AWKWARD)
    sol = fd.solve(eq, psi, 3e-3, 1e-3, "S2", dtype=dtype, threads=2)
    assert sol.engine == "fused" and is_ragged(eq, dtype=dtype)
    assert distance(sol.psi, reference.strang(eq, psi, 1e-3, 3)) < allowed


@pytest.mark.parametrize("shape", [(750,), (30, 25), (4, 18, 25)], ids=str)
@pytest.mark.parametrize(("dtype", "allowed"), [(np.complex128, 1e-13), (np.complex64, 1e-6)])
@pytest.mark.parametrize("vector_bytes", [16, 64])
def test_other_vector_widths_on_any_processor(shape, dtype, allowed, vector_bytes, monkeypatch):
    monkeypatch.setattr(fd._host, "vector_bytes", lambda: vector_bytes)
    eq, psi0 = noisy(shape, magnetic=False)
    stepper, psi = fd.Stepper(eq, 0.01, "S2", dtype=dtype), eq.state(psi0, dtype)
    stepper.advance(psi, 3)
    assert stepper._propagator.engine.lanes == max(4, 2 * vector_bytes // psi.itemsize)
    assert distance(psi, reference.strang(eq, psi0, 0.01, 3)) < allowed


@pytest.mark.parametrize(
    ("shape", "lanes"),
    [((2000,), 8), ((60, 60), 8), ((20, 20, 20), 8), ((96,), 4), ((12, 12), 4), ((20, 256), 4)],
    ids=str,
)
def test_wide_vectors_overlap_unless_narrow_whole_ones_are_as_quick(shape, lanes, monkeypatch):
    monkeypatch.setattr(fd._host, "vector_bytes", lambda: 64)
    eq, psi0 = noisy(shape, magnetic=False)
    stepper, psi = fd.Stepper(eq, 0.001, "S2"), psi0.copy()
    stepper.advance(psi, 3)
    assert stepper._propagator.engine.lanes == lanes and is_ragged(eq) == (lanes == 8)
    assert distance(psi, reference.strang(eq, psi0, 0.001, 3)) < 1e-13


def pulse(eq, **options):
    return eq.replace(V=fd.Driven((np.cos, eq.potentials()["V"]), static=0.2), **options)


FEATURES = {
    "a commutator series": (lambda eq: eq.replace(mass=eq.potentials()["V"]), "S4c"),
    "Chebyshev's series": (lambda eq: eq, "chebyshev"),
    "Magnus steps and drains": (lambda eq: pulse(eq, absorber=fd.Absorber(2.5)), "magnus"),
    "a drive, drains and corrected ends": (lambda eq: pulse(eq, absorber=fd.Absorber(2.5)), "S4e"),
    "cubic terms": (lambda eq: eq.replace(nonlinearity=fd.Cubic(scalar=0.1, density=0.05)), "S4RK"),
    "a tilt and a uniform A": (lambda eq: eq.replace(A=[0.3] * eq.grid.ndim, tilt=[0.2] * eq.grid.ndim), "S2"),
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", ONE_OF_EACH, ids=str)
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_equals_the_general_engine(shape, feature):
    (change, scheme), (eq, psi) = FEATURES[feature], smooth(shape)
    fused, general = (fd.solve(change(eq), psi, 0.2, 0.05, scheme, engine=engine) for engine in ("fused", "general"))
    assert is_ragged(eq) and distance(fused.psi, general.psi) < 1e-12
    assert fused.absorbed_by == pytest.approx(general.absorbed_by, rel=1e-11)


@pytest.mark.parametrize("shape", ONE_OF_EACH, ids=str)
@pytest.mark.parametrize("is_driven", [False, True])
def test_an_ensemble_equals_its_members(shape, is_driven):
    eq, states = many(*smooth(shape), 9)
    stepper, members = fd.Stepper(pulse(eq) if is_driven else eq, 0.01, "S2", threads=2), states.copy()
    stepper.advance(states, 20)
    for psi in members:
        stepper.advance(psi, 20)
    assert np.array_equal(states, members)


@pytest.mark.parametrize("shape", ONE_OF_EACH, ids=str)
def test_a_step_needs_no_second_state_and_stays_inside_its_own(shape):
    eq, psi0 = noisy(shape, magnetic=False)
    stepper, guarded = fd.Stepper(eq, 0.01, "S2"), np.full(psi0.size + 32, np.nan + 0j)
    psi = guarded[16:-16].reshape(psi0.shape)
    psi[:] = psi0
    stepper.advance(psi, 3)
    assert stepper._propagator.engine.work_state == 0 and np.isnan(guarded).sum() == 32
    assert distance(psi, reference.strang(eq, psi0, 0.01, 3)) < 1e-13


def test_every_line_of_small_factors_is_fused():
    sizes = [n for n in range(16, 2000) if 30030**11 % n == 0]
    models = (fd.Dirac(fd.Grid((0, 1), n))._model for n in sizes)
    engines = [choose(model, EngineOptions())[0] for model in models]
    assert {engine.name for engine in engines} == {"fused"}
    for n, engine in zip(sizes, engines, strict=True):
        along, across = engine.modes()
        assert set(np.add.outer(along, across).flat) == set(np.rint(np.fft.fftfreq(n, 1 / n)))


@given(st.sampled_from([2, 4, 8, 16]), st.integers(0, 200), st.integers(2, 9))
def test_each_line_lies_in_one_tile_and_counts_once(lanes, more, width):
    overlap = Overlap(Vector(lanes, DOUBLE), lanes + more, width)
    by_tile = [line for tile in overlap.line_in_lane for line in np.unique(tile)]
    assert by_tile == list(range(lanes + more)) == list(overlap.line_in_lane[overlap.is_first_copy])
