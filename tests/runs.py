"""Runs that the tests of storage write, cut short, or take from tests/stored."""

import shutil

from support import ROOT

RUN = {"t": 1, "dt": 0.03, "save_at": [0, 0.3, 0.5, 0.9]}


class Stop(Exception):
    pass


def stopping_at(when, seen):
    def mark(psi, t):
        seen.append(t)
        if t == when:
            raise Stop
        return t > 0.4

    return {"mark": mark, "probability": "probability"}


def stored(fixture, folder):
    return shutil.copytree(ROOT / "tests" / "stored" / fixture, folder / "run")
