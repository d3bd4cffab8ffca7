"""From the equations in a certificate to polynomial dynamics. docs/checker.md gives the argument.

A certificate states only the original equations. The motion of each added coordinate, the
relations among them and the Jacobian are derived here.
"""

from dataclasses import replace
from typing import Any

from flint import fmpq

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import is_near
from lyapcore.checker.budget import limit, spend
from lyapcore.checker.corners import check_continuous
from lyapcore.checker.decoding import (
    MOST_VARIABLES,
    integer,
    listed,
    names,
    number,
    polynomial,
    require,
    sized,
)
from lyapcore.checker.inequalities import PhaseSpace, least
from lyapcore.checker.terms import FUNCTIONS, Coordinates, Rounded, Term
from lyapcore.checker.wording import Stated

MOST_CONSTANTS = 200


def read_stated(data: Any) -> Stated:
    """The system as the certificate states it."""
    system = data["system"]
    variables = names(system["variables"])
    lift = _coordinates(variables, system["lift"]) if "lift" in system else None
    key = "map" if "map" in system else "right_sides" if lift else "field"
    once = all(other == key or other not in system for other in ("map", "right_sides", "field"))
    require(once, "the equations are stated twice")
    size = lift.size if lift else len(variables)
    field, inequalities, equalities = (
        [polynomial(p, size).exact for p in listed(system[part])]
        for part in (key, "inequalities", "equalities")
    )
    n = integer(system["dimension"], len(variables) if lift else 1, len(variables))
    stated = Stated(variables, n, sized(field, len(variables)), inequalities, equalities, lift)
    check_continuous(stated)
    if key == "map":
        unforced = n == len(variables) and not (lift and lift.frequencies)
        require(unforced, "a map has no rule for forcing")
        return replace(stated, discrete=True, winding=_winding(system, n, lift))
    free = all(max(f.degrees()[:n]) <= 0 for f in field[n:])
    require(free, "the forcing depends on the state")
    return stated


def read_system(data: Any) -> tuple[Stated, PhaseSpace]:
    """The system as it is stated, and polynomial dynamics that hold each of its trajectories."""
    stated = read_stated(data)
    lift = stated.lift
    size = lift.size if lift else len(stated.variables)
    field, inequalities, equalities = (
        [Polynomial(p, size) for p in part]
        for part in (stated.field, stated.inequalities, stated.equalities)
    )
    if lift and not stated.discrete:
        return stated, Lifted(lift).phase(field, inequalities, equalities, data["signs"])
    phase = PhaseSpace(field, inequalities, equalities, boxed=False, discrete=stated.discrete)
    return stated, _lifted_map(stated, lift, phase, data["signs"]) if lift else phase


def read_rounded(data: Any) -> list[Rounded]:
    """The note on irrational constants. No rule relies on it."""
    notes = listed(data.get("rounded", []))
    limit(len(notes), MOST_CONSTANTS, "rounded constants")
    found = [Rounded(sized(note, 4)[0], *map(number, note[1:])) for note in notes]
    for constant in found:
        known = constant.function in (*FUNCTIONS, "pi")
        require(known and is_near(constant), "a rational is not near its constant")
    return found


def _winding(system: Any, n: int, lift: Coordinates | None) -> list[list[fmpq]]:
    """The matrix W of a map x -> W x + F(x), through which angles enter the images of angles."""
    if "winding" not in system:
        return []
    W = [[*map(number, sized(row, n))] for row in sized(system["winding"], n)]
    angles = dict(lift.angles) if lift else {}
    among = all(i in angles and j in angles for i in range(n) for j in range(n) if W[i][j])
    require(angles and among, "a variable winds, but is no angle")
    return W


def _lifted_map(stated: Stated, lift: Coordinates, given: PhaseSpace, signs: Any) -> PhaseSpace:
    """A flow with these right-hand sides has the same facts, and the same Jacobian apart from W."""
    lifted, n = Lifted(lift), stated.dimension
    phase = lifted.phase(given.field, given.inequalities, given.equalities, signs)
    assert phase.jacobian
    W = stated.winding or [[fmpq(0)] * n] * n
    return replace(
        phase,
        field=[*map(lifted.reduced, given.field), *[lifted.zero] * (lift.size - n)],
        jacobian=[[p + c for p, c in zip(*rows)] for rows in zip(phase.jacobian, W)],
        discrete=True,
        lost=(*dict(lift.angles), *range(n, lift.size)),
    )


def _coordinates(variables: tuple[str, ...], data: Any) -> Coordinates:
    frequencies = tuple(map(number, listed(data["frequencies"])))
    angles = tuple(
        (integer(i, 0, len(variables) - 1), number(w)) for i, w in listed(data["angles"])
    )
    lift = Coordinates(variables, frequencies, angles)
    size = lift.base + len(listed(data["terms"]))
    limit(size, MOST_VARIABLES, "variables")
    require(all(circle.frequency > 0 for circle in lift.circles), "a frequency is not positive")
    # Otherwise two coordinates, or a coordinate and time, would be printed alike.
    distinct = len(set(frequencies)) == len(frequencies) and len(dict(angles)) == len(angles)
    require(distinct and not (frequencies and "t" in variables), "an angle is listed twice")
    terms: list[Term] = []
    for function, argument, exponent in data["terms"]:
        term = Term(function, polynomial(argument, size).exact, number(exponent))
        plain = function == "power" or term.exponent == 1
        require(function in FUNCTIONS and plain, "a function is unknown")
        later = term.argument.degrees()[lift.base + len(terms) :]
        require(max(later) <= 0 < term.argument.total_degree(), "a term is defined in a circle")
        terms.append(term)
    return replace(lift, terms=tuple(terms))


class Lifted:
    def __init__(self, lift: Coordinates) -> None:
        self.lift, self.x = lift, Polynomial.variables(lift.size)
        self.zero, self.values = 0 * self.x[0], self.x[lift.base :]
        self.arguments = [Polynomial(term.argument, lift.size) for term in lift.terms]
        self.terms = list(zip(lift.terms, self.arguments, self.values))

    def phase(
        self,
        right_sides: list[Polynomial],
        inequalities: list[Polynomial],
        equalities: list[Polynomial],
        signs: Any,
    ) -> PhaseSpace:
        x, n = self.x, len(right_sides)
        circles = [x[c.sine] * x[c.sine] + x[c.cosine] * x[c.cosine] - 1 for c in self.lift.circles]
        # Nothing moves until each term is known to be defined on the whole domain.
        known = PhaseSpace([self.zero] * len(x), inequalities, equalities + circles, boxed=False)
        proofs = iter(sized(signs, sum(term.is_singular for term in self.lift.terms)))
        for term, a, y in self.terms:
            more, relations = self.facts(term, a, y)
            if term.is_singular:
                proof = next(proofs)
                sign = integer(proof["sign"], -1 if term.is_reciprocal else 1, 1)
                apart = least(sign * a, known, proof["positive"]) >= (
                    floor := number(proof["floor"])
                )
                require(apart and floor > 0, "a term may be singular in the domain")
                more += [sign * y - floor * y * y] if term.is_reciprocal else []
            known = replace(
                known,
                inequalities=known.inequalities + more,
                equalities=known.equalities + relations,
            )

        slopes = [self.slope(*term) for term in self.terms]
        f = [*map(self.reduced, right_sides)]
        axes = [[self.zero + int(i == j) for i in range(n)] for j in range(n)]
        columns = [self.motion(axis, 0, slopes) for axis in axes]
        jacobian = [[self.reduced(self.along(p, column)) for column in columns] for p in f]
        field = self.motion(f, 1, slopes)
        return replace(known, field=field, jacobian=jacobian, lost=self.lift.rough)

    def motion(self, dq: list[Polynomial], dt: int, slopes: list[Polynomial]) -> list[Polynomial]:
        """The chain rule: how each coordinate changes with the variables and with time."""
        d = dq + [self.zero] * (self.lift.base - len(dq))
        for sine, cosine, w, angle in self.lift.circles:
            speed = w * (self.zero + dt if angle is None else dq[angle])
            d[sine], d[cosine] = speed * self.x[cosine], -speed * self.x[sine]
        for slope, a in zip(slopes, self.arguments):
            d.append(self.reduced(slope * self.along(a, d)))
        return d

    def along(self, p: Polynomial, d: list[Polynomial]) -> Polynomial:
        return sum((di * p.derivative(i) for i, di in enumerate(d) if di), self.zero)

    def slope(self, term: Term, a: Polynomial, y: Polynomial) -> Polynomial:
        """The derivative of the function, at its argument."""
        if term.is_singular:
            leading = a.exact.leading_coefficient()
            inverse = self.partner("power", a / leading, -1) / leading
            return inverse if term.function == "log" else term.exponent * y * inverse
        if term.function == "sign":
            return self.zero
        if term.function in ("exp", "tanh"):
            return y if term.function == "exp" else 1 - y * y
        other = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}[term.function]
        return (-1 if term.function == "cos" else 1) * self.partner(other, a)

    def facts(
        self, term: Term, a: Polynomial, y: Polynomial
    ) -> tuple[list[Polynomial], list[Polynomial]]:
        """The inequalities and the equalities that hold wherever a term is defined."""
        if term.is_reciprocal:
            return [], [a * y - 1]
        if term.function == "power":
            power = y
            for _ in range(term.root - 1):
                power *= y
            return [y], [power - a] if term.root else []
        if term.function == "sign":
            return [a * y], [y * y - 1]
        if term.function == "cos":
            sine = self.partner("sin", a)
            return [], [y * y + sine * sine - 1]
        if term.function == "cosh":
            sinh = self.partner("sinh", a)
            return [y - 1], [y * y - sinh * sinh - 1]
        return {"exp": [y], "tanh": [1 - y * y]}.get(term.function, []), []

    def partner(self, function: str, argument: Polynomial, exponent: int = 1) -> Polynomial:
        spend(len(self.terms) * 1000)
        same = (function, fmpq(exponent))
        found = [y for t, a, y in self.terms if (t.function, t.exponent) == same and a == argument]
        require(found, "a term lacks the one that its derivative needs")
        return found[0]

    def reduced(self, p: Polynomial) -> Polynomial:
        """The same function, less multiples of a y - 1 for reciprocals: x/(x + 1) is 1 - y."""
        for term, a, y in reversed(self.terms):
            relation = a * y - 1
            while term.is_reciprocal and (quotient := p.over_leading_term(relation)):
                p -= quotient * relation
        return p
