import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from support import smooth

import fastdirac as fd


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(shape, **options):
    eq, psi0 = smooth(shape)
    return eq, fd.solve(eq, psi0, 1, 0.1, **options)


def test_a_line_and_a_space_time_map():
    eq, sol = run((16,))
    ax = plt.subplots()[1]
    assert sol.plot(ax=ax) is ax
    assert np.allclose(ax.lines[0].get_ydata(), eq.density(sol.psi))
    _, sol = run((16,), save_at=[0, 0.5, 1], save=["density"])
    ax = sol.plot()
    assert np.allclose(ax.collections[0].get_array(), sol.saved["density"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "t")


def test_a_map_and_a_slice():
    eq, sol = run((8, 12), save=["energy"])
    assert np.allclose(sol.plot().collections[0].get_array(), eq.density(sol.psi).T)
    eq, sol = run((8, 12, 4))
    ax = sol.plot(cut=("y", np.pi))
    assert np.allclose(ax.collections[0].get_array(), eq.density(sol.psi)[:, 6].T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    assert sol.plot().collections[0].get_array().max() == pytest.approx(eq.density(sol.psi).max())


def test_observables_over_time():
    _, sol = run((8, 12), save_at=[0, 0.5, 1], save=["position"])
    assert np.allclose([line.get_ydata() for line in sol.plot("position").lines], sol.saved["position"].T)
    with pytest.raises(ValueError, match="was not saved"):
        sol.plot("energy")


@pytest.mark.parametrize("shape", [(16,), (8, 12), (8, 12, 4)])
def test_animation_from_disk(shape, tmp_path):
    run(shape, save_at=[0, 0.5, 1], output=tmp_path)
    fd.load(tmp_path).animate(tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 3


def test_a_scheme_keeps_its_colour():
    plots = [
        fd.work_precision(*smooth((16,)), 1, schemes, dt=[0.2, 0.1]).plot() for schemes in (["S2", "S4c"], ["S4c"])
    ]
    assert plots[0].lines[1].get_color() == plots[1].lines[0].get_color() != plots[0].lines[0].get_color()
