"""The Schur matrix, whose entry (i, j) is the sum over the blocks of <A_i, W A_j W>.

Each A_i has few entries, so W A_i W is a product of two thin matrices. Four such products are
interleaved, and one pass over the entries of the later rows then serves all four.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lyapcore.sdp.cholesky import Reals, Triangle
from lyapcore.sdp.problem import Floats, Indices
from lyapcore.sdp.threads import Team

LANES = 4
ROWS_PER_TASK = 128


class Entries(NamedTuple):
    """One block's entries. Those from starts[k] to starts[k + 1] belong to row rows[k].

    An entry lies at (p, q) or (q, p), whichever makes for longer runs of equal p, and `places`
    holds its position in the flattened upper triangle.
    """

    rows: Indices
    starts: NDArray[np.uint64]
    p: NDArray[np.uint32]
    q: NDArray[np.uint32]
    places: NDArray[np.uint32]
    values: Floats


def list_entries(block: csr_array) -> Entries:
    n, counts = isqrt(block.shape[1]), np.diff(block.indptr)
    rows = np.flatnonzero(counts)
    owner = np.repeat(np.arange(len(rows)), counts[rows])
    p, q = np.divmod(block.indices, n)
    uses = np.bincount(np.concatenate([owner * n + p, owner * n + q]))
    p, q = np.where(uses[owner * n + p] >= uses[owner * n + q], (p, q), (q, p))
    order = np.argsort(owner * n + p, kind="stable")
    p, q, places = (part[order].astype(np.uint32) for part in (p, q, block.indices))
    starts = np.append(block.indptr[rows], block.nnz).astype(np.uint64)
    return Entries(rows, starts, p, q, places, block.data[order])


def add_schur(matrix: Triangle, blocks: Sequence[Entries], W: Sequence[Reals], team: Team) -> None:
    """Add the Schur matrix of these blocks, each with its own W."""

    def add_rows(first: int) -> None:
        for entries, scaling in zip(blocks, W):
            _add(matrix.data, matrix.offsets, scaling, first, first + ROWS_PER_TASK, *entries)

    flops = sum(len(e.values) * (scaling.size + len(e.rows)) for e, scaling in zip(blocks, W))
    team.map(add_rows, range(0, matrix.pivots, ROWS_PER_TASK), flops=flops)


@njit(nogil=True, cache=True, fastmath=True)
def _add(
    data: Reals, offsets: Indices, W: Reals, first: int, end: int,
    rows: Indices, starts: Indices, p: Indices, q: Indices, places: Indices, values: Floats,
) -> None:  # fmt: skip
    n = len(W)
    left, right = np.empty((n, n), W.dtype), np.empty((n, n), W.dtype)
    G, T = np.zeros((LANES, n, n), W.dtype), np.empty((n * n, LANES), W.dtype)
    low, high = (rows < first).sum(), (rows < end).sum()
    for i in range(low, high, LANES):
        lanes = min(LANES, high - i)
        for lane in range(lanes):
            rank = _thin_factors(
                W, p, q, values, starts[i + lane], starts[i + lane + 1], left, right
            )
            np.dot(left[:rank].T, right[:rank], G[lane])
        for r in range(n):
            for s in range(r, n):
                for lane in range(LANES):
                    T[r * n + s, lane] = G[lane, r, s] + G[lane, s, r]
        for j in range(i, len(rows)):
            a = b = c = d = 0.0
            for e in range(starts[j], starts[j + 1]):
                value, place = values[e], places[e]
                a += value * T[place, 0]
                b += value * T[place, 1]
                c += value * T[place, 2]
                d += value * T[place, 3]
            for lane, total in enumerate((a, b, c, d)):
                if lane < lanes and i + lane <= j:
                    data[offsets[rows[i + lane]] + rows[j]] += total


@njit(nogil=True, cache=True, fastmath=True)
def _thin_factors(
    W: Reals,
    p: Indices,
    q: Indices,
    values: Floats,
    start: int,
    end: int,
    left: Reals,
    right: Reals,
) -> int:
    """Fill rows of `left` and `right` so that left' right + right' left = W A W; count them."""
    rank = 0
    for e in range(start, end):
        if e == start or p[e] != p[e - np.uint64(1)]:
            for r in range(len(W)):
                left[rank, r], right[rank, r] = W[p[e], r], 0
            rank += 1
        total, row, half = right[rank - 1], W[q[e]], values[e] / 2
        for r in range(len(W)):
            total[r] += half * row[r]
    return rank
