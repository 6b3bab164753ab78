import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import Normalize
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


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", [(16,), (8, 12), (8, 12, 4)])
def test_animation_from_disk(shape, tmp_path):
    run(shape, save_at=[0, 0.5, 1], output=tmp_path)
    fd.load(tmp_path).animate(tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 3


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("what", ["phase", "density", "current"])
def test_keywords_override_the_defaults_of_maps_and_films(what, tmp_path):
    _, sol = run((8, 12), save_at=[0, 1])
    for draw in (sol.plot, lambda *given, **style: sol.animate(tmp_path / "run.gif", *given, **style)):
        mesh = draw(what, norm=(norm := Normalize(-1, 2)), cmap="gray", rasterized=False, shading="flat").collections[0]
        assert (mesh.norm, mesh.cmap.name, mesh.get_rasterized()) == (norm, "gray", False)
        assert np.allclose(mesh.get_coordinates(), sol.plot(what).collections[0].get_coordinates())
        assert draw(what, vmax=7).collections[0].norm.vmax == 7


def test_keywords_reach_every_line():
    _, sol = run((16,), save=["psi", "absorbed", "spin"])
    panels = sol.plot("spinor", c="red").figure.axes
    assert [line.get_color() for ax in panels for line in ax.lines] == ["red"] * 4
    assert sol.plot("absorbed", marker="x").lines[0].get_marker() == "x"
    assert [text.get_text() for text in sol.plot("spin", label=list("abc")).get_legend().texts] == list("abc")


def test_a_scheme_keeps_its_colour():
    plots = [
        fd.work_precision(*smooth((16,)), 1, schemes, dt=[0.2, 0.1]).plot() for schemes in (["S2", "S4c"], ["S4c"])
    ]
    assert plots[0].lines[1].get_color() == plots[1].lines[0].get_color() != plots[0].lines[0].get_color()


def test_components_phase_and_current_come_from_the_state():
    eq, sol = run((8, 12))
    shown = {
        ("psi", 1): abs(sol.psi[1]) ** 2,
        ("phase", 1): np.angle(sol.psi[1]),
        ("current", 0): eq.current(sol.psi)[0],
        ("current", None): np.hypot(*eq.current(sol.psi)),
    }
    for (what, component), values in shown.items():
        assert np.ma.allclose(sol.plot(what, component=component).collections[0].get_array(), values.T)
    arrows = sol.plot("current").collections[1]
    at = [np.rint(x / h).astype(int) for x, h in zip((arrows.X, arrows.Y), eq.grid.spacing, strict=True)]
    assert np.allclose([arrows.U, arrows.V], eq.current(sol.psi)[:, at[0], at[1]])
    with pytest.raises(ValueError, match="component must be"):
        sol.plot(component=2)
    with pytest.raises(ValueError, match="Leave it out"):
        fd.solve(eq, sol.psi, 0, 0.1, save=["probability"]).plot("probability", component=0)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("shape", [(16,), (8, 12), (8, 12, 4)])
def test_the_spinor_and_every_overlay_in_each_dimension(shape, tmp_path):
    eq, psi0 = smooth(shape, mass=lambda x, *rest: np.sin(x), absorber=fd.Absorber(2, axes=(0,)))
    sol = fd.solve(eq, psi0, 1, 0.1, "S4RK", save_at=[0, 1])
    figure = sol.plot("spinor", index=1, outline=eq).figure
    assert sum(ax.get_title().startswith("t = 1") for ax in figure.axes) == 2 * eq.components
    for what in "phase", "current":
        sol.animate(tmp_path / "run.gif", what, outline=eq)
        with Image.open(tmp_path / "run.gif") as gif:
            assert gif.n_frames == 2


def test_the_outline_follows_the_potential_and_the_absorber():
    grid = fd.Grid([(-20, 20), (-10, 10)], (80, 40))
    eq = fd.Dirac(grid, fd.fields.step(grid, 0.2, 1, at=3), absorber=fd.Absorber(5, axes=(0,)), **fd.units.graphene())
    sol = fd.solve(eq, fd.wave_packet(eq, 0, (0.5, 0), 2), 1, 0.1, save=["absorbed_by"])
    ax = sol.plot(outline=eq)
    assert np.allclose(ax.collections[1].allsegs[1][0][:, 0], 3)
    bands = [band.get_patch_transform().transform(band.get_path().vertices)[:, 0] for band in ax.patches]
    assert [min(x, key=abs) for x in bands] == [-15, 15]
    assert (ax.get_xlabel(), ax.get_title(), ax.figure.axes[1].get_ylabel()) == ("x (nm)", "t = 1 fs", "density (nm⁻²)")
    assert [text.get_text() for text in sol.plot("absorbed_by").get_legend().texts] == ["x-", "x+"]
    with pytest.raises(TypeError, match="outline=eq"):
        sol.plot(outline=True)
