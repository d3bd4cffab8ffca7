"""The identities in the appendix of Parker and Goluskin, and their Duffing compounds."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.linalg import expm

from lyapcore import InputError, TooLargeError, systems
from lyapcore import additive_compound as additive
from lyapcore import multiplicative_compound as multiplicative
from lyapcore.algebra.polynomials import ring

sizes = pytest.mark.parametrize(("n", "k"), [(n, k) for n in range(1, 7) for k in range(1, n + 1)])


def close(a, b):
    assert_allclose(a, b, atol=1e-9)


def wedge(vectors):
    n, k = vectors.shape
    return np.array([np.linalg.det(vectors[list(rows)]) for rows in combinations(range(n), k)])


def draw(n, k):
    rng = np.random.default_rng([n, k])
    return rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=(n, k))


@sizes
def test_multiplicative_identities(n, k):
    A, B, X = draw(n, k)
    close(multiplicative(A @ B, k), multiplicative(A, k) @ multiplicative(B, k))
    close(multiplicative(A.T, k), multiplicative(A, k).T)
    close(multiplicative(np.linalg.inv(A), k), np.linalg.inv(multiplicative(A, k)))
    Q = multiplicative(np.linalg.qr(A).Q, k)
    close(Q @ Q.T, np.eye(len(Q)))
    close(multiplicative(A, k) @ wedge(X), wedge(A @ X))


@sizes
def test_additive_identities(n, k):
    A, B, X = draw(n, k)
    close(additive(A + B, k), additive(A, k) + additive(B, k))
    leibniz = sum(wedge(np.where(np.arange(k) == i, A @ X, X)) for i in range(k))
    close(additive(A, k) @ wedge(X), leibniz)
    C = multiplicative(B, k)
    close(additive(B @ A @ np.linalg.inv(B), k), C @ additive(A, k) @ np.linalg.inv(C))
    close(expm(additive(A, k)), multiplicative(expm(A), k))


@sizes
def test_eigenvalues_add_and_multiply(n, k):
    A = draw(n, k)[0]
    subsets = np.array(list(combinations(np.linalg.eigvalsh(A + A.T), k)))
    close(np.linalg.eigvalsh(additive(A + A.T, k)), np.sort(subsets.sum(axis=1)))
    close(np.linalg.eigvalsh(multiplicative(A + A.T, k)), np.sort(subsets.prod(axis=1)))


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_additive_compound_is_the_derivative_of_the_multiplicative_one(k):
    A, h = sympy.Matrix(3, 3, sympy.symbols("a:9")), sympy.Symbol("h")
    derivative = multiplicative(sympy.eye(3) + h * A, k).diff(h).subs(h, 0)
    assert derivative.expand() == additive(A, k)


def test_the_duffing_compounds():
    """Entries (4,6) and (5,4) of the second are misprinted in the paper, with the other sign."""
    d, g, w = 2, 3, 5
    system = systems.duffing(alpha=7, beta=11, gamma=g, delta=d, omega=w)
    J, s = system.jacobian(), -11 - 21 * sympy.Symbol("x1") ** 2
    assert additive(J, 2).tolist() == [
        [-d, 0, g, 0, 0, 0],
        [0, 0, w, 1, 0, 0],
        [0, -w, 0, 0, 1, 0],
        [0, s, 0, -d, w, -g],
        [0, 0, s, -w, -d, 0],
        [0, 0, 0, 0, 0, 0],
    ]
    assert additive(J, 3).tolist() == [[-d, w, -g, 0], [-w, -d, 0, 0], [0, 0, 0, 1], [0, 0, s, -d]]
    assert additive(J, 4) == sympy.Matrix([[-d]])
    exact = np.array([[f.derivative(j) for j in range(4)] for f in system.field], dtype=object)
    assert [system.expression(p) for p in additive(exact, 2).flat] == list(additive(J, 2))


@pytest.mark.parametrize("compound", [additive, multiplicative])
def test_kinds_of_matrix(compound):
    stack = np.random.default_rng(0).integers(-9, 9, size=(2, 3, 4, 4))
    A, expected = stack[1, 2], compound(stack, 2)[1, 2]
    assert expected.dtype == np.int64
    close(compound(stack.astype(float), 2)[1, 2], expected)
    close(compound(A.astype(complex), 2), expected)
    assert (compound(A.tolist(), 2) == expected).all()
    fractions = compound(A.astype(object) * Fraction(1), 2)
    assert (fractions == expected).all()
    assert {type(entry) for entry in fractions.flat} == {Fraction}
    result = compound(sympy.ImmutableMatrix(A), 2)
    assert isinstance(result, sympy.ImmutableMatrix)
    assert result.tolist() == expected.tolist()


def test_polynomial_entries_are_not_taken_for_sequences():
    x, y = ring(2).gens()
    assert additive([[x, y], [y, x]], 1).tolist() == [[x, y], [y, x]]
    assert additive([[x, y], [y, x]], 2).tolist() == [[2 * x]]
    assert multiplicative([[x, y], [y, x]], 2).tolist() == [[x**2 - y**2]]


def test_integers_do_not_overflow():
    assert multiplicative(np.diag([2**62, 2**62]), 2)[0, 0] == 2**124
    assert additive(np.diag([2**62, 2**62]), 2)[0, 0] == 2**63


@pytest.mark.parametrize("compound", [additive, multiplicative])
def test_bad_arguments(compound):
    for k in (0, 4, 1.5, True):
        with pytest.raises(InputError, match=f"from 1 to 3.*{k}"):
            compound(np.eye(3), k)
    for A in (np.ones((2, 3)), [1, 2], [[1, 2], [3]], [["a"]]):
        with pytest.raises(InputError, match="matrix"):
            compound(A, 1)
    with pytest.raises(TooLargeError, match="rows"):
        compound(np.eye(40), 20)
