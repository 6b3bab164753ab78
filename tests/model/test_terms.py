"""What the table of the terms of W promises to the layers that read it."""

import inspect
from itertools import combinations

import numpy as np
import pytest

import fastdirac as fd
from fastdirac._terms import ARGUMENTS, COUPLINGS, TERMS, coupled

MATRICES = {name: TERMS[name].matrix(4) for name in COUPLINGS}


def test_the_couplings_give_the_exponential_its_closed_form():
    for matrix in MATRICES.values():
        assert np.array_equal(matrix, matrix.conj().T)
        assert np.array_equal(matrix @ matrix, np.eye(4))
    for first, second in combinations(MATRICES.values(), 2):
        assert not (first @ second + second @ first).any()


@pytest.mark.parametrize("names", [(), ("A2",), COUPLINGS])
def test_coupled_is_the_sum_of_the_matrices(names):
    random = np.random.default_rng(0).standard_normal
    coefficients, psi = dict(zip(names, random(len(names)), strict=True)), random((4, 3)) + 1j * random((4, 3))
    matrix = sum((coefficient * MATRICES[name] for name, coefficient in coefficients.items()), np.zeros((4, 4)))
    assert np.allclose(coupled(coefficients, psi), matrix @ psi, rtol=0, atol=1e-14)


def test_each_term_has_an_argument_of_dirac():
    assert set(ARGUMENTS) <= set(inspect.signature(fd.Dirac).parameters) & set(dir(fd.Dirac))
