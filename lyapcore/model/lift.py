"""The coordinates that make a system polynomial: their calculus, and their values at a point.

The variables that a user sees are the system's own and the forcing's. All else is worked out in
the coordinates, which add no exponent. Nothing here depends on the kind of dynamics.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from lyapcore.algebra.polynomials import Floats, Polynomial, evaluate, fraction, ring
from lyapcore.checker.terms import Coordinates, Term
from lyapcore.parsing.frequencies import common_divisor
from lyapcore.parsing.functions import PARITY, slope
from lyapcore.parsing.limits import Arithmetic


class Lift(Coordinates):
    @classmethod
    def of(cls, given: Coordinates) -> Self:
        return cls(given.names, given.frequencies, given.angles, given.terms)

    @cached_property
    def x(self) -> tuple[Polynomial, ...]:
        return ring(self.size).gens()

    @property
    def clocks(self) -> slice:
        """Where the sines and cosines of time lie. They end the variables that a user sees."""
        return slice(len(self.names), len(self.names) + 2 * len(self.frequencies))

    @cached_property
    def spatial(self) -> list[int]:
        """The coordinates that fix the system's own variables: those, and the angles' cosines."""
        return [*range(len(self.names)), *range(self.clocks.stop, self.base)]

    @cached_property
    def free(self) -> list[int]:
        """The coordinates that have a scale of their own, as a sine or a tanh has not."""
        fixed = {j for circle in self.circles for j in circle[:2]}
        fixed |= {j for j, t in self.placed if t.function in ("sin", "cos", "tanh", "sign")}
        return [i for i in range(self.size) if i not in fixed]

    @property
    def placed(self) -> list[tuple[int, Term]]:
        return list(enumerate(self.terms, self.base))

    @property
    def period(self) -> float:
        """The least common period of the forcing terms; 0 if there are none."""
        frequencies = [*map(fraction, self.frequencies)]
        return 2 * np.pi / float(common_divisor(frequencies)) if frequencies else 0.0

    def value(self, term: Term) -> Polynomial:
        return self.x[self.base + self.terms.index(term)]

    @cached_property
    def slopes(self) -> list[Polynomial]:
        """The derivative of each term's function, at its argument."""
        return [slope(term, self.value) for term in self.terms]

    def facts(self, count: int | None = None) -> tuple[list[Polynomial], list[Polynomial]]:
        """The inequalities and equalities that so many of the terms obey wherever they exist."""
        inequalities, equalities = [], []
        for term, y, dy in zip(self.terms[:count], self.x[self.base :], self.slopes):
            name, a = term.function, term.argument
            if term.is_reciprocal:
                equalities.append(a * y - 1)
            elif name == "sign":
                inequalities.append(a * y)
                equalities.append(y**2 - 1)
            elif name in ("power", "exp", "tanh", "cosh"):
                inequalities.append({"tanh": dy, "cosh": y - 1}.get(name, y))
            if name in ("cos", "cosh"):
                equalities.append(y**2 + (1 if name == "cos" else -1) * dy**2 - 1)
            equalities += [y**term.root - a] if term.root else []
        return inequalities, equalities

    def motion(self, dq: Sequence[Polynomial], dt: int, work: Arithmetic) -> list[Polynomial]:
        """The chain rule: how each coordinate changes with the own variables and with time."""
        zero = 0 * self.x[0]
        d = [*dq, *[zero] * (self.base - len(dq))]
        for sine, cosine, w, angle in self.circles:
            speed = w * (zero + dt if angle is None else dq[angle])
            d[sine], d[cosine] = speed * self.x[cosine], -speed * self.x[sine]
        for term, dy in zip(self.terms, self.slopes):
            d.append(self.reduced(work.product(dy, _along(term.argument, d, work)), work))
        return d

    def axes(self, work: Arithmetic) -> list[list[Polynomial]]:
        """For each own variable, the derivative of every coordinate by it."""
        own = range(len(self.names))
        return [self.motion([0 * self.x[0] + int(i == j) for i in own], 0, work) for j in own]

    def jacobian(self, functions: Sequence[Polynomial], work: Arithmetic) -> list[list[Polynomial]]:
        """Their derivatives by the own variables."""
        axes = self.axes(work)
        return [[self.reduced(_along(f, axis, work), work) for axis in axes] for f in functions]

    def reduced(self, p: Polynomial, work: Arithmetic) -> Polynomial:
        """The same function, often of lower degree: with y = 1/(x + 1), x y is 1 - y."""
        for j, term in reversed(self.placed):
            relation = term.argument * self.x[j] - 1
            leading = p.context().from_dict({relation.monomial(0): relation.leading_coefficient()})
            while term.is_reciprocal and (quotient := p // leading):
                p = work.sum([p, -work.product(quotient, relation)])
        return p

    def extended(self, images: Sequence[Polynomial]) -> list[Polynomial] | None:
        """What a linear map of the user's variables does to all coordinates, if that is linear."""
        found, x = [*images[: self.clocks.stop], *self.x[self.clocks.stop :]], self.x
        angles = [circle for circle in self.circles if circle.angle is not None]
        for sine, cosine, w, _ in angles:
            same = (
                c for c in angles if c.frequency == w and found[sine] in (x[c.sine], -x[c.sine])
            )
            if (target := next(same, None)) is None:
                return None
            found[cosine] = x[target.cosine]
        for j, term in self.placed:
            image = term._replace(argument=term.argument.compose(*found))
            mirror = image._replace(argument=-image.argument)
            sign = -1 if term.is_reciprocal else PARITY.get(term.function)
            if image in self.terms:
                found[j] = self.value(image)
            elif sign and mirror in self.terms:
                found[j] = sign * self.value(mirror)
            else:
                return None
        return found

    def complete(self, points: Floats) -> Floats:
        """The coordinates of points, which run along the last axis. Absent forcing is at t = 0."""
        states = np.zeros((*points.shape[:-1], self.size))
        states[..., self.clocks][..., 1::2] = 1
        states[..., : points.shape[-1]] = points
        for sine, cosine, w, _ in self.circles[len(self.frequencies) :]:
            angle = float(w) * points[..., sine]
            states[..., sine], states[..., cosine] = np.sin(angle), np.cos(angle)
        with np.errstate(all="ignore"):
            for j, term in self.placed:
                states[..., j] = at(term, evaluate(term.argument, np.nan_to_num(states)))
        return states

    def point_of(self, states: Floats) -> Floats:
        """The user's variables, from the coordinates. Each angle is within half a turn of 0."""
        points = np.array(states[..., : self.clocks.stop])
        for sine, cosine, w, _ in self.circles[len(self.frequencies) :]:
            points[..., sine] = np.arctan2(states[..., sine], states[..., cosine]) / float(w)
        return points

    @property
    def turns(self) -> dict[int, float]:
        """For each angle, the length of a whole turn."""
        return {i: 2 * np.pi / float(w) for i, w in self.angles}

    def in_phase(self, state: Floats) -> tuple[Floats, float]:
        """The state with its sines and cosines made those of one time, the nearest; and that time.

        With several frequencies the circles hold states that the user's equations never reach.
        """
        if not self.frequencies:
            return state, 0.0
        given, w = state[self.clocks], np.array([float(w) for w in self.frequencies])
        turns = min(round(self.period * w[0] / (2 * np.pi)), 10_000)
        times = (np.arctan2(given[0], given[1]) + 2 * np.pi * np.arange(turns)) / w[0]
        angles = np.outer(times, w)
        clocks = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(turns, -1)
        nearest, state = np.linalg.norm(clocks - given, axis=1).argmin(), state.copy()
        state[self.clocks] = clocks[nearest]
        return state, float(times[nearest])


def at(term: Term, a: Floats) -> Floats:
    """The term's function, in floating point."""
    if term.function == "sign":
        return np.where(a < 0, -1.0, 1.0)
    return a ** float(term.exponent) if term.function == "power" else getattr(np, term.function)(a)


def _along(p: Polynomial, d: Sequence[Polynomial], work: Arithmetic) -> Polynomial:
    parts = [
        work.product(di, p.derivative(i)) for i, di in enumerate(d) if di and p.degrees()[i] > 0
    ]
    return work.sum([0 * p, *parts])
