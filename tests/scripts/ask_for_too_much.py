"""Check that each absurd request is refused with its size, under a cap of 2 GB on memory."""

import itertools
import re
import resource

import numpy as np

import fastdirac as fd
from fastdirac import fields, problems
from fastdirac._host import TooLargeError

line, plane = fd.Grid((-8, 8), 32), fd.Grid([(-8, 8)] * 2, 32)
long, vast, large = fd.Grid((-8, 8), 10**10), fd.Grid(plane.bounds, 65536), fd.Grid(plane.bounds, 6000)
eq = fd.Dirac(line, V=np.cos)
psi = fd.wave_packet(eq, 0, 1, 1)
film = fd.solve(eq, psi, 0, 0.1, save_at=np.zeros(5000))
counted, rows, view = range(10**9), [[0.0] * 10**5] * 10**5, np.broadcast_to(1, 10**10)
turns = np.arange(10**6) * 2e-6 * np.pi
circle, strang = np.c_[np.cos(turns), np.sin(turns)], [("W", 0.5), ("T", 1), ("W", 0.5)]

REQUESTS = [
    (fd.Grid, counted, 8),
    (fd.Grid, (0, 1), view),
    (fd.Grid, (0, 1), 10**400),
    (fd.Grid, (0, 10**400), 8),
    (getattr, long, "coords"),
    (getattr, long, "wavenumbers"),
    (line.norm, rows),
    (line.gather, rows),
    (fd.Dirac, vast),
    (fd.Dirac, line, rows),
    (fd.Dirac, line, None, counted),
    (lambda: fd.Dirac(line, absorber=fd.Absorber(1, axes=counted)),),
    (fd.Absorber, counted),
    (fd.Driven, *[(np.sin, 1)] * 10**6),
    (eq.state, rows),
    (eq.state, [psi] * 10**7),
    (eq.probability, np.broadcast_to(psi, (10**8, 2, 32))),
    (eq.density, np.broadcast_to(psi, (10**7, 2, 32))),
    (eq.probability, psi, counted),
    (fd.wave_packet, eq, view, 0, 1),
    (fd.plane_wave, fd.Dirac(large), 0),
    (fields.step, vast, 1, 1),
    (fields.barrier, long, 1, 1, 1),
    (fields.magnetic, vast, 1, {}),
    (fields.disorder, vast, 1, 1, 1),
    (fields.polygon, plane, 1, circle, 1),
    (fields.electric, counted, {}),
    (fields.laser, counted, 1, 1, {}),
    (fd.coulomb, vast, 1),
    (problems.standard_1d, 1e-320),
    (problems.honeycomb_2d, 20 / 8000),
    (fd.resample, np.ones(32), line, long),
    (fd.resample, np.broadcast_to(1.0, vast.shape), vast, plane),
    (fd.next_fast_size, 10**1000),
    (fd.next_fast_size, view),
    (fd.Scheme, "endless", itertools.cycle(strang)),
    (fd.Scheme, "endless", strang, None, 0, itertools.cycle(strang)),
    (fd.solve, eq, psi, view, 0.1),
    (fd.solve, eq, psi, 1e20, 0.1),
    (fd.solve, eq, [psi] * 10**7, 1, 0.1),
    *(
        (lambda times: fd.solve(eq, psi, 1e9, 1, save_at=times, save="probability"), times)
        for times in (np.linspace(0, 1, 10**7), counted, range(10**30), view, itertools.count())
    ),
    (fd.Stepper(eq, 0.1).advance, psi, 10**400),
    (film.animate, "film.gif"),
]

resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
for index, (function, *arguments) in enumerate(REQUESTS):
    try:
        function(*arguments)
    except TooLargeError as error:
        assert re.search(r"\d GB|limit .*\de\+\d", str(error)), error
    else:
        raise SystemExit(f"request {index}, of {function}, was not refused")
print("refused")
