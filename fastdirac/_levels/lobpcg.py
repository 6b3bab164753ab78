"""Knyazev's LOBPCG, for the lowest eigenvectors of a positive operator. States are rows.

SciPy's version spends ten times as long on copies of the states as the kernels spend on H. This one works in place.
"""

from collections.abc import Generator

import numpy as np

from .._domain import squares_by_row
from .._machine import combine, inner_products
from .._programs import InPlace

DEPENDENT = 1e-9  # a combination of unit vectors with a smaller squared norm is left out


def lobpcg(
    block: np.ndarray, operator: InPlace, precondition: InPlace, threads: int
) -> Generator[np.ndarray, None, None]:
    """Improve a block of states, and yield the norms of their residuals each time. Closing it writes them back."""
    count = len(block)
    # The states, their last changes and the new directions; and then the operator's products with all those.
    space = np.zeros((6 * count, block.shape[1]), complex)
    states, _, directions, _, _, products = np.split(space, 6)
    directions[:] = block
    grams = np.zeros((2, 3 * count, 3 * count), complex)  # the overlaps, and the operator's matrix
    try:
        while True:
            products[:] = directions
            operator(products)
            new_rows = np.array(np.hsplit(inner_products(directions, space, threads), 2))
            grams[:, :, 2 * count :], grams[:, 2 * count :] = new_rows.conj().swapaxes(1, 2), new_rows
            values, rotation = _next_basis(grams[0], grams[1], count)
            grams[:, : 2 * count, : 2 * count] = rotation.conj() @ grams @ rotation.T
            for rows in np.split(space, 2):
                combine(rotation, rows, rows[: 2 * count], threads)
            yield _residuals(states, space[3 * count : 4 * count], values, out=directions)
            precondition(directions)
    finally:
        block[:] = states


def _next_basis(overlaps: np.ndarray, matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest values, and the rows of coefficients of their states and of those states' changes."""
    values, vectors = ritz(overlaps, matrix)
    values, states, others = values[:count], vectors[:, :count], vectors[:, count:]
    # Changes that are orthonormal, and orthogonal to the states, keep the next basis well conditioned.
    changes = others @ np.linalg.qr(others.conj().T @ overlaps[:, count:] @ states[count:])[0]
    rotation = np.zeros((2 * count, 3 * count), complex)
    rotation[: len(values) + changes.shape[1]] = np.hstack([states, changes]).T
    return np.pad(values, (0, count - len(values))), rotation


def _residuals(states: np.ndarray, products: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write the states' residuals to `out`, and return their norms."""
    reals = np.multiply(-values[:, None], states.view(float), out=out.view(float))
    reals += products.view(float)
    return np.sqrt(squares_by_row(reals))


def ritz(overlaps: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising eigenvalues of a matrix in a basis with these overlaps, and their vectors as columns."""
    norms = np.sqrt(abs(overlaps.diagonal()))
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)[:, None]
    squares, axes = np.linalg.eigh(scales * overlaps * scales.T)
    orthonormal = scales * axes[:, squares > DEPENDENT] / np.sqrt(squares[squares > DEPENDENT])
    values, vectors = np.linalg.eigh(orthonormal.conj().T @ ((matrix + matrix.conj().T) / 2) @ orthonormal)
    return values, orthonormal @ vectors
