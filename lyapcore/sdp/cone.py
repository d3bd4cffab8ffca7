"""The product of semidefinite cones, whose points are the blocks laid end to end in one vector."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevr

from lyapcore.sdp.problem import Floats
from lyapcore.sdp.threads import Team


class Cone:
    """Operations block by block, shared among threads when the blocks are large."""

    def __init__(self, sizes: Sequence[int], team: Team) -> None:
        self.sizes = sizes
        self.degree = sum(sizes)
        starts = np.cumsum([0, *(n * n for n in sizes)]).tolist()
        self._spans = [(slice(a, a + n * n), (n, n)) for a, n in zip(starts, sizes)]
        self._largest_first = sorted(range(len(sizes)), key=lambda b: -sizes[b])
        self._team = team
        self._flops = 4.0 * sum(n**3 for n in sizes)
        self.identity = np.concatenate([np.eye(n).ravel() for n in sizes])
        self.diagonal = np.flatnonzero(self.identity)

    def split(self, vector: Floats) -> list[Floats]:
        """The blocks, as views."""
        return [vector[span].reshape(shape) for span, shape in self._spans]

    def map(self, function: Callable[..., Floats], *vectors: Floats) -> Floats:
        """Apply a function from matrices to a matrix to each block."""
        result = np.empty(len(self.identity))

        def apply(block: int) -> None:
            span, shape = self._spans[block]
            result[span] = function(*[vector[span].reshape(shape) for vector in vectors]).ravel()

        self._team.map(apply, self._largest_first, flops=self._flops)
        return result

    def outer(self, operation: np.ufunc, diagonal: Floats) -> Floats:
        """The blocks with entries operation(d_i, d_j)."""
        parts = np.split(diagonal, np.cumsum(self.sizes)[:-1])
        return np.concatenate([operation.outer(part, part).ravel() for part in parts])

    def reach(self, direction: Floats, limit: float) -> float:
        """The longest step up to `limit` from the identity that stays in the cone."""
        blocks = self.split(direction)
        for b in self._largest_first:
            trial = limit * blocks[b]
            trial.flat[:: len(trial) + 1] += 1
            if dpotrf(trial.T, overwrite_a=True, clean=False)[1]:
                lowest = dsyevr(blocks[b].T, compute_v=False, range="I", il=1, iu=1)[0][0]
                limit = min(limit, -1 / lowest)
        return limit


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
