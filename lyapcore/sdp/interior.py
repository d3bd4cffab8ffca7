"""A primal-dual interior-point method on the homogeneous self-dual embedding."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from lyapcore.sdp.cone import Cone, symmetric
from lyapcore.sdp.newton import Saddle
from lyapcore.sdp.problem import SDP, Floats
from lyapcore.sdp.quality import Point
from lyapcore.sdp.threads import Team


class Direction(NamedTuple):
    X: Floats
    S: Floats
    y: Floats
    u: Floats
    tau: float
    kappa: float


class InteriorPoint:
    def __init__(self, sdp: SDP, team: Team) -> None:
        self.sdp, self.cone, self.saddle = sdp, Cone(sdp.sizes, team), Saddle(sdp, team)
        self.A = csr_array(hstack(sdp.blocks, format="csr"))
        self.At, self.Ft = self.A.T, sdp.free.T
        self.R, self.lam = self.cone.identity.copy(), np.ones(self.cone.degree)
        self.y, self.u = np.zeros(sdp.rows), np.zeros(len(sdp.cost))
        self.tau = self.kappa = 1.0

    @property
    def mu(self) -> float:
        return float(self.lam @ self.lam + self.tau * self.kappa) / (self.cone.degree + 1)

    def diag(self, v):
        out = np.zeros_like(self.R)
        out[self.cone.diagonal] = v
        return out

    def unscale(self, X):
        return self.cone.map(lambda R, X: R @ X @ R.T, self.R, X)

    def adjoint(self, y):
        return self.cone.map(lambda R, T: symmetric(R.T @ T @ R), self.R, self.At @ y)

    def point(self) -> Point:
        X = self.unscale(self.diag(self.lam)) / self.tau
        return Point(
            tuple(map(symmetric, self.cone.split(X))), self.u / self.tau, self.y / self.tau
        )

    def image(self, X, y, u, tau, kappa):
        s = self.sdp
        return np.concatenate(
            [
                self.A @ self.unscale(X) + s.free @ u - s.rhs * tau,
                self.Ft @ y - s.cost * tau,
                [s.rhs @ y - s.cost @ u - kappa],
            ]
        )

    def direction(self, eta, target, target_tau):
        s, m = self.sdp, self.sdp.rows
        X = target / self.mean - eta * self.rd
        kappa = target_tau / self.tau
        r = eta * self.r - self.image(X, 0 * self.y, 0 * self.u, 0, kappa)
        goal = max(1e-3 * np.linalg.norm(self.r), 1e-15 * self.tau)
        z = np.zeros(len(X) + len(r))
        basis = []
        for _ in range(12):
            y, u = self.saddle.solve(r[:m], r[m:-1])
            tau = (r[-1] - s.rhs @ y + s.cost @ u) / self.pivot
            y, u = y + tau * self.y1, u + tau * self.u1
            dX = self.adjoint(y)
            v = np.concatenate([dX, y, u, [tau]])
            w = self.image(dX, y, u, tau, -self.kappa / self.tau * tau)
            for v0, w0 in basis:
                c = w0 @ w
                v -= c * v0
                w -= c * w0
            norm = np.linalg.norm(w)
            if not norm > 0:
                break
            v, w = v / norm, w / norm
            basis.append((v, w))
            c = w @ r
            z += c * v
            r = r - c * w
            if np.linalg.norm(r) < goal:
                break
        dX, y, u, tau = np.split(z, np.cumsum([len(X), m, len(self.u)]))
        return Direction(
            X + dX, eta * self.rd - dX, y, u, tau[0], kappa - self.kappa / self.tau * tau[0]
        )

    def reach(self, d, limit):
        for v, dv in (self.tau, d.tau), (self.kappa, d.kappa):
            if dv < 0:
                limit = min(limit, -v / dv)
        return self.cone.reach(d.S / self.geo, self.cone.reach(d.X / self.geo, limit))

    def step(self) -> float:
        cone, s = self.cone, self.sdp
        self.saddle.factor(cone.split(cone.map(lambda R: R @ R.T, self.R)))
        self.y1, self.u1 = self.saddle.solve(s.rhs, s.cost)
        self.pivot = abs(s.rhs @ self.y1 - s.cost @ self.u1) + self.kappa / self.tau
        L = self.diag(self.lam)
        self.mean, self.geo = (
            cone.outer(np.add, self.lam / 2),
            cone.outer(np.multiply, np.sqrt(self.lam)),
        )
        self.rd = -L - self.adjoint(self.y)
        self.r = -self.image(L, self.y, self.u, self.tau, self.kappa)
        a = self.direction(1, -L * L, -self.tau * self.kappa)
        sigma = (1 - self.reach(a, 1)) ** 2
        sigma = max(sigma, 1e-3)
        d = self.direction(
            1 - sigma,
            self.diag(sigma * self.mu - self.lam**2)
            - cone.map(lambda X, S: symmetric(X @ S), a.X, a.S),
            sigma * self.mu - self.tau * self.kappa - a.tau * a.kappa,
        )
        alpha = 0.9 * self.reach(d, 1 / 0.9)
        lam = np.zeros_like(L)

        def rescale(R, X, S, out):
            C = np.linalg.cholesky(X)
            squares, V = np.linalg.eigh(C.T @ S @ C)
            np.fill_diagonal(out, np.sqrt(squares))
            return R @ (C @ V) / squares**0.25

        self.R = cone.map(rescale, self.R, L + alpha * d.X, L + alpha * d.S, lam)
        self.lam = lam[cone.diagonal]
        self.y, self.u = self.y + alpha * d.y, self.u + alpha * d.u
        self.tau += alpha * d.tau
        self.kappa += alpha * d.kappa
        return alpha
