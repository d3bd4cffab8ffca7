"""The Schur matrix, whose entry (i, j) is the sum over the blocks of <A_i, W A_j W>.

Each A_i has few entries, so W A_i W is a product of two thin matrices. Four such products are
interleaved, and one pass over the entries of the later rows then serves all four.
"""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lyapcore.sdp.cholesky import Reals, Triangle
from lyapcore.sdp.lanes import LANES, load, multiply_add, spread, store
from lyapcore.sdp.problem import Floats, Indices
from lyapcore.sdp.threads import Team

ROWS_PER_TASK = 128

Unsigned = NDArray[np.unsignedinteger[Any]]
"""Compiled code need not test these indices for being negative."""


class Entries(NamedTuple):
    """One block's entries. Those from starts[k] to starts[k + 1] belong to row rows[k].

    An entry lies at (p, q) or (q, p), whichever makes for longer runs of equal p, and `places`
    holds its position in the flattened upper triangle.
    """

    rows: Indices
    starts: Unsigned
    p: Unsigned
    q: Unsigned
    places: Unsigned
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
    return Entries(rows, starts, p, q, places, block.data[order].astype(float))


def add_schur(matrix: Triangle, blocks: Sequence[Entries], W: Sequence[Floats], team: Team) -> None:
    """Add the Schur matrix of these blocks, each with its own W."""

    def add_rows(first: int) -> None:
        for entries, scaling in zip(blocks, W):
            _add(matrix.data, matrix.offsets, scaling, first, first + ROWS_PER_TASK, *entries)

    flops = sum(len(e.values) * (scaling.size + len(e.rows)) for e, scaling in zip(blocks, W))
    team.map(add_rows, range(0, matrix.pivots, ROWS_PER_TASK), flops=flops)


@njit(nogil=True, cache=True)
def _add(
    data: Reals, offsets: Indices, W: Floats, first: int, end: int,
    rows: Indices, starts: Unsigned, p: Unsigned, q: Unsigned, places: Unsigned, values: Floats,
) -> None:  # fmt: skip
    n = len(W)
    T, totals = np.empty((n * n, LANES)), np.empty((len(rows), LANES))
    low, high = (rows < first).sum(), (rows < end).sum()
    for i in range(low, high, LANES):
        lanes = min(LANES, high - i)
        _symmetric_product(_thin_factors(W, starts[i : i + lanes + 1], p, q, values), T)
        for j in range(i, len(rows)):
            total = spread(0.0)
            for e in range(starts[j], starts[j + 1]):
                total = multiply_add(spread(values[e]), load(T, places[e]), total)
            store(totals, j, total)
        for lane in range(lanes):
            row = data[offsets[rows[i + lane]] :]
            for j in range(np.uint64(i + lane), np.uint64(len(rows))):
                row[np.uint64(rows[j])] += totals[j, lane]


@njit(nogil=True, cache=True, fastmath=True)
def _thin_factors(W: Floats, starts: Unsigned, p: Unsigned, q: Unsigned, values: Floats) -> Floats:
    """For the row A in each lane, U and V with U V' + V U' = W A W, as [r, k, U or V, lane]."""
    n, lanes, rank = len(W), len(starts) - 1, 0
    for lane in range(lanes):
        run = p[starts[lane] : starts[lane + 1]]
        rank = max(rank, 1 + (run[1:] != run[:-1]).sum())
    factors, total = np.zeros((n, rank, 2, LANES)), np.zeros(n)
    for lane in range(lanes):
        k, end = 0, np.intp(starts[lane + 1])
        for e in range(np.intp(starts[lane]), end):
            row, half = W[q[e]], values[e] / 2
            for r in range(n):
                total[r] += half * row[r]
            if e + 1 == end or p[e + 1] != p[e]:
                for r in range(n):
                    factors[r, k, 0, lane], factors[r, k, 1, lane] = W[p[e], r], total[r]
                total[:] = 0
                k += 1
    return factors


@njit(nogil=True, cache=True)
def _symmetric_product(factors: Floats, T: Floats) -> None:
    """The upper triangle of U V' + V U', two rows and two columns at a time."""
    n, width = len(factors), 2 * factors.shape[1]
    for r0 in range(0, n, 2):
        r1 = min(r0 + 1, n - 1)
        for s0 in range(r0, n, 2):
            s1 = min(s0 + 1, n - 1)
            a = b = c = d = spread(0.0)
            for k in range(width):
                # k ^ 1 pairs each column of U with the same column of V, and the reverse.
                top, bottom = load(factors, r0 * width + k), load(factors, r1 * width + k)
                left = load(factors, s0 * width + (k ^ 1))
                right = load(factors, s1 * width + (k ^ 1))
                a, b = multiply_add(top, left, a), multiply_add(top, right, b)
                c, d = multiply_add(bottom, left, c), multiply_add(bottom, right, d)
            store(T, r0 * n + s0, a)
            store(T, r0 * n + s1, b)
            store(T, r1 * n + s0, c)
            store(T, r1 * n + s1, d)
