"""From the file of an orbit to its claim. Every number in the claim is worked out here."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, Self

from flint import arb

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import working_precision
from lyapcore.checker.budget import budget, limit, spend
from lyapcore.checker.decoding import integer, listed, number, polynomial, sized
from lyapcore.checker.lifting import read_rounded, read_stated
from lyapcore.checker.periodic import spectrum
from lyapcore.checker.periodic.arcs import GRAZES, LEAVES, TICKS, Arc
from lyapcore.checker.periodic.claim import OrbitClaim
from lyapcore.checker.periodic.shooting import MOST_UNKNOWNS, Shooting, Step
from lyapcore.checker.periodic.space import BITS, Space, State, demand, widened
from lyapcore.checker.periodic.spectrum import Interval, ends
from lyapcore.checker.validated.flights import Dynamics, Plane
from lyapcore.checker.validated.tape import pay_for_tapes


def check_orbit(data: Any) -> OrbitClaim:
    with working_precision(BITS):
        orbit = closed_orbit(data)
        space = orbit.space
        sums = orbit.sums()
        return OrbitClaim.of(
            space.system,
            read_rounded(data),
            point=tuple(ends(width * z) for width, z in zip(space.width, orbit.nodes[0])),
            period=ends(orbit.period),
            least=orbit.is_least,
            sums=sums,
            dimension=spectrum.least_dimension(sums),
            forced=bool(space.lift.frequencies),
            integrated=bool(orbit.arcs),
            may_rest=orbit.may_rest,
        )


@dataclass(frozen=True)
class Closed:
    """An orbit that is proved to pass within `radius` of each node, and to lie on the faces.

    It has `arcs` if it is a flow's periodic orbit, and `steps` otherwise.
    """

    space: Space
    faces: list[Polynomial]
    steps: list[Step]
    arcs: list[Arc]
    radius: arb

    @classmethod
    def proved(cls, data: Any) -> Self:
        """Proves that the orbit exists, and that it lies in the system's domain."""
        system = read_stated(data)
        n, orbit = system.dimension, data["orbit"]
        space = Space(system, [*map(number, sized(orbit["scale"], n + 1))])
        faces = [polynomial(h, space.lift.size) for h in listed(orbit["faces"])]
        demand(len(faces) <= n and space.is_invariant(faces), "its faces may not be invariant")
        limit(len(listed(orbit["nodes"])) * n, MOST_UNKNOWNS, "unknowns in an orbit")
        nodes = [[arb(number(c)) for c in sized(node, n)] for node in orbit["nodes"]]
        if "flow" in orbit:
            steps, arcs = [], _arcs(space, nodes, orbit["flow"])
        else:
            at_rest = len(nodes) == 1 and not space.lift.frequencies
            demand(system.discrete or at_rest, "a flow's periodic orbit needs its durations")
            steps, arcs = [Step(space, node) for node in nodes], []
        closed = cls(space, faces, steps, arcs, Shooting(space, steps or arcs, faces).radius())
        demand(not arcs or closed.period > 0, "its period may not be positive")

        inequalities, equalities = space.constraints(system)
        squares = sized(orbit["squares"], len(inequalities))
        walls = [g for g, s in zip(inequalities, squares) if not closed.is_square(g, s)]
        closed.lie_within(walls, equalities)
        return closed

    @property
    def nodes(self) -> list[State]:
        return [widened(leg.node, self.radius) for leg in self.steps or self.arcs]

    @property
    def period(self) -> arb:
        if not self.arcs:
            return arb(len(self.steps) * self.space.system.discrete)
        ticks = sum(arc.ticks for arc in self.arcs)
        return self.space.width[-1] * ticks / TICKS + self.arcs[-1].delay(self.radius)

    @property
    def is_least(self) -> bool:
        """Whether a map's cycle is seen not to come back sooner."""
        nodes, wraps = self.nodes, self.space.box.wraps

        def differs(node: State) -> bool:
            gaps = (a - b for a, b in zip(node, nodes[0]))
            return any(not g.contains_integer() if w else abs(g) > 0 for g, w in zip(gaps, wraps))

        return self.space.system.discrete and all(map(differs, nodes[1:]))

    @property
    def may_rest(self) -> bool:
        """Whether a forced flow's orbit is not seen to move at t = 0."""
        forced = bool(self.space.lift.frequencies)
        return forced and not any(abs(v) > 0 for v in self.space.sides(self.nodes[0]))

    def is_square(self, g: Polynomial, given: Any) -> bool:
        """If a polynomial is given, proves that it is g on the faces, and is a sum of squares."""
        if given is None:
            return False
        s = polynomial(given, g.size)
        same = not self.space.remainder(g - s, self.faces)
        demand(
            same and is_plainly_nonnegative(s), "an inequality is no sum of squares on its faces"
        )
        return True

    def lie_within(self, walls: Sequence[Polynomial], equalities: Sequence[Polynomial]) -> None:
        """Proves that on the whole orbit, each wall is nonnegative and each equality holds."""
        space, off = self.space, "it may not satisfy an equality of the domain"
        unknown = [h for h in equalities if space.remainder(h, self.faces)]
        demand(not (unknown and self.arcs), off)
        if not self.arcs:
            for z in self.nodes:
                demand(all(h.is_zero() for h in space.values(unknown, z)), off)
                for g in space.values(walls, z):
                    demand(g >= 0, LEAVES if g < 0 else GRAZES)
        elif walls or any(term.is_singular for term in space.lift.terms):
            for arc in self.arcs:
                arc.stay_inside(space, self.radius, walls)

    def sums(self) -> dict[int, Interval]:
        space, radius = self.space, self.radius
        # A conserved face has an exponent of exactly 0, if the faces are independent.
        zeros = sum(map(space.is_conserved, self.faces)) if radius > 0 else 0
        if self.arcs:
            jacobians = [arc.jacobian(radius) for arc in self.arcs]
            if not space.lift.frequencies:
                jacobians = spectrum.across(jacobians, [*map(space.sides, self.nodes)])
            p = spectrum.characteristic(jacobians)
            volume = sum((arc.volume(radius) for arc in self.arcs), arb(0))
            if len(p) > 1:
                p[-1] = (-1) ** (len(p) - 1) * volume.exp()
            total = ends(volume / self.period)
        else:
            p = spectrum.characteristic([space.jacobian(z) for z in self.nodes])
            if not space.system.discrete:
                total = ends(-p[1])
            elif abs(p[-1]) > 0:
                total = ends(abs(p[-1]).log() / self.period)
            else:
                total = (-math.inf, math.inf)
        if not space.system.discrete:
            total = self._constant_divergence() or total
        period = None if self.period.is_zero() else self.period
        for _ in range(zeros):
            p = p[:-1] if period is None else spectrum.without_one(p)
        spans = spectrum.exponents(p, period)
        return spectrum.sums_of(spans + [(0.0, 0.0)] * (space.n - len(spans)), total)

    def _constant_divergence(self) -> Interval | None:
        space = self.space
        diagonal = [space.gradient(f)[i] for i, f in enumerate(space.field)]
        divergence = space.remainder(sum(diagonal[1:], diagonal[0])).exact
        return ends(arb(divergence.leading_coefficient())) if divergence.is_constant() else None


def closed_orbit(data: Any) -> Closed:
    """The last few are kept, and paid for again, since an orbit often meets several bounds."""
    orbit, work = _closed(json.dumps({key: data[key] for key in ("system", "orbit")}))
    spend(work)
    return orbit


@lru_cache(maxsize=8)
def _closed(text: str) -> tuple[Closed, int]:
    with budget() as account:
        return Closed.proved(json.loads(text)), account.work


def is_plainly_nonnegative(p: Polynomial) -> bool:
    """Whether each of its terms is a square."""
    even = all(e % 2 == 0 for monomial in p.monomials() for e in monomial)
    return even and all(c > 0 for c in p.coefficients())


def _arcs(space: Space, nodes: Sequence[State], flow: Any) -> list[Arc]:
    demand(not space.system.discrete, "a map has no durations")
    demand(not space.lift.signs, "there is no rule for a periodic orbit of a flow with corners")
    ticks = [integer(count, 1, 2**50) for count in sized(flow["ticks"], len(nodes))]
    reach, planes = 2.0 ** -integer(flow["depth"], 1, 40), [None] * len(nodes)
    if space.lift.frequencies:
        whole = sum(ticks) % TICKS == 0 and "axis" not in flow
        demand(whole, "its period is no multiple of the forcing's")
        last = None
    else:
        axis = integer(flow["axis"], 0, space.n - 1)
        last = Plane(axis, float(nodes[0][axis]))
    pay_for_tapes(space.system)
    dynamics = Dynamics(space.system, space.box)
    plans = zip(nodes, accumulate([0, *ticks]), ticks, [*planes[1:], last])
    return [Arc(dynamics, z, start, count, reach, plane) for z, start, count, plane in plans]
