"""The block semidefinite program, and what a solver says about it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from math import isqrt

import numpy as np
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Floats
from lyapcore.errors import InputError


@dataclass(frozen=True, repr=False)
class SDP:
    """Minimise cost . u over free u and positive semidefinite X_1, X_2, ... such that

        sum over b of blocks[b] @ X_b.ravel() + free @ u = rhs.

    A block of order n has n * n columns, and entries only in those of the upper triangle.

    >>> import numpy as np
    >>> from scipy.sparse import csr_array
    >>> from lyapcore.sdp import SDP
    >>> one = csr_array([[1.0]])
    >>> sdp = SDP((one,), -one, np.array([-2.0]), np.ones(1))  # the least u with X - u = -2
    >>> sdp.residual((np.array([[1.0]]),), np.array([3.0]))  # at X = 1 and u = 3
    array([0.])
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

    def __repr__(self) -> str:
        return f"<SDP with {self.rows} rows, {len(self.cost)} free variables, blocks {self.sizes}>"


def check_data(sdp: SDP) -> None:
    """Raise InputError unless the SDP's arrays fit together and hold finite numbers."""
    names = ["free", *(f"blocks[{b}]" for b in range(len(sdp.blocks)))]
    widths = [len(sdp.cost), *(n * n for n in sdp.sizes)]
    for name, matrix, width in zip(names, (sdp.free, *sdp.blocks), widths):
        if matrix.shape != (sdp.rows, width):
            raise InputError(
                f"The SDP's {name} has shape {matrix.shape}, not {(sdp.rows, width)}. Give it a "
                "row for each equality, and a column for each free variable or Gram entry."
            )
    for b, (block, n) in enumerate(zip(sdp.blocks, sdp.sizes)):
        if block.nnz and np.greater(*np.divmod(block.indices, n)).any():
            raise InputError(
                f"The SDP's blocks[{b}] has entries below the diagonal. Move them above it."
            )
    arrays = [sdp.rhs, sdp.cost, sdp.free.data, *(block.data for block in sdp.blocks)]
    for name, values in zip(["rhs", "cost", *names], arrays):
        if len(bad := values[~np.isfinite(values)]):
            raise InputError(f"The SDP's {name} holds {bad[0]}. Rescale so that it is finite.")


class Outcome(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    STOPPED = "stopped"


@dataclass(frozen=True, repr=False)
class Solution:
    """A point of the SDP and of its dual; after a stall the best, after a stop the latest.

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

    def __repr__(self) -> str:
        return f"<{self.outcome} solution, objective {self.objective:.9g}, gap {self.gap:.0e}>"


Monitor = Callable[[Solution], bool | None]
"""Sees each iterate, marked STOPPED. It ends the solve at that iterate by returning True."""
