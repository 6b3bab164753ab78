"""Quantities with units are refused wherever a number enters, not stripped of their units."""

import astropy.units as u
import numpy as np
import pint
import pytest
from doors import DOORS, FUNCTION_DOORS, LINE, SQUARE, on_grid

import fastdirac as fd

pytestmark = pytest.mark.filterwarnings("error::fastdirac.AccuracyWarning")


@pytest.mark.parametrize("meV", [u.meV, pint.UnitRegistry().meV], ids=["astropy", "pint"])
def test_quantities_are_refused(meV):
    eq, q, (x,) = fd.Dirac(LINE), 2.0 * meV, LINE.coords
    psi = fd.wave_packet(eq, 0, 0, 6)
    for attempt in [
        *(lambda door=door, field=field: door(LINE, field) for door in DOORS.values() for field in (q, x * meV)),
        *(lambda door=door: door(SQUARE, lambda x, y: x * meV) for door in FUNCTION_DOORS.values()),
        lambda: fd.Dirac(LINE, V=lambda x: q if x > 0 else 0 * q),
        lambda: fd.Dirac(SQUARE, A=np.array([1.0, 2]) * meV),
        lambda: fd.Dirac(LINE, V=fd.Driven((lambda t: q, 1))).potentials(0),
        lambda: fd.Dirac(LINE, nu=q),
        lambda: fd.Grid((-q, q), 8),
        lambda: fd.Grid(np.array([0, 1]) * meV, 8),
        lambda: fd.Absorber(q),
        lambda: fd.units.graphene(gap=q),
        lambda: eq.state(psi * meV),
        lambda: eq.probability(psi, (0 * q, q)),
        lambda: fd.wave_packet(eq, q, 0, 6),
        lambda: fd.wave_packet(eq, 0, np.ones(1) * meV, 6),
        lambda: fd.solve(eq, psi, q, 0.1),
        lambda: fd.solve(eq, psi, np.array([0, 1]) * meV, 0.1),
        lambda: fd.solve(eq, psi, 1, q),
        lambda: fd.solve(eq, psi, 1, 0.1, save_at=np.zeros(1) * meV),
        lambda: fd.work_precision(eq, psi, 1, dt=np.ones(1) * meV),
    ]:
        with pytest.raises(TypeError, match=r"got a quantity in m.*to_value"):
            attempt()
    assert on_grid(fd.Dirac(LINE, V=q / q + 1))[0] == 2
