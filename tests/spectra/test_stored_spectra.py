"""Spectra on disk, in xarray and in pictures."""

import pickle

import numpy as np
import pytest
import xarray as xr
from runs import Stop, stored

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("ignore::fastdirac.AccuracyWarning")

ENERGIES = np.linspace(1, 4, 32)  # as many as the grid has points
SAVE = {"right": fd.Flux(x=2.2, energies=ENERGIES), "out": fd.Escaped(), "left": fd.Flux(x=-3, energies=ENERGIES)}
RUN = {"t": 12, "dt": 0.1, "save_at": [0, 3.33, 7, 12]}


def problem(members=None, A=None):
    eq = fd.Dirac(fd.Grid((-8, 8), 32), lambda x: np.exp(-4 * x**2), A, absorber=fd.Absorber(3))
    states = [fd.wave_packet(eq, -1, 2 - i, 1, t=0) for i in range(members or 1)]
    return eq, states if members else states[0]


def assert_same(sol, other):
    for name in SAVE:
        assert np.asarray(sol.saved[name]) == pytest.approx(np.asarray(other.saved[name]), abs=1e-12), name


@pytest.mark.parametrize("members", [None, 2])
@pytest.mark.parametrize(("scheme", "A"), [("S4c", fd.Driven((np.sin, 0.2))), ("S4e", None), ("magnus", None)])
def test_a_resumed_run_has_the_spectra_of_an_unbroken_one(members, scheme, A, tmp_path):
    def fail(psi, t):
        if t > 6:
            raise Stop
        return False

    arguments = {"scheme": scheme, "save": SAVE, "output": tmp_path, "resume": True} | RUN
    fd.solve(*problem(members, A), until=lambda psi, t: t > 4.5, **arguments)
    with pytest.raises(Stop):
        fd.solve(*problem(members, A), until=fail, **arguments)
    resumed, unbroken = (
        fd.solve(*problem(members, A), **arguments),
        fd.solve(*problem(members, A), scheme=scheme, save=SAVE, **RUN),
    )
    assert unbroken.saved["right"].max() > 0.1
    for sol in (resumed, fd.load(tmp_path), pickle.loads(pickle.dumps(unbroken))):
        assert_same(sol, unbroken)
        assert np.array_equal(sol.energies["left"], ENERGIES)


def test_a_flux_that_reads_open_states_resumes(tmp_path):
    eq = fd.Dirac(fd.Grid((-30, 30), 128), absorber=fd.Absorber(8))
    arguments = eq, fd.wave_packet(eq, -8, 2, 1.5), 30, 0.1, "S4e"
    options = {"save": {"right": SAVE["right"]}, "resume": True, "output": tmp_path}
    for end in (*np.arange(8, 13, 0.8), np.inf):
        sol = fd.solve(*arguments, until=lambda psi, t, end=end: t > end, **options)
    assert sol.saved["right"][:] == pytest.approx(fd.solve(*arguments, save=options["save"]).saved["right"], abs=1e-12)


@pytest.mark.parametrize(
    "other", [fd.Flux(x=2.3, energies=ENERGIES), fd.Flux(x=2.2, energies=2 * ENERGIES), fd.Escaped()]
)
def test_another_spectrum_is_not_resumed(other, tmp_path):
    fd.solve(*problem(), save=SAVE, output=tmp_path, **RUN)
    with pytest.raises(ValueError, match="another Flux or Escaped"):
        fd.solve(*problem(), save=SAVE | {"right": other}, output=tmp_path, resume=True, **RUN)


def test_a_run_of_version_8_opens_and_resumes(tmp_path):
    folder, arguments = stored("format-8-spectra", tmp_path), {"t": 12, "dt": 0.1, "save": SAVE}
    assert_same(fd.load(folder), fd.solve(*problem(), until=lambda psi, t: t > 4.5, **arguments))
    assert_same(fd.solve(*problem(), output=folder, resume=True, **arguments), fd.solve(*problem(), **arguments))


@pytest.mark.parametrize("members", [None, 2])
def test_spectra_reach_xarray_with_their_axes(members, tmp_path):
    save = SAVE | {"few": fd.Flux(x=0, energies=[3, 2]), "energy": "energy"}
    sol = fd.solve(*problem(members), save=save, output=tmp_path, **RUN)
    leading = ("t", "member")[: 1 + bool(members)]
    with xr.open_dataset(tmp_path / "snapshot-000003.nc", engine="h5netcdf") as snapshot:
        for data in (sol.to_xarray(), fd.load(tmp_path).to_xarray(), snapshot):
            assert (data.right - data.left).dims == (*leading, "E")
            assert (data.few.dims, data.out.dims) == ((*leading, "E_few"), (*leading, "px"))
            assert np.array_equal(data.E, ENERGIES)
            assert np.array_equal(data.out[-1], np.fft.fftshift(sol.saved["out"][-1], -1))


def test_spectra_plot_themselves():
    sol = fd.solve(*problem(2), save=SAVE, **RUN)
    ax = sol.plot("right", index=2)
    assert (ax.get_xlabel(), ax.get_title(), len(ax.lines)) == ("energy", "t = 7", 2)
    assert np.array_equal(ax.lines[1].get_xydata().T, [ENERGIES, sol.saved["right"][2, 1]])
    ax = sol.plot("out", index=-1, member=1)
    assert ax.get_xlabel() == "px"
    assert np.array_equal(ax.lines[0].get_ydata(), np.fft.fftshift(sol.saved["out"][-1, 1]))


def test_runs_that_take_no_step_or_reach_no_save_time():
    assert not fd.solve(*problem(), 0, 0.1, save=SAVE).saved["right"].any()
    sol = fd.solve(*problem(), 12, 0.1, save=SAVE, save_at=[12], until=lambda psi, t: t > 1)
    assert sol.saved["out"].shape == sol.saved["left"].shape == (0, 32)
    assert not fd.solve(problem()[0], [0, 0], 1, 0.1, save=SAVE).saved["out"].any()
