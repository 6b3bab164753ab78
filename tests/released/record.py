"""What a release promises: its public names, their arguments, and a few results.

With a release on the path, `python record.py <commit>.json` writes its record. A record never changes.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import numpy as np

import fastdirac as fd


def arguments(function):
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(getattr(function, "py_func", function)).parameters.items()
        if name != "self"
    ]


def members(name, thing):
    """Each public name below `thing`, with its arguments if it is a function."""
    if inspect.ismodule(thing):
        return {
            key: value
            for each in thing.__all__
            for key, value in members(f"{name}.{each}", getattr(thing, each)).items()
        }
    if not inspect.isclass(thing):
        return {name: arguments(thing) if callable(thing) else None}
    if issubclass(thing, Warning):
        return {f"{name} is a {base.__name__}": None for base in thing.__mro__}
    found = {name: arguments(thing)}
    if dataclasses.is_dataclass(thing):
        found |= {f"{name}.{field.name}": None for field in dataclasses.fields(thing) if field.name[0] != "_"}
    for each in dir(thing):
        if each[0] != "_" and not hasattr(tuple, each):
            member = getattr(thing, each)
            found[f"{name}.{each}"] = arguments(member) if inspect.isfunction(member) else None
    return found


def interface():
    eq, psi0, _ = fd.problems.standard_1d(h=1)
    return (
        members("fd", fd)
        | members("work_precision()", type(fd.work_precision(eq, psi0, 0.1, "S2", dt=0.1)))
        | members("pair_creation()", type(fd.pair_creation(eq.replace(A=None), 0.1, 0.1)))
        | members("c_interface", type(fd.Stepper(eq, 0.1).c_interface))
        | {f"scheme {name}": None for name in fd.SCHEMES}
    )


def runs():
    line, plane = fd.Grid((-40, 40), 256), fd.Grid([(-12, 12), (-10, 10)], (48, 40))
    for scheme in ("S1", "S2", "S4", "S4RK", "S4c", "S4p", "S6RK", "chebyshev"):
        yield scheme, fd.solve(*fd.problems.standard_1d(h=1 / 4), dt=0.05, scheme=scheme).psi
    yield "honeycomb", fd.solve(*fd.problems.honeycomb_2d(h=1 / 8), dt=0.05, scheme="S6g").psi
    eq = fd.Dirac(line, V=lambda x: np.tanh(x), absorber=fd.Absorber(12))
    yield "absorber", fd.solve(eq, fd.wave_packet(eq, 10, 3, 2), 22, 0.05).psi
    eq = fd.Dirac(line, A=0.7, mass=0.2, components=4)
    yield "packet", fd.wave_packet(eq, 3, -1, 2, energy=-1, spin=(1, 0, 1))
    yield "projection", fd.project(eq, lambda x: [np.exp(-(x**2)), 0, 0, np.exp(-(x**2))], 1)
    eq = fd.Dirac(
        plane,
        V=lambda x, y: np.outer(np.cos(x.ravel()), np.exp(-(y.ravel() ** 2))),
        A=fd.Driven((np.sin, lambda x, y: (0.3 * np.exp(-(y**2)), 0))),
        mass=fd.TimeDependent(lambda t, x, y: 0.1 * t * np.exp(-(x**2))),
    )
    yield "driven", fd.solve(eq, fd.wave_packet(eq, (1, 0), (0.5, 0), 1.5), 1, 0.05).psi
    eq = fd.Dirac(fd.Grid([(-8, 8)] * 3, 16), V=lambda x, y, z: -1 / np.sqrt(x**2 + y**2 + z**2 + 4))
    yield "3D", fd.solve(eq, fd.wave_packet(eq, 0, (0, 0.5, 0), 1.5), 1, 0.1).psi
    # These are in the records from 61cfb04 on.
    for scheme in ("S4e", "S6e"):
        yield scheme, fd.solve(*fd.problems.honeycomb_2d(h=1 / 4), dt=0.1, scheme=scheme).psi
    yield "heavy", fd.solve(*fd.problems.nonrelativistic(1 / 8, h=1 / 4), scheme="chebyshev").psi
    A = fd.fields.laser((0.3, 0.1j), 1.5, 2, {}, at=1) + fd.fields.magnetic(plane, 0.05, {})
    eq = fd.Dirac(plane, fd.fields.barrier(plane, 0.5, 3, 1), A, velocity=(1, -0.8), tilt=(0.2, 0))
    yield "ensemble on a cone", fd.solve(eq, [fd.wave_packet(eq, x, 0, 1.5, t=0) for x in (0, 1)], 2, 0.1, "S4RK").psi
    eq = fd.Dirac(line, nonlinearity=fd.Cubic(scalar=-1))
    yield "cubic", fd.solve(eq, fd.wave_packet(eq, 0, 0.5, 2), 2, 0.05).psi


def results():
    """Three weighted sums of each state, of size about 1."""
    sums = {}
    for name, psi in runs():
        weights = np.cos(np.outer([1, 2, 3], np.arange(psi.size) ** 2 % 1009))
        sums[name] = (weights @ psi.ravel() / np.linalg.norm(psi)).view(float).tolist()
    return sums


if __name__ == "__main__":
    sections = {"interface": interface(), "results": results()}
    lines = {
        title: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        for title, section in sections.items()
    }
    Path(sys.argv[1]).write_text(
        "{" + ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()) + "}\n"
    )
