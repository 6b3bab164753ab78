"""What `solve` keeps in memory, and at which times."""

import numpy as np
import pytest
from reference import distance
from support import smooth

import fastdirac as fd


@pytest.mark.parametrize("scheme", ["S4c", "S4p", "chebyshev"])
@pytest.mark.parametrize("times", [[0, 0.25, 0.25, 1], [0.123, 0.9], np.linspace(0, 1, 11), []])
@pytest.mark.parametrize("direction", [1, -1])
def test_saved_times_are_hit(times, direction, scheme):
    eq, psi0 = smooth((32,))
    times = direction * np.array(times, float)
    sol = fd.solve(eq, psi0, direction, 0.01, scheme, save_at=times)
    assert np.array_equal(sol.times, times)
    for t, psi in zip([*times, direction], [*sol.saved.get("psi", []), sol.psi], strict=True):
        assert distance(psi, fd.solve(eq, psi0, t, scheme="chebyshev").psi) < 1e-8


def test_only_the_final_state_is_kept_by_default():
    sol = fd.solve(*smooth((32,)), 1, 0.1)
    assert sol.times.tolist() == [1]
    assert list(sol.saved) == ["psi"]
    assert np.shares_memory(sol.saved["psi"], sol.psi)


def test_saving_by_name_and_by_function():
    eq, psi0 = smooth((8, 12))
    names = ["density", "current", "probability", "energy", "position", "momentum", "spin", "momentum_density"]
    mine = {"late": lambda psi, t: t and 1j * t, "left": ("probability", lambda x, y: x < 3), "rho": eq.density}
    sol = fd.solve(eq, psi0, 1, 0.1, save_at=[0, 1], save=[*names, mine])
    for name in names:
        assert np.array_equal(sol.saved[name], [getattr(eq, name)(psi) for psi in (psi0, sol.psi)])
    assert np.array_equal(sol.saved["rho"], sol.saved["density"])
    assert sol.saved["late"].tolist() == [0, 1j]
    assert sol.saved["left"][1] == eq.probability(sol.psi, [(0, 3), (0, 7)])
    with pytest.raises(ValueError, match="read-only"):
        fd.solve(eq, psi0, 1, 0.1, save={"vandal": lambda psi, t: psi.fill(0)})
