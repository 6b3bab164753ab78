import pickle
import tracemalloc

import numpy as np
import pytest
from support import noisy

import fastdirac as fd

GRID = fd.Grid([(-4, 4), (-3, 3)], (8, 12))
EQ = fd.Dirac(GRID, V=lambda x, y: np.cos(x) + 0 * y)
PSI = np.random.default_rng(0).integers(-5, 5, (2, 8, 12)).astype(complex)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def spoilt(value):
    array = PSI.copy()
    array[1, 2, 6] = value
    return array


UNCLEAN = {
    "real": PSI.real,
    "integer": PSI.real.astype(np.int16),
    "single": PSI.astype(np.complex64),
    "Fortran": np.asfortranarray(PSI),
    "strided": np.repeat(PSI, 2, axis=2)[..., ::2],
    "read-only": read_only(PSI),
    "big-endian": PSI.astype(">c16"),
    "lists": PSI.tolist(),
    "components": list(PSI),
    "function": lambda x, y: PSI,
}


@pytest.mark.parametrize("form", UNCLEAN)
def test_any_form_of_a_state(form):
    assert np.array_equal(fd.solve(EQ, UNCLEAN[form], 0.3, 0.1).psi, fd.solve(EQ, PSI, 0.3, 0.1).psi)
    assert EQ.energy(UNCLEAN[form]) == EQ.energy(PSI)
    with pytest.raises((TypeError, ValueError), match=r"in place.*eq\.state"):
        fd.Stepper(EQ, 0.1).advance(UNCLEAN[form], 1)


@pytest.mark.parametrize(
    "field", [2, 2.0 + 0j, np.float32(2), [[2]] * 8, np.full(12, 2, ">i4"), lambda x, y: 2, np.full((12, 8), 2.0).T]
)
def test_any_form_of_a_potential(field):
    clean = np.full((8, 12), 2.0)
    given, expected = (fd.solve(fd.Dirac(GRID, f, (f, 0), mass=f), PSI, 0.3, 0.1).psi for f in (field, clean))
    assert np.array_equal(given, expected)


def test_any_form_of_a_in_1d():
    grid = fd.Grid((0, 1), 4)
    (x,) = grid.coords
    for A in (x, [x], x.tolist(), lambda x: x, lambda x: (x,), (lambda x: x,), x[None]):
        assert np.array_equal(fd.Dirac(grid, A=A).potentials()["A1"], x)


def test_inputs_are_copied_and_left_alone():
    V, psi0 = np.ones((8, 12)), PSI.copy()
    eq = fd.Dirac(GRID, V)
    V[:] = np.nan
    for t in (0, 0.2):
        assert not np.shares_memory(fd.solve(eq, psi0, t, 0.1).psi, psi0)
    assert np.array_equal(psi0, PSI)


@pytest.mark.parametrize(
    ("t", "dt", "steps"),
    [
        (0.1 + 0.1 + 0.1, 0.1, 3),
        (0, 0.1, 0),
        (1, 0.3, 4),
        (-1, 0.25, 4),
        (-1, -0.25, 4),
        ((1e6, 1e6 + 0.3), 0.1, 3),
        (1e-20, 1, 1),
        ((2, 2), 1, 0),
    ],
)
def test_steps_and_end_time(t, dt, steps):
    sol = fd.solve(EQ, PSI, t, dt, "s4C")
    assert (sol.steps, sol.t, sol.scheme) == (steps, np.ravel(t)[-1], "S4c")
    assert np.array_equal(sol.psi, PSI) == (steps == 0)


BAD = [
    (lambda: fd.solve(EQ, np.ones((2, 9, 13)), 1, 0.1), "endpoint"),
    (lambda: fd.solve(EQ, np.ones((8, 12, 2)), 1, 0.1), "components seem to be last"),
    (lambda: fd.solve(EQ, np.ones((2, 12, 8)), 1, 0.1), "swapped"),
    (lambda: fd.solve(EQ, np.ones((8, 12)), 1, 0.1), r"shape \(2, 8, 12\), got \(8, 12\)"),
    (lambda: fd.solve(EQ, [1, 2, 3], 1, 0.1), "shape"),
    (lambda: fd.solve(EQ, None, 1, 0.1), "got None"),
    (lambda: fd.solve(EQ, spoilt(np.nan), 1, 0.1), "Component 1 .* finite .* x = -2, y = 0"),
    (lambda: fd.solve(EQ, spoilt(1e200), 1, 0.1), "too large"),
    (lambda: fd.Stepper(EQ, 0.1).advance(spoilt(np.inf), 1), "finite .* x = -2, y = 0"),
    (lambda: fd.Stepper(EQ, 0.1).advance(np.ones((2, 8, 13), complex), 1), "endpoint"),
    (lambda: fd.Stepper(EQ, 0.1).advance(PSI.copy(), -1), "at least 0"),
    (lambda: fd.Stepper(EQ, 0.1).advance(PSI.copy(), 1.5), "integer"),
    (lambda: fd.Dirac(GRID, V=lambda x, y: -1 / np.hypot(x, y)), "-inf at x = 0, y = 0.*soften"),
    (lambda: fd.Dirac(GRID, V=np.ones((9, 13))), "endpoint"),
    (lambda: fd.Dirac(GRID, V=1j), "must be real.*Absorber"),
    (lambda: fd.Dirac(GRID, V=lambda t, x, y: t), "TimeDependent"),
    (lambda: fd.Dirac(GRID, V="well"), "must be a number"),
    (lambda: fd.Dirac(GRID, A=(1, 2, 3)), "2 components"),
    (lambda: fd.Dirac(GRID, A=lambda x, y: x + y), "2 components"),
    (lambda: fd.Dirac(GRID, A=1), "2 components"),
    (lambda: fd.Dirac(GRID, A=(np.nan, 0)), "A1 must be finite"),
    (lambda: fd.Dirac(GRID, eps=0), "eps must be positive"),
    (lambda: fd.Dirac(GRID, delta=-1), "delta must be positive"),
    (lambda: fd.Dirac(GRID, nu=-1), "nu must be zero or positive"),
    (lambda: fd.Dirac(GRID, components=3), "2 or 4"),
    (lambda: fd.Dirac(fd.Grid([(0, 1)] * 3, 4), components=2), "components=4"),
    (lambda: fd.Grid((1, -1), 8), "low < high"),
    (lambda: fd.Grid((0, np.inf), 8), "finite"),
    (lambda: fd.Grid((0, 1), 8.5), "integer"),
    (lambda: fd.Grid((0, 1), 0), "at least 1"),
    (lambda: fd.Grid((0, 1), (8, 8)), "one entry for each"),
    (lambda: fd.Grid([(0, 1)] * 4, 8), "1 to 3 axes"),
    (lambda: fd.solve(EQ, PSI, 1, 0), "dt must not be zero"),
    (lambda: fd.solve(EQ, PSI, 1, np.nan), "dt must be finite"),
    (lambda: fd.solve(EQ, PSI, np.inf, 0.1), "t must be finite"),
    (lambda: fd.solve(EQ, PSI, 1, -0.1), "runs forwards"),
    (lambda: fd.solve(EQ, PSI, 1), "needs a time step"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, tol=1e-3), "not both"),
    (lambda: fd.solve(EQ, PSI, 1, 0, tol=1e-3), "dt or tol"),
    (lambda: fd.solve(EQ, PSI, [0, 1, 2], 0.1), "save_at"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, "RK4"), "Unknown scheme 'RK4'.*S4c"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, threads=0), "threads"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, engine="gpu"), "fused"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, save_at=[2]), "within t"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, save_at=[1, 0]), "order of the run"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, save=["charge"]), "Cannot save 'charge'.*density"),
    (lambda: fd.solve(EQ, PSI, 1, 0.1, resume=True), "output="),
    (lambda: fd.wave_packet(EQ, (0, 0), (9, 0), 1), "more points"),
    (lambda: fd.wave_packet(EQ, (5, 0), (1, 0), 1), "in the box"),
    (lambda: fd.plane_wave(EQ, (1, 0)), "nearest"),
]


@pytest.mark.parametrize(("attempt", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


def test_a_refused_state_is_untouched():
    psi = spoilt(np.nan)
    with pytest.raises(ValueError, match="finite"):
        fd.Stepper(EQ, 0.1).advance(psi, 1)
    assert np.array_equal(psi, spoilt(np.nan), equal_nan=True)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fd.Dirac(fd.Grid([(0, 1)] * 3, 2**14), V=lambda x, y, z: x * y * z), r"[\d,.]+ GB"),
        (lambda: fd.Dirac(fd.Grid((0, 1), 10**13)), r"[\d,.]+ GB"),
        (lambda: fd.solve(EQ, PSI, 1, 1e-13), r"1e\+13 steps"),
        (lambda: fd.solve(EQ, PSI, 1e300, 1e-300), "inf steps"),
        (lambda: fd.solve(EQ, PSI, 1e12, scheme="chebyshev"), "Chebyshev terms"),
        (
            lambda: fd.solve(fd.Dirac(fd.Grid([(0, 1)] * 2, 4096)), [1, 0], 1, 0.1, save_at=np.linspace(0, 1, 10**5)),
            "snapshots.*GB.*output=",
        ),
    ],
)
def test_the_impossible_is_refused_before_any_allocation(attempt, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_pickling():
    grid = fd.Grid((0, 6), 16)
    for eq in (
        noisy((16,))[0],
        fd.Dirac(grid, fd.TimeDependent(lambda t, x: t * x), fd.Driven((lambda t: t, 1)), absorber=fd.Absorber(1)),
    ):
        sol = fd.solve(eq, [1, 0], 1, 0.1, save={"first": lambda psi, t: psi[0]})
        eq2, sol2, stepper = pickle.loads(pickle.dumps((eq, sol, fd.Stepper(eq, 0.1))))
        psi = eq2.state([1, 0])
        stepper.advance(psi, 10)
        assert eq2.grid == eq.grid
        assert np.array_equal(psi, sol2.psi)
        assert np.array_equal(psi[0], sol2.saved["first"][0])
