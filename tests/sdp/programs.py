"""Semidefinite programs whose answers are known."""

import itertools

import numpy as np
import pytest
from scipy.sparse import csr_array

from lyapcore.sdp import (
    SDP,
    Outcome,
)

CAMEL = {(2, 0): 4, (4, 0): -2.1, (6, 0): 1 / 3, (1, 1): 1, (0, 2): -4, (0, 4): 4}
CAMEL_DEPTH = 1.0316284534898774
MOTZKIN = {(4, 2): 1, (2, 4): 1, (2, 2): -3}


def build(blocks, free, rhs, cost):
    free = np.reshape(free, (len(rhs), len(cost)))
    matrices = [csr_array(np.array(matrix, float)) for matrix in (*blocks, free)]
    return SDP(tuple(matrices[:-1]), matrices[-1], np.array(rhs, float), np.array(cost, float))


def sum_of_squares(polynomial, degree):
    """The least u for which polynomial + u is a sum of squares of that degree."""

    def monomials(top):
        size = len(next(iter(polynomial)))
        return [e for e in itertools.product(range(top + 1), repeat=size) if sum(e) <= top]

    basis, rows = monomials(degree), monomials(2 * degree)
    block = np.zeros((len(rows), len(basis), len(basis)))
    for i, j in zip(*np.triu_indices(len(basis))):
        block[rows.index(tuple(np.add(basis[i], basis[j]))), i, j] = 1 + (i != j)
    rhs = [polynomial.get(e, 0) for e in rows]
    return build([block.reshape(len(rows), -1)], -np.eye(len(rows), 1), rhs, [1])


def planted(seed, groups=((14, (6, 3, 3)), (9, (5, 1))), free=4):
    """A random sparse SDP, built around a degenerate optimum; and that optimum's value."""
    rng = np.random.default_rng(seed)
    total = sum(rows for rows, _ in groups)
    y, u, F = rng.normal(size=total), rng.normal(size=free), rng.normal(size=(total, free))
    blocks, rhs, start = [], F @ u, 0
    for rows, sizes in groups:
        for n in sizes:
            Q, rank = np.linalg.qr(rng.normal(size=(n, n)))[0], n // 2
            X, S = Q[:, :rank] @ Q[:, :rank].T, Q[:, rank:] @ Q[:, rank:].T
            A = np.zeros((total, n, n))
            present = rng.random((rows, n, n)) < 6 / n**2
            A[start : start + rows] = np.triu(rng.normal(size=(rows, n, n)) * present)
            A[start + 1] = np.eye(n)
            A[start] -= (np.triu(2 * S - np.diag(S.diagonal())) + np.tensordot(y, A, 1)) / y[start]
            blocks.append(A.reshape(total, -1))
            rhs += blocks[-1] @ X.ravel()
        start += rows
    return build(blocks, F, rhs, y @ F), y @ F @ u


def assert_solves(sdp, solution, optimum, residual=1e-9):
    assert solution.outcome is Outcome.OPTIMAL
    assert solution.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert sdp.rhs @ solution.dual == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert solution.dual @ sdp.free == pytest.approx(sdp.cost, rel=1e-7, abs=1e-7)
    assert abs(sdp.residual(solution.grams, solution.free)).sum() < residual
    assert tuple(map(len, solution.grams)) == sdp.sizes
    for gram in solution.grams:
        assert np.linalg.eigvalsh(gram).min(initial=0) >= -1e-14 * abs(gram).max(initial=1)
