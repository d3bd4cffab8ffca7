"""The periodic orbits of a map: guesses for each short period, and the distinct ones reached."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.periodic_points import SAME, close_all, exponents_on
from lyapcore.dynamics.sampling import scatter
from lyapcore.dynamics.survey import survey, surveyed_stepper
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.orbits.collection import OrbitCollection
from lyapcore.orbits.orbit import Orbit

SHORT_PERIODS, LONGER_PERIODS = range(2, 11), range(11, 25)
MOST_UNKNOWNS = 1000
"""In Newton's method: the period times the number of variables."""
BATCH = 10**7
"""The entries of its matrices that are held at once."""
RUN = 500
"""The length of each trajectory whose near returns are guesses, and the number of random points."""
GUESSES = 40
"""For each period, in one round of the search for better orbits."""


class MapOrbits(OrbitCollection):
    """Each guess is a sequence of states, and Newton's method solves for all of them at once."""

    def __init__(self, system: System, seed: int = 0) -> None:
        super().__init__(system, seed)
        self.stepper = surveyed_stepper(system)
        self._group = np.array(
            [g.matrix().T for g in generate(system.symmetries, len(system.field))]
        )
        self._seen: dict[int, Floats] = defaultdict(lambda: np.empty((0, self.stepper.size)))

    def explore(self, attempts: int, seconds: float) -> None:
        list(self._search(SHORT_PERIODS, attempts))

    def explore_near(self, states: Sequence[Floats], periods: int) -> None:
        for period in range(periods, 0, -1):
            self._near(states, period)

    def converge(self, state: Floats, period: float) -> Orbit | str:
        if reached := self._near([state], round(period)):
            return reached[0]
        return "Newton's method reaches none in the domain, clear of corners and bifurcations"

    def improving(self, k: int, start: ArrayLike | None) -> Iterator[Orbit | None]:
        while True:
            for periods in (SHORT_PERIODS, SHORT_PERIODS, LONGER_PERIODS):
                for found in self._search(periods, GUESSES):
                    yield from sorted(found, key=lambda orbit: -orbit.sums[k])
                    yield None

    def _near(self, states: Sequence[Floats], period: int) -> list[Orbit]:
        """The new orbits that are reached from the first iterates of some states."""
        if period * self.system.dimension > MOST_UNKNOWNS:
            raise InputError(
                f"The period times the number of variables may be at most {MOST_UNKNOWNS}. "
                "Give a shorter period."
            )
        runs = (self.stepper.arc(self.stepper.scaled(x), period - 1, period).states for x in states)
        # An escape is cut short, and the guess then repeats what came before it.
        guesses = [np.resize(run, (period, self.stepper.size)) for run in runs]
        return self._close(np.array(guesses).reshape(-1, period, self.stepper.size))

    def through(self, states: Floats) -> list[Orbit]:
        """The new orbit, if any, that is reached from a guess of each of its states."""
        fits = len(states) * self.system.dimension <= MOST_UNKNOWNS
        return self._close(self.stepper.scaled(states)[None]) if fits else []

    def _search(self, periods: Sequence[int], count: int) -> Iterator[list[Orbit]]:
        """For each period, the new orbits from so many guesses.

        Half are near returns of trajectories. The others are sequences of random points, which
        also reach orbits that no trajectory visits.
        """
        stepper, rng, system = self.stepper, self.rng, self.system
        points = scatter(stepper, RUN, rng, spread=1.2)
        starts = [*stepper.scaled(rng.permutation(survey(system).states)[:3]), *points[:2]]
        if system.observed:
            starts.append(stepper.scaled(system.lift.complete(np.array(system.observed))))
        run = np.vstack([points[:0], *(stepper.arc(u, RUN).states for u in starts)])
        run = run[stepper.contains(run, 1e-6)]
        for period in (p for p in periods if p * system.dimension <= MOST_UNKNOWNS):
            gaps = abs(run[period:] - run[:-period]).max(axis=1)
            firsts = rng.permutation(np.argsort(gaps)[: 3 * count])[: count // 2]
            guesses = run[firsts[:, None] + np.arange(period)]
            if len(points):
                guesses = np.vstack([guesses, rng.choice(points, (count - len(firsts), period))])
            yield [orbit for orbit in self._close(guesses) if orbit.period > 1]

    def _close(self, guesses: Floats) -> list[Orbit]:
        stepper, before = self.stepper, len(self._orbits)
        count, period, size = guesses.shape
        batches = np.array_split(guesses, 1 + count * (period * size) ** 2 // BATCH)
        for cycle in (cycle for batch in batches for cycle in close_all(stepper, batch)):
            least = cycle.least_period
            if (abs(self._seen[least] - cycle.states[0]).max(axis=1) < SAME).any():
                continue
            if least < period:
                self._close(cycle.states[None, :least])
                continue
            nodes = stepper.unscaled(cycle.states)
            images = stepper.scaled(nodes @ self._group).reshape(-1, size)
            self._seen[period] = np.vstack([self._seen[period], images])
            if (exponents := exponents_on(stepper, cycle)) is not None:
                point, times = stepper.lift.point_of(nodes[0]), np.arange(period, dtype=float)
                self._orbits.append(
                    Orbit(
                        self.system, point, float(period), exponents, cycle.residual, nodes, times
                    )
                )
        return self._orbits[before:]
