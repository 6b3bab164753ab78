"""Knyazev's LOBPCG, for the lowest eigenvectors of a positive operator. States are rows.

SciPy's version spends ten times as long on copies of the states as the kernels spend on H. This one works in place,
and visits the states twice in an iteration, in pieces that stay in cache.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._programs.hamiltonian import InPlace

PIECE, SHORTEST_PIECE = 2**16, 2**10  # numbers of all rows, and of each
DEPENDENT = 1e-11  # a combination of unit vectors with a smaller squared norm is left out


def lobpcg(block: np.ndarray, operator: InPlace, precondition: InPlace, iterations: int, gain: float) -> None:
    """Improve the `block` in place, for so many iterations or until its residuals have fallen by the factor `gain`."""
    count = len(block)
    # The states, their last changes and their preconditioned residuals; and the operator's products with those.
    space = np.zeros((6 * count, block.shape[1]), complex)
    basis, products = space[: 3 * count], space[3 * count :]
    basis[:count] = products[:count] = block
    operator(products[:count])
    first = worst = _advance(space, count)
    for _ in range(iterations):
        if not worst > gain * first:
            break
        precondition(basis[2 * count :])
        products[2 * count :] = basis[2 * count :]
        operator(products[2 * count :])
        worst = _advance(space, count)
    block[:] = basis[:count]


def _advance(space: np.ndarray, count: int) -> float:
    """Take the best states within the basis, with their changes and residuals. Return the largest residual."""
    overlaps, matrix = np.hsplit(inner_products(space[: 3 * count], space), 2)
    values, vectors = ritz(overlaps, matrix)
    values, states = values[:count], vectors[:, :count]
    # Changes that are orthonormal, and orthogonal to the states, keep the next basis well conditioned.
    others = vectors[:, count:]
    changes = others @ np.linalg.qr(others.conj().T @ overlaps[:, count:] @ states[count:])[0]
    rotation, squares = np.zeros((2 * count, 3 * count), complex), np.zeros(count)
    rotation[: count + changes.shape[1]] = np.hstack([states, changes]).T
    for piece in pieces(space):
        basis, products = piece[: 3 * count], piece[3 * count :]
        basis[: 2 * count], products[: 2 * count] = rotation @ basis, rotation @ products
        residuals = np.subtract(products[:count], values[:, None] * basis[:count], out=basis[2 * count :]).view(float)
        squares += np.einsum("ij,ij->i", residuals, residuals)
    return math.sqrt(squares.max())


def ritz(overlaps: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of a matrix in a basis with these overlaps, and their vectors as columns."""
    norms = np.sqrt(overlaps.diagonal().real)
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)[:, None]
    squares, axes = np.linalg.eigh(scales * overlaps * scales.T)
    orthonormal = scales * axes[:, squares > DEPENDENT] / np.sqrt(squares[squares > DEPENDENT])
    values, vectors = np.linalg.eigh(orthonormal.conj().T @ ((matrix + matrix.conj().T) / 2) @ orthonormal)
    return values, orthonormal @ vectors


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ⟨l|r⟩ for each row l of `left` and each row r of `right`."""
    length = _piece_length(right)
    return np.asarray(sum(a.conj() @ b.T for a, b in zip(pieces(left, length), pieces(right, length), strict=True)))


def pieces(rows: np.ndarray, length: int | None = None) -> Iterator[np.ndarray]:
    """Cut all rows alike, into views."""
    length = length or _piece_length(rows)
    return (rows[:, start : start + length] for start in range(0, rows.shape[1], length))


def _piece_length(rows: np.ndarray) -> int:
    return max(SHORTEST_PIECE, PIECE // len(rows))
