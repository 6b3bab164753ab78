"""Observables that a compiled pass sums up while a run is saved, against the methods of `Dirac`, which use NumPy."""

import numpy as np
import pytest
from support import noisy, smooth

import fastdirac as fd
from fastdirac._saving import quantities

pytestmark = pytest.mark.usefixtures("bounds_checks", "metered")

NAMES = ["probability", "position", "spin", "energy"]


@pytest.fixture
def metered(monkeypatch):
    monkeypatch.setattr(quantities, "WORTH_A_METER", 0)


def assert_like_the_methods(eq, psi0, tolerance=1e-12, **options):
    box = [(-1, 2)] * eq.grid.ndim
    save = ["psi", "absorbed", *NAMES, {"inside": ("probability", box), "again": eq.spin}]
    sol = fd.solve(eq, psi0, 0.2, 0.1, "S2", save_at=[0, 0.1, 0.2], save=save, **options)
    for i, (t, psi) in enumerate(zip(sol.times, sol.saved["psi"], strict=True)):
        expected = {name: getattr(eq, name)(psi) for name in NAMES[:-1]} | {"energy": eq.energy(psi, t)}
        expected |= {"inside": eq.probability(psi, box), "again": expected["spin"]}
        expected["absorbed"] = eq.probability(psi0) - expected["probability"]
        for name, value in expected.items():
            scale = 1 if np.ndim(value) else expected["probability"]
            assert np.shape(value) == sol.saved[name][i].shape
            assert abs(sol.saved[name][i] - value).max() < tolerance * scale, name


@pytest.mark.parametrize(
    ("shape", "components"), [((64,), 4), ((37,), 2), ((48, 24), 2), ((7, 10), 2), ((8, 4, 12), 4), ((5, 1, 3), 4)]
)
def test_with_every_field(shape, components):
    assert_like_the_methods(*noisy(shape, components, mass=True))


def test_with_fields_that_change_and_an_absorber():
    fields = {"V": fd.TimeDependent(lambda t, x, y: np.cos(x + t)), "A": fd.Driven((np.cos, (1, 2)))}
    assert_like_the_methods(*smooth((16, 16), absorber=fd.Absorber(1), **fields))


def test_in_single_precision():
    assert_like_the_methods(*noisy((32, 16), mass=True), tolerance=2e-6, dtype=np.complex64)


def test_threads_change_no_bit():
    eq, psi = noisy((512, 320), magnetic=False)
    one, two = (fd.solve(eq, psi, 0, 1, save=NAMES, threads=threads).saved for threads in (1, 2))
    assert all(np.array_equal(one[name], two[name]) for name in NAMES)


def test_a_subclass_keeps_its_own_density():
    class Doubled(fd.Dirac):
        def density(self, psi):
            return 2 * super().density(psi)

    eq = Doubled(fd.Grid((0, 1), 16))
    assert fd.solve(eq, [1, 0], 0.1, 0.1, save=["probability", "spin"]).saved["probability"] == pytest.approx([2])


def test_an_empty_state_has_a_probability_but_no_mean():
    eq, _ = smooth((16,))
    assert fd.solve(eq, [0, 0], 0.1, 0.1, save="probability").saved["probability"] == [0]
    with pytest.raises(ValueError, match="zero everywhere"):
        fd.solve(eq, [0, 0], 0.1, 0.1, save="position")


def test_a_state_that_grows_without_bound_is_stopped_before_it_is_saved():
    eq = fd.Dirac(fd.Grid((-16, 16), 64), absorber=fd.Absorber(6, 100))
    with pytest.raises(FloatingPointError) as stop:
        fd.solve(eq, [1, 0], 400, 1, "S4", save_at=range(400), save=["probability"])
    assert np.isfinite(stop.value.solution.saved["probability"]).all()
