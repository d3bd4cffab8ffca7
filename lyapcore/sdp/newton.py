"""The Newton equations of an interior-point method, in Nesterov-Todd coordinates.

A matrix R for each block takes X to inv(R) X inv(R') and S to R' S R, which at the present iterate
are the same diagonal matrix. Steps are kept in those coordinates, where they are well conditioned.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from lyapcore.algebra.polynomials import Floats
from lyapcore.sdp.cone import Cone, symmetric
from lyapcore.sdp.problem import SDP
from lyapcore.sdp.saddle import Saddle
from lyapcore.sdp.threads import Team

MOST_REFINEMENTS = 12
ROWS_FOR_SINGLE = 1500
"""From this many coupled rows on, the early factorisations are in single precision."""
ROWS_PER_REFINEMENT = 250
"""Single precision saves the time of about one refinement for every so many rows."""


class Newton:
    """Solves the equations accurately, however inexact the factors of the Schur matrix."""

    def __init__(self, sdp: SDP, cone: Cone, team: Team) -> None:
        self._cone, self._saddle = cone, Saddle(sdp, team)
        self._A = csr_array(hstack([sdp.blocks[b] for b in cone.order], format="csr"))
        self._At, self._F, self._Ft = self._A.T, sdp.free, sdp.free.T
        self._refinements = self._earlier_refinements = 0
        self.R = cone.identity
        self.single = self._saddle.largest >= ROWS_FOR_SINGLE

    def unscale(self, X: Floats) -> Floats:
        return self._cone.map(lambda R, X: R @ X @ R.mT, self.R, X)

    def adjoint(self, y: Floats) -> Floats:
        """A' y, scaled as S is."""
        return self._cone.map(lambda R, T: symmetric(R.mT @ T @ R), self.R, self._At @ y)

    def left_sides(self, y: Floats, u: Floats, X: Floats) -> Floats:
        """A X + F u and F' y, end to end."""
        return np.concatenate([self._A @ self.unscale(X) + self._F @ u, self._Ft @ y])

    def factor(self) -> None:
        """Prepare to solve at the present R."""
        W = self._cone.split(self._cone.map(lambda R: R @ R.mT, self.R))
        if self.single and not self._saddle.factor(W, single=True):
            self.single = False
        if not self.single and not self._saddle.factor(W, single=False):
            raise np.linalg.LinAlgError("The Schur matrix is not positive definite.")
        self._refinements = 0

    def review_precision(self) -> None:
        """Give up single precision before it costs more refinements than it saves."""
        growth = np.clip(self._refinements / max(self._earlier_refinements, 1), 1, 3)
        self._earlier_refinements = self._refinements
        if growth * self._refinements > self._saddle.largest / ROWS_PER_REFINEMENT:
            self.single = False

    def solve(self, sides: Floats, accuracy: float) -> tuple[Floats, Floats, Floats]:
        """The (y, u, X) with these left sides and X = A' y: the least X that has them.

        This is the method of generalised conjugate residuals, preconditioned by the factors. The
        residual is that of the very X returned, so the primal equations can hold to rounding.
        """
        rows, free = self._F.shape
        total, residual = np.zeros(rows + free + len(self.R)), sides.copy()
        known: list[tuple[Floats, Floats]] = []
        size, slow = np.linalg.norm(residual), 0
        while size > accuracy and len(known) < MOST_REFINEMENTS and slow < 3:
            y, u = self._saddle.solve(residual[:rows], residual[rows:])
            X = self.adjoint(y)
            vector, image = np.concatenate([y, u, X]), self.left_sides(y, u, X)
            for known_vector, known_image in known:
                overlap = known_image @ image / (known_image @ known_image)
                vector -= overlap * known_vector
                image -= overlap * known_image
            if not 0 < image @ image < np.inf:
                break
            known.append((vector, image))
            weight = image @ residual / (image @ image)
            total += weight * vector
            residual -= weight * image
            previous, size = size, np.linalg.norm(residual)
            slow = slow + 1 if size > 0.9 * previous else 0
        self._refinements += max(len(known) - 1, 0)
        if size > 10 * accuracy:
            self._refinements += rows  # A failure outweighs all that single precision saves.
        return total[:rows], total[rows : rows + free], total[rows + free :]
