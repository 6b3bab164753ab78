"""What the table of the terms of W promises to the layers that read it."""

import inspect
from itertools import combinations

import numpy as np
import pytest

import fastdirac as fd
from fastdirac._terms import ARGUMENTS, COUPLINGS, MASSES, TERMS, anticommute, coupled, norm_bound, product

MATRICES = {name: TERMS[name].matrix(4) for name in TERMS}


def test_the_matrices_are_an_orthogonal_basis_of_the_hermitian_ones():
    assert len(MATRICES) == 16
    for matrix in MATRICES.values():
        assert np.array_equal(matrix, matrix.conj().T)
        assert np.array_equal(matrix @ matrix, np.eye(4))
    for (a, first), (b, second) in combinations(MATRICES.items(), 2):
        sign, name = product(a, b) or (0, "V")
        assert np.array_equal(first @ second + second @ first, 2 * sign * MATRICES[name])
        assert np.trace(first @ second) == 0
    assert anticommute(MASSES)


@pytest.mark.parametrize("names", [(), ("A2",), MASSES, ("mass", "Sigma3"), COUPLINGS])
def test_coupled_is_the_sum_of_the_matrices_and_its_norm_is_bounded(names):
    random = np.random.default_rng(0).standard_normal
    coefficients, psi = dict(zip(names, random(len(names)), strict=True)), random((4, 3)) + 1j * random((4, 3))
    matrix = sum((coefficient * MATRICES[name] for name, coefficient in coefficients.items()), np.zeros((4, 4)))
    assert np.allclose(coupled(coefficients, psi), matrix @ psi, rtol=0, atol=1e-14)
    assert norm_bound(coefficients) / 3**0.5 <= np.linalg.norm(matrix, 2) <= norm_bound(coefficients) * (1 + 1e-14)


def test_each_term_has_an_argument_of_dirac():
    assert set(ARGUMENTS) <= set(inspect.signature(fd.Dirac).parameters) & set(dir(fd.Dirac))
