"""The saddle-point matrix [M F; F' 0], with M the Schur matrix and F the free columns.

Rows that share no Gram matrix are not coupled in M, so each group of rows is factored alone. What
remains is the small matrix F' inv(M) F.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.cholesky import LEAST_HEIGHT, Triangle
from lyapcore.sdp.problem import SDP
from lyapcore.sdp.schur import Share, add_schur
from lyapcore.sdp.sparse import components, staircase
from lyapcore.sdp.threads import Team

SINGLE_SHIFTS = (1e-6, 1e-5)
DOUBLE_SHIFTS = (1e-15, 1e-14, 1e-13, 1e-11, 1e-9, 1e-6)
"""Near a degenerate optimum, rounding makes M indefinite. Its diagonal is then raised by the first
of these fractions that works, and iterative refinement makes up the difference."""


def row_groups(sdp: SDP) -> list[Indices]:
    """The groups of rows that share no block."""
    return components(csr_array(_counts(sdp).T))


def _counts(sdp: SDP) -> Indices:
    """The number of entries in each block and row."""
    return np.reshape([np.diff(block.indptr) for block in sdp.blocks], (len(sdp.blocks), sdp.rows))


class Group:
    """Rows, the blocks and free columns that they touch, and their part of the matrix."""

    def __init__(self, sdp: SDP, rows: Indices) -> None:
        counts = _counts(sdp)
        rows = rows[np.argsort(-counts.sum(axis=0)[rows], kind="stable")]
        order, self.columns, stairs = staircase(sdp.free[rows])
        # Within a panel the order is free, and the Schur kernel wants neighbours of equal length.
        self.rows = rows = rows[order[np.lexsort((order, np.arange(len(rows)) // LEAST_HEIGHT))]]
        self.blocks = np.flatnonzero(counts[:, rows].any(axis=1)).tolist()
        self.shares = [Share.of(sdp.blocks[b][rows]) for b in self.blocks]
        self.matrix = Triangle(len(rows), stairs - stairs % LEAST_HEIGHT)
        free = sdp.free[rows][:, self.columns].tocoo()
        self._free = self.matrix.offsets[free.row] + len(rows) + free.col, free.data
        self._least_shift = 0.0

    def factor(self, W: Sequence[Floats], team: Team, single: bool) -> bool:
        matrix, (places, values) = self.matrix, self._free
        scalings = [W[b] for b in self.blocks]
        for shift in SINGLE_SHIFTS if single else DOUBLE_SHIFTS:
            if shift < self._least_shift:
                continue
            matrix.clear(single=single)
            add_schur(matrix, self.shares, scalings, team)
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
        team, flops = self._team, sum(len(group.rows) ** 3 / 3 for group in self._groups)
        if not all(team.map(lambda g: g.factor(W, team, single), self._groups, flops=flops)):
            return False
        H = self._coupling
        for shift in SINGLE_SHIFTS if single else DOUBLE_SHIFTS:
            H.clear()
            for group in self._groups:
                H.add_border(group.matrix, group.columns, team)
            H.data[H.diagonal] *= 1 + shift
            if H.factor(team):
                return True
        return False

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        y, u = np.empty(len(top)), -bottom

        def forward(group: Group) -> Floats:
            part = np.append(top[group.rows], np.zeros(len(group.columns)))
            group.matrix.forward(part)
            return part

        def backward(group: Group) -> None:
            part = parts[group]
            part[len(group.rows) :] = u[group.columns]
            group.matrix.backward(part)
            y[group.rows] = part[: len(group.rows)]

        # Memory sets the pace here: reading an entry takes as long as some 20 operations.
        flops = 20 * sum(len(group.matrix.data) for group in self._groups)
        parts = dict(zip(self._groups, self._team.map(forward, self._groups, flops=flops)))
        for group, part in parts.items():
            u[group.columns] -= part[len(group.rows) :]
        self._coupling.forward(u)
        self._coupling.backward(u)
        self._team.map(backward, self._groups, flops=flops)
        return y, u
