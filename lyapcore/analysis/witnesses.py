"""The search for witnesses, within its share of the time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from time import monotonic

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import Bound, Quantity
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.errors import OrbitError
from lyapcore.orbits.orbit import equilibria
from lyapcore.orbits.search import find_orbits, orbits_near
from lyapcore.progress import tell, time_left
from lyapcore.regions.scaled import ScaledSystem

SHARE = 0.4
"""Of the time limit, for all searches together. One search takes at most half of that."""
SAMPLES = 1000
APART = 0.15
"""The least distance between starts, in units of the attractor's half-width."""


class WitnessSearch:
    """Enters what it finds in the ledger."""

    def __init__(self, ledger: Ledger, limit: float) -> None:
        self.ledger, self.system, self.limit = ledger, ledger.system, limit
        self.rounds = 0
        self._allowance = SHARE * limit
        self._seed = 0

    def equilibria(self) -> None:
        tell("looking for equilibria")
        for orbit in equilibria(self.system):
            self.ledger.add_orbit(orbit)

    def recurrences(self) -> None:
        """One round of orbits from long trajectories and random shots, each with a new seed."""
        seed, self.rounds = self.rounds, self.rounds + 1
        with self._charged("looking for periodic orbits"):
            seconds = min(self._allowance, SHARE / 2 * self.limit, time_left(), 1e9)
            if seconds > 0:
                for orbit in find_orbits(self.system, seed=seed, time_limit=seconds):
                    self.ledger.add_orbit(orbit)

    def residual(self, scaled: ScaledSystem, quantity: Quantity, bound: Bound, starts: int) -> None:
        """Orbits from the states where a bound's inequality is tight, as extremal ones make it."""
        self._seed += 1
        points = islice(_tight_points(scaled, bound, self._seed), starts)
        while self._allowance > 0 and not self.ledger.closed(quantity):
            with self._charged("looking for orbits where the residual is small"):
                if (point := next(points, None)) is None:
                    return
                for orbit in orbits_near(self.system, point, periods=2):
                    self.ledger.add_orbit(orbit)

    @contextmanager
    def _charged(self, message: str) -> Iterator[None]:
        tell(message)
        start = monotonic()
        with suppress(OrbitError):
            yield
        self._allowance -= monotonic() - start


def _tight_points(scaled: ScaledSystem, bound: Bound, seed: int) -> Iterator[Floats]:
    """States of the domain that lie apart and have a small residual, the smallest first."""
    system, seen = scaled.system, survey(scaled.system)
    centre, radius = scaled.units.box
    states = np.concatenate(
        [
            sample_domain(system, centre, radius, SAMPLES // 4, seed=seed),
            sample_domain(system, seen.centre, 1.2 * seen.radius, SAMPLES // 2, seed=seed),
            np.random.default_rng(seed).permutation(seen.states)[: SAMPLES // 4],
        ]
    )
    states = states[(abs(scaled.units.scaled(states)) <= 1).all(axis=1)]
    if len(states):
        states = states[np.argsort(abs(bound.residual(states)))]
    while len(states):
        yield states[0]
        states = states[(abs(states - states[0]) > APART * seen.radius).any(axis=1)]
