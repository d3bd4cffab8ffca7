"""Factors of the saddle-point matrix [M F; F' 0], with M the Schur matrix and F the free columns."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from lyapcore.sdp.problem import SDP, Floats
from lyapcore.sdp.schur import BlockRows
from lyapcore.sdp.threads import Team


class Saddle:
    def __init__(self, sdp: SDP, team: Team) -> None:
        self.team = team
        self.blocks = [BlockRows(b, n) for b, n in zip(sdp.blocks, sdp.sizes)]
        self.F = sdp.free.toarray()
        self.m = sdp.rows

    def factor(self, W: list[Floats]) -> None:
        m = self.m
        M = np.zeros((m, m))

        def fill(part: int) -> None:
            for block, w in zip(self.blocks, W):
                if len(block.rows):
                    block.add_to(M.ravel(), np.arange(m) * m, w, part, self.team.size)

        self.team.map(fill, range(self.team.size), flops=sum(b.flops for b in self.blocks))
        d = M.diagonal().copy()
        for shift in 10.0 ** np.arange(-15, 0):
            np.fill_diagonal(M, d * (1 + shift))
            self.U, info = dpotrf(M.T)
            if not info:
                break
        self.G = solve_triangular(self.U, self.F, trans="T", check_finite=False)
        self.T = np.linalg.qr(self.G, mode="r")

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        z = solve_triangular(self.U, top, trans="T", check_finite=False)
        u = solve_triangular(self.T, z @ self.G - bottom, trans="T", check_finite=False)
        u = solve_triangular(self.T, u, check_finite=False)
        return solve_triangular(self.U, z - self.G @ u, check_finite=False), u
