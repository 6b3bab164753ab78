import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import distance
from support import noisy

import fastdirac as fd

pytestmark = pytest.mark.usefixtures("bounds_checks")

ODD = [
    ((1,), 2),
    ((2,), 2),
    ((37,), 2),
    ((30,), 4),
    ((34,), 4),
    ((7, 10), 2),
    ((9, 1), 2),
    ((1, 6), 4),
    ((3, 5, 7), 4),
    ((4, 1, 6), 4),
    ((5, 4, 1), 4),
]
THREADED_ODD = [((10007,), 2), ((101, 67), 2), ((17, 19, 22), 4)]
SMOOTH_1D = [(n,) for n in (16, 48, 80, 256, 400, 720, 1024, 1296, 1232, 10000, 2**16)]
SMOOTH_2D = [
    (4, 8),
    (24, 40),
    (64, 360),
    (360, 64),
    (100, 108),
    (56, 52),
    (44, 196),
    (8, 2048),
    (1024, 8),
    (5000, 4),
    (640, 640),
]
SMOOTH_3D = [(4, 4, 4), (18, 8, 12), (8, 24, 40), (40, 8, 24), (12, 128, 16), (96, 96, 96)]


@pytest.mark.parametrize(("shape", "components"), [*ODD, *THREADED_ODD, ((64,), 2), ((16, 24), 4), ((8, 12, 16), 4)])
@pytest.mark.parametrize("coupled", [False, True])
def test_strang_equals_plain_numpy(shape, components, coupled):
    eq, psi = noisy(shape, components, magnetic=coupled, mass=coupled)
    assert distance(fd.solve(eq, psi, 0.03, 0.01, "S2", threads=2).psi, reference.strang(eq, psi, 0.01, 3)) < 1e-13


@pytest.mark.slow
@given(st.integers(1, 3000))
def test_a_line_of_any_length_equals_plain_numpy(n):
    eq, psi = noisy((n,))
    assert distance(fd.solve(eq, psi, 0.03, 0.01, "S2").psi, reference.strang(eq, psi, 0.01, 3)) < 1e-13


@pytest.mark.parametrize("shape", [(32,), (33,), (34,), (8, 12), (7, 9), (4, 18)], ids=str)
def test_two_t_stages_that_meet_between_steps(shape):
    eq, psi = noisy(shape)
    scheme = fd.Scheme("TWT", [("T", 0.5), ("W", 1), ("T", 0.5)])
    half = reference.exponential(reference.kinetic_symbol(eq), 0.05)
    whole, expected = reference.exponential(reference.potential_symbol(eq), 0.1), psi
    for _ in range(3):
        expected = reference.in_fourier_space(half, reference.times(whole, reference.in_fourier_space(half, expected)))
    assert distance(fd.solve(eq, psi, 0.3, 0.1, scheme).psi, expected) < 1e-13


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", SMOOTH_1D + SMOOTH_2D + SMOOTH_3D, ids=str)
@pytest.mark.parametrize(("components", "magnetic"), [(None, False), (4, True)])
def test_fused_equals_general(shape, components, magnetic):
    eq, psi = noisy(shape, components, magnetic)
    scheme = "S4" if magnetic and len(shape) > 1 else "S4c"
    fused, general = (fd.solve(eq, psi, 0.02, 0.01, scheme, engine=engine, threads=2) for engine in (None, "general"))
    assert (fused.engine, general.engine) == ("fused", "general")
    assert distance(fused.psi, general.psi) < 1e-12


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", [(64,), (1003,), (2880,), (8, 8), (400, 360), (264, 256), (8, 24, 40)], ids=str)
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("lanes", [4, 8])
def test_both_vector_widths_on_any_processor(shape, coupled, lanes, monkeypatch):
    monkeypatch.setattr(fd._host, "vector_bytes", lambda: 8 * lanes)
    eq, psi = noisy(shape, magnetic=coupled, mass=coupled)
    assert fd.Stepper(eq, 0.01, "S2")._propagator.engine.lanes == lanes
    assert distance(fd.solve(eq, psi, 0.03, 0.01, "S2").psi, reference.strang(eq, psi, 0.01, 3)) < 1e-13


@pytest.fixture
def as_if_large(monkeypatch):
    """Bands are rotated, the next tile is prefetched, and no table is kept."""
    monkeypatch.setattr(fd._engines.tuning, "prefetch_pays", lambda *_: True)
    monkeypatch.setattr(fd._engines.tuning, "tables_pay", lambda *_: False)
    monkeypatch.setattr(fd._engines.tuning, "NEAR_TILE", 0)
    fd._stepping.choice._engine.cache_clear()
    yield
    fd._stepping.choice._engine.cache_clear()


@pytest.mark.parametrize(
    "shape",
    [(512,), (101,), (32, 48), (24, 40), (36, 8), (16, 8, 16), (4, 24, 8), (150,), (50, 30), (4, 18, 25), (18, 8, 16)],
    ids=str,
)
@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.usefixtures("as_if_large")
def test_the_layout_of_a_large_state(shape, coupled):
    eq, psi = noisy(shape, magnetic=coupled, mass=coupled)
    assert distance(fd.solve(eq, psi, 0.03, 0.01, "S2").psi, reference.strang(eq, psi, 0.01, 3)) < 1e-13


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("scheme", ["S4c", "S4p", "chebyshev"])
@pytest.mark.parametrize("shape", [(64,), (16, 24), (8, 4, 12)], ids=str)
def test_engines_agree_on_series(shape, scheme):
    eq, psi = noisy(shape, mass=True)
    assert (
        distance(*(fd.solve(eq, psi, 0.2, 0.1, scheme, engine=engine).psi for engine in ("fused", "general"))) < 1e-12
    )


@pytest.mark.parametrize(("shape", "components"), [*ODD, ((32,), 2), ((8, 12), 2), ((4, 8), 4), ((4, 8, 4), 4)])
@pytest.mark.parametrize("t", [0.7, -0.7, 1e-9, 400])
def test_chebyshev_equals_the_dense_exponential(shape, components, t):
    eq, psi = noisy(shape, components, mass=True)
    assert distance(fd.solve(eq, psi, t, scheme="chebyshev").psi, reference.dense_solution(eq, psi, t)) < 1e-13 * max(
        1, abs(t)
    )


def test_one_long_chebyshev_step_repeats_its_series():
    eq, psi = noisy((16,))
    expected = reference.dense_solution(eq, psi, 500)
    fd.Stepper(eq, 500, "chebyshev").advance(psi, 1)
    assert distance(psi, expected) < 1e-11


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "shape", [(16384,), (128, 96), (32, 24, 40), (101, 67), (15000,), (126, 90), (30, 25, 18)], ids=str
)
def test_threads_do_not_change_the_result(shape):
    eq, psi = noisy(shape)
    assert np.array_equal(*(fd.solve(eq, psi, 2, 0.5, "S4RK", threads=threads).psi for threads in (1, 2)))


def test_a_small_state_is_shared_only_on_request():
    eq, _ = noisy((96, 96))
    assert fd.Stepper(eq, 0.01, "S2").threads == 1
    assert fd.Stepper(eq, 0.01, "S2", threads=2).threads == min(2, len(fd._host.affinity()), fd._host.cpu_quota())


@pytest.mark.parametrize("offset", range(1, 5))
def test_any_alignment(offset):
    eq, psi = noisy((16, 24))
    shifted = np.empty(2 * psi.size + offset)[offset:].view(complex).reshape(psi.shape)
    shifted[:] = psi
    for state in (psi, shifted):
        fd.Stepper(eq, 0.01).advance(state, 2)
    assert np.array_equal(psi, shifted)


@pytest.mark.parametrize("V", [0.0, 1e-300, -3.0, 1e4, 1e9, 1e200])
def test_phases_of_any_size(V):
    eq = fd.Dirac(fd.Grid((0, 1), 16), V=V, nu=0)
    psi = fd.solve(eq, [1, 0], 1, 1, "S1").psi
    assert abs(abs(psi[0]) - 1).max() < 1e-15
    assert abs(psi[0] - np.exp(-1j * V)).max() < 1e-15 * max(1, abs(V))


@pytest.mark.parametrize("name", ["V", "A", "mass"])
@pytest.mark.parametrize("largest", [1e-9, 0.78, 0.79, 40])
def test_small_and_large_angles_are_both_exact(name, largest):
    """Those below π/4 take a shorter way. T cannot move anything in so large a box."""
    values = largest * np.linspace(-1, 1, 256)
    eq = fd.Dirac(fd.Grid((0, 1e30), 256), nu=0, **{name: values})
    exact = {"A": [np.cos(values), 1j * np.sin(values)]}.get(name, [np.exp(-1j * values), 0 * values])
    assert abs(fd.solve(eq, [1, 0], 1, 1, "S1").psi - exact).max() < 1e-15 * max(2, largest / 2)


@given(st.integers(1, 5000))
def test_next_fast_size_is_the_next_that_fills_whole_vectors(n):
    def covered(size):
        return size % 16 == 0 and 30**13 % size == 0

    assert fd.next_fast_size(n) == next(size for size in range(n, 10**4) if covered(size))


def test_next_fast_shape_and_forcing_an_engine():
    assert fd.next_fast_size((97, 630)) == (100, 640)
    with pytest.raises(ValueError, match=r"Use \(100, 640\)"):
        fd.Stepper(fd.Dirac(fd.Grid([(0, 1)] * 2, (97, 630))), 0.1, engine="fused")
