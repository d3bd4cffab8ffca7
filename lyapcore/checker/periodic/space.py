"""A system's functions at balls of states, and the sets that its trajectories cannot leave."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mpoly

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import value
from lyapcore.checker.budget import STEP, spend
from lyapcore.checker.lifting import Lifted
from lyapcore.checker.scope import circles
from lyapcore.checker.validated.floats import Floats
from lyapcore.checker.validated.tape import Box, coordinates
from lyapcore.checker.wording import Stated
from lyapcore.errors import CertificateError

BITS = 384
"""An eigenvalue of multiplicity m is enclosed to about 1/m of these."""

State = Sequence[arb]
"""The variables z in units of their widths, and perhaps then the time, which is otherwise 0."""


class Unproved(CertificateError):
    """A proof of an orbit fails, for the reason in `fault`."""

    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return f"The file does not prove an orbit: {self.fault}. Prove the orbit again."


def demand(condition: object, fault: str) -> None:
    if not condition:
        raise Unproved(fault)


def widened(z: State, radius: arb) -> list[arb]:
    return [c + arb(0, radius) for c in z]


def middle(A: arb_mat) -> Floats:
    return np.array([*map(float, A.entries())]).reshape(A.nrows(), A.ncols())


class Space:
    """Variable i is width[i] z_i, and time is width[n] z_n. A turn of an angle is 1 in z.

    Polynomials are in the coordinates of the system's lift. All of this needs working_precision.
    """

    def __init__(self, system: Stated, scale: Sequence[fmpq]) -> None:
        """`scale` has the widths. For an angle, a forced system's time, or a map's, it is idle."""
        self.system, self.n, self.lift = system, system.dimension, coordinates(system)
        n, lift = self.n, self.lift
        self.box = Box.of(system, [(fmpq(0), width) for width in scale[:n]], scale[n])
        self.width = [*map(arb, scale[:n]), arb(1 if system.discrete else scale[n])]
        for i, w in lift.angles:
            self.width[i] = 2 * arb.pi() / w
        if lift.frequencies:
            self.width[n] = 2 * arb.pi() / reduce(fmpq.gcd, lift.frequencies)

        self._calculus = calculus = Lifted(lift)
        self.x, self.field = calculus.x, self.read(system.field[:n])
        slopes = [calculus.slope(*term) for term in calculus.terms]
        units = [[calculus.zero + int(i == j) for i in range(n)] for j in range(n)]
        self._axes = [calculus.motion(unit, 0, slopes) for unit in units]
        self._motion = calculus.motion(self.field, 1, slopes)
        x = self.x
        self._identities = [x[s] * x[s] + x[c] * x[c] - 1 for s, c, _, _ in lift.circles]
        self._identities += [h for term in calculus.terms for h in calculus.facts(*term)[1]]
        self._gradients: dict[Polynomial, list[Polynomial]] = {}
        self._terms: dict[Polynomial, list[tuple[arb, list[int]]]] = {}

    def read(self, polynomials: Sequence[fmpq_mpoly]) -> list[Polynomial]:
        return [Polynomial(p, self.lift.size) for p in polynomials]

    def constraints(self, system: Stated) -> tuple[list[Polynomial], list[Polynomial]]:
        """The inequalities and equalities of a domain, without the circles of its forcing."""
        waves = [] if system.lift else [circle for _, circle in circles(system)]
        equalities = [h for h in system.equalities if h not in waves]
        return self.read(system.inequalities), self.read(equalities)

    def coordinates(self, z: State) -> list[arb]:
        """Those of the lift. A term that may be singular, or at its corner, is not finite."""
        n, lift = self.n, self.lift
        spend(10 * STEP * lift.size)
        x = [width * c for width, c in zip(self.width, [*z, arb(0)])]
        found = x[:n] + [arb(0)] * (lift.base - n)
        for sine, cosine, w, i in lift.circles:
            found[sine], found[cosine] = (x[n if i is None else i] * w).sin_cos()
        for term, argument, _ in self._calculus.terms:
            a = self.evaluate(argument, found)
            smooth = term.function != "sign" or abs(a) > 0
            found.append(value(term.function, term.exponent, a) if smooth else arb("nan"))
        return found

    def evaluate(self, p: Polynomial, x: Sequence[arb]) -> arb:
        if p not in self._terms:
            factors = ([i for i, e in enumerate(m) for _ in range(e)] for m in p.monomials())
            self._terms[p] = list(zip(map(arb, p.coefficients()), factors))
        spend(STEP * len(p) * (1 + p.degree) // 4)
        return sum((prod((x[i] for i in m), start=c) for c, m in self._terms[p]), arb(0))

    def values(self, polynomials: Sequence[Polynomial], z: State) -> list[arb]:
        x = self.coordinates(z)
        demand(all(c.is_finite() for c in x), "it may meet a corner or a singular term")
        return [self.evaluate(p, x) for p in polynomials]

    def gradient(self, p: Polynomial) -> list[Polynomial]:
        """By the system's own variables."""
        if p not in self._gradients:
            self._gradients[p] = [self._calculus.along(p, axis) for axis in self._axes]
        return self._gradients[p]

    def gradients(self, polynomials: Sequence[Polynomial], z: State) -> arb_mat:
        """A row for each polynomial, with its derivatives by z."""
        entries = self.values([d for p in polynomials for d in self.gradient(p)], z)
        scaled = [d * self.width[i % self.n] for i, d in enumerate(entries)]
        return arb_mat(len(polynomials), self.n, scaled)

    def sides(self, z: State) -> list[arb]:
        """The right-hand sides in z: a map's image, or a flow's velocity per unit of real time."""
        f = self.values(self.field, z)
        for i, row in enumerate(self.system.winding):
            f[i] += sum(width * c * w for width, c, w in zip(self.width, z, row))
        return [side / width for side, width in zip(f, self.width)]

    def jacobian(self, z: State) -> arb_mat:
        """Of those sides."""
        J = self.gradients(self.field, z)
        for i in range(self.n):
            for j in range(self.n):
                winding = self.width[j] * self.system.winding[i][j] if self.system.winding else 0
                J[i, j] = (J[i, j] + winding) / self.width[i]
        return J

    def change(self, h: Polynomial) -> Polynomial:
        """Its rate of change along a flow, or its change in one step of a map."""
        if not self.system.discrete:
            return self._calculus.along(h, self._motion)
        lost = [*dict(self.lift.angles), *range(self.n, self.lift.size)]
        demand(all(h.exact.degrees()[i] <= 0 for i in lost), "a map's face is no polynomial")
        return h.composed([*self.field, *self.x[self.n :]]) - h

    def remainder(self, p: Polynomial, faces: Sequence[Polynomial] = ()) -> Polynomial:
        """The same function wherever the faces vanish: p, less multiples of them and of zero."""
        divisors = [h for h in (*faces, *self._identities) if h]
        while True:
            for h in divisors:
                if quotient := p.over_leading_term(h):
                    p -= quotient * h
                    break
            else:
                return p

    def is_invariant(self, faces: Sequence[Polynomial]) -> bool:
        """Whether they all stay 0 on a trajectory on which they all start at 0."""
        return not any(self.remainder(self.change(h), faces) for h in faces)

    def is_conserved(self, h: Polynomial) -> bool:
        return not self.remainder(self.change(h))
