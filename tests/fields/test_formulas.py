"""An array from fd.fields keeps its formula, and is an array in every other way."""

import copy
import pickle

import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fastdirac as fd
from fastdirac import fields as F

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
GRAPHENE = fd.units.graphene()
PLANE, FINER = (fd.Grid([(-20, 20)] * 2, n) for n in (64, (96, 80)))
LINE = fd.Grid((-64, 64), 1024)
SCALARS = {
    "step": lambda grid: F.step(grid, 2, 1.5, at=3, angle=0.4),
    "barrier": lambda grid: F.barrier(grid, -1, 8, 1),
    "polygon": lambda grid: F.polygon(grid, 3, [(0, 0), (9, 1), (2, 8)], 1),
    "disorder": lambda grid: F.disorder(grid, 0.3, 2, seed=5),
    "coulomb": lambda grid: fd.coulomb(grid, 0.4, (1, 0.3)),
}


def values(eq, name="V", t=0.0):
    return np.broadcast_to(eq.potentials(t).get(name, 0.0), eq.grid.shape)


def moved(name="V", t=0.0, **potentials):
    return values(fd.Dirac(PLANE, **potentials).replace(grid=FINER), name, t)


@pytest.mark.slow
def test_the_tutorials_error_in_space_is_that_of_its_function():
    grid = fd.Grid((-100, 100), 2048)
    by_array, by_function = (fd.Dirac(grid, V) for V in (F.step(grid, 5, 0.5), lambda x: 2.5 * (1 + np.tanh(2 * x))))
    psi0 = fd.wave_packet(by_array, -40, 2, 6)
    error, expected = (fd.space_error(eq, psi0, 90, scheme="chebyshev") for eq in (by_array, by_function))
    assert error == pytest.approx(expected, rel=0.1)
    assert error < 1e-11


@pytest.mark.parametrize("make", SCALARS.values(), ids=SCALARS)
def test_it_follows_a_change_of_grid_wherever_it_enters(make):
    field, expected = make(PLANE), make(FINER)
    for found in (
        moved(V=field),
        moved("mass", mass=field),
        moved("A2", A=(0, field)),
        moved(V=fd.Driven((np.cos, field))),
        moved(V=fd.Driven((np.sin, 1)) + field),
        moved(V=pickle.loads(pickle.dumps(field))),
        moved(V=copy.deepcopy(field).copy()),
        values(pickle.loads(pickle.dumps(fd.Dirac(PLANE, field))).replace(nu=2).replace(grid=FINER)),
        values(fd.Dirac(FINER, field)),
    ):
        assert np.array_equal(found, expected)


def test_it_follows_a_change_of_the_box():
    wider = fd.Grid([(-30, 30)] * 2, 64)
    V = SCALARS["barrier"](PLANE)
    assert np.array_equal(values(fd.Dirac(PLANE, V).replace(grid=wider)), SCALARS["barrier"](wider))
    with pytest.warns(fd.AccuracyWarning, match="made for the box.*asarray"):
        assert np.array_equal(values(fd.Dirac(wider, V)), V)
    assert np.array_equal(values(fd.Dirac(wider, np.asarray(V))), V)


def in_place(a, b, c):
    a = a.copy()
    a += b
    a *= c
    a -= 0.3
    return a


def from_zeros(a, b, c):
    total = np.zeros(a.shape)
    total += a
    return np.full(a.shape, c) * +b + total


OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: b - c * a,
    lambda a, b, c: c - a / 3,
    lambda a, b, c: -a * np.float64(c) + 1,
    lambda a, b, c: sum([a, b, a]),
    in_place,
    from_zeros,
]
MADE = {grid: {name: make(grid) for name, make in SCALARS.items()} for grid in (PLANE, FINER)}


@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), st.sampled_from(list(SCALARS)), st.floats(-3, 3)), max_size=5))
def test_sums_and_multiples_keep_it(steps):
    ours, expected = MADE[PLANE]["step"], np.asarray(MADE[FINER]["step"])
    for operation, name, number in steps:
        ours = operation(ours, MADE[PLANE][name], number)
        expected = operation(expected, np.asarray(MADE[FINER][name]), number)
    np.testing.assert_allclose(moved(V=ours), expected, rtol=0, atol=1e-12 * (1 + abs(expected).max()))


def one_point(V):
    V[3, 4] += 1e-6
    return V


def through_a_view(V):
    np.asarray(V)[:, 0] = 7
    return 2 * V + 1


EDITS = [one_point, through_a_view, np.transpose, np.zeros_like, np.square, np.flip, lambda V: V * V, lambda V: 1 / V]
EDITS += [lambda V: np.clip(V, 0.1, 1, out=V), lambda V: V + PLANE.coords[0], lambda V: np.roll(V, 1)]
EDITS += [
    lambda V: np.add(1.0, 2.0, out=V),
    lambda V: V * (PLANE.coords[1] < 9),
    lambda V: np.add(V, 1, out=V, where=np.eye(64) > 0),
]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_array_counts_as_an_array(edit):
    V = edit(SCALARS["step"](PLANE) + 0.5)
    assert np.array_equal(values(fd.Dirac(PLANE, V)), V)
    with pytest.raises(ValueError, match="V must have shape"):
        moved(V=V)


def test_it_is_an_array_to_other_code(tmp_path):
    V, plain = SCALARS["step"](PLANE), np.array(SCALARS["step"](PLANE))
    np.save(tmp_path / "V.npy", V)
    assert (repr(V), str(V[0])) == (repr(plain), str(plain[0]))
    assert {type(V.max()), type(V.mean()), type(V[1, 2])} == {np.float64}
    assert {type(V > 1), type(np.exp(V)), type(1j * V), type(V.sum(axis=0))} == {np.ndarray}
    assert numba.njit(lambda a: a.sum())(V) == pytest.approx(plain.sum())
    for same in (np.load(tmp_path / "V.npy"), xr.DataArray(V).values, np.ma.masked_less(V, -1).filled(), V + 0j):
        assert np.array_equal(same, plain)
    assert V.sum(where=np.ones_like(V, bool)) == plain.sum()
    assert np.array_equal(np.divmod(V, 0.3), np.divmod(plain, 0.3))
    assert np.array_equal(values(fd.Dirac(PLANE, fd.TimeDependent(lambda t, x, y: t * V)), t=2), 2 * plain)


NARROW = F.barrier(LINE, 20, 0.05, 0.005, at=0.04)


@pytest.mark.parametrize(
    "potentials",
    [
        {"V": NARROW},
        {"V": 0.5 * NARROW + F.disorder(LINE, 0.01, 3, seed=1) - 0.1},
        {"mass": NARROW},
        {"V": fd.Driven((np.cos, NARROW))},
        {"V": NARROW + fd.Driven((np.sin, 0.1))},
    ],
)
def test_a_barrier_between_the_points_gets_the_warning_of_a_function(potentials):
    eq = fd.Dirac(LINE, **potentials)
    with pytest.warns(fd.AccuracyWarning, match="misses a feature of (V|mass) near x = 0"):
        fd.solve(eq, fd.wave_packet(eq, -20, 1, 4, t=0), 40, 0.05)


@pytest.mark.slow
def test_the_advised_grid_gives_the_barriers_transmission():
    fine = fd.Dirac(fd.Grid((-32, 32), 512), F.barrier(LINE, 20, 0.05, 0.005, at=0.04)).replace(
        grid=fd.Grid((-32, 32), 16384)
    )
    sol = fd.solve(fine, fd.wave_packet(fine, -12, 1, 3), 38, 0.002, "S2")
    assert fine.probability(sol.psi, (0, 32)) == pytest.approx(0.568, abs=0.02)


@pytest.mark.parametrize(
    ("combine", "uniform", "factor"),
    [
        (lambda A: A + (0, 0.1), 0.1, 1),  # noqa: RUF005
        (lambda A: [0, 0.1] + A, 0.1, 1),  # noqa: RUF005
        (lambda A: np.array([0, 0.1]) - 2 * A, 0.1, -2),
        (lambda A: A + np.array([[0], [0.1]]), 0.1, 1),
        (lambda A: (0, A[1] + 0.1), 0.1, 1),
        (lambda A: A * np.ones(1024) + (0, 0.1), 0.1, 1),
        (lambda A: A / 2 + A + (0, 0.1, 0), 0.1, 1.5),
        (lambda A: np.add(A, (0, 0.1), out=A), 0.1, 1),
        (lambda A: A + F.electric((0, 0), GRAPHENE) - (0, 0.1), -0.1, 1),
        (lambda A: 3 * (F.laser((0, 1), 1, 1, GRAPHENE, at=99, direction=(1, 0)) + A), 0, 3),
    ],
)
def test_a_pair_adds_to_a_magnetic_field_as_a_uniform_vector(combine, uniform, factor):
    line = fd.Grid((-200, 200), 1024)
    eq = fd.Dirac(line, A=combine(F.magnetic(line, 5, GRAPHENE)), components=4, **GRAPHENE)
    for each in (eq, eq.replace(grid=fd.Grid(line.bounds, 600))):
        np.testing.assert_allclose(values(each, "A2"), uniform - 5e-3 * factor * each.grid.coords[0], atol=1e-14)
        assert not values(each, "A1").any()


def test_a_product_needs_a_factor_for_each_component():
    A = F.magnetic(fd.Grid([(-1, 1)] * 3, 4), (1, 2, 3), {})
    assert np.array_equal(A * (1, 0, -2), np.einsum("i...,i->i...", A, (1, 0, -2)))
    with pytest.raises(ValueError):
        A * (1, 1)


def test_a_field_adds_to_one_component_of_a():
    A = F.magnetic(PLANE, 0.1, {}) + (SCALARS["barrier"](PLANE), 1)  # noqa: RUF005
    assert np.array_equal(moved("A1", A=A), SCALARS["barrier"](FINER))
    np.testing.assert_allclose(moved("A2", A=A), 1 + F.magnetic(FINER, 0.1, {})[1])


@pytest.mark.parametrize("static", [None, 0.5, np.cos, np.arange(1024.0)])
def test_a_driven_field_has_multiples_and_differences(static):
    driven, (x,) = fd.Driven((np.sin, np.tanh), (lambda t: t > 0, 2), static=static), LINE.coords
    plain = values(fd.Dirac(LINE, driven), t=0.7)
    for V, expected in (
        (-driven, -plain),
        (3 * driven / 2, 1.5 * plain),
        (driven - x, plain - x),
        (1 - driven, 1 - plain),
    ):
        np.testing.assert_allclose(values(fd.Dirac(LINE, V), t=0.7), expected, rtol=1e-14, atol=1e-14)
    with pytest.raises(TypeError, match="real number"):
        driven * x


BOW_TIE = [(x, y) for x in (-5, 5) for y in (-5, 5)]


@pytest.mark.parametrize(
    "vertices",
    [
        BOW_TIE,
        [(-9, -9), (-9, 9), (1, -1), (1, 1)],
        [(-9, -9), (-9, 9), (0, 0), (5, -5), (5, 5), (0, 0)],
        [(9 * np.cos(0.8 * np.pi * i), 9 * np.sin(0.8 * np.pi * i)) for i in range(5)],
        [(0, 0), (1, 1), (2, 2)],
    ],
)
def test_a_polygon_whose_sides_cross_is_refused(vertices):
    with pytest.raises(ValueError, match="order along the outline"):
        F.polygon(PLANE, 1, vertices, 1)


def test_a_polygon_may_touch_itself_or_repeat_a_corner():
    outer, hole = [(-9, -9), (9, -9), (9, 9), (-9, 9), (-9, -9)], [(-3, -3), (-3, 3), (3, 3), (3, -3), (-3, -3)]
    assert F.polygon(PLANE, 1, outer + hole, 1).sum() * PLANE.cell_volume == pytest.approx(18**2 - 6**2)


def test_a_polygons_edge_below_the_spacing_is_warned_of_and_the_advice_helps():
    square = [(-5, -5), (5, -5), (5, 5), (-5, 5)]
    with pytest.warns(fd.AccuracyWarning, match=r"overshoots by 20%.*edge=0.625"):
        F.polygon(PLANE, 1, square, 0.01)
    assert F.polygon(PLANE, 1, square, 0.625).max() < 1.01


@pytest.mark.parametrize(
    "make",
    [
        lambda grid: F.barrier(grid, 1, 20, 1),
        lambda grid: F.barrier(grid, 1, 20, 1, at=300),
        lambda grid: F.step(grid, 1, 1),
        lambda grid: F.step(grid, 1, 1, at=-50),
        lambda grid: F.step(fd.Grid([(-9, 9), (0, 9)], 8), 1, 1, at=-1, angle=np.pi / 2),
    ],
)
def test_a_shape_outside_the_box_is_warned_of(make):
    with pytest.warns(fd.AccuracyWarning, match="box reaches only.*at="):
        make(fd.Grid((0, 200), 512))


def test_a_grid_that_a_formula_is_moved_to_is_checked_too():
    V, narrower = F.barrier(LINE, 1, 5, 1, at=50), fd.Grid((-16, 16), 128)
    for move in (lambda: fd.Dirac(LINE, V).replace(grid=narrower), lambda: fd.Dirac(narrower, V)):
        with pytest.warns(fd.AccuracyWarning, match="all of it is lost"):
            move()
    with pytest.warns(fd.AccuracyWarning, match="spacing exceeds the disorder's length"):
        fd.Dirac(fd.Grid(LINE.bounds, 64), F.disorder(LINE, 1, 0.5, seed=0))
    assert fd.Dirac(fd.Grid((-0.3 * 3, 0.9), 8), F.step(fd.Grid((-0.9, 0.9), 8), 1, 1)).potentials()["V"].any()


def test_grids_that_all_miss_a_barrier_do_not_pass_for_converged():
    eq = fd.Dirac(grid := fd.Grid((-32, 32), 128), F.barrier(grid, 20, 0.05, 0.005, at=0.2))
    run = eq, fd.wave_packet(eq, -8, 1, 3), 15
    for compare in (lambda: fd.space_error(*run, 0.05), lambda: fd.coarsest_grid(*run, 1e-3, dt=0.05)):
        with pytest.warns(fd.AccuracyWarning, match="misses a feature"):
            compare()


def test_weak_disorder_needs_no_fine_grid():
    eq = fd.Dirac(grid := fd.Grid((-32, 32), 128), F.disorder(grid, 0.001, 0.6, seed=1))
    assert fd.coarsest_grid(eq, fd.wave_packet(eq, 0, 0, 4), 1, 1e-2, dt=0.1).shape == (16,)


def test_a_barrier_may_end_at_a_face():
    assert F.barrier(fd.Grid((0, 200), 512), 1, 20, 1, at=190).max() == pytest.approx(1)
