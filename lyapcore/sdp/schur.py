"""The Schur matrix, with entries <A_i, W A_j W> summed over the blocks."""

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from lyapcore.sdp.problem import Floats, Indices


class BlockRows:
    """The rows that touch one block, as lists of entries (p, q, value) of its upper triangle."""

    def __init__(self, block: csr_array, order: int) -> None:
        self.rows = np.flatnonzero(np.diff(block.indptr))
        touching = block[self.rows]
        self.starts = touching.indptr.astype(np.intp)
        self.p, self.q = np.divmod(touching.indices.astype(np.uint32), np.uint32(order))
        self.values = touching.data
        self.flops = touching.nnz * (2.0 * order**2 + len(self.rows))

    def add_to(self, matrix: Floats, offsets: Indices, W: Floats, part: int, parts: int) -> None:
        """Add this block's terms to one share of the rows; row i starts at matrix[offsets[i]]."""
        _add(matrix, offsets, W, self.rows, self.starts, self.p, self.q, self.values, part, parts)


@njit(nogil=True, cache=True, fastmath=True)
def _add(
    matrix: Floats, offsets: Indices, W: Floats, rows: Indices, starts: Indices,
    p: Indices, q: Indices, values: Floats, part: int, parts: int,
) -> None:  # fmt: skip
    n = len(W)
    widest = np.diff(starts).max()
    left, right, G = np.empty((widest, n)), np.empty((widest, n)), np.empty((n, n))
    for i in range(len(rows)):
        if rows[i] % parts != part:
            continue
        count = starts[i + 1] - starts[i]
        for k in range(count):
            e = starts[i] + k
            for r in range(n):
                left[k, r] = 0.5 * values[e] * W[p[e], r]
                right[k, r] = W[q[e], r]
        np.dot(left[:count].T, right[:count], G)
        offset = offsets[rows[i]]
        for j in range(i + 1):
            total = 0.0
            for e in range(starts[j], starts[j + 1]):
                total += values[e] * (G[p[e], q[e]] + G[q[e], p[e]])
            matrix[offset + rows[j]] += total
