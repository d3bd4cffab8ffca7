"""Krawczyk's test that some legs of trajectory, end to end, close up."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from flint import arb, arb_mat

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.budget import STEP, limit, spend
from lyapcore.checker.periodic.space import Space, State, demand, middle, widened

MOST_UNKNOWNS = 1500
NOT_ISOLATED = (
    "Krawczyk's test fails, so there may be no orbit here, or one that is not isolated, as in a "
    "family or at a bifurcation, or one too sensitive to rounding errors"
)


class Leg(Protocol):
    """A map of z, near one `node`."""

    @property
    def node(self) -> State: ...

    def end(self) -> State:
        """The image of the node."""

    def jacobian(self, radius: arb) -> arb_mat:
        """The derivative, at every state whose entries are within that distance of the node's."""


class Step:
    """One iteration of a map; or z -> z + f(z), whose fixed points are a flow's equilibria."""

    def __init__(self, space: Space, node: State) -> None:
        self.space, self.node, self.kept = space, node, int(not space.system.discrete)

    def end(self) -> State:
        return [side + self.kept * z for side, z in zip(self.space.sides(self.node), self.node)]

    def jacobian(self, radius: arb) -> arb_mat:
        return self.space.jacobian(widened(self.node, radius)) + self.kept * identity(self.space.n)


def identity(n: int) -> arb_mat:
    return arb_mat(n, n, [int(i == j) for i in range(n) for j in range(n)])


class Shooting:
    """Equations for the nodes z_i, and for one number a_j for each face h_j:

        leg_i(z_i) = z_(i+1),    leg_last(z_last) = z_0 + V a,    h(z_0) = 0,

    up to whole turns of the angles. The columns of V point across the faces.
    """

    def __init__(self, space: Space, legs: Sequence[Leg], faces: Sequence[Polynomial]) -> None:
        self.space, self.legs, self.faces = space, legs, faces
        n, m, r = space.n, len(legs), len(faces)
        limit(size := m * n + r, MOST_UNKNOWNS, "unknowns in an orbit")
        spend(size**2 * (STEP + size + 100 * n), 200 * size**2)
        normals = middle(space.gradients(faces, legs[0].node))
        demand(abs(normals).max(axis=1, initial=0).all(), "a face has no direction across it")
        across = normals / abs(normals).max(axis=1, keepdims=True, initial=0)
        self.V = arb_mat(r, n, across.ravel().tolist()).transpose()

        self.residuals = []
        at_rest = isinstance(legs[0], Step) and not space.system.discrete
        angles = [wraps and not at_rest for wraps in space.box.wraps]
        for leg, following in zip(legs, [*legs[1:], legs[0]]):
            gaps = [a - b for a, b in zip(leg.end(), following.node)]
            demand(all(abs(gap) < 2**50 for gap in gaps), "its legs do not meet")
            turns = [round(float(gap)) * angle for gap, angle in zip(gaps, angles)]
            self.residuals.append([gap - whole for gap, whole in zip(gaps, turns)])
        self.residuals.append(space.values(faces, legs[0].node))
        self._groups = [slice(i * n, i * n + len(part)) for i, part in enumerate(self.residuals)]

    @property
    def is_exact(self) -> bool:
        return all(c.is_zero() for part in self.residuals for c in part)

    def blocks(self, radius: arb) -> list[list[tuple[int, arb_mat]]]:
        """The derivative. For each group of unknowns, the groups of equations that it enters."""
        m, minus = len(self.legs), -identity(self.space.n)
        columns = [
            [(i, leg.jacobian(radius)), ((i - 1) % m, minus)] for i, leg in enumerate(self.legs)
        ]
        if self.faces:
            normals = self.space.gradients(self.faces, widened(self.legs[0].node, radius))
            columns[0].append((m, normals))
            columns.append([(m - 1, -self.V)])
        return columns

    def inverse(self) -> list[arb_mat]:
        """Y, nearly the derivative's inverse, in groups of columns. No proof depends on it."""
        size = self._groups[-1].stop
        J = np.zeros((size, size))
        for unknowns, column in zip(self._groups, self.blocks(arb(0))):
            for i, block in column:
                J[self._groups[i], unknowns] += middle(block)
        demand(np.isfinite(J).all() and np.linalg.slogdet(J)[0], NOT_ISOLATED)
        Y = np.linalg.inv(J)
        return [arb_mat(size, g.stop - g.start, Y[:, g].ravel().tolist()) for g in self._groups]

    def correction(self, Y: list[arb_mat]) -> list[arb]:
        """Y times the residual: what Newton's method would subtract."""
        parts = [y * arb_mat(len(r), 1, r) for y, r in zip(Y, self.residuals) if r]
        return sum(parts[1:], parts[0]).entries()

    def radius(self) -> arb:
        """Proves that the legs close up, on the faces, from nodes within this distance."""
        if self.is_exact:
            return arb(0)
        Y = self.inverse()
        correction = self.correction(Y)
        demand(all(c.is_finite() for c in correction), NOT_ISOLATED)
        radius = 2 * max(c.abs_upper() for c in correction)
        norms = [arb(0)] * len(correction)  # Of the rows of Y J - I.
        for unknowns, column in zip(self._groups, self.blocks(radius)):
            products = [Y[i] * block for i, block in column]
            error = sum(products[1:], products[0])
            for j in range(error.ncols()):
                error[unknowns.start + j, j] -= 1
            norms = [sum(map(abs, row), norm) for row, norm in zip(error.tolist(), norms)]
        demand(all(2 * norm < 1 for norm in norms), NOT_ISOLATED)
        if self.faces:  # Both z_0 and z_0 + V a lie on the faces, so a = 0.
            between = widened(self.legs[0].node, radius * (1 + len(self.faces)))
            crossing = (self.space.gradients(self.faces, between) * self.V).det()
            demand(abs(crossing) > 0, "its faces may not be independent")
        return radius
