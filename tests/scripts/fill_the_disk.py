"""Check the error when, from t = 0.5, a file may hold argv[1] bytes. argv[2] gives the run's arguments as JSON."""

import json
import resource
import sys

import pytest
from support import smooth

import fastdirac as fd

room, arguments = int(sys.argv[1]), json.loads(sys.argv[2])


def fill_up(psi, t):
    if t == 0.5:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    return t


with pytest.raises(OSError, match=r"Cannot write.*resume"):
    fd.solve(*smooth((64, 64)), save=["psi", {"t2": fill_up}], output="run", **arguments)
