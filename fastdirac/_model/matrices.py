"""An equation's matrices by name, and the reading of the matrix terms that users add to it."""

from collections.abc import Sequence

import numpy as np

from .._fields import Weights
from .._input import checks
from .._terms import A_NAMES, SCALED, TERMS, VALLEY, VALLEYS
from .free import FreeOperator

ROUND_OFF = 1e-13  # of a matrix's largest entry
USUAL_NAMES = {"V": "identity", "A1": "alpha1", "A2": "alpha2", "A3": "alpha3", "mass": "beta"}


def term_name(index: int) -> str:
    return f"terms[{index}]"


def _basis(components: int, ndim: int) -> Sequence[str]:
    """Return the terms whose matrices span the Hermitian ones."""
    return list(TERMS) if components == 4 else ["V", "A1", "A2", "A3" if ndim == 3 else "mass"]


def named_matrices(components: int, ndim: int, valleys: int) -> dict[str, np.ndarray]:
    matrices = {USUAL_NAMES.get(name, name): TERMS[name].matrix(components) for name in _basis(components, ndim)}
    if components == 2:
        matrices |= {f"sigma{j}": TERMS[name].matrix(2) for j, name in enumerate(A_NAMES, start=1)}
    if valleys == 2:
        matrices |= {name: np.diag(np.isin(range(4), own)) for name, own in VALLEYS.items()}
        matrices["intervalley"] = matrices["Sigma1"]
    return {name: matrix.astype(complex) for name, matrix in matrices.items()}


def read_terms(given: object, components: int, ndim: int, valleys: int) -> tuple[list[np.ndarray], dict[str, object]]:
    """Return the checked matrices of the terms, and their fields by name."""
    given = () if given is None else given
    if not isinstance(given, list | tuple) or not all(isinstance(x, list | tuple) and len(x) == 2 for x in given):
        raise TypeError(
            f'terms must be a list of (matrix, field) pairs, got {given!r}. Write terms=[("beta", field)] for one.'
        )
    named = named_matrices(components, ndim, valleys) if given else {}
    terms = {term_name(index): term for index, term in enumerate(checks.listed("terms", given))}
    matrices = [_read_matrix(f"The matrix of {name}", matrix, named) for name, (matrix, _) in terms.items()]
    return matrices, {name: field for name, (_, field) in terms.items()}


def _read_matrix(name: str, given: object, named: dict[str, np.ndarray]) -> np.ndarray:
    size = len(named["identity"])
    if isinstance(given, str) and given not in named:
        four = " Other matrices need components=4." * (size == 2)
        raise ValueError(f"{name} must be an array or one of the names {list(named)}, got {given!r}.{four}")
    if callable(given):
        raise TypeError(f"{name} must be an array or a name, got {given!r}. Put the matrix first, and then its field.")
    matrix = np.array(named[given] if isinstance(given, str) else checks.numbers(name, given), complex)
    if matrix.shape != (size, size):
        fix = f"Pass components={len(matrix)}, or" if matrix.shape in ((2, 2), (4, 4)) else "Put the matrix first, and"
        raise ValueError(
            f"{name} must have the shape ({size}, {size}), since the equation has {size} components, got "
            f"{matrix.shape}. {fix} take a name or an array from eq.matrices."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be finite, got {matrix.tolist()}.")
    if (skew := abs(matrix - matrix.conj().T)).max() > ROUND_OFF * abs(matrix).max():
        i, j = map(int, np.unravel_index(skew.argmax(), skew.shape))
        raise ValueError(
            f"{name} must be Hermitian, but its entry [{i}, {j}] is {matrix[i, j]:g} and [{j}, {i}] is "
            f"{matrix[j, i]:g}. Add its conjugate transpose. A complex coupling takes two terms, one for its real part "
            "and one for its imaginary part, and damping takes an absorber."
        )
    matrix.flags.writeable = False
    return matrix


def weights_of(matrices: Sequence[np.ndarray], free: FreeOperator, components: int) -> Weights:
    """Return what each matrix term's field adds to the table's fields, and with two valleys what A adds."""
    weights = {}
    for index, matrix in enumerate(matrices):
        shares = {x: np.vdot(TERMS[x].matrix(components), matrix).real for x in _basis(components, free.ndim)}
        own = {name: x / components for name, x in shares.items() if abs(x) > ROUND_OFF * abs(matrix).max()}
        own |= {name: own[name] / free.scales[name] for name in SCALED if name in own}
        if tilted := sum(w * own.get(name, 0.0) for name, w in zip(A_NAMES, free.tilt_of_A, strict=True)):
            own["V"] = own.get("V", 0.0) + tilted  # which a true A would take from V
        weights[term_name(index)] = own
    if free.valleys == 2:
        weights |= {name: {name: 1.0, VALLEY: -w} for name, w in zip(A_NAMES, free.cone.tilt, strict=True) if w}
    return weights
