"""From expressions as they were read to polynomials in the coordinates of their system."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, Vector, fraction, rational, ring, total
from lyapcore.checker.terms import Coordinates, Term
from lyapcore.checker.wording import MOST_ROUNDS
from lyapcore.parsing import limits
from lyapcore.parsing.frequencies import HIGHEST_HARMONIC, common_divisor, harmonic, multiple_angle
from lyapcore.parsing.functions import TURN, slope
from lyapcore.parsing.namespace import Namespace

WAVES = ("sin", "cos")


def multiples(namespace: Namespace, polynomials: Sequence[Polynomial], i: int) -> set[Fraction]:
    """The sizes of the multiples of variable i in the sines and cosines. Time follows the last.

    There are none if it appears in any other way as well.
    """
    found = set()
    for term in (namespace.terms[j] for j in namespace.used(polynomials)):
        if rate := term.argument.derivative(i):
            if term.function not in WAVES or not rate.is_constant():
                return set()
            found.add(abs(fraction(rate.leading_coefficient())))
    return set() if any(p.degrees()[i] > 0 for p in polynomials) else found


def find_angles(namespace: Namespace, polynomials: Sequence[Polynomial]) -> dict[int, Fraction]:
    """The variables that appear only in sin and cos, at low multiples of one; and those ones."""
    every = range(len(namespace.variables)) if namespace.terms else ()
    found = {i: [*ws] for i in every if (ws := multiples(namespace, polynomials, i))}
    bases = {i: common_divisor(ws) for i, ws in found.items()}
    return {i: w for i, w in bases.items() if max(found[i]) <= HIGHEST_HARMONIC * w}


def find_winding(
    namespace: Namespace, images: Sequence[Polynomial], constraints: Sequence[Polynomial]
) -> tuple[dict[int, Fraction], tuple[Vector, ...], list[Polynomial]]:
    """A map's angles; the matrix W of the part W x of their images; and the rest of each image.

    A whole turn of an angle may change nothing, except that it adds whole turns to angles. So in
    theta' = theta + p, p' = p + sin(theta) both are angles. One whose image has no such part is
    left an ordinary variable, unless it is reduced by `mod`. Then the floors in its image are
    dropped, so they must be whole turns.
    """
    n, x, floors = len(images), namespace.x, [*map(namespace.floors, images)]
    moduli = [{abs(fraction(TURN / c)) for _, c in pairs} for pairs in floors]
    unreduced = [f - sum(c * y for y, c in pairs) for f, pairs in zip(images, floors)]
    periodic = any(term.function in (*WAVES, "floor") for term in namespace.terms)
    angles = [*range(n)] if periodic else []
    while angles:
        W = [[fmpq(0)] * n for _ in images]
        for i, j in product(angles, angles):
            W[i][j] = images[i][x[j].monoms()[0]]
        rest = [unreduced[i] if i in angles else images[i] for i in range(n)]
        rest = [
            f - total([c * xj for c, xj in zip(row, x) if c], len(x)) for f, row in zip(rest, W)
        ]
        read = [*rest, *constraints]
        inner = [namespace.terms[j].argument for j in namespace.used(read)]
        present = {j for p in (*read, *inner) for j, e in enumerate(p.degrees()[:n]) if e > 0}
        own = {j: multiples(namespace, read, j) for j in angles}
        fit = [j for j in angles if (any(W[j]) or moduli[j]) and W[j][j].q == 1]
        fit = [j for j in fit if own[j] or j not in present]
        if fit == angles:
            bases = _agreed({j: own[j] | moduli[j] for j in angles}, W)
            fit = [j for j, w in bases.items() if max(own[j], default=0) <= HIGHEST_HARMONIC * w]
            fit = [j for j in fit if all(bases[j] % w == 0 for w in moduli[j])]
            if fit == angles:
                return bases, tuple(map(tuple, W)), rest
        angles = fit
    return {}, (), [*images]


def _agreed(own: Mapping[int, set[Fraction]], W: Sequence[Sequence[fmpq]]) -> dict[int, Fraction]:
    """For each angle that has one, a frequency whose turn is whole in every image that holds it."""
    bases: dict[int, Fraction] = {}
    for _ in range(MOST_ROUNDS):
        last, bases = bases, {}
        for j, ws in own.items():
            if needed := [*ws, *(abs(fraction(W[i][j])) * w for i, w in last.items() if W[i][j])]:
                bases[j] = common_divisor(needed)
    return {j: w for j, w in bases.items() if last.get(j) == w}


class Expander:
    """Expands sines and cosines of sums until each angle, and each frequency, has one pair."""

    def __init__(
        self, namespace: Namespace, frequencies: Sequence[Fraction], angles: Mapping[int, Fraction]
    ) -> None:
        self.namespace, self.arithmetic = namespace, namespace.arithmetic
        self.frequencies, self.angles = frequencies, angles
        self._images: dict[int, Polynomial] = {}

    def expanded(self, p: Polynomial) -> Polynomial:
        """`p` in the same ring, with only the terms that coordinates stand for."""
        space = self.namespace
        for j in space.used([p]):
            if j not in self._images:
                function, argument, exponent = space.terms[j]
                a = self._substituted(argument)
                self._images[j] = (
                    self._waves(a)[WAVES.index(function)]
                    if function in WAVES
                    else space.apply(function, a, exponent)
                )
        return self._substituted(p)

    def coordinates(self, expanded: Sequence[Polynomial]) -> Coordinates:
        """Those that these polynomials need, with the terms that their derivatives need."""
        space, circles = self.namespace, self._circles()
        slopes = [slope(space.terms[j], space.place) for j in space.used(expanded)]
        terms = [space.terms[j] for j in space.used([*expanded, *slopes])]
        lift = Coordinates(
            space.variables,
            tuple(map(rational, self.frequencies)),
            tuple((i, rational(w)) for i, w in self.angles.items()),
        )
        terms = [term for term in terms if term not in circles]
        places = self._places(lift) | {self._index(t): j for j, t in enumerate(terms, lift.base)}
        size = lift.base + len(terms)
        moved = [t._replace(argument=self._renamed(t.argument, places, size)) for t in terms]
        return replace(lift, terms=tuple(moved))

    def in_coordinates(self, expanded: Polynomial, lift: Coordinates) -> Polynomial:
        """The polynomial in the coordinates."""
        space, places = self.namespace, self._places(lift)
        for j in space.used([expanded]):
            if space.first + j not in places:
                term = space.terms[j]
                term = term._replace(argument=self._renamed(term.argument, places, lift.size))
                if term not in lift.terms:
                    raise limits.LimitError(
                        "a term is not polynomial, and the system's equations and domain do not "
                        "hold it. Use only the functions and denominators that they do"
                    )
                places[space.first + j] = lift.base + lift.terms.index(term)
        return self._renamed(expanded, places, lift.size)

    def _circles(self) -> list[Term]:
        """The sine and the cosine of each frequency, and then of each angle."""
        turning = [rational(w) * self.namespace.time for w in self.frequencies]
        turning += [rational(w) * self.namespace.x[i] for i, w in self.angles.items()]
        return [Term(function, a) for a in turning for function in WAVES]

    def _places(self, lift: Coordinates) -> dict[int, int]:
        """Where the variables that are no angles, and the circles, lie among the coordinates."""
        places = {i: i for i in range(len(lift.names)) if i not in self.angles}
        ends = [j for circle in lift.circles for j in circle[:2]]
        return places | {self._index(term): j for term, j in zip(self._circles(), ends)}

    def _index(self, term: Term) -> int:
        return self.namespace.place(term).monoms()[0].index(1)

    def _renamed(self, p: Polynomial, places: Mapping[int, int], size: int) -> Polynomial:
        present = [i for i, e in enumerate(p.degrees()) if e > 0]
        if missing := [i for i in present if i not in places]:
            name = self.namespace.variables[missing[0]]
            raise limits.LimitError(
                f"{name} is an angle, so it has no value apart from whole turns. "
                f"Use it only as the equations do, as in cos({name})"
            )
        return p.project_to_context(ring(size), {i: places[i] for i in present})

    def _waves(self, a: Polynomial) -> tuple[Polynomial, Polynomial]:
        """sin(a) and cos(a), by the formulas for a sum."""
        space, product, parts = self.namespace, self.arithmetic.product, []
        turning = {i: [w] for i, w in self.angles.items()}
        for i, bases in [(len(space.variables), self.frequencies), *turning.items()]:
            if (rate := a.derivative(i)) and rate.is_constant():
                w = fraction(rate.leading_coefficient())
                base, m = harmonic(abs(w), bases)
                sine, cosine = (space.place(Term(f, rational(base) * space.x[i])) for f in WAVES)
                sine, cosine = multiple_angle(sine, cosine, m)
                parts.append((sine if w > 0 else -sine, cosine))
                a = a - rate * space.x[i]
        sine, cosine = (space.apply(f, a) for f in WAVES)
        for s, c in parts:
            sine, cosine = (
                product(sine, c) + product(cosine, s),
                product(cosine, c) - product(sine, s),
            )
        return sine, cosine

    def _substituted(self, p: Polynomial) -> Polynomial:
        space = self.namespace
        images = [self._images.get(i - space.first, x) for i, x in enumerate(space.x)]
        present = [i for i, e in enumerate(p.degrees()) if e > 0]
        if all(images[i] == space.x[i] for i in present):
            return p
        degrees = [max(0, int(image.total_degree())) for image in images]
        limits.check_degree(max(sum(int(m[i]) * degrees[i] for i in present) for m in p.monoms()))
        summands = []
        for monomial, coefficient in p.terms():
            term = space.ring.constant(coefficient)
            for i in (i for i in present if monomial[i]):
                power = self.arithmetic.power(images[i], int(monomial[i]))
                term = self.arithmetic.product(term, power)
            summands.append(term)
        return self.arithmetic.sum(summands)
