"""The table of the terms of W, which every layer reads, from `Dirac` down to the kernels.

A term adds field × scale × matrix to the Hamiltonian. The matrices are a basis of all Hermitian ones: each squares to
1, and any two commute or anticommute. A *coupling* is a term other than V. The `FURTHER` ones need four components.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cache, reduce
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ._spinor import Number, Numbers, Spinor, dirac

_PAULI = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Term(NamedTuple):
    argument: str  # of `Dirac`, which gives the field
    matrix: Callable[[int], np.ndarray]  # for so many components
    scale: Callable[[float], float] = lambda eps: 1.0  # from ε; a cone's velocity multiplies that of A
    commutator: Literal["zero", "pointwise", "operator"] = "operator"  # what it makes of [W,[T,W]] on a line


def _dirac_matrix(b: Numbers, m: float) -> Callable[[int], np.ndarray]:
    return lambda components: np.array(dirac(b, m, np.eye(components)))


def _further(blocks: np.ndarray, within: np.ndarray) -> Term:
    return Term("terms", lambda components: np.kron(blocks, within))


TERMS = {
    "V": Term("V", np.eye, commutator="zero"),
    "A1": Term("A", _dirac_matrix((1, 0, 0), 0), lambda eps: -1.0, "pointwise"),
    "A2": Term("A", _dirac_matrix((0, 1, 0), 0), lambda eps: -1.0),
    "A3": Term("A", _dirac_matrix((0, 0, 1), 0), lambda eps: -1.0),
    "mass": Term("mass", _dirac_matrix((0, 0, 0), 1), lambda eps: 1 / eps**2),
    "i beta gamma5": _further(-_PAULI[2], _PAULI[0]),
    "gamma5": _further(_PAULI[1], _PAULI[0]),
    **{f"Sigma{j}": _further(_PAULI[0], _PAULI[j]) for j in (1, 2, 3)},
    **{f"beta Sigma{j}": _further(_PAULI[3], _PAULI[j]) for j in (1, 2, 3)},
    **{f"i beta alpha{j}": _further(-_PAULI[2], _PAULI[j]) for j in (1, 2, 3)},
}
ARGUMENTS = {
    term.argument: tuple(name for name in TERMS if TERMS[name].argument == term.argument) for term in TERMS.values()
}
A_NAMES, FURTHER, COUPLINGS = ARGUMENTS["A"], ARGUMENTS.pop("terms"), tuple(name for name in TERMS if name != "V")
SCALED = (*A_NAMES, "mass")  # the couplings whose fields are no energies
MASSES = (*SCALED, "i beta gamma5")  # they all anticommute, so they add in squares
# With two valleys, this term is +1 on the components of the first and −1 on those of the second.
VALLEY, VALLEYS = "beta Sigma3", {"K": (0, 3), "K'": (1, 2)}


def term_energies(fields: Mapping[str, Number], scales: Mapping[str, Number], tilt: Numbers) -> dict[str, Number]:
    """Return the energy that multiplies each term's matrix. A tilted cone adds a part of A to V."""
    energies = {
        name: scales[name] * fields[name] if name in scales else fields[name] for name in TERMS if name in fields
    }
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


def norm_bound(energies: Mapping[str, Number]) -> Number:
    """Bound the norm of Σ energy × matrix over the couplings. The bound is exact for `MASSES` alone."""
    masses = np.sqrt(sum(energies[name] ** 2 for name in MASSES if name in energies))
    if not (others := [abs(energies[name]) for name in COUPLINGS if name in energies and name not in MASSES]):
        return masses
    by_trace = np.sqrt(3 * (masses**2 + sum(each**2 for each in others)))  # four eigenvalues that sum to 0
    return np.minimum(masses + sum(others), by_trace)


@cache
def product(first: str, second: str) -> tuple[float, str] | None:
    """Return the sign and the term that the product of two terms' matrices is, or None if they anticommute."""
    matrix = TERMS[first].matrix(4) @ TERMS[second].matrix(4)
    shares = ((float(np.vdot(term.matrix(4), matrix).real) / 4, name) for name, term in TERMS.items())
    return next((each for each in shares if each[0]), None)


def anticommute(names: Iterable[str]) -> bool:
    """Tell whether all these couplings anticommute, which gives the exponential of their sum a closed form."""
    return not any(product(*pair) for pair in combinations(names, 2))


def mixes_valleys(name: str) -> bool:
    return anticommute([name, VALLEY])


@cache
def _entries(name: str, components: int) -> list[tuple[int, int, complex]]:
    """List the row, the column and the value of each entry of a term's matrix that is not zero."""
    matrix = TERMS[name].matrix(components)
    return [(i, j, complex(x) if x.imag else float(x.real)) for (i, j), x in np.ndenumerate(matrix) if x]


ODD = tuple(name for name in COUPLINGS if anticommute([name, "mass"]))  # these mix the two signs of the energy at rest
