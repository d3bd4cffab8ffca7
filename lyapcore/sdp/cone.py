"""The product of semidefinite cones, whose points are the blocks laid end to end in one vector."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.sdp.lapack import Reals, eigen, is_definite
from lyapcore.sdp.threads import Team

LARGEST_STACKED = 32


class Cone:
    """Operations block by block. Large blocks are shared among threads; small ones are stacked.

    `order` lists the blocks as they lie in a vector, the largest first.
    """

    def __init__(self, sizes: Sequence[int], team: Team) -> None:
        self.order = sorted(range(len(sizes)), key=lambda b: -sizes[b])
        self.degree = sum(sizes)
        self.identity = np.concatenate([np.eye(sizes[b]).ravel() for b in self.order])
        self.diagonal = np.flatnonzero(self.identity)
        self._team = team
        self._flops = 4.0 * sum(n**3 for n in sizes)
        self._stacks, start = [], 0
        for n, equal in groupby(sizes[b] for b in self.order):
            count = len(list(equal))
            for depth in [count] if n <= LARGEST_STACKED else [1] * count:
                self._stacks.append((slice(start, start + depth * n * n), (depth, n, n)))
                start += depth * n * n

    def split(self, vector: Floats) -> tuple[Floats, ...]:
        """The blocks, in the order of the SDP."""
        blocks = [block for span, shape in self._stacks for block in vector[span].reshape(shape)]
        return tuple(blocks[place] for place in np.argsort(self.order))

    def map(self, function: Callable[..., Floats], *vectors: Floats) -> Floats:
        """Apply a function from stacks of matrices to a stack of matrices."""
        result = np.empty(len(self.identity))

        def apply(stack: tuple[slice, tuple[int, int, int]]) -> None:
            span, shape = stack
            result[span] = function(*[vector[span].reshape(shape) for vector in vectors]).ravel()

        self._team.map(apply, self._stacks, flops=self._flops)
        return result

    def outer(self, operation: np.ufunc, vector: Floats) -> Floats:
        """The blocks with entries operation(v_ii, v_jj)."""

        def combine(stack: Floats) -> Floats:
            diagonal = stack.diagonal(axis1=1, axis2=2)
            return operation(diagonal[:, :, None], diagonal[:, None, :])

        return self.map(combine, vector)

    def reach(self, directions: Sequence[Floats], limit: float) -> float:
        """The longest step from the identity, up to `limit`, that no direction takes outside."""
        steps = [limit]

        def shorten(stack: Floats) -> None:
            if stack.shape[1] <= LARGEST_STACKED:
                least = np.linalg.eigvalsh(stack).min()
            elif is_definite(stack[0], 1 / min(steps)):
                return  # Most blocks do not bind, and this shows it faster than eigenvalues.
            else:
                least = eigen(stack[0], vectors=False)[0][0]
            steps.append(1 / max(-least, 1 / limit))

        stacks = [d[span].reshape(shape) for span, shape in self._stacks for d in directions]
        self._team.map(shorten, stacks, flops=self._flops)
        return float(min(steps))


def rough_eigen(stack: Floats) -> tuple[Reals, Reals]:
    """Eigenvalues and eigenvectors, in single precision where that is faster."""
    if stack.shape[1] <= LARGEST_STACKED:
        return np.linalg.eigh(stack)
    values, vectors = eigen(stack[0].astype(np.float32), vectors=True)
    return values[None], vectors[None]


def symmetric(stack: Floats) -> Floats:
    return (stack + stack.mT) / 2
