"""The format of a stored run, and reading it back."""

import os
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray
from reference import distance
from runs import RUN, Stop, stopping_at
from support import smooth

import fastdirac as fd

EVERYTHING = ["psi", "density", "current", "momentum_density", "energy", "position", "spin"]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", [(16,), (3,), (8, 12), (4, 3, 5)], ids=str)
def test_the_disk_holds_what_memory_does(shape, tmp_path):
    eq, psi0 = smooth(shape)
    save = [
        *EVERYTHING,
        {"flag": lambda psi, t: t > 0.4, "ψ corner": lambda psi, t: psi.ravel()[:2], "count": lambda psi, t: 7},
    ]
    expected, streamed = (
        fd.solve(eq, psi0, save=save, **RUN),
        fd.solve(eq, psi0, save=save, output=tmp_path / "new" / "run", **RUN),
    )
    for sol in (streamed, fd.load(tmp_path / "new" / "run"), pickle.loads(pickle.dumps(streamed))):
        assert (sol.t, sol.steps, sol.scheme, sol.dt, sol.grid) == (1, expected.steps, "S4c", expected.dt, eq.grid)
        assert distance(sol.psi, expected.psi) < 1e-14
        xarray.testing.assert_allclose(sol.to_xarray(), expected.to_xarray(), atol=1e-12, rtol=0)
        assert all(sol.saved[name].dtype == expected.saved[name].dtype for name in expected.saved)
    files = [xarray.load_dataset(path, engine="h5netcdf") for path in sorted(tmp_path.rglob("snapshot-*.nc"))]
    assert files[0].attrs.items() >= {"format_version": 8, "eps": eq.eps, "scheme": "S4c"}.items()
    xarray.testing.assert_allclose(
        xarray.concat(files, "t").drop_vars("flag"), expected.to_xarray().drop_vars("flag"), atol=1e-12
    )


def test_snapshots_index_like_an_array(tmp_path):
    lazy = fd.solve(*smooth((8, 12)), output=tmp_path, **RUN).saved["psi"]
    whole = np.asarray(lazy)
    assert lazy.shape == whole.shape == (4, 2, 8, 12)
    for key in (
        -1,
        np.int64(2),
        slice(1, None, 2),
        [3, 0],
        np.s_[:, 1, ::2],
        np.s_[1, ..., 3],
        np.s_[..., 0],
        np.s_[[0, 1], [1, 0]],
        np.s_[4:],
    ):
        assert np.array_equal(lazy[key], whole[key])
    assert np.array_equal(list(lazy), whole)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_snapshots(tmp_path):
    eq, psi0 = smooth((128, 128))
    fd.solve(eq, psi0, 0.1, 0.01, output=tmp_path / "warm")
    tracemalloc.start()
    try:
        fd.solve(eq, psi0, 1, 0.01, save_at=np.linspace(0, 1, 41), output=tmp_path / "run")
        assert fd.load(tmp_path / "run").saved["psi"][20].shape == psi0.shape
        assert tracemalloc.get_traced_memory()[1] < 20 * psi0.nbytes
    finally:
        tracemalloc.stop()


def flip_a_bit_of_psi(path):
    with h5py.File(path) as file:
        offset = file["psi"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 9] ^= 1
    path.write_bytes(data)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize("name", ["checkpoint.nc", "snapshot-000001.nc", "snapshot-000003.nc"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (os.unlink, "missing"),
        (lambda path: os.truncate(path, path.stat().st_size - 10), "damaged"),
        (lambda path: path.write_bytes(pickle.dumps(print)), "damaged"),
        (flip_a_bit_of_psi, "damaged"),
        (make_newer, "newer format version 99.*Upgrade"),
    ],
)
def test_a_harmed_file_is_named(name, harm, message, tmp_path):
    fd.solve(*smooth((16,)), output=tmp_path, **RUN)
    harm(tmp_path / name)
    with pytest.raises(OSError, match=f"{name}.*{message}"):
        np.asarray(fd.load(tmp_path).saved["psi"])


@pytest.mark.slow(keep=1)
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("reader", [{"engine": "h5netcdf"}, {"engine": "netcdf4", "auto_complex": True}], ids=str)
def test_files_that_xarray_has_open_load_and_resume(reader, tmp_path):
    problem, folder = smooth((16,)), tmp_path / "run"
    with pytest.raises(Stop):
        fd.solve(*problem, save=["psi", stopping_at(0.9, [])], output=folder, **RUN)
    with (
        xarray.open_dataset(folder / "snapshot-000000.nc", **reader) as first,
        xarray.open_dataset(folder / "checkpoint.nc", **reader),
    ):
        assert np.array_equal(first.psi[0], problem[1])
        assert np.array_equal(fd.load(folder).saved["psi"][0], problem[1])
        sol = fd.solve(*problem, save=["psi", stopping_at(None, [])], output=folder, resume=True, **RUN)
    sol.to_xarray().to_netcdf(tmp_path / "all.nc", **reader)
    assert np.array_equal(xarray.load_dataset(tmp_path / "all.nc", **reader).psi, sol.saved["psi"])


@pytest.mark.parametrize("shape", [(64,), (33,), (16, 15)], ids=str)
def test_momenta_rise_in_datasets_and_files(shape, tmp_path):
    eq, psi0 = smooth(shape)
    save, axes = ["momentum_density", {"named": "momentum_density", "method": eq.momentum_density}], ["px", "py"]
    in_memory, streamed = (fd.solve(eq, psi0, 0.1, 0.1, save=save, output=where) for where in (None, tmp_path))
    file = xarray.load_dataset(tmp_path / "snapshot-000000.nc", engine="h5netcdf")
    assert np.array_equal(fd.load(tmp_path).saved["named"][0], eq.momentum_density(streamed.psi))
    for dataset in (in_memory.to_xarray(), streamed.to_xarray(), fd.load(tmp_path).to_xarray(), file):
        for density in dataset.data_vars.values():
            assert density.integrate(axes[: len(shape)]).item() == pytest.approx(eq.probability(psi0))
            assert density.sel(px=0.1, method="nearest").max() == density.max()
