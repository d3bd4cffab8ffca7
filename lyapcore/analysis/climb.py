"""Which program to solve next for one quantity, and at which B."""

import math
from collections import Counter, defaultdict

from lyapcore.analysis.ladders import HIGHEST_DEGREE, Prices, Rung, ladders
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import DIMENSION, Quantity

CHEAP = 1.2
"""Rungs of fewer nominal seconds are tried freely, even before the search for orbits."""
SETBACK = 3
"""By this factor a ladder's rungs are put off, each time that one does worse than another."""
REFINING = 0.3
"""While higher rungs remain in reach, this share of the work may go to lowering B on lower ones."""
TRIALS_AT_THE_TOP = 2.5
"""A new degree of a shifted method is worth trying if there is time for so many trials."""


class Climb:
    """The degrees come first, because a sharp bound needs only one trial at a high enough degree.

    When no higher rung fits in the time, the rest of it goes to bisection on the highest.
    """

    def __init__(self, quantity: Quantity, ledger: Ledger, prices: Prices) -> None:
        self.quantity, self.ledger, self.prices = quantity, ledger, prices
        self.spent = 0.0
        """Nominal seconds."""
        self._refining, self._taken = 0.0, Counter[Rung]()
        self._refuted: dict[Rung, float] = {}
        self._doubt: dict[object, float] = defaultdict(lambda: 1.0)
        self._winner: Rung | None = None
        self.failure = ""
        """Why the last program gave no bound, unless it only ruled out one B."""

    def next_rung(self, seconds: float) -> Rung | None:
        """The most promising rung that is expected to end within so many seconds."""
        prices, higher = self.prices, self._next_degree(seconds)
        again = [r for r in self._taken if self._has_room(r) and prices.seconds(r) < seconds]
        if higher and self._winner not in again:
            allowance = REFINING * (self.spent + prices.at_least(higher)) - self._refining
            again = [rung for rung in again if 2 * prices.at_least(rung) < allowance]

        def promise(rung: Rung) -> tuple[float, ...]:
            return (
                rung.degree,
                rung == self._winner,
                -self._ruled_out(rung),
                -self._doubt[rung.ladder],
            )

        best = max(again, key=promise, default=None)
        lags = (
            best and higher and best.degree < max(r.degree for r in self._taken if r.is_trial) - 2
        )
        return higher if lags else best or higher

    def trial(self, rung: Rung) -> float:
        """The B to test: just above the witness if that has a chance, and else part of the way."""
        ledger, quantity = self.ledger, self.quantity
        floor, aim = ledger.floor(quantity), 0.9 * ledger.tolerance(quantity)
        gap, refuted = ledger.upper(quantity) - floor, self._ruled_out(rung) - floor
        cheap = self.prices.at_least(rung) < CHEAP
        if cheap and refuted < 0 and ledger.digits < 6:
            aim /= 100  # More digits than were asked for, where they cost next to nothing.
        hopeful = cheap or gap < max(abs(floor), ledger.rate / 20)
        excess = aim if hopeful and refuted < aim / 2 else math.sqrt(max(refuted, gap / 16) * gap)
        # Rounding down must not fall back on a B that has failed, or it would be tried for ever.
        places = 1 - math.floor(math.log10(excess))
        places += 10.0**-places >= excess - refuted
        return round(math.floor((floor + excess) * 10**places) / 10**places, places)

    def record(self, rung: Rung, B: float | None, value: float) -> None:
        """Learn from the bound that a rung gave, before the ledger has it."""
        upper, price = self.ledger.upper(self.quantity), self.prices.at_least(rung)
        self.spent += price
        self._refining += price * (rung in self._taken)
        self._taken[rung] += 1
        self._winner = rung if B is not None and value < upper else None
        if B is None:
            gap = min(self.ledger.gap(self.quantity), self.ledger.rate)
            self._doubt[rung.ladder] *= (
                SETBACK if rung.degree > 2 and value > upper - gap / 10 else 1
            )
        elif value < upper:
            self._doubt[rung.ladder] = min(self._doubt[rung.ladder], 1 / 2)
            for rival in {
                r.ladder for r, b in self._refuted.items() if b >= B and r.degree >= rung.degree
            }:
                self._doubt[rival] = SETBACK
        else:
            self._refuted[rung] = B

    def untried(self) -> list[Rung]:
        """The lowest new rung of each ladder, if it can be taken."""
        bound = self.ledger.bounds.get(self.quantity)
        return [r for r in self._lowest() if self.prices.fits(r) and (bound or not r.is_trial)]

    def why_exhausted(self) -> str:
        """What keeps every further rung out of reach, once none is untried."""
        if self._is_exact():
            return "The growth rate is constant, so no program could lower the bound."
        refused = [rung for rung in self._lowest() if not self.prices.fits(rung)]
        if refused:
            rung = min(refused, key=lambda r: r.degree)
            why = f"The next program ({rung}) is out of reach. {self.prices.refusals[rung]}"
        elif self._lowest():
            why = "The other programs can only lower a bound that is known."
        elif len((law := self.ledger.system.law).lost) == len(law.field):
            why = "A proof for a map cannot use a function V of its angles, so no degree helps."
        else:
            why = f"Every program was tried, up to degree {HIGHEST_DEGREE}."
        return f"{self.failure} {why}".strip()

    def _is_exact(self) -> bool:
        bound = self.ledger.bounds.get(self.quantity)
        return self.quantity != DIMENSION and bound is not None and not bound.solves

    def _lowest(self) -> list[Rung]:
        if self._is_exact():
            return []
        ledger, j = self.ledger, self.ledger.whole_part
        orders = (j, j + 1) if self.quantity == DIMENSION else (self.quantity.k,)
        every = ladders(orders, ledger.system.law, hamiltonian=self.prices.hamiltonian)
        lowest = [next((r for r in ladder if r not in self._taken), None) for ladder in every]
        return [rung for rung in lowest if rung]

    def _next_degree(self, seconds: float) -> Rung | None:
        prices, options = self.prices, self.untried()
        while options:
            rung = min(options, key=lambda r: prices.at_least(r) * self._doubt[r.ladder])
            needed = TRIALS_AT_THE_TOP if rung.is_trial else self._doubt[rung.ladder] ** 0.5
            timely = needed * prices.seconds(rung) < seconds
            if timely and not prices.knows(rung):
                prices.count(rung)
            elif timely and prices.fits(rung):
                return rung
            else:
                options.remove(rung)
        return None

    def _ruled_out(self, rung: Rung) -> float:
        """The highest B that failed on this rung, or on a higher one of its ladder."""
        stronger = (r for r in self._refuted if r.ladder == rung.ladder and r.degree >= rung.degree)
        return max((self._refuted[r] for r in stronger), default=-math.inf)

    def _has_room(self, rung: Rung) -> bool:
        """Whether another trial could narrow the gap by much."""
        upper, floor = self.ledger.upper(self.quantity), self.ledger.floor(self.quantity)
        room = upper - max(self._ruled_out(rung), floor)
        return rung.is_trial and room > max(
            (upper - floor) / 8, self.ledger.tolerance(self.quantity)
        )
