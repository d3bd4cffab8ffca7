"""A system's equations and their derivatives, as a list of simple operations.

The state z has the system's own variables, scaled so that a box is the unit cube; then the time,
in units of the box's `period`; then the volume. A flow's volume is the integral of its divergence,
and a map's is the product of its determinants.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly

from lyapcore.checker.budget import limit, spend
from lyapcore.checker.decoding import require
from lyapcore.checker.scope import circles
from lyapcore.checker.terms import Coordinates, Term
from lyapcore.checker.validated import floats
from lyapcore.checker.validated.floats import Ball, Floats, Integers, ball, mul, reciprocal
from lyapcore.checker.wording import Stated

LINEAR, PRODUCT, GIVEN = -1, -2, -3
"""The operations c a + b and a b, and a node that is set from outside. Others are functions."""
ZERO, ONE, FIRST = 0, 1, 2
"""The nodes of two constants, and that of the first variable."""
MOST_NODES = 20_000
FUNCTIONS = {name: getattr(floats, name.upper()) for name in ("exp", "log", "sin", "cos", "tanh")}


class Tape(NamedTuple):
    """A node is (operation, a, b). For a function of a, b is the node of its derivative there.

    Attributes:
        factors: The ball c of each linear node.
        sides: The node of each right-hand side.
        jacobian: Those of their derivatives.
        for_sides, for_all: The nodes that the sides need, and that both need, in order.
        for_motion, for_volume: The former in two parts; only the volume needs the second.
    """

    nodes: Integers
    factors: Floats
    sides: Integers
    jacobian: Integers
    for_sides: Integers
    for_all: Integers
    for_motion: Integers
    for_volume: Integers
    dimension: int
    discrete: bool


@dataclass(frozen=True)
class Box:
    """Variable i is low[i] + width[i] z_i, and time is width[n] z_n.

    Where `wraps` is set, the equations do not change when z_i grows by 1.
    """

    low: tuple[Ball, ...]
    width: tuple[Ball, ...]
    wraps: tuple[bool, ...]

    @classmethod
    def of(cls, system: Stated, sides: Sequence[tuple[fmpq, fmpq]], period: fmpq) -> "Box":
        """`sides` has each variable's low end and width. For an angle or forcing, a turn rules."""
        low, width = [ball(a) for a, _ in sides], [ball(w) for _, w in sides]
        require(all(w > 0 for _, w in sides) and period > 0, "a width is not positive")
        lift = coordinates(system)
        angles = dict(lift.angles)
        for i, w in angles.items():
            width[i] = mul(floats.PI, ball(2 / w))
        for i, row in enumerate(system.winding):
            whole = all((c * angles[i] / angles[j]).q == 1 for j, c in enumerate(row) if c)
            require(whole, "a whole turn of an angle moves another by part of a turn")
        clock = floats.ONE if system.discrete else ball(period)
        if lift.frequencies:
            clock = mul(floats.PI, ball(2 / reduce(fmpq.gcd, lift.frequencies)))
        wraps = (*(i in angles for i in range(system.dimension)), True)
        return cls((*low, (0.0, 0.0)), (*width, clock), wraps)


def coordinates(system: Stated) -> Coordinates:
    """Those of a lift; or a polynomial system's own variables, and the waves that force it."""
    if system.lift:
        return system.lift
    frequencies, n = tuple(w for w, _ in circles(system)), system.dimension
    require(len(system.variables) == n + 2 * len(frequencies), "the forcing is no sum of waves")
    return Coordinates(system.variables[:n], frequencies)


def pay_for_tapes(system: Stated) -> None:
    """Horner's rule lists a polynomial's terms again for each coordinate that it takes out."""
    lift = coordinates(system)
    for p in (*system.field, *(term.argument for term in lift.terms)):
        degree = max(int(p.total_degree()), 0)
        spend(1000 * len(p) * lift.size**2 * degree, 100 * len(p) * lift.size)


def record(system: Stated, box: Box, signs: Sequence[int], landing: int | None = None) -> Tape:
    """The equations of the state z, with these values for the signs at the system's corners.

    With `landing`, the state has one more entry, which is constant. The flow is then timed so
    that z[landing] moves at that speed.
    """
    n = system.dimension
    tape = _Recorder(n + 2 + (landing is not None))
    x, values = tape.coordinates(coordinates(system), box, signs)
    f = [tape.polynomial(p, values) for p in system.field[:n]]
    for i, row in enumerate(system.winding):
        for j, c in enumerate(row):
            f[i] = tape.linear(ball(c), x[j], f[i])
    if system.discrete:
        f = [tape.linear(floats.over(low, -1), ONE, side) for low, side in zip(box.low, f)]
    sides = [tape.linear(reciprocal(w), side, ZERO) for w, side in zip(box.width, [*f, ONE])]
    Df = tape.jacobian(sides[:n], n)
    if system.discrete:
        sides[n] = tape.linear(floats.ONE, FIRST + n, ONE)
        sides.append(tape.product(FIRST + n + 1, tape.determinant(Df)))
    else:
        sides.append(tape.sum(Df[i][i] for i in range(n)))
    if landing is not None:
        slowness = tape.product(FIRST + n + 2, tape.function(floats.RECIPROCAL, sides[landing]))
        sides = [*(tape.product(slowness, side) for side in sides), ZERO]
        sides[landing] = FIRST + n + 2
    return tape.finished(sides, n, discrete=system.discrete)


def record_margins(system: Stated, box: Box, signs: Sequence[int]) -> Tape:
    """A map that puts s a in the first entries of the state, for each corner's sign s = sign(a)."""
    tape, lift = _Recorder(size := system.dimension + 2), coordinates(system)
    _, values = tape.coordinates(lift, box, signs)
    arguments = [tape.polynomial(lift.terms[j - lift.base].argument, values) for j in lift.signs]
    sides = [tape.linear(ball(s), a, ZERO) for s, a in zip(signs, arguments)]
    return tape.finished(sides + [ZERO] * (size - len(sides)), 0, discrete=True)


class _Recorder:
    """Makes nodes, each only once."""

    def __init__(self, variables: int) -> None:
        self.nodes = [(GIVEN, 0, 0, floats.ONE)] * (FIRST + variables)
        self._known: dict[tuple[int, int, int, Ball], int] = {}

    def _node(self, operation: int, a: int, b: int = 0, c: Ball = floats.ONE) -> int:
        if (node := (operation, a, b, c)) not in self._known:
            limit(len(self.nodes), MOST_NODES, "operations in the equations")
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def linear(self, c: Ball, a: int, b: int) -> int:
        if a == ZERO or c == (0, 0):
            return b
        return a if c == floats.ONE and b == ZERO else self._node(LINEAR, a, b, c)

    def sum(self, terms: Iterable[int]) -> int:
        return reduce(lambda total, a: self.linear(floats.ONE, a, total), terms, ZERO)

    def product(self, a: int, b: int) -> int:
        a, b = sorted((a, b))
        if a in (ZERO, ONE):
            return b if a == ONE else ZERO
        for one, other in ((a, b), (b, a)):
            operation, p, q, c = self.nodes[one]
            if (operation, p, q) == (LINEAR, ONE, ZERO):  # A constant.
                return self.linear(c, other, ZERO)
        return self._node(PRODUCT, a, b)

    def function(self, function: int, a: int) -> int:
        is_new, y = (function, a, 0, floats.ONE) not in self._known, self._node(function, a)
        if is_new:
            self.nodes[y] = (function, a, self._slope(function, a, y), floats.ONE)
        return y

    def _slope(self, function: int, a: int, y: int) -> int:
        if function in (floats.RECIPROCAL, floats.TANH):
            return self.linear(ball(-1), self.product(y, y), ONE * (function == floats.TANH))
        if function == floats.COS:
            return self.linear(ball(-1), self.function(floats.SIN, a), ZERO)
        derivative = {floats.LOG: floats.RECIPROCAL, floats.SIN: floats.COS}
        return self.function(derivative.get(function, function), a)

    def finished(self, sides: list[int], dimension: int, *, discrete: bool) -> Tape:
        jacobian = np.array(self.jacobian(sides, len(sides)), np.int64)
        for_sides = self.needed(sides)
        for_motion = self.needed(sides[: dimension + 1] + sides[dimension + 2 :])
        return Tape(
            np.array([node[:3] for node in self.nodes], np.int64),
            np.array([node[3] for node in self.nodes], float),
            np.array(sides, np.int64),
            jacobian,
            for_sides,
            self.needed([*sides, *jacobian.flat]),
            for_motion,
            np.setdiff1d(for_sides, for_motion),
            dimension,
            discrete,
        )

    def coordinates(
        self, lift: Coordinates, box: Box, signs: Sequence[int]
    ) -> tuple[list[int], list[int]]:
        """The nodes of the variables and of time in the user's units, and of each coordinate."""
        require(len(signs) == len(lift.signs), "there is no rule for a flow with corners")
        x = [
            self.linear(width, FIRST + i, self.linear(low, ONE, ZERO))
            for i, (low, width) in enumerate(zip(box.low, box.width))
        ]
        values, chosen = x[:-1] + [ZERO] * (lift.base - len(lift.names)), iter(signs)
        for sine, cosine, w, i in lift.circles:
            angle = self.linear(ball(w), x[-1 if i is None else i], ZERO)
            values[sine] = self.function(floats.SIN, angle)
            values[cosine] = self.function(floats.COS, angle)
        for term in lift.terms:
            if term.function == "sign":
                values.append(self.linear(ball(next(chosen)), ONE, ZERO))
            else:
                values.append(self._term(term, self.polynomial(term.argument, values)))
        return x, values

    def _term(self, term: Term, a: int) -> int:
        if term.is_reciprocal:
            return self.function(floats.RECIPROCAL, a)
        if term.function == "power":
            logarithm = self.function(floats.LOG, a)
            return self.function(floats.EXP, self.linear(ball(term.exponent), logarithm, ZERO))
        if term.function in ("sinh", "cosh"):
            rising = self.linear((0.5, 0.0), self.function(floats.EXP, a), ZERO)
            falling = self.function(floats.EXP, self.linear(ball(-1), a, ZERO))
            return self.linear((0.5 if term.function == "cosh" else -0.5, 0.0), falling, rising)
        return self.function(FUNCTIONS[term.function], a)

    def polynomial(self, p: fmpq_mpoly, values: list[int]) -> int:
        """By Horner's rule, taking out first the coordinate that is in the most terms."""
        total = ZERO
        while not p.is_constant():
            counts = np.count_nonzero(np.array(p.monoms(), int), axis=0)
            quotient, p = divmod(p, p.context().gen(i := int(counts.argmax())))
            if quotient.is_constant():
                total = self.linear(ball(quotient.leading_coefficient()), values[i], total)
            else:
                total = self.sum(
                    [total, self.product(values[i], self.polynomial(quotient, values))]
                )
        return self.linear(ball(p.leading_coefficient()), ONE, total)

    def jacobian(self, sides: list[int], variables: int) -> list[list[int]]:
        """The chain rule, once through the nodes for each variable."""
        columns, order = [], self.needed(sides).tolist()
        for j in range(variables):
            d = dict.fromkeys(range(len(self.nodes)), ZERO) | {FIRST + j: ONE}
            for y in order:
                operation, a, b, c = self.nodes[y]
                if operation == LINEAR:
                    d[y] = self.linear(c, d[a], d[b])
                elif operation == PRODUCT:
                    d[y] = self.sum([self.product(d[a], b), self.product(a, d[b])])
                else:
                    d[y] = self.product(b, d[a])
            columns.append([d[side] for side in sides])
        return [list(row) for row in zip(*columns)]

    def determinant(self, A: list[list[int]]) -> int:
        total = ZERO if A else ONE
        for i, row in enumerate(A):
            minor = self.determinant([other[1:] for other in A[:i] + A[i + 1 :]])
            total = self.linear(ball((-1) ** i), self.product(row[0], minor), total)
        return total

    def needed(self, results: Iterable[int]) -> Integers:
        found, pending = set[int](), [*map(int, results)]
        while pending:
            operation, a, b, _ = self.nodes[y := pending.pop()]
            if operation != GIVEN and y not in found:
                found.add(y)
                pending += [a, b]
        return np.array(sorted(found), np.int64)
