"""The block semidefinite program, and what a solver says about it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from math import isqrt

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class SDP:
    """Minimise cost . u over free u and positive semidefinite X_1, X_2, ... such that

        sum over b of blocks[b] @ X_b.ravel() + free @ u = rhs.

    A block of order n has n * n columns, and entries only in those of the upper triangle.
    """

    blocks: tuple[csr_array, ...]
    free: csr_array
    rhs: Floats
    cost: Floats

    @property
    def rows(self) -> int:
        return len(self.rhs)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(isqrt(block.shape[1]) for block in self.blocks)

    def residual(self, grams: tuple[Floats, ...], free: Floats) -> Floats:
        """By how much each equality fails."""
        residual = self.rhs - self.free @ free
        for block, gram in zip(self.blocks, grams):
            residual -= block @ gram.ravel()
        return residual


class Outcome(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    STOPPED = "stopped"


@dataclass(frozen=True)
class Solution:
    """A point of the SDP and of its dual; after a stall or a stop, the best that was reached.

    The dual maximises rhs . y with free' y = cost and each -(blocks[b]' y) positive semidefinite.
    The infeasibilities and the gap are relative.
    """

    outcome: Outcome
    grams: tuple[Floats, ...]
    free: Floats
    dual: Floats
    objective: float
    dual_objective: float
    infeasibility: float
    dual_infeasibility: float
    gap: float
    iterations: int


Monitor = Callable[[Solution], bool | None]
"""Sees each iterate, marked STOPPED. It ends the solve at that iterate by returning True."""
