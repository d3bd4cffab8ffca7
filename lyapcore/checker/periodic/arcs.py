"""Legs of a flow, from the validated integrator, and the test that one stays in a domain."""

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat, arb_poly

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.budget import STEP, limit, spend
from lyapcore.checker.periodic.space import Space, State, demand, widened
from lyapcore.checker.validated.flights import Dynamics, Plane
from lyapcore.checker.validated.floats import EPS, Ball, Floats, up
from lyapcore.checker.validated.jets import Algebra, algebra

TICKS = 2**30
"""Durations are whole numbers of ticks, with so many in a unit of time."""
DEGREE, MOST_VARIABLES = 3, 10
"""The jets about a node are cubic, so their size limits the number of variables."""
TOLERANCE, STRIDE = EPS / 4, 1 / 4
"""Short steps, whose remainder is below the rounding error."""
TIME_DEGREE, BLUR = 8, 2.0**-10
"""A stretch of orbit is a jet in time of this degree. It is halved if its radius exceeds BLUR."""
MOST_HALVINGS = 6
"""Of the range of one such jet."""
LEAVES = "it leaves the domain"
GRAZES = "it touches the domain's boundary, or comes too near it to tell"


def as_ball(x: arb) -> Ball:
    middle = float(x)
    return middle, up(float((x - middle).abs_upper()))


def jets_at(dynamics: Dynamics, ring: Algebra, z: State) -> Floats:
    """Constant jets, for a state with or without its time."""
    jets = dynamics.start(ring)
    jets[: len(z), [0, -1]] = [*map(as_ball, z)]
    return jets


def later(dynamics: Dynamics, ring: Algebra, jets: Floats, gap: Sequence[float]) -> Floats:
    """The jets after a time, which is a polynomial with these first coefficients."""
    row = np.zeros(jets.shape[1])
    row[: len(gap)] = gap
    end, work = dynamics.follow(ring, np.vstack([jets, row]), 1.0, TOLERANCE, STRIDE, dynamics.n)
    spend(work)
    return end[:-1]


class Arc:
    """The flow for some ticks, from the time `start`; and then on or back to a plane, if given.

    Its jets are in u, where the state at the start is node + reach u.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        node: State,
        start: int,
        ticks: int,
        reach: float,
        plane: Plane | None = None,
    ) -> None:
        self.dynamics, self.node, self.ticks, self.reach = dynamics, node, ticks, reach
        self.clock = arb(start % TICKS) / TICKS
        limit(n := dynamics.n, MOST_VARIABLES, "variables for a flow's periodic orbit")
        ring = algebra(n, DEGREE)
        jets = jets_at(dynamics, ring, [*node, self.clock])
        jets[range(n), range(1, n + 1)] = reach
        jets = later(dynamics, ring, jets, [ticks / TICKS])
        jets[n] = 0  # From here on, this row is the time that the landing adds.
        if plane and np.isfinite(jets).all():
            landed, work = dynamics.fly(ring, jets, 0.0, plane, TOLERANCE, STRIDE)
            spend(work)
            jets = np.insert(landed, plane.axis, 0.0, axis=0)
            jets[plane.axis, 0] = plane.level
        demand(np.isfinite(jets).all(), "the integrator cannot follow it")
        self._jets = jets

    def end(self) -> State:
        return [arb(row[0], row[-1]) for row in self._jets[: len(self.node)].tolist()]

    def jacobian(self, radius: arb) -> arb_mat:
        n, u = len(self.node), self._within(radius)
        entries = []
        for row in self._jets[:n].tolist():
            bend = DEGREE * u * sum(arb(abs(c)) for c in row[n + 1 : -1])
            spread = arb(0, bend + row[-1] / (1 - u))  # The second term is Cauchy's estimate.
            entries += [(c + spread) / self.reach for c in row[1 : n + 1]]
        return arb_mat(n, n, entries)

    def delay(self, radius: arb) -> arb:
        """The real time that the landing adds."""
        return self._range(-2, radius)

    def volume(self, radius: arb) -> arb:
        """The integral of the divergence."""
        return self._range(-1, radius)

    def _range(self, i: int, radius: arb) -> arb:
        middle, *others, rest = self._jets[i].tolist()
        return middle + arb(0, self._within(radius) * sum(arb(abs(c)) for c in others) + rest)

    def _within(self, radius: arb) -> arb:
        demand(2 * radius < self.reach, "its legs are too far from meeting")
        return radius / self.reach

    def stay_inside(self, space: Space, radius: arb, walls: Sequence[Polynomial]) -> None:
        """Proves that all along it, each wall is positive and each term is defined."""
        dynamics, ring, point = self.dynamics, algebra(1, TIME_DEGREE), algebra(0, 0)
        rates = [space.change(g) for g in walls]
        overrun = as_ball(abs(self.delay(radius)) / space.width[-1] * TICKS)
        ticks = self.ticks + int(sum(overrun)) + 2
        pending = [([*widened(self.node, radius), self.clock], ticks)]
        while pending:
            z, ticks = pending.pop()
            half = ticks / TICKS / 2
            jets = later(dynamics, ring, jets_at(dynamics, ring, z), [half, half])[:-1]
            sharp = np.isfinite(jets).all() and jets[:, -1].max() < BLUR
            if sharp and _is_clear(space, jets, half * space.width[-1], walls, rates):
                continue
            demand(ticks > 1, GRAZES)
            first = ticks // 2
            middle = later(dynamics, point, jets_at(dynamics, point, z), [first / TICKS])[:-1]
            demand(np.isfinite(middle).all(), "the integrator cannot follow it")
            between = [arb(*row) for row in middle.tolist()]
            demand(not any(g < 0 for g in space.values(walls, between)), LEAVES)
            pending += [(between, ticks - first), (z, first)]


def _is_clear(
    space: Space, jets: Floats, time: arb, walls: Sequence[Polynomial], rates: Sequence[Polynomial]
) -> bool:
    """Whether the walls are positive on a jet in u, as u goes from -1 to 1 in twice that time."""
    curves = [(arb_poly(row[:-1]), arb(0, row[-1])) for row in jets.tolist()]

    def at(u: arb) -> list[arb]:
        spend(STEP * len(curves))
        return space.coordinates([p(u) + rest for p, rest in curves])

    pending = [(0.0, 1.0, [*range(len(walls))])]
    while pending:
        u, half, doubtful = pending.pop()
        middle, whole = at(arb(u)), at(arb(u, half))
        if defined := all(c.is_finite() for c in whole):
            doubtful = [
                i
                for i in doubtful
                if not space.evaluate(walls[i], middle)
                > abs(space.evaluate(rates[i], whole)) * time * half
            ]
        if doubtful or not defined:
            if half <= 2.0**-MOST_HALVINGS:
                return False
            pending += [(u + sign * half / 2, half / 2, doubtful) for sign in (1, -1)]
    return True
