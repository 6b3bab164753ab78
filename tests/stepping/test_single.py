"""Single precision, against plain NumPy and exact solutions in double."""

import ctypes
import pickle
import warnings

import numba
import numpy as np
import pytest
import reference
import xarray
from reference import distance
from runs import stored
from support import atom, noisy, smooth

import fastdirac as fd
from fastdirac._running import rounding
from fastdirac.kernels import parallel

pytestmark = pytest.mark.usefixtures("bounds_checks")

SINGLE = {"dtype": np.complex64}


def bound(stages):
    """As the manual gives it."""
    return 9e-8 * stages + 7e-7


@pytest.mark.parametrize(
    "shape",
    [(16,), (64,), (512,), (37,), (12, 8), (32, 48), (256, 272), (7, 9), (8, 8, 8), (16, 32, 16), (3, 5, 6)],
    ids=str,
)
@pytest.mark.parametrize("coupled", [False, True])
def test_each_engine_and_width_equals_plain_numpy(shape, coupled):
    eq, psi0 = noisy(shape, magnetic=coupled, mass=coupled)
    psi = fd.solve(eq, psi0, 0.3, 0.1, "S2", **SINGLE).psi
    assert psi.dtype == np.complex64
    assert 1e-8 < distance(psi, reference.strang(eq, psi0, 0.1, 3)) < bound(3)


@pytest.mark.parametrize("scheme", fd.SCHEMES)
def test_every_scheme(scheme):
    problem = smooth((16, 16))
    assert distance(*(fd.solve(*problem, 0.5, 0.1, scheme, **each).psi for each in (SINGLE, {}))) < 3e-6


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "fields",
    [
        {"mass": fd.Driven((np.sin, np.cos))},
        {"V": fd.Driven((np.sin, np.cos)), "A": fd.Driven((np.cos, 1)), "absorber": fd.Absorber(1)},
        {"V": fd.TimeDependent(lambda t, x: np.cos(x - t))},
    ],
    ids=["series", "driven", "on the grid"],
)
def test_fields_that_change(fields):
    problem = smooth((32,), **fields)
    assert distance(*(fd.solve(*problem, 0.5, 0.1, **each).psi for each in (SINGLE, {}))) < bound(10)


@pytest.mark.parametrize("shape", [(256,), (37,), (16, 16), (7, 9)], ids=str)
def test_a_large_rest_energy_and_a_large_v_lose_nothing(shape):
    """A float would hold neither phase to within a radian."""
    eq = fd.Dirac(fd.Grid([(0, 1e6)] * len(shape), shape), V=1e8 + 0.3, eps=1 / 9973)
    psi = fd.solve(eq, [1, 0], 1, 0.1, "S2", **SINGLE).psi
    assert abs(psi[0] - np.exp(-1j * (1e8 + 0.3)) * np.exp(-1j * 9973**2)).max() < bound(10)


@pytest.mark.parametrize("scheme", ["S4c", "S4p"])
def test_a_commutator_feels_no_constant_in_v(scheme):
    problem = smooth((32,), V=lambda x: 1e6 + np.cos(x), mass=np.sin)
    assert distance(*(fd.solve(*problem, 1, 0.1, scheme, **each).psi for each in (SINGLE, {}))) < bound(20)


@pytest.mark.parametrize(("problem", "dt"), [(fd.problems.standard_1d, 0.01), (lambda: atom(False), 0.0123)])
def test_a_long_run_stays_within_the_bound(problem, dt):
    eq, psi0, *_ = problem()
    single, double = (fd.solve(eq, psi0, 5000 * dt, dt, "S2", **each).psi for each in (SINGLE, {}))
    assert distance(single, double) < bound(5000)
    assert abs(eq.probability(single) / eq.probability(psi0) - 1) < bound(5000)


class TestItIsAskedFor:
    def test_and_never_inferred(self):
        eq, psi0 = smooth((16,))
        assert fd.solve(eq, psi0.astype(np.complex64), 1, 0.1).psi.dtype == eq.state(psi0.astype("c8")).dtype == complex

    @pytest.mark.parametrize("dtype", [np.complex64, "complex64", np.dtype("c8")])
    def test_in_any_spelling(self, dtype):
        stepper = fd.Stepper(smooth((16,))[0], 0.1, dtype=dtype)
        assert stepper.dtype == pickle.loads(pickle.dumps(stepper)).dtype == np.complex64
        assert "complex64" in repr(stepper)

    @pytest.mark.parametrize("dtype", [np.float32, float, "single", ">c8", "nonsense", 32])
    def test_by_no_other_type(self, dtype):
        with pytest.raises(ValueError, match=r"dtype must be np\.complex128, or np\.complex64"):
            fd.solve(*smooth((16,)), 1, 0.1, dtype=dtype)

    @pytest.mark.parametrize(("own", "other"), [("complex64", "complex128"), ("complex128", "complex64")])
    def test_and_a_state_of_the_other_type_is_left_alone(self, own, other):
        eq, psi0 = smooth((16,))
        stepper, psi = fd.Stepper(eq, 0.1, dtype=own), eq.state(psi0, other)
        for advance in (stepper.advance, lambda *arguments: fd.kernels.advance(stepper.plan, *arguments)):
            with pytest.raises(TypeError, match=f"must be a .*{own} array, got .*{other}"):
                advance(psi, 1)
        assert fd.kernels.try_advance(stepper.plan, psi, 1) == -1
        assert np.array_equal(psi, eq.state(psi0, other))

    @pytest.mark.parametrize("scale", [1e-50, 1e-20, 1e20, 1e50])
    def test_for_values_that_it_can_hold(self, scale):
        eq, psi0 = smooth((16,))
        with pytest.raises(ValueError, match=r"largest value of psi0 .* Scale it"):
            fd.solve(eq, scale * psi0, 1, 0.1, **SINGLE)

    def test_in_units_that_it_can_hold(self):
        with pytest.raises(ValueError, match="Rescale the units"):
            fd.Stepper(fd.Dirac(fd.Grid((0, 1e-20), 16)), 1e-22, **SINGLE)

    def test_of_a_subclass_that_knows_no_dtype(self):
        class Doubled(fd.Dirac):
            def state(self, psi0):
                return 2 * super().state(psi0)

        psi = fd.solve(Doubled(fd.Grid((0, 1), 16), nu=0), [1, 0], 1, 1, **SINGLE).psi
        assert psi.dtype == np.complex64
        assert psi[0] == pytest.approx(2)


class TestItsFloor:
    @pytest.mark.parametrize("tol", [1e-2, 1e-4])
    @pytest.mark.parametrize("scheme", [None, "S4c", "chebyshev"])
    def test_a_tolerance_above_it_is_met(self, tol, scheme):
        problem = fd.problems.standard_1d()
        sol = fd.solve(*problem, scheme=scheme, tol=tol, **SINGLE)
        assert distance(sol.psi, fd.solve(*problem, scheme="chebyshev").psi) < sol.error_estimate <= tol

    def test_long_steps_meet_it_where_chebyshev_cannot(self):
        *problem, exact = atom(False)
        assert distance(fd.solve(*problem, tol=1e-3, **SINGLE).psi, exact) < 1e-3

    @pytest.mark.parametrize(("tol", "scheme"), [(1e-8, None), (2e-6, None), (1e-5, "chebyshev"), (1e-5, "S2")])
    def test_one_below_it_is_refused(self, tol, scheme):
        with pytest.raises(ValueError, match=r"out of reach in single precision.* leave out dtype="):
            fd.solve(*fd.problems.standard_1d(), scheme=scheme, tol=tol, **SINGLE)

    @pytest.mark.slow
    def test_it_rises_as_an_absorber_takes_the_state(self):
        eq = fd.Dirac(fd.Grid((-16, 16), 256), absorber=fd.Absorber(6))
        psi0 = fd.wave_packet(eq, 0, 4, 1.5)
        sol = fd.solve(eq, psi0, 17, tol=1e-3, **SINGLE)
        assert sol.absorbed > 0.9
        assert distance(sol.psi, fd.solve(eq, psi0, 17, tol=1e-7).psi) < sol.error_estimate <= 1e-3
        for t in (21, 30):
            error = fd.solve(eq, psi0, t, tol=3e-3, **SINGLE).psi - fd.solve(eq, psi0, t, tol=1e-5).psi
            assert eq.grid.norm(error) < 3e-3 * 0.1
            with pytest.raises(ValueError, match="what the absorber leaves"):
                fd.solve(eq, psi0, t, tol=1e-4, **SINGLE)

    def test_a_resonance_above_it_is_still_named(self):
        eq, psi0, *_ = atom(False)
        with pytest.warns(fd.AccuracyWarning, match="resonance"):
            fd.solve(eq, psi0, 750 * (dt := 8 * np.pi * eq.eps**2), dt, **SINGLE)

    def test_a_run_that_is_too_long_warns(self):
        eq = fd.Dirac(fd.Grid((0, 1), 16))
        with warnings.catch_warnings(action="error"):
            fd.solve(eq, [1, 0], 3e5, 1, "S2")
            fd.solve(eq, [1, 0], 1e5, 1, "S2", **SINGLE)
            with pytest.raises(fd.AccuracyWarning, match="too long for single precision"):
                fd.solve(eq, [1, 0], 3e5, 1, "S2", **SINGLE)

    def test_rounding_is_not_taken_for_a_resonance(self):
        """T and W commute here, so the runs that check the step differ by rounding alone."""
        eq = fd.Dirac(fd.Grid((-20, 20), 64), V=0.1, **fd.units.atomic())
        dt = 100 * np.pi * eq.eps**2
        with warnings.catch_warnings(action="error"):
            assert fd.solve(eq, fd.wave_packet(eq, 0, 0, 2), 200 * dt, dt, **SINGLE).steps == 200

    def test_work_precision_stops_at_it(self):
        curves = fd.work_precision(*smooth((16,)), 1, "S4c", **SINGLE)
        assert 1e-7 < curves.errors["S4c"][-1] < 1e-5
        assert len(curves.errors["S4c"]) < len(fd.work_precision(*smooth((16,)), 1, "S4c").errors["S4c"])

    def test_the_manual_has_the_bound_that_is_used(self):
        assert rounding.of_stages(fd._precision.SINGLE, 100) == pytest.approx(bound(100), rel=0.01)


class TestStorage:
    RUN = {"t": 1, "dt": 0.1, "scheme": "S4e", "save_at": [0.5, 1]}  # noqa: RUF012

    def test_it_keeps_the_type(self, tmp_path):
        expected = fd.solve(*smooth((8, 12)), **self.RUN, **SINGLE)
        fd.solve(*smooth((8, 12)), output=tmp_path, **self.RUN, **SINGLE)
        loaded, snapshot = fd.load(tmp_path), xarray.load_dataset(tmp_path / "snapshot-000001.nc", engine="h5netcdf")
        assert loaded.psi.dtype == loaded.saved["psi"][0].dtype == snapshot.psi.dtype == np.complex64
        assert distance(loaded.saved["psi"][:], expected.saved["psi"]) < 1e-6

    @pytest.mark.parametrize(("first", "second"), [(SINGLE, {}), ({}, SINGLE)])
    def test_a_run_does_not_resume_in_the_other(self, first, second, tmp_path):
        fd.solve(*smooth((16,)), output=tmp_path, **self.RUN, **first)
        with pytest.raises(ValueError, match=r"another dtype \(stored: complex"):
            fd.solve(*smooth((16,)), output=tmp_path, resume=True, **self.RUN, **second)

    def test_format_4_opens_and_resumes(self, tmp_path):
        """Cut short between the two ends of S4e, after t = 0.6."""
        problem, folder = smooth((16,), A=fd.Driven((np.sin, 1))), stored("format-4-single", tmp_path)
        assert distance(fd.load(folder).psi, fd.solve(*problem, 0.6, 0.1, "S4e").psi) < 3e-6
        resumed = fd.solve(*problem, 1, 0.1, "S4e", output=folder, resume=True, **SINGLE)
        assert resumed.psi.dtype == np.complex64
        assert distance(resumed.psi, fd.solve(*problem, 1, 0.1, "S4e").psi) < 3e-6


class TestEmbedding:
    def test_a_scheme_of_ones_own_in_numba(self):
        @numba.njit
        def strang(plan, psi, V):
            fd.kernels.potential_step(psi, 0.05, V, dtype=np.complex64)
            fd.kernels.kinetic_step(plan, psi)
            fd.kernels.potential_step(psi, 0.05, V, dtype=psi.dtype)

        eq, psi0 = smooth((16,), delta=1)
        strang(fd.kinetic_plan(eq, 0.1, **SINGLE), psi := eq.state(psi0, **SINGLE), eq.potentials()["V"])
        assert distance(psi, reference.strang(eq, psi0, 0.1, 1)) < bound(1)

    @pytest.mark.slow
    def test_the_plain_kernels(self):
        psi = np.ones((2, 5), np.complex64)
        parallel.spectral_step(psi, 1.0, (0.0,), 1e6, **SINGLE)
        assert abs(psi - np.exp([[-1e6j], [1e6j]])).max() < 1e-7

    def test_from_c(self):
        eq, psi0 = noisy((16,))
        interface, psi = fd.Stepper(eq, 0.1, "S2", **SINGLE).c_interface, eq.state(psi0, **SINGLE)
        function, shape = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)(interface.function), np.array(psi.shape)
        assert function(interface.plan, psi.ctypes.data, 2, shape.ctypes.data, 3) == 1
        assert distance(psi, reference.strang(eq, psi0, 0.1, 3)) < bound(3)
