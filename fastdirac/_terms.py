"""The table of the terms of W, which every layer reads, from `Dirac` down to the kernels.

A term adds field × scale × matrix to the Hamiltonian. A *coupling* is a term other than V. The couplings' matrices
square to 1 and anticommute with each other, which gives W's exponential its closed form.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Literal, NamedTuple

import numpy as np

from ._spinor import Number, Numbers, Spinor, dirac


class Term(NamedTuple):
    argument: str  # of `Dirac`, which gives the field
    matrix: Callable[[int], np.ndarray]  # for so many components
    scale: Callable[[float], float]  # from ε; a cone's velocity multiplies that of A
    commutator: Literal["zero", "pointwise", "operator"]  # what it makes of [W,[T,W]] on a line


def _dirac_matrix(b: Numbers, m: float) -> Callable[[int], np.ndarray]:
    return lambda components: np.array(dirac(b, m, np.eye(components)))


TERMS = {
    "V": Term("V", np.eye, lambda eps: 1.0, "zero"),
    "A1": Term("A", _dirac_matrix((1, 0, 0), 0), lambda eps: -1.0, "pointwise"),
    "A2": Term("A", _dirac_matrix((0, 1, 0), 0), lambda eps: -1.0, "operator"),
    "A3": Term("A", _dirac_matrix((0, 0, 1), 0), lambda eps: -1.0, "operator"),
    "mass": Term("mass", _dirac_matrix((0, 0, 0), 1), lambda eps: 1 / eps**2, "operator"),
}
ARGUMENTS = {
    term.argument: tuple(name for name in TERMS if TERMS[name].argument == term.argument) for term in TERMS.values()
}
A_NAMES, COUPLINGS = ARGUMENTS["A"], tuple(name for name in TERMS if name != "V")


def term_energies(fields: Mapping[str, Number], scales: Mapping[str, Number], tilt: Numbers) -> dict[str, Number]:
    """Return the energy that multiplies each term's matrix. A tilted cone adds a part of A to V."""
    energies = {"V": fields["V"]} | {name: scales[name] * fields[name] for name in COUPLINGS if name in fields}
    for name, w in zip(A_NAMES, tilt, strict=True):
        if w and name in fields:
            energies["V"] = energies["V"] - w * fields[name]
    return energies


def coupled(coefficients: Mapping[str, Number], psi: Spinor) -> Spinor:
    """Return Σ coefficient × matrix × ψ, over those couplings that have a coefficient."""
    rows: list[dict[int, Number]] = [{} for _ in psi]
    for name in (name for name in COUPLINGS if name in coefficients):
        for i, j, entry in _entries(name, len(psi)):
            rows[i][j] = entry * coefficients[name] + rows[i].get(j, 0.0)
    products = ([entry * psi[j] for j, entry in row.items()] or [0.0 * x] for row, x in zip(rows, psi, strict=True))
    return [reduce(operator.add, each) for each in products]


@cache
def _entries(name: str, components: int) -> list[tuple[int, int, complex]]:
    """List the row, the column and the value of each entry of a term's matrix that is not zero."""
    matrix = TERMS[name].matrix(components)
    return [(i, j, complex(x) if x.imag else float(x.real)) for (i, j), x in np.ndenumerate(matrix) if x]
