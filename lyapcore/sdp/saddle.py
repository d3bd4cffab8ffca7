"""The saddle-point matrix [M F; F' 0], with M the Schur matrix and F the free columns.

Rows that share no Gram matrix are not coupled in M, so each group of rows is factored alone. What
remains is the small matrix F' inv(M) F.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.cholesky import Triangle
from lyapcore.sdp.problem import SDP
from lyapcore.sdp.schur import add_schur, list_entries
from lyapcore.sdp.sparse import components
from lyapcore.sdp.threads import Team

SINGLE_SHIFTS = (1e-6, 1e-5)
DOUBLE_SHIFTS = (1e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-6)
"""Near a degenerate optimum, rounding makes M indefinite. Its diagonal is then raised by the first
of these fractions that works, and iterative refinement makes up the difference."""


def row_groups(sdp: SDP) -> list[Indices]:
    """The groups of rows that share no block. In each, the rows with most entries come first."""
    counts = np.array([np.diff(block.indptr) for block in sdp.blocks]).reshape(
        len(sdp.blocks), sdp.rows
    )
    totals = counts.sum(axis=0)
    return [
        rows[np.argsort(-totals[rows], kind="stable")] for rows in components(csr_array(counts.T))
    ]


class Group:
    """Rows, the blocks and free columns that they touch, and their part of the matrix."""

    def __init__(self, sdp: SDP, rows: Indices) -> None:
        self.rows = rows
        self.blocks = [b for b, block in enumerate(sdp.blocks) if np.diff(block.indptr)[rows].any()]
        self.entries = [list_entries(sdp.blocks[b][rows]) for b in self.blocks]
        free = sdp.free[rows].tocoo()
        self.columns, local = np.unique(free.col.astype(np.intp), return_inverse=True)
        self.matrix = Triangle(len(rows), len(self.columns))
        self._free = self.matrix.offsets[free.row] + len(rows) + local, free.data
        self._least_shift = 0.0

    def factor(self, W: Sequence[Floats], team: Team, single: bool) -> bool:
        matrix, (places, values) = self.matrix, self._free
        scalings = [W[b] for b in self.blocks]
        for shift in SINGLE_SHIFTS if single else DOUBLE_SHIFTS:
            if shift < self._least_shift:
                continue
            matrix.clear(single=single)
            add_schur(matrix, self.entries, scalings, team)
            matrix.data[places] = values
            matrix.data[matrix.diagonal[: len(self.rows)]] *= 1 + shift
            if matrix.factor(team):
                self._least_shift = 0.0 if single else shift
                return True
        return False


class Saddle:
    """Approximate solutions of M y + F u = top, F' y = bottom."""

    def __init__(self, sdp: SDP, team: Team) -> None:
        self._groups = [Group(sdp, rows) for rows in row_groups(sdp)]
        self._coupling = Triangle(len(sdp.cost))
        self._team = team
        self.largest = max(len(group.rows) for group in self._groups)

    def factor(self, W: Sequence[Floats], *, single: bool) -> bool:
        """Factor the matrix for these scalings of the blocks, and say whether that worked."""
        if not all(group.factor(W, self._team, single) for group in self._groups):
            return False
        H = self._coupling
        for shift in SINGLE_SHIFTS if single else DOUBLE_SHIFTS:
            H.clear()
            for group in self._groups:
                H.add_border(group.matrix, group.columns)
            H.data[H.diagonal] *= 1 + shift
            if H.factor(self._team):
                return True
        return False

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        y, u = np.empty(len(top)), -bottom
        parts = [np.append(top[g.rows], np.zeros(len(g.columns))) for g in self._groups]
        for group, part in zip(self._groups, parts):
            group.matrix.forward(part)
            u[group.columns] -= part[len(group.rows) :]
        self._coupling.forward(u)
        self._coupling.backward(u)
        for group, part in zip(self._groups, parts):
            part[len(group.rows) :] = u[group.columns]
            group.matrix.backward(part)
            y[group.rows] = part[: len(group.rows)]
        return y, u
