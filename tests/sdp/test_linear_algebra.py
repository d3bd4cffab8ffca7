"""The Schur and saddle matrices, against dense formulas."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from lyapcore.sdp.cholesky import Triangle
from lyapcore.sdp.saddle import Saddle
from lyapcore.sdp.schur import Share, add_schur
from lyapcore.sdp.sparse import distinct_columns, staircase
from lyapcore.sdp.threads import team
from tests.sdp.programs import build


@pytest.mark.parametrize("n", [1, 2, 5, 12, 13, 27])
def test_the_schur_matrix_is_right_at_the_edges_of_strips_and_tiles(n):
    rng, rows = np.random.default_rng(n), 11
    upper = np.triu(rng.normal(size=(rows, n, n)) * (rng.random((rows, n, n)) < 0.3))
    upper[3], upper[0, 0, 0] = 0, 1
    A, root = (upper + upper.mT) / 2, rng.normal(size=(n, n))
    W, matrix = root @ root.T, Triangle(rows)
    matrix.clear()
    with team() as threads:
        add_schur(matrix, [Share.of(csr_array(upper.reshape(rows, -1)))], [W], threads)
    i, j = np.triu_indices(rows)
    expected = np.einsum("ipq,jpq->ij", A, W @ A @ W)
    assert matrix.data[matrix.offsets[i] + j] == pytest.approx(expected[i, j], rel=1e-11, abs=1e-11)


def multiplier_block(rng, rows, n, monomials):
    """A block whose columns are multiples, of either sign, of a few sparse columns."""
    models = rng.normal(size=(rows, monomials)) * (rng.random((rows, monomials)) < 0.1)
    multiples = np.triu(rng.normal(size=(n, n))).ravel()
    return csr_array(models[:, rng.permutation(n * n) % monomials] * multiples)


def test_columns_that_are_nearly_multiples_stay_distinct():
    matrix = csr_array([[1, 0, -3, 1, 0], [2, 0, -6, 2 + 1e-12, 1], [0, 0, 0, 0, 1]])
    C, P = distinct_columns(matrix)
    assert C.shape[1] == 3
    assert abs(C @ P - matrix).max() < 1e-15


def test_the_staircase_of_a_shuffled_triangle_is_the_triangle():
    rng = np.random.default_rng(0)
    matrix = np.pad(np.tri(9), 2)[rng.permutation(13)][:, rng.permutation(13)]
    rows, columns, stairs = staircase(csr_array(matrix))
    assert stairs.tolist() == list(range(4, 13))
    assert (matrix[rows][4:, columns] == np.tri(9)).all()


@pytest.mark.parametrize("free", [0, 1, 128, 300])
@pytest.mark.parametrize("single", [False, True])
def test_the_saddle_matrix_is_solved_with_sparse_free_columns_and_multipliers(free, single):
    rng, sizes, n = np.random.default_rng(free), (401, 259), 30
    blocks, total = [], sum(sizes)
    for start, rows in zip((0, sizes[0]), sizes):
        plain = np.zeros((rows, n * n))
        plain[np.arange(rows), np.flatnonzero(np.tri(n).T)[:rows]] = 3
        for block in plain, multiplier_block(rng, rows, n, 61).toarray() / 10:
            blocks.append(np.pad(block, ((start, total - start - rows), (0, 0))))
    F = rng.normal(size=(total, free)) * (rng.random((total, free)) < 0.003)
    F[rng.permutation(total)[:free], np.arange(free)] = 5
    sdp = build(blocks, F, np.zeros(total), np.zeros(free))
    assert [Share.of(block).C is not None for block in sdp.blocks] == [False, True] * 2
    W = [np.eye(n) + root @ root.T / n for root in rng.normal(size=(4, n, n))]
    top, bottom = rng.normal(size=total), rng.normal(size=free)
    with team() as threads:
        saddle = Saddle(sdp, threads)
        assert saddle.factor(W, single=single)
        y, u = saddle.solve(top, bottom)
    slacks = [(y @ block).reshape(n, n) for block in sdp.blocks]
    image = sum(A @ (w @ (S + S.T) @ w).ravel() / 2 for A, w, S in zip(sdp.blocks, W, slacks))
    accuracy = 1e-3 if single else 1e-11
    assert image + F @ u == pytest.approx(top, abs=accuracy)
    assert y @ F == pytest.approx(bottom, abs=accuracy)
