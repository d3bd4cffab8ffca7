"""A primal-dual interior-point method on the homogeneous self-dual embedding

    A X + F u = b tau,    F' y = c tau,    A' y + S = 0,    b.y - c.u = kappa,

with X, S, tau and kappa in their cones. It follows the central path X S = tau kappa = mu to
mu = 0, by Mehrotra's predictor and corrector and then Gondzio's centrality correctors. If tau stays
positive, dividing by it gives a solution; if kappa does, the iterate shows that there is none.
"""

from __future__ import annotations

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.sdp.cone import Cone, rough_eigen, symmetric
from lyapcore.sdp.lapack import Reals
from lyapcore.sdp.newton import Newton
from lyapcore.sdp.problem import SDP
from lyapcore.sdp.quality import Point
from lyapcore.sdp.threads import Team

FRACTION = 0.95
"""A step goes this far towards the boundary of the cones."""
SPREAD = 3.0
"""Correctors aim to bring the eigenvalues of X S within this factor of mu."""
ROWS_PER_CORRECTOR = 1500
MOST_CORRECTORS = 8
"""A corrector reuses the factorisation, so the dearer that is, the more of them pay."""
MOST_CENTRING, LEAST_CENTRING = 0.2, 1e-3
"""The share of mu that a step aims for, if the predictor gets nowhere, and if it arrives."""
LONGER, FURTHER = 1.2, 0.1
"""A corrector aims for a step that is so many times as long, and then so much further."""
TIMID, WORTH_ANOTHER = 0.4, 1.01
"""The weight of a corrector that failed at full weight; and the gain in length that earns more."""
TOO_SHORT, GAINED, KEPT = 0.1, 0.2, 0.8
"""A step shorter than this is compared with a plain one, which removes and keeps so much of mu."""


class Unknowns:
    """Values of all the unknowns, or changes to them, as named parts of one vector."""

    def __init__(self, vector: Floats, rows: int, free: int) -> None:
        self.vector = vector
        self.tau, self.kappa = vector[:2]
        self.y, self.u = vector[2 : 2 + rows], vector[2 + rows : 2 + rows + free]
        self.X, self.S = vector[2 + rows + free :].reshape(2, -1)

    @classmethod
    def of(cls, tau: float, kappa: float, y: Floats, u: Floats, X: Floats, S: Floats) -> Unknowns:
        return cls(np.concatenate([[tau, kappa], y, u, X, S]), len(y), len(u))

    def plus(self, length: float, step: Unknowns) -> Unknowns:
        return Unknowns(self.vector + length * step.vector, len(self.y), len(self.u))


class InteriorPoint:
    """The iterate z, on an SDP with independent rows and independent free columns."""

    def __init__(self, sdp: SDP, team: Team) -> None:
        self._sdp, self._cone = sdp, Cone(sdp.sizes, team)
        self._newton = Newton(sdp, self._cone, team)
        self._correctors = min(1 + sdp.rows // ROWS_PER_CORRECTOR, MOST_CORRECTORS)
        unit = self._cone.identity
        self.z = Unknowns.of(1, 1, np.zeros(sdp.rows), np.zeros(len(sdp.cost)), unit, unit)
        self.iterations = 0

    @property
    def mu(self) -> float:
        return float(self.z.X @ self.z.S + self.z.tau * self.z.kappa) / (self._cone.degree + 1)

    @property
    def state(self) -> Floats:
        """All that is needed to go on from here."""
        counters = [self.iterations, self._newton.single]
        return np.concatenate([counters, self._newton.R, self.z.vector])

    @state.setter
    def state(self, state: Floats) -> None:
        self.iterations, self._newton.single = int(state[0]), bool(state[1])
        self._newton.R, vector = np.split(state[2:], [len(self._newton.R)])
        self.z = Unknowns(vector, *self._sdp.free.shape)

    def point(self, z: Unknowns) -> Point:
        """The point of the SDP and its dual that z stands for."""
        grams = self._cone.split(self._newton.unscale(z.X) / z.tau)
        return Point(tuple(map(symmetric, grams)), z.u / z.tau, z.y / z.tau)

    def advance(self, *, project: bool) -> Point:
        """Take a step, or raise LinAlgError. The point returned may be projected; z never is."""
        self._newton.factor()
        here = Linearisation(self._sdp, self._cone, self._newton, self.z)
        step, length = self._choose_step(here)
        self._newton.review_precision()
        z = self.z.plus(length, step)
        if not (length > 1e-4 and np.isfinite(z.vector).all()):
            raise np.linalg.LinAlgError("There is no room for a step.")
        point = self.point(here.project(z) if project else z)
        self._rescale(z)
        self.iterations += 1
        return point

    def _choose_step(self, here: Linearisation) -> tuple[Unknowns, float]:
        z, mu, cone = self.z, self.mu, self._cone
        XS, tau_kappa = z.X * z.S, z.tau * z.kappa
        affine = here.direction(1, -XS, -tau_kappa)
        sigma = max(MOST_CENTRING * (1 - here.reach(affine, 1)) ** 2, LEAST_CENTRING)
        curvature, tau_curvature = self._products(affine)
        step = here.direction(
            1 - sigma,
            sigma * mu * cone.identity - XS - curvature,
            sigma * mu - tau_kappa - tau_curvature,
        )
        reach = here.reach(step, 1 / FRACTION)
        for _ in range(self._correctors):
            if reach > 1:
                break
            aim = min(LONGER * reach + FURTHER, 1)
            correction = self._centring(here, z.plus(aim, step), mu * (1 - aim * (1 - sigma)))
            before = reach
            for weight in (1 / aim, TIMID / aim):
                trial = step.plus(weight, correction)
                if (longer := here.reach(trial, 1 / FRACTION)) > reach:
                    step, reach = trial, longer
                    break
            if reach < WORTH_ANOTHER * before:
                break
        if reach < TOO_SHORT:  # Far from the path, the second-order term can mislead.
            target = KEPT * mu
            cautious = here.direction(GAINED, target * cone.identity - XS, target - tau_kappa)
            if (longer := here.reach(cautious, 1)) > reach:
                step, reach = cautious, longer
        return step, FRACTION * reach

    def _centring(self, here: Linearisation, trial: Unknowns, mu: float) -> Unknowns:
        """The direction that pulls the outlying products of a trial point towards mu."""

        def pull(ratios: Reals) -> Floats:
            return np.maximum(ratios.clip(1 / SPREAD, SPREAD) - ratios, -SPREAD)

        def pull_eigenvalues(product: Floats) -> Floats:
            ratios, vectors = rough_eigen(product / mu)
            return symmetric((vectors * pull(ratios)[:, None, :]) @ vectors.mT)

        XS, tau_kappa = self._products(trial)
        change = mu * self._cone.map(pull_eigenvalues, XS)
        return here.direction(0, change, mu * float(pull(np.array(tau_kappa / mu))))

    def _products(self, z: Unknowns) -> tuple[Floats, float]:
        return self._cone.map(lambda X, S: symmetric(X @ S), z.X, z.S), z.tau * z.kappa

    def _rescale(self, z: Unknowns) -> None:
        """Move to z, in the coordinates in which its X and S are equal and diagonal."""

        def rescale(R: Floats, X: Floats, S: Floats, result: Floats) -> Floats:
            L = np.linalg.cholesky(X)
            squares, V = np.linalg.eigh(L.mT @ S @ L)
            if not squares.min() > 0:
                raise np.linalg.LinAlgError("The step has left the cone.")
            np.einsum("kii->ki", result)[:] = np.sqrt(squares)
            return R @ (L @ V) / squares[:, None, :] ** 0.25

        scaled = np.zeros_like(z.X)
        self._newton.R = self._cone.map(rescale, self._newton.R, z.X, z.S, scaled)
        self.z = Unknowns.of(z.tau, z.kappa, z.y, z.u, scaled, scaled)


class Linearisation:
    """The Newton directions at an iterate z, whose X and S are equal and diagonal."""

    def __init__(self, sdp: SDP, cone: Cone, newton: Newton, z: Unknowns) -> None:
        self._cone, self._newton, self._z = cone, newton, z
        self._means = cone.outer(np.add, z.X / 2)
        self._scales = cone.outer(np.multiply, np.sqrt(z.X))
        self._data = np.concatenate([sdp.rhs, sdp.cost])
        Y = newton.adjoint(z.y)
        self._residual = self._shortfall(z)
        self._slack_residual = -Y - z.S
        self._gap_residual = z.kappa + sdp.cost @ z.u - sdp.rhs @ z.y
        self._accuracy = max(1e-2 * float(np.linalg.norm(self._residual)), 1e-15 * z.tau)
        # The direction in which tau changes. Seeking it near z avoids a ruinous cancellation.
        guess = Unknowns.of(z.tau, -z.kappa, z.y, z.u, Y, -Y)
        self._along_tau = self._complete(guess, self._shortfall(guess), self._accuracy)

    def direction(self, share: float, XS: Floats, tau_kappa: float) -> Unknowns:
        """The step that removes a share of the residuals, and changes the products by so much."""
        z, S = self._z, share * self._slack_residual
        step = Unknowns.of(0, tau_kappa / z.tau, 0 * z.y, 0 * z.u, XS / self._means - S, S)
        step = self._complete(step, share * self._residual + self._shortfall(step), self._accuracy)
        # The embedding is skew-symmetric, so its last equation can be put in terms of size mu.
        wanted = XS[self._cone.diagonal].sum() + tau_kappa + share * (z.X @ z.S + z.tau * z.kappa)
        missing = wanted - self._pairing(step)
        return step.plus(missing / self._pairing(self._along_tau), self._along_tau)

    def reach(self, step: Unknowns, limit: float) -> float:
        """The longest step up to `limit` that stays in the cones."""
        limit = 1 / max(1 / limit, -step.tau / self._z.tau, -step.kappa / self._z.kappa)
        return self._cone.reach([step.X / self._scales, step.S / self._scales], limit)

    def project(self, z: Unknowns) -> Unknowns:
        """The nearest point to z that meets the primal equations, if its X is definite; else z."""
        moved = z
        # A rough projection is enough to show most failures, and costs no refinement.
        for share in (1e-2, 0):
            shortfall = self._shortfall(moved)
            shortfall[len(z.y) :] = 0
            accuracy = max(share * float(np.linalg.norm(shortfall)), 1e-13 * z.tau)
            _, u, X = self._newton.solve(shortfall, accuracy)
            moved = Unknowns.of(z.tau, z.kappa, z.y, moved.u + u, moved.X + X, z.S)
            if self._cone.reach([moved.X / self._scales - self._cone.identity], 1.001) <= 1:
                return z
        return moved

    def _shortfall(self, z: Unknowns) -> Floats:
        return z.tau * self._data - self._newton.left_sides(z.y, z.u, z.X)

    def _complete(self, step: Unknowns, sides: Floats, accuracy: float) -> Unknowns:
        y, u, X = self._newton.solve(sides, accuracy)
        return step.plus(1, Unknowns.of(0, 0, y, u, X, -X))

    def _pairing(self, step: Unknowns) -> float:
        """The product of a step with the residuals of the embedding."""
        linear = np.concatenate([step.y, -step.u]) @ self._residual
        return linear + step.tau * self._gap_residual - step.X @ self._slack_residual
