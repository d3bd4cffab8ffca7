"""The Schur matrix, whose entry (i, j) is the sum over the blocks of <A_i, W A_j W>.

Each A_i has few entries, so W A_i W is a product of two thin matrices. Four such products are
interleaved, and one pass over the entries of the later rows then serves all four. They are formed
in strips, each of which is used while it is still in the processor's cache.

In the block of a multiplier, many Gram entries stand for the same monomial, which the constraint
then spreads over many rows. There A = C P, and the much cheaper Schur matrix K of P gives C K C'.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.compiled import kernel
from lyapcore.sdp.cholesky import Triangle
from lyapcore.sdp.lanes import LANES, load, multiply_add, spread, store
from lyapcore.sdp.lapack import Reals
from lyapcore.sdp.sparse import distinct_columns
from lyapcore.sdp.threads import Team

ROWS_PER_TASK = 128
ENTRIES_FOR_FACTORS = 3000
"""A block with fewer entries is not worth splitting into C and P."""
MOST_MONOMIALS = 3000
"""Bounds the order of K, which is stored in full."""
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


class Share(NamedTuple):
    """One block's part of the Schur matrix: the entries of A, or else those of P, and C."""

    entries: Entries
    C: csr_array | None

    @classmethod
    def of(cls, block: csr_array) -> Share:
        if block.nnz > max(ENTRIES_FOR_FACTORS, block.shape[1]):
            C, P = distinct_columns(block)
            if C.shape[1] <= min(block.shape[0], MOST_MONOMIALS) and C.nnz + P.nnz < block.nnz / 2:
                order = np.lexsort((P.indices[P.indptr[:-1]], -np.diff(P.indptr)))
                return cls(list_entries(P[order]), C[:, order])
        return cls(list_entries(block), None)


def add_schur(matrix: Triangle, blocks: Sequence[Share], W: Sequence[Floats], team: Team) -> None:
    """Add the Schur matrix of these blocks, each with its own W."""
    plain = [(entries, scaling) for (entries, C), scaling in zip(blocks, W) if C is None]
    _add_blocks(matrix.data, matrix.offsets[: matrix.pivots], plain, team)
    for (entries, C), scaling in zip(blocks, W):
        if C is not None:
            K = np.zeros((C.shape[1], C.shape[1]))
            _add_blocks(K.ravel(), len(K) * np.arange(len(K)), [(entries, scaling)], team)
            _mirror(K)
            arrays = C.indptr.astype(np.uint64), C.indices.astype(np.uint32), C.data
            add_rows = partial(_add_congruent, matrix.data, matrix.offsets, K, *arrays)
            team.map(add_rows, range(0, matrix.pivots, ROWS_PER_TASK), flops=C.nnz * matrix.pivots)


def _add_blocks(
    data: Reals, offsets: Indices, blocks: Sequence[tuple[Entries, Floats]], team: Team
) -> None:
    def add_rows(first: int) -> None:
        for entries, W in blocks:
            _add(data, offsets, W, first, first + ROWS_PER_TASK, entries)

    flops = sum(len(entries.values) * (W.size + len(entries.rows)) for entries, W in blocks)
    team.map(add_rows, range(0, len(offsets), ROWS_PER_TASK), flops=flops)


@kernel()
def _mirror(K: Floats) -> None:
    """Copy the upper triangle to the lower, a cache line at a time."""
    for left in range(0, len(K), 8):
        for i in range(left, len(K)):
            for j in range(left, min(left + 8, i)):
                K[i, j] = K[j, i]


@kernel(fastmath=True)
def _add_congruent(
    data: Reals,
    offsets: Indices,
    K: Floats,
    starts: Unsigned,
    columns: Unsigned,
    values: Floats,
    first: int,
) -> None:
    """Add one task's rows of C K C', for C in compressed rows."""
    rows = len(starts) - 1
    total, CK, totals = np.empty(len(K)), np.zeros((len(K), LANES)), np.empty((rows, LANES))
    for i in range(first, min(first + ROWS_PER_TASK, rows), LANES):
        lanes = min(LANES, rows - i)
        if starts[i] == starts[i + lanes]:
            continue
        for lane in range(lanes):
            total[:] = 0
            for e in range(starts[i + lane], starts[i + lane + 1]):
                source, value = K[columns[e]], values[e]
                for k in range(len(K)):
                    total[k] += value * source[k]
            for k in range(len(K)):
                CK[k, lane] = total[k]
        for j in range(i, rows):
            sums = spread(0.0)
            for e in range(starts[j], starts[j + 1]):
                sums = multiply_add(spread(values[e]), load(CK, columns[e]), sums)
            store(totals, j, sums)
        for lane in range(lanes):
            row, added = data[offsets[i + lane] + i + lane :], totals[i + lane :]
            for j in range(len(added)):
                row[j] += added[j, lane]


@kernel()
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
                needed = places[start:stop]
                left, right = np.intp(needed.min() // STRIP), np.intp(needed.max() // STRIP) + 1
                _fill_strip(factors, strip * STRIP, left, right, T)
            for e in range(start, stop):
                total = multiply_add(
                    spread(weights[e]), load(T, places[e]), load(totals, owners[e])
                )
                store(totals, owners[e], total)
        for lane in range(lanes):
            row = data[offsets[rows[i + lane]] :]
            for j in range(np.uint64(i + lane), np.uint64(len(rows))):
                row[np.uint64(rows[j])] += totals[j, lane]


@kernel(fastmath=True)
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


@kernel()
def _fill_strip(factors: Floats, top: int, first: int, end: int, T: Floats) -> None:
    """T[s, r] becomes entry (top + r, s) of U V' + V U', for first <= s < end and top + r <= s.

    A tile's twelve sums stay in registers, and are enough to keep the multipliers busy.
    """
    width, zero = 2 * factors.shape[1], spread(0.0)
    for s in range(first, end, 4):
        for r in range(top, min(top + STRIP, s + 4, end), 3):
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
