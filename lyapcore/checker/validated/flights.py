"""Flights: from a set of states to a plane, or through some iterations of a map."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from math import floor, isfinite
from typing import NamedTuple

import numpy as np

from lyapcore.checker.budget import limit
from lyapcore.checker.decoding import require
from lyapcore.checker.validated import floats
from lyapcore.checker.validated.floats import EPS, Floats, up
from lyapcore.checker.validated.integrator import ORDER, advance
from lyapcore.checker.validated.jets import Algebra, algebra
from lyapcore.checker.validated.tape import Box, Tape, coordinates, record, record_margins
from lyapcore.checker.wording import Stated

MOST_WORK = 10**10
"""For one flight, in the budget's units. Nothing can interrupt it."""
MOST_CORNERS = 3
"""Each doubles the work, and their margins must fit in a state."""
LANDING = 2.0**-6
"""How long a landing takes in its own time. Any power of 2 would do; this one suits most gaps."""


class Plane(NamedTuple):
    """Where z[axis] is `level`, or whole turns from it. The axis after the variables is time."""

    axis: int
    level: float


class Flight(NamedTuple):
    """The end of a flight, as functions of its start, and the work of finding it.

    `jets` has a row of coefficients, with a radius at the end, for each coordinate of the plane,
    for the time taken, and for the volume. The flight failed unless all of it is finite.
    """

    jets: Floats
    work: int


class Dynamics:
    """A system in the units of a box. One with corners needs `signs`, which make it smooth."""

    def __init__(self, system: Stated, box: Box, signs: Sequence[int] = ()) -> None:
        self.system, self.box, self.n, self.signs = system, box, system.dimension, signs
        self._tapes: dict[int | None, Tape] = {}

    def tape(self, landing: int | None = None) -> Tape:
        if landing not in self._tapes:
            self._tapes[landing] = record(self.system, self.box, self.signs, landing)
        return self._tapes[landing]

    @cached_property
    def branches(self) -> list["Dynamics"]:
        """The smooth systems of which a map with corners is pieced together."""
        if not (corners := len(coordinates(self.system).signs)):
            return [self]
        require(self.system.discrete, "there is no rule for a flow with corners")
        limit(corners, MOST_CORNERS, "corners for cells")
        return [Dynamics(self.system, self.box, s) for s in product((1, -1), repeat=corners)]

    @cached_property
    def _margins(self) -> Tape:
        return record_margins(self.system, self.box, self.signs)

    def margins(self, ring: Algebra, start: Floats) -> Flight:
        """For each corner, a function that is negative wherever this branch does not apply."""
        if not self.signs:
            return Flight(start[:0], 0)
        state, work = _advanced(self._margins, ring, start, 1.0, 1.0, 1.0)
        return Flight(state[: len(self.signs)], work)

    def within(self, plane: Plane) -> list[int]:
        """The entries of the state that are coordinates on a plane."""
        return [i for i in range(self.n) if i != plane.axis]

    def start(self, ring: Algebra, time: float = 0.0) -> Floats:
        """A state whose own variables are still to be set."""
        state = np.zeros((self.n + 2, len(ring.powers) + 1))
        state[self.n :, 0] = time, self.system.discrete
        return state

    def fly(
        self,
        ring: Algebra,
        start: Floats,
        duration: float,
        target: Plane,
        tolerance: float,
        stride: float = 1.0,
        *,
        slides: bool = False,
    ) -> Flight:
        """Follow the states for a duration, and then each one on or back to the plane.

        If it `slides`, that duration is the middle one's, and the others' may differ.
        """
        state, work = _advanced(self.tape(), ring, start, duration, tolerance, stride, slides)
        if not self.system.discrete and isfinite(state.sum()):
            beyond = state[target.axis, 0] - target.level
            turns = floor(beyond + 0.5) if self.box.wraps[target.axis] else 0
            gap = -state[target.axis]
            level = floats.add((target.level, 0.0), (float(turns), 0.0))
            gap[0], gap[-1] = floats.add(level, (gap[0], -gap[-1]))
            if self.box.wraps[target.axis] and not up(abs(gap).sum()) < 0.5:
                gap[-1] = np.nan  # Each point must land on the copy of the plane nearest to it.
            state = np.vstack([state, gap / LANDING])
            state, more = self.follow(ring, state, LANDING, tolerance, stride, target.axis)
            work += more
        jets = state[[*self.within(target), self.n, self.n + 1]]
        elapsed, (unit, blur) = jets[-2], self.box.width[self.n]
        elapsed[0], elapsed[-1] = floats.add((elapsed[0], elapsed[-1]), (-start[self.n, 0], 0.0))
        largest = up(abs(elapsed).sum())
        elapsed *= unit
        elapsed[-1] = up(elapsed[-1] + largest * up(blur + EPS * unit))
        return Flight(jets, work)

    def follow(
        self,
        ring: Algebra,
        start: Floats,
        duration: float,
        tolerance: float,
        stride: float = 1.0,
        landing: int | None = None,
    ) -> tuple[Floats, int]:
        """The whole state after a duration, and the work that this took."""
        return _advanced(self.tape(landing), ring, start, duration, tolerance, stride)


def _advanced(
    tape: Tape,
    ring: Algebra,
    start: Floats,
    duration: float,
    tolerance: float,
    stride: float,
    slides: bool = False,
) -> tuple[Floats, int]:
    each = len(tape.for_sides) * ORDER**2 * (len(ring.pairs) // 4 + 10)
    each += 100 * (len(tape.for_all) + len(start) ** 3)
    each += slides * len(start) * ORDER * len(ring.pairs)
    balls, most = algebra(0, 0), MOST_WORK // each
    state, steps = advance(
        tape, ring, balls, start, float(duration), tolerance, stride, slides, most
    )
    return state, steps * each
