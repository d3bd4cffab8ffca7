"""The search for witnesses, within its share of the time.

There are two searches. The main one closes guesses into periodic orbits, and favours those on which
k-volumes grow fast. It has no end, so it is run in instalments: a first one, and then one after
each program that leaves a gap open, in proportion to that program's price. Thus the effort on the
two ends of a gap stays in balance.

The other search starts from a bound. If the bound is sharp, its inequality is tight along the
extremal orbit, so the states where it is nearly tight are good guesses.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import Bound, Quantity
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.errors import OrbitError
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.search import improving_orbits, orbits_near
from lyapcore.progress import OutOfTime, clock, tell, within
from lyapcore.regions.scaled import ScaledSystem

SHARE = 0.25
"""Of the time limit, for all searches together."""
FIRST_GUESSES, GUESSES_PER_SECOND = 100, 4
"""In the first instalment; and in a later one, for each nominal second of the program before it."""
FIRST_PART, RESIDUAL_PART = 20, 60
"""One part in so many of the limit caps the first instalment, and each search from a bound."""
NOMINAL_LIMIT = 600
"""A later instalment is capped at the share of the limit that its program is of these seconds."""
STARTS, PERIODS = 2, 2
"""From a bound, so many states are tried, each with so many periods, to keep the search brief."""
SAMPLES = 1000
"""States at which the residual is compared: in the box, near the attractor, and on it."""
NEAR_ATTRACTOR = 1.2
"""In its half-widths. An extremal orbit often lies at the attractor's edge, or just beyond."""
APART = 0.15
"""The least distance between starts, in units of the attractor's half-width."""


class WitnessSearch:
    """Enters what it finds in the ledger. Effort is counted in guesses, and capped in seconds."""

    def __init__(self, ledger: Ledger, limit: float) -> None:
        self.ledger, self.system, self.limit = ledger, ledger.system, limit
        self.begun, self._seed = False, 0
        self._allowance = SHARE * limit
        self._searches: dict[int, Iterator[Orbit | None]] = {}

    def begin(self, quantities: list[Quantity]) -> None:
        self.begun = True
        self._pursue(quantities[0], FIRST_GUESSES, self.limit / FIRST_PART)

    def resume(self, quantity: Quantity, nominal: float) -> None:
        """Search on, in proportion to the nominal seconds of a solve that left the gap open."""
        guesses = round(GUESSES_PER_SECOND * nominal)
        self._pursue(quantity, guesses, self.limit * nominal / NOMINAL_LIMIT)

    def residual(self, scaled: ScaledSystem, quantity: Quantity, bound: Bound) -> None:
        """Orbits from the states where a bound's inequality is tight, as extremal ones make it."""
        self._seed += 1
        with self._charged(
            "looking for orbits where the residual is small", self.limit / RESIDUAL_PART
        ):
            for point in islice(_tight_points(scaled, bound, self._seed), STARTS):
                for orbit in orbits_near(
                    self.system, self.system.lift.point_of(point), periods=PERIODS
                ):
                    self.ledger.add_orbit(orbit)

    def _pursue(self, quantity: Quantity, guesses: int, seconds: float) -> None:
        """One instalment. For the dimension, it seeks growth in the sum of its whole part."""
        k = quantity.k or max(self.ledger.whole_part, 1)
        end = clock() + min(seconds, self._allowance)
        with self._charged("looking for periodic orbits", math.inf):
            search = self._searches.setdefault(k, improving_orbits(self.system, k, seed=k))
            for orbit in islice(search, guesses):
                if orbit:
                    self.ledger.add_orbit(orbit)
                if clock() > end or self.ledger.closed(quantity):
                    break

    @contextmanager
    def _charged(self, message: str, seconds: float) -> Iterator[None]:
        """Within this, time is taken from the allowance, and a failure costs no other result."""
        tell(message)
        start = clock()
        with (
            self.ledger.surviving("A search for orbits"),
            suppress(OrbitError, OutOfTime),
            within(min(seconds, max(self._allowance, 0))),
        ):
            yield
        self._allowance -= clock() - start


def _tight_points(scaled: ScaledSystem, bound: Bound, seed: int) -> Iterator[Floats]:
    """States of the domain that lie apart and have a small residual, the smallest first."""
    system, seen = scaled.system, survey(scaled.system)
    centre, radius = scaled.units.box
    states = np.concatenate(
        [
            sample_domain(system, centre, radius, SAMPLES // 4, seed=seed),
            sample_domain(
                system, seen.centre, NEAR_ATTRACTOR * seen.radius, SAMPLES // 2, seed=seed
            ),
            np.random.default_rng(seed).permutation(seen.states)[: SAMPLES // 4],
        ]
    )
    states = states[(abs(scaled.units.scaled(states)) <= 1).all(axis=1)]
    if len(states):
        states = states[np.argsort(abs(bound.residual(states)))]
    while len(states):
        yield states[0]
        states = states[(abs(states - states[0]) > APART * seen.radius).any(axis=1)]
