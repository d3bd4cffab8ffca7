"""The Schur matrix, whose entry (i, j) is the sum over the blocks of <A_i, W A_j W>.

Each A_i has few entries, so W A_i W is a product of two thin matrices. Four such products are
interleaved, and one pass over the entries of the later rows then serves all four. They are formed
in strips, each of which is used while it is still in the processor's cache.
"""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.cholesky import Reals, Triangle
from lyapcore.sdp.lanes import LANES, load, multiply_add, spread, store
from lyapcore.sdp.threads import Team

ROWS_PER_TASK = 128
STRIP = 12
"""The height of a strip, which is filled in tiles of 3 rows by 4 columns."""

Unsigned = NDArray[np.unsignedinteger[Any]]
"""Compiled code need not test these indices for being negative."""


class Entries(NamedTuple):
    """One block's entries, listed by row and again by strip.

    Those from starts[k] to starts[k + 1] belong to row rows[k]. Each lies at (p, q) or (q, p),
    whichever makes for longer runs of equal p. In the second list, those from strips[s] to
    strips[s + 1] lie in strip s of the upper triangle, at `places`, and belong to rows[owners].
    """

    rows: Indices
    starts: Unsigned
    p: Unsigned
    q: Unsigned
    values: Floats
    strips: Unsigned
    owners: Unsigned
    places: Unsigned
    weights: Floats


def list_entries(block: csr_array) -> Entries:
    n, counts = isqrt(block.shape[1]), np.diff(block.indptr)
    rows, values = np.flatnonzero(counts), block.data.astype(float)
    starts = np.append(block.indptr[rows], block.nnz).astype(np.uint64)
    owner = np.repeat(np.arange(len(rows)), counts[rows])
    r, s = np.divmod(block.indices, n)

    uses = np.bincount(np.concatenate([owner * n + r, owner * n + s]))
    p, q = np.where(uses[owner * n + r] >= uses[owner * n + s], (r, s), (s, r)).astype(np.uint32)
    order = np.argsort(owner * n + p, kind="stable")
    by_row = starts, p[order], q[order], values[order]

    order = np.argsort(r // STRIP, kind="stable")
    strips = np.searchsorted(r[order] // STRIP, np.arange(-(-n // STRIP) + 1)).astype(np.uint64)
    owners, places = (part[order].astype(np.uint32) for part in (owner, s * STRIP + r % STRIP))
    return Entries(rows, *by_row, strips, owners, places, values[order])


def add_schur(matrix: Triangle, blocks: Sequence[Entries], W: Sequence[Floats], team: Team) -> None:
    """Add the Schur matrix of these blocks, each with its own W."""

    def add_rows(first: int) -> None:
        for entries, scaling in zip(blocks, W):
            _add(matrix.data, matrix.offsets, scaling, first, first + ROWS_PER_TASK, entries)

    flops = sum(len(e.values) * (scaling.size + len(e.rows)) for e, scaling in zip(blocks, W))
    team.map(add_rows, range(0, matrix.pivots, ROWS_PER_TASK), flops=flops)


@njit(nogil=True, cache=True)
def _add(data: Reals, offsets: Indices, W: Floats, first: int, end: int, entries: Entries) -> None:
    rows, starts, p, q, values, strips, owners, places, weights = entries
    T, totals = np.empty((len(W) + STRIP, STRIP, LANES)), np.empty((len(rows), LANES))
    low, high = (rows < first).sum(), (rows < end).sum()
    for i in range(low, high, LANES):
        lanes = min(LANES, high - i)
        factors = _thin_factors(W, starts[i : i + lanes + 1], p, q, values)
        totals[i:] = 0
        for strip in range(len(strips) - 1):
            start, stop = strips[strip], strips[strip + 1]
            start += np.uint64(np.searchsorted(owners[start:stop], i))
            if start < stop:
                _fill_strip(factors, strip * STRIP, len(W), T)
            for e in range(start, stop):
                total = multiply_add(
                    spread(weights[e]), load(T, places[e]), load(totals, owners[e])
                )
                store(totals, owners[e], total)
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
    factors, total = np.zeros((n + 3, rank, 2, LANES)), np.zeros(n)  # Tiles overhang by 3.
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
def _fill_strip(factors: Floats, top: int, n: int, T: Floats) -> None:
    """T[s, r] becomes entry (top + r, s) of U V' + V U', from the diagonal on.

    A tile's twelve sums stay in registers, and are enough to keep the multipliers busy.
    """
    width, zero = 2 * factors.shape[1], spread(0.0)
    for s in range(top, n, 4):
        for r in range(top, min(top + STRIP, s + 4, n), 3):
            a = b = c = d = (zero, zero, zero)
            for k in range(width):
                # k ^ 1 pairs each column of U with the same column of V, and the reverse.
                i, j = r * width + k, s * width + (k ^ 1)
                left = load(factors, i), load(factors, i + width), load(factors, i + 2 * width)
                a = _plus(a, left, load(factors, j))
                b = _plus(b, left, load(factors, j + width))
                c = _plus(c, left, load(factors, j + 2 * width))
                d = _plus(d, left, load(factors, j + 3 * width))
            for column, sums in enumerate((a, b, c, d)):
                for row in range(3):
                    store(T, (s + column) * STRIP + r - top + row, sums[row])


@njit(inline="always")
def _plus(sums: Any, left: Any, right: Any) -> Any:
    """Three sums, each increased by its own left factor times the right one."""
    return (
        multiply_add(left[0], right, sums[0]),
        multiply_add(left[1], right, sums[1]),
        multiply_add(left[2], right, sums[2]),
    )
