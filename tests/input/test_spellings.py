"""Fields and states as people write them: every accepted spelling gives the same equation."""

import math
import tracemalloc
from functools import partial

import numpy as np
import pytest
import xarray as xr
from doors import CUBE, DOORS, FUNCTION_DOORS, LINE, SQUARE, X, Y, a, mesh, on_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from meanings import MEANINGS, slit
from scipy.interpolate import CubicSpline

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")


def spellings(grid, low, high, height, slope, order):
    """Of the field that is `height` + `slope` × the last coordinate within a block of indices, and 0 outside."""
    block, axes = tuple(map(slice, low, high)), [x.ravel() for x in grid.coords]
    edges = [(x[i] - h / 2, x[j - 1] + h / 2) for x, h, i, j in zip(axes, grid.spacing, low, high, strict=True)]
    array, names = np.zeros(grid.shape), list("xyz"[: grid.ndim])
    array[block] = (height + slope * mesh(grid)[-1])[block]

    def inside(*x):
        return math.prod((left < xj) & (xj < right) for xj, (left, right) in zip(x, edges, strict=True)) > 0

    def by_index(*x, zeros=np.zeros_like):
        v = zeros(x[0])
        v[block] = 1
        return v * (height + slope * x[-1])

    def by_mask(*x):
        v = np.zeros_like(x[0])
        v[inside(*x)] = height + slope * x[-1][inside(*x)]
        return v

    def in_place(*x):
        mask, v = inside(*x), x[-1]
        v *= slope
        v += height
        return v * mask

    def by_loops(*x):
        v = np.zeros(x[0].shape)
        for index in np.ndindex(v.shape):
            v[index] = by_point(*(xj[index] for xj in x))
        return v

    def by_point(*x):
        if all(left < xj < right for xj, (left, right) in zip(x, edges, strict=True)):
            return height + slope * x[-1]
        return 0

    def by_list_of_points(*x):
        return np.array([by_point(*point) for point in np.column_stack([xj.ravel() for xj in x])]).reshape(x[0].shape)

    def arithmetic(*x):
        return inside(*x) * (height + slope * x[-1])

    labelled = xr.DataArray(array, dict(zip(names, axes, strict=True)), names)
    functions = [
        arithmetic,
        lambda *x: np.where(inside(*x), height + slope * x[-1], 0),
        lambda *x: arithmetic(*map(np.asarray, x)),
        lambda *x: arithmetic(*np.meshgrid(*(xj.ravel() for xj in x), indexing="ij")),
        lambda *x: arithmetic(*np.broadcast_arrays(*x)),
        lambda *x: array,
        by_index,
        lambda *x: by_index(*x, zeros=lambda like: np.zeros(like.shape)),
        by_mask,
        in_place,
        by_point,
        by_list_of_points,
        np.vectorize(by_point),
        lambda *x: 1.0 * np.vectorize(by_point)(*x),
        *[by_loops] * (min(grid.shape) > 1),
    ]
    arrays = [array, array.tolist(), np.asfortranarray(array), array + 0j, xr.DataArray(array), labelled]
    return array, functions, [*arrays, labelled.transpose(*(names[i] for i in order))]


@st.composite
def fields(draw):
    shape = draw(st.lists(st.sampled_from([2, 3, 4, 6]), min_size=1, max_size=3))
    grid = fd.Grid([(-1 - axis, 2) for axis in range(len(shape))], shape)
    low = [draw(st.integers(0, n - 1)) for n in shape]
    high = [draw(st.integers(i + 1, n)) for i, n in zip(low, shape, strict=True)]
    numbers = draw(st.sampled_from([0.9, -2.5, 3])), draw(st.sampled_from([0, 0.3]))
    return grid, spellings(grid, low, high, *numbers, draw(st.permutations(range(len(shape)))))


@pytest.mark.slow
@settings(max_examples=60)
@given(fields())
def test_every_spelling_of_a_field_gives_the_same_equation(case):
    grid, (expected, functions, arrays) = case
    for doors, forms in ((FUNCTION_DOORS, functions), (DOORS, arrays)):
        for name, door in doors.items():
            for i, form in enumerate(forms):
                assert np.allclose(door(grid, form), expected, rtol=1e-14, atol=0), (name, i)


@given(fields())
def test_every_spelling_of_a_region_gives_the_same_probability(case):
    grid, (weights, functions, arrays) = case
    eq = fd.Dirac(grid)
    psi = eq.state([1] * eq.components)
    masks = [*(lambda *x, f=f: f(*x) != 0 for f in functions), weights != 0, arrays[-1] != 0]
    for i, mask in enumerate(masks):
        assert eq.probability(psi, mask) == pytest.approx(eq.probability(psi) * np.mean(weights != 0)), i


@pytest.mark.parametrize("door", ["V", "TimeDependent", "all of A", "all of psi0"])
@pytest.mark.parametrize("case", MEANINGS)
def test_what_a_function_means(case, door):
    function, expected = MEANINGS[case]
    FUNCTION_DOORS[door](SQUARE, function)  # compiles
    tracemalloc.start()
    try:
        assert np.allclose(FUNCTION_DOORS[door](SQUARE, function), expected, rtol=1e-13, atol=1e-13)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def first_column(x, y):
    v = np.zeros_like(x)
    v[40:50, 0] = 1 / 960
    return v


@pytest.mark.parametrize(
    ("V", "used"),
    [
        (lambda x, y: x**2 / np.sum(x**2) * y**2 / (y**2).sum(), "first"),
        (first_column, "first"),
        (lambda x, y: x**2 / np.sum(x**2), "second"),
    ],
)
def test_a_function_with_two_meanings_is_told_which_is_used(V, used):
    with pytest.warns(fd.AccuracyWarning, match=f"another on full arrays. The {used} is used"):
        assert on_grid(fd.Dirac(SQUARE, V)).sum() == pytest.approx(1)


def test_the_slit_is_open_through_solve():
    eq = fd.Dirac(SQUARE, V=slit)
    assert np.count_nonzero(on_grid(eq)[44:52] == 0) == 32
    psi0 = fd.wave_packet(eq, (-12, 0), (0.5, 0), 1.5)
    assert np.array_equal(*(fd.solve(each, psi0, 0.5, 0.05).psi for each in (eq, eq.replace(V=slit(X, Y)))))


def test_a_slit_that_opens_later():
    def wall(t, x, y):
        v = np.zeros(x.shape)
        v[44:52] = 5
        v[44:52, 40 : 40 + int(t)] = 0
        return v

    eq = fd.Dirac(SQUARE, V=fd.TimeDependent(wall))
    assert [np.count_nonzero(on_grid(eq, t=t)[44:52] == 0) for t in (0, 0.5, 4)] == [0, 0, 32]


@pytest.mark.parametrize(
    "separable",
    [
        lambda t, x: np.sin(t) * np.cos(x),
        lambda t, x: np.where(x > t, np.exp(-(x**2)), np.zeros_like(x)),
        lambda t, x: CubicSpline(a, np.cos(a))(x - t),
        lambda t, x: np.gradient(np.cos(x - t), axis=0),
        lambda t, x: np.cos(x.ravel() - t)[:, None],
    ],
)
def test_a_separable_field_costs_one_call_on_one_axis(separable):
    sizes = []
    eq = fd.Dirac(SQUARE, V=fd.TimeDependent(lambda t, x, y: sizes.append(np.asarray(x).size) or separable(t, x)))
    eq.potentials(0.5)
    sizes.clear()
    assert eq.potentials(1)["V"].shape == (96, 1)
    assert sizes == [96]


def test_random_fields_draw_once_and_at_every_point():
    random, twin = np.random.default_rng(0), np.random.default_rng(0)

    class Disorder:
        def __init__(self):
            self.generator = random

        def __call__(self, x, y):
            return self.generator.normal(size=(x.size, y.size))

    for V in (
        Disorder(),
        partial(lambda x, y, source: source.normal(size=(len(x), y.shape[1])), source=random),
        lambda x, y, *, source=random: source.normal(size=(len(x), y.shape[1])),
        lambda x, y: random.normal(size=SQUARE.shape),
        lambda x, y: random.normal(size=np.broadcast_shapes(x.shape, y.shape)),
    ):
        eq = fd.Dirac(SQUARE, V)
        fd.solve(eq, fd.wave_packet(eq, 0, 0, 2), 1e-5, 1e-5)
        assert np.array_equal(on_grid(eq.replace(nu=2)), twin.normal(size=SQUARE.shape))
    for V in (lambda x, y: random.normal(size=x.shape), lambda x, y: y + random.normal(size=x.shape)):
        assert np.linalg.matrix_rank(on_grid(fd.Dirac(SQUARE, V))) == 96


def test_vectorize_keeps_complex_values():
    def wave(x):
        return 0 if x < 0 else np.exp(1j * x)

    (x,) = LINE.coords
    for form in (np.vectorize(wave), np.vectorize(lambda x: 1.0 * wave(x) if x >= 0 else 0.0)):
        assert np.array_equal(fd.Dirac(LINE).state([form, 0])[0], (x >= 0) * np.exp(1j * x))


def test_labels_are_honoured():
    along_x = xr.DataArray(np.sin(a), {"x": a.astype(np.float32)}, "x")
    assert np.array_equal(on_grid(fd.Dirac(SQUARE, along_x)), np.sin(X))
    assert np.array_equal(on_grid(fd.Dirac(SQUARE, xr.DataArray(X.T + 2 * Y.T, dims=("Y", "X")))), X + 2 * Y)
    assert np.array_equal(on_grid(fd.Dirac(SQUARE, xr.DataArray(X.T, dims=("z", "x")))), X)
    assert np.array_equal(on_grid(fd.Dirac(SQUARE, xr.DataArray(X.T, dims=("y_nm", "x_nm")))), X)
    x, _, z = mesh(CUBE)
    assert np.array_equal(on_grid(fd.Dirac(CUBE, xr.DataArray((x - z)[:, 0].T, dims=("z", "x")))), x - z)
    stack = xr.DataArray([X, Y], dims=("component", "x", "y"))
    for order in [("y", "component", "x"), ("x", "y", "component"), ("component", "y", "x")]:
        eq = fd.Dirac(SQUARE, A=stack.transpose(*order))
        assert np.array_equal([on_grid(eq, "A1"), on_grid(eq, "A2")], stack)
        assert np.array_equal(eq.state(stack.transpose(*order)), stack)


@pytest.mark.parametrize("nodes", [a + 0.25, a[::-1], np.linspace(-24, 24, 96), a[::2]])
@pytest.mark.parametrize("door", ["V", "a component of psi0", "a profile"])
def test_other_coordinates_are_refused(door, nodes):
    with pytest.raises(ValueError, match=r"coordinate x .* must be the grid's.*\.interp"):
        DOORS[door](SQUARE, xr.DataArray(np.sin(nodes), {"x": nodes}, "x"))


@pytest.mark.parametrize("door", DOORS)
def test_an_array_that_could_lie_along_either_axis(door):
    with pytest.warns(fd.AccuracyWarning, match="along y.*either axis") as record:
        assert np.array_equal(DOORS[door](SQUARE, np.sin(a)), np.sin(Y))
    assert {warning.filename for warning in record} == {DOORS[door].__code__.co_filename}
    with pytest.warns(fd.AccuracyWarning, match="along y and z"):
        DOORS[door](CUBE, np.eye(6))
    for grid, clear in [(SQUARE, np.ones(96)), (SQUARE, a[None]), (fd.Grid([(0, 1)] * 2, (8, 96)), a)]:
        DOORS[door](grid, clear)


def test_a_region_that_could_lie_along_either_axis():
    with pytest.warns(fd.AccuracyWarning, match="region.*either axis"):
        fd.Dirac(SQUARE).probability([1, 0], a > 0)


@pytest.mark.parametrize(
    ("attempt", "fix"),
    [
        (lambda: fd.Dirac(LINE, A=lambda t: np.sin(t)), "TimeDependent"),
        (lambda: fd.Dirac(SQUARE, V=lambda t, x: t * x), "TimeDependent"),
        (lambda: fd.Dirac(SQUARE, mass=lambda x, time: time * x), "TimeDependent"),
        (lambda: fd.Dirac(LINE, V=fd.Driven((np.cos, lambda t: t))), "function of time first"),
        (lambda: fd.Dirac(LINE, V=fd.Driven((lambda x: x * x, np.sin))), r"\(envelope, profile\)"),
        (lambda: fd.Dirac(LINE, V=fd.TimeDependent(lambda x, t: x * t)), r"order \(t, x\)"),
        (lambda: fd.Dirac(LINE, V=fd.TimeDependent(lambda x, width=2: x)), r"order \(t, x\)"),
        (lambda: fd.Dirac(SQUARE, A=(0, fd.TimeDependent(lambda x, y, t: x))), r"order \(t, x, y\)"),
        (lambda: fd.Dirac(SQUARE, V=lambda y, x: x), r"order \(x, y\)"),
        (lambda: fd.Dirac(SQUARE, V=lambda x, width=2: x * width), "replaces the default of width"),
        (lambda: fd.Dirac(LINE).state(lambda t: [t, 0]), "rename"),
        (lambda: fd.solve(fd.Dirac(LINE), [1, 0], 0, 1, save={"f": lambda t, psi: 0}), r"\(psi, t\)"),
    ],
)
def test_parameters_that_name_another_meaning(attempt, fix):
    with pytest.warns(fd.AccuracyWarning, match=fix):
        attempt()


def test_parameters_that_are_fine():
    fd.Dirac(LINE, V=lambda x, t=0: x, A=lambda z: z, mass=fd.TimeDependent(lambda s, r: r))
    fd.Dirac(LINE, V=fd.Driven((np.sin, np.cos), (lambda x: x, lambda x: x), (math.sin, 1)), mass=math.tanh)
    fd.Dirac(SQUARE, V=lambda x, y=0: x, A=lambda x, z: (z, 0), mass=fd.TimeDependent(lambda time, X, Y, k=1: X))


def test_a_failing_function_says_where_and_why():
    with pytest.raises(ValueError, match=r"(?s)(domain error|expected a).*x = 1.125"):
        fd.Dirac(LINE, V=lambda x: math.sqrt(1 - x))
    with pytest.raises(AttributeError, match="no_such"):
        fd.Dirac(SQUARE, V=lambda x, y: np.no_such(x))
    with pytest.raises(TypeError, match="must be a number"):
        fd.Dirac(LINE, V=lambda x: 1 if x > 0 else None)
    with pytest.raises(TypeError, match=r"function of \(x, y\).*got sin"):
        fd.Dirac(SQUARE, V=np.sin)
