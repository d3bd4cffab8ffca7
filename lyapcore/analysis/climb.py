"""Which program to solve next for one quantity, and at which B.

A rung is a program, and a ladder is one method at rising degrees. No method is best on every
system, so a climb goes up all the ladders at once. Its next new rung is the cheapest one, after
each price is multiplied by the doubt about its ladder. Doubt about a sphere ladder grows when a
rung gains little. A shifted ladder is favoured when it improves the bound, and doubted when
another succeeds where it failed.

A sphere rung gives its best bound in one solve. A shifted or adjoint rung only answers whether one
B is a bound, so it can be taken again with another B; each such solve is a trial. A hopeful trial
tests a B just above the witness, and success closes the gap. Other trials bisect between the B that
failed and the best bound. `trial` chooses between the two.

So there are two ways on: a new rung, or another trial on an old one. New rungs get most of the
work, because a sharp bound needs only one trial at a high enough degree. An old rung goes first
while the old ones are within their small allowance. That is waived just after a successful trial,
and when no new rung fits in the time.
"""

import math
from collections import Counter, defaultdict

from lyapcore.analysis.ladders import HIGHEST_DEGREE, Prices, Rung, ladders
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import DIMENSION, Quantity

CHEAP = 1.2
"""Rungs of fewer nominal seconds are worth a hopeful trial, however wide the gap."""
SETBACK = 3
"""The doubt about a ladder that was outdone, and the factor for each rung that gains little."""
REFINING = 0.3
"""While higher rungs remain in reach, this share of the work may go to lowering B on lower ones."""
TRIALS_AT_THE_TOP = 2.5
"""A new degree of a shifted method is worth trying if there is time for so many trials."""
FAVOUR = 1 / 2
"""The doubt about a ladder whose trial has improved the bound, so that it is climbed sooner."""
HIGHEST_EXCUSED = 2
"""Up to this degree every method is blunt, so a poor bound says nothing against its ladder."""
PROGRESS = 10
"""A rung disappoints unless it takes off one part in so many of the gap."""
MOST_LAG = 2
"""A rung more degrees than this below the highest that had a trial yields to a new rung."""
AIM = 0.9
"""A hopeful trial lies this share of the tolerance above the witness, so that it closes the gap."""
BONUS, BONUS_BELOW_DIGITS = 100, 6
"""A cheap first trial aims so many times closer, unless that would strain the solver's accuracy."""
NEAR_ZERO = 20
"""A gap below one part in so many of the typical rate is narrow, even if the witness gives 0."""
DEEPEST_CUT = 16
"""Bisection takes the least feasible B to be at least one part in so many of the gap."""
LEAST_ROOM = 8
"""Another trial must be able to take off one part in so many of the gap, to be worth a solve."""


class Climb:
    """What has been tried for one quantity, and what that suggests."""

    def __init__(self, quantity: Quantity, ledger: Ledger, prices: Prices) -> None:
        self.quantity, self.ledger, self.prices = quantity, ledger, prices
        self.spent = 0.0
        """Nominal seconds."""
        self._refining = 0.0
        """The part of them that went to rungs which had been taken before."""
        self._taken = Counter[Rung]()
        self._refuted: dict[Rung, float] = {}
        """The last B that failed on each rung."""
        self._doubt: dict[object, float] = defaultdict(lambda: 1.0)
        self._winner: Rung | None = None
        """The last rung, if it was a trial and improved the bound."""
        self._best: Rung | None = None
        """The rung that last improved the bound."""
        self.failure = ""
        """Why the last program gave no bound, unless it only ruled out one B."""

    def next_rung(self, seconds: float) -> Rung | None:
        """The most promising rung that is expected to end within so many seconds."""
        prices, new = self.prices, self._new_rung(seconds)
        old = [r for r in self._taken if self._has_room(r) and prices.seconds(r) < seconds]
        if new and self._winner not in old:
            # Bisection gains little in one step, so the allowance must pay for two.
            allowance = REFINING * (self.spent + prices.nominal(new)) - self._refining
            old = [rung for rung in old if 2 * prices.nominal(rung) < allowance]
        if not old:
            return new

        def promise(rung: Rung) -> tuple[float, ...]:
            """The highest degree; then the winner, the most room, and the least doubt."""
            return (
                rung.degree,
                rung == self._winner,
                -self._ruled_out(rung),
                -self._doubt[rung.ladder],
            )

        best = max(old, key=promise)
        lags = best.degree < max(r.degree for r in self._taken if r.is_trial) - MOST_LAG
        return new if new and lags else best

    def safe_bet(self) -> Rung | None:
        """A sphere rung of higher degree, if such a rung gave the best bound and trials fail."""
        best = self._best
        if not best or best.is_trial or not any(r.degree >= best.degree for r in self._refuted):
            return None
        higher = (r for r in self.untried() if not r.is_trial and r.degree > best.degree)
        return next((r for r in higher if self._doubt[r.ladder] <= 1), None)

    def trial(self, rung: Rung) -> float:
        """The B to test on a rung. Below, each B is measured from the witness's value upward.

        A hopeful trial is made if it is cheap or the gap is narrow, and it has not failed yet.
        A cheap one first aims closer still, for a few more digits. Otherwise B is the geometric
        mean of the gap and the B that failed, since it is the number of digits that counts. With a
        gap of 0.1 and a failure at 0.025, that is 0.05. It is never below a quarter of the gap.
        """
        ledger, quantity = self.ledger, self.quantity
        floor, aim = ledger.floor(quantity), AIM * ledger.tolerance(quantity)
        gap, refuted = ledger.upper(quantity) - floor, self._ruled_out(rung) - floor
        cheap = self.prices.nominal(rung) < CHEAP
        has_failed_above_witness = refuted >= 0
        if cheap and not has_failed_above_witness and ledger.digits < BONUS_BELOW_DIGITS:
            aim /= BONUS
        narrow = gap < max(abs(floor), ledger.rate / NEAR_ZERO)
        has_failed_near_aim = refuted >= aim / 2
        if (cheap or narrow) and not has_failed_near_aim:
            excess = aim
        else:
            excess = math.sqrt(max(refuted, gap / DEEPEST_CUT) * gap)
        places = 1 - math.floor(math.log10(excess))  # Two digits of the excess.
        if 10.0**-places >= excess - refuted:
            places += 1  # Or rounding down could give a B that has failed, again and again.
        return round(math.floor((floor + excess) * 10**places) / 10**places, places)

    def record(self, rung: Rung, B: float | None, value: float) -> None:
        """Learn from the bound that a rung gave, before the ledger has it."""
        upper, price = self.ledger.upper(self.quantity), self.prices.nominal(rung)
        self.spent += price
        if rung in self._taken:
            self._refining += price
        self._taken[rung] += 1
        self._best = rung if value < upper else self._best
        self._winner = rung if B is not None and value < upper else None
        if B is None:
            gap = min(self.ledger.gap(self.quantity), self.ledger.rate)
            if rung.degree > HIGHEST_EXCUSED and value > upper - gap / PROGRESS:
                self._doubt[rung.ladder] *= SETBACK
        elif value < upper:
            self._doubt[rung.ladder] = min(self._doubt[rung.ladder], FAVOUR)
            # A ladder is outdone if it failed at an easier B, and at no lower degree.
            for rival, failed in self._refuted.items():
                if failed >= B and rival.degree >= rung.degree:
                    self._doubt[rival.ladder] = SETBACK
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
        """The lowest rung of each ladder that has not been taken."""
        if self._is_exact():
            return []
        ledger, j = self.ledger, self.ledger.whole_part
        orders = (j, j + 1) if self.quantity == DIMENSION else (self.quantity.k,)
        every = ladders(orders, ledger.system.law, hamiltonian=self.prices.hamiltonian)
        lowest = [next((r for r in ladder if r not in self._taken), None) for ladder in every]
        return [rung for rung in lowest if rung]

    def _new_rung(self, seconds: float) -> Rung | None:
        """The cheapest new rung, given the doubts, that fits in memory and in the time.

        A rung's price is only a lower estimate until it is counted, and then the choice is made
        again. A doubted sphere rung needs time to spare, so that it cannot use up all that is left.
        """
        prices, options = self.prices, self.untried()
        while options:
            rung = min(options, key=lambda r: prices.nominal(r) * self._doubt[r.ladder])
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
        worthwhile = max((upper - floor) / LEAST_ROOM, self.ledger.tolerance(self.quantity))
        return rung.is_trial and room > worthwhile
