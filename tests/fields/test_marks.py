"""A field knows whether it is meant for A, a pulse knows its span, and units are marked."""

import copy
import json
import pickle
import random
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from reference import distance
from runs import stored
from support import ROOT
from warned import AU, caught, watched

import fastdirac as fd
from fastdirac import fields as F

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")
GRAPHENE, HBAR = fd.units.graphene(), 0.6582119569509067
LINE, PLANE = fd.Grid((-64, 64), 256), fd.Grid([(-20, 20)] * 2, 32)


@pytest.mark.parametrize("argument", ["V", "mass"])
@pytest.mark.parametrize(
    "field",
    [
        F.electric(0.02, {}),
        F.laser(0.02, 1, 5, {}),
        F.barrier(LINE, 1, 5, 1) - 2 * F.electric(0.02, {}),
        pickle.loads(pickle.dumps(F.electric(0.02, {}))),
        F.laser((0, 0.02), 1, 5, {}, direction=(1, 0)),
    ],
)
def test_a_vector_potential_in_another_argument_is_warned_of(argument, field):
    with pytest.warns(fd.AccuracyWarning, match=f"{argument} was given a vector potential.*A="):
        fd.Dirac(LINE, **{argument: field})
    assert fd.Dirac(LINE, A=field).replace(grid=fd.Grid(LINE.bounds, 100)).potentials(1).keys() >= {"V", "A1"}


def test_a_magnetic_field_as_v_is_warned_of_and_refused():
    with pytest.warns(fd.AccuracyWarning, match="A="), pytest.raises(ValueError, match="V must have shape"):
        fd.Dirac(PLANE, F.magnetic(PLANE, 1, {}))


@pytest.mark.slow
def test_a_run_that_starts_within_a_pulse_by_default_is_warned_of_and_the_advice_helps():
    grid = fd.Grid((-100, 100), 256)
    atom = fd.Dirac(grid, lambda x: -1 / np.sqrt(x**2 + 2), absorber=fd.Absorber(30), **AU)
    _, (ground,) = fd.eigenstates(atom, 1, near=AU["eps"] ** -2 - 0.7)
    eq = atom.replace(A=F.laser(0.08, 0.2, 40, AU))

    def depletion(t):
        sol, said = watched(eq, ground, t, 0.25, "magnus")
        return 1 - abs(np.vdot(ground, sol.psi) * grid.cell_volume) ** 2, [each for each in said if "pulse" in each]

    missed, (message,) = depletion(240)
    whole, said = depletion((float(re.search(r"Pass t=\((\S+), 240\)", message)[1]), 240))
    assert (missed, whole, said) == (pytest.approx(0.595, abs=0.01), pytest.approx(0.988, abs=0.005), [])
    assert depletion((0, 240)) == (missed, [])


@pytest.mark.parametrize(
    ("A", "t", "is_missed"),
    [
        (F.laser(0.01, 2, 4, {}, at=5), 2, True),
        (F.laser(0.01, 2, 4, {}, at=8), 2, False),
        (F.laser(0.01, 2, 4, {}, at=-50), 2, True),
        (F.laser(0.01, 2, 4, {}, at=-8), -2, False),
        (F.laser(0.01, 2, 4, {}, at=-5), -2, True),
        (F.laser(0.01, 2, 4, {}, at=4, envelope="sin2"), 2, True),
        (F.laser(0.01, 2, 4, {}, at=5.4, envelope="sin2"), 2, False),
        (F.laser(0.01, 2, 4, {}, at=30) + F.electric(0.01, {}) - 2 * F.laser(0.01, 2, 4, {}), 2, True),
        (F.electric(0.01, {}), 2, False),
        (F.laser(0, 2, 4, {}) + 0 * F.laser(0.01, 2, 4, {}), 2, False),
        (F.laser((0, 0.01), 2, 4, {}, at=-11, direction=(1, 0)), 2, True),  # only its near side is lit
        (F.laser((0, 0.01), 2, 4, {}, direction=(1, 0)), 2, False),  # the packet lies ahead of it
        (F.laser((0, 0.01), 2, 4, {}, at=20, direction=(-1, 0)) + (0, 0.1), 2, True),  # noqa: RUF005
    ],
)
def test_a_pulse_knows_its_span(A, t, is_missed):
    eq = fd.Dirac(fd.Grid(LINE.bounds, 64), A=A).replace(grid=LINE)
    psi0 = fd.wave_packet(eq, 20, 0, 2, t=0)
    assert ["a part of it is missed" in each for each in caught(eq, psi0, t, 0.05, "S4RK")] == [True] * is_missed
    assert caught(eq, psi0, (0, t), 0.05, "S4RK") == []


def test_other_jobs_with_half_a_pulse_are_warned_of():
    eq = fd.Dirac(fd.Grid((0, 10), 64), A=F.laser(0.1, 2, 4, {}))
    for job in (lambda: fd.pair_creation(eq, 20, 0.05), lambda: fd.space_error(eq, [1, 0], 1, 0.1)):
        with pytest.warns(fd.AccuracyWarning, match="a part of it is missed"):
            job()


def slope(units):
    return F.magnetic(PLANE, 1, units)[1, 17, 0] / -PLANE.coords[0][17, 0]


def label(units):
    eq = fd.Dirac(fd.Grid((0, 1), 8), **units)
    sol = fd.solve(pickle.loads(pickle.dumps(eq)).replace(V=1), [1, 0], 0.1, scheme="chebyshev")
    ax = pickle.loads(pickle.dumps(sol)).plot()
    pytest.importorskip("matplotlib.pyplot").close(ax.figure)
    return ax.get_xlabel()


@pytest.mark.parametrize("hbar", [0.6582, HBAR, GRAPHENE["delta"]])
def test_only_graphenes_units_mean_tesla_and_nm(hbar):
    assert slope(fd.units.physical(hbar, 1, 0)) == pytest.approx(1)
    assert label(fd.units.physical(hbar, 1, 0)) == "x"


@pytest.mark.parametrize(
    "handed_on",
    [dict, copy.deepcopy, lambda u: u | {"nu": 0.1}, lambda u: {"nu": 1, **u}, lambda u: pickle.loads(pickle.dumps(u))],
)
def test_the_mark_survives_copies_and_merges(handed_on):
    assert slope(handed_on(GRAPHENE)) == pytest.approx(1e-3)
    assert (label(handed_on(GRAPHENE)), label(handed_on(AU))) == ("x (nm)", "x (a.u.)")


def test_a_marked_number_acts_as_a_plain_one():
    hbar, single = fd.Dirac(LINE, **GRAPHENE).delta, np.ones(3, np.complex64)
    assert {(single / hbar).dtype, (hbar * single).dtype, (single[0] * hbar).dtype} == {single.dtype}
    assert (np.sqrt(hbar), np.isfinite(hbar), repr(hbar)) == (HBAR**0.5, True, repr(HBAR))


def test_units_that_have_lost_their_mark_are_warned_of():
    bare = json.loads(json.dumps(GRAPHENE))
    assert bare == GRAPHENE
    with pytest.warns(fd.AccuracyWarning, match="not in tesla"):
        assert slope(bare) == pytest.approx(1)
    assert label(bare) == "x"


@pytest.mark.parametrize(("units", "expected"), [(GRAPHENE, 1e-3), (fd.units.physical(HBAR, 1, 0), 1)])
def test_a_stored_run_keeps_its_units(units, expected, tmp_path):
    fd.solve(fd.Dirac(fd.Grid((0, 1), 8), **units), [1, 0], 0.1, 0.1, output=tmp_path)
    ax = (sol := fd.load(tmp_path)).plot()
    pytest.importorskip("matplotlib.pyplot").close(ax.figure)
    assert ax.get_xlabel() == ("x (nm)" if units is GRAPHENE else "x")
    assert slope(sol.parameters) == pytest.approx(expected)


def test_what_the_release_stored_in_graphenes_units_is_still_in_them(tmp_path):
    eq, sol, potentials = pickle.loads((ROOT / "tests" / "released" / "61cfb04-graphene.pickle").read_bytes())
    with warnings.catch_warnings(action="ignore"):  # its grid is coarse
        again = fd.solve(eq, [1, 0], 1, 0.5)
    for each in (sol, fd.load(stored("format-6-graphene", tmp_path)), again):
        ax = each.plot("density")
        pytest.importorskip("matplotlib.pyplot").close(ax.figure)
        assert ax.get_xlabel() == "x (nm)"
        assert distance(each.psi, sol.psi) < 1e-13
    np.testing.assert_equal(eq.replace(**potentials).potentials(0.7), eq.potentials(0.7))


@pytest.mark.parametrize("name", ["amp", "random", "rvs"])
def test_the_name_of_an_attribute_changes_nothing(name):
    cfg = SimpleNamespace(**{name: 0.3})
    A = fd.TimeDependent(eval(f"lambda t, x, y: (cfg.{name} * np.sin(t), 0)", {"cfg": cfg, "np": np}))
    ours, expected = (fd.Dirac(PLANE, A=each) for each in (A, fd.Driven((np.sin, (0.3, 0)))))
    psi0 = fd.plane_wave(ours, (0, 0), t=0)
    assert distance(fd.solve(ours, psi0, 2, 0.2, "S6e").psi, fd.solve(expected, psi0, 2, 0.2, "S6e").psi) < 1e-13


@pytest.mark.parametrize("generator", ["numpy", "python", "in a dict", "in an object", "scipy"])
def test_no_probe_draws_from_a_generator(generator):
    held = {"rng": np.random.default_rng(1)}
    cfg = SimpleNamespace(noise=SimpleNamespace(held=held))
    (normal := scipy.stats.norm(0, 1e-9)).random_state = np.random.RandomState()
    noise = {
        "scipy": lambda t, x: normal.rvs(),
        "numpy": lambda t, x: 1e-9 * np.random.random(),
        "python": lambda t, x: 1e-9 * random.random(),
        "in a dict": lambda t, x: 1e-9 * held["rng"].random(),
        "in an object": lambda t, x: 1e-9 * cfg.noise.held["rng"].random(),
    }[generator]

    def draws_after(action):
        np.random.seed(1), random.seed(1), held.update(rng=np.random.default_rng(1))
        normal.random_state.seed(1)
        action()
        return noise(0, 0)

    eq = fd.Dirac(LINE, A=fd.TimeDependent(noise))
    assert draws_after(lambda: fd.Stepper(eq, 0.1, "S2")) == draws_after(lambda: None)
    with pytest.raises(ValueError, match="S6RK"):  # noise is no smooth A
        fd.Stepper(eq, 0.1, "S6e")
