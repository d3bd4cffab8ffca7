"""Which quantity `analyze` works on next, and when it looks for witnesses instead.

Each open quantity has a `Climb`, which proposes one program that fits in its share of the time.
The quantity that will have had the least work, for its share, takes its turn. So no hard quantity
starves the others. If no proposal fits in its share, all the time left is offered, first to M_1.
One program may jump the queue: a safe bet for M_1, for which there would soon be no time.

Cheap programs go first, because the equilibria are often the extremal orbits, and then no search
is needed. The search for periodic orbits begins before the first dear program. From then on it is
resumed after each program that leaves its gap open, since either end may be the blunt one.

Work is counted in the nominal seconds of `Prices`, which are the same on any machine.
"""

from lyapcore.analysis.climb import CHEAP, Climb
from lyapcore.analysis.joining import contracts, enter_joined_bound, sums_can_close
from lyapcore.analysis.ladders import Prices, Rung
from lyapcore.analysis.ledger import Ledger
from lyapcore.analysis.witnesses import WitnessSearch
from lyapcore.bounds.dimension import prove_dimension
from lyapcore.bounds.request import Request, prove_sum
from lyapcore.bounds.result import DIMENSION, Bound, M, Quantity
from lyapcore.errors import NoBound, NoTrajectory, TooLargeError
from lyapcore.progress import clock, labelled, note, time_left, within

LEADING = 6
"""M_1 gets so many times the share of each other quantity, since it is the one most asked for."""
HIGHEST_BEFORE_SEARCH = 3
"""If programs up to this degree leave a gap, the extremal orbit is probably no equilibrium."""
FOR_THE_CHECK = 1 / 8
"""The exact check cannot be cut short, so a solve leaves it this share of the expected time."""
LAST_CALL = 2.2
"""A safe bet is taken while so many times its seconds are left, since they are only a guess."""
STALLED = 0.02
"""A bound that moves by less than this share of the gap may have reached the truth."""
EFFORT_IF_STALLED = 4
"""The witness is then the likelier fault, so its search gets so many times the usual effort."""


def open_quantities(ledger: Ledger, wanted: list[Quantity]) -> list[Quantity]:
    """The quantities that deserve work, with the sums on which the dimension rests.

    A dimension between j and j + 1 follows from M_j and M_(j+1). Until it has a bound, the later
    sums are worked on too, since any negative one gives a first bound.
    """
    n, j = ledger.system.dimension, ledger.whole_part
    sums, combined = [q for q in wanted if q != DIMENSION], False
    if DIMENSION in wanted and not ledger.closed(DIMENSION) and j < n:
        pair = [M(k) for k in (j, j + 1) if k]
        sums += pair if DIMENSION in ledger.bounds else map(M, range(pair[0].k, n + 1))
        # A joint program is dear, and helps only if different orbits attain the two sums.
        pays = all(map(ledger.closed, pair)) or not sums_can_close(ledger)
        combined = pays and j > 0 and contracts(ledger, j + 1)
    found = [quantity for quantity in dict.fromkeys(sums) if not ledger.closed(quantity)]
    return [*found, DIMENSION] if combined else found


class Schedule:
    """Takes programs in turn, and enters their bounds in the ledger."""

    def __init__(
        self, ledger: Ledger, wanted: list[Quantity], prices: Prices, search: WitnessSearch
    ) -> None:
        self.ledger, self.wanted, self.prices, self.search = ledger, wanted, prices, search
        every = [*map(M, range(1, ledger.system.dimension + 1)), DIMENSION]
        self.climbs = {quantity: Climb(quantity, ledger, prices) for quantity in every}

    def run(self) -> None:
        """Work until nothing is open or in reach."""
        boxed = self.prices.scaled.boxed
        if not boxed:
            self._try_constant_rates()
        while self._open():
            choice = self._choose() if boxed else None
            can_wait = choice and self._precedes_search(choice[1])
            if not (self.search.begun or can_wait):
                self.search.begin(self._open())
            elif choice:
                self._take(*choice)
            else:
                break

    def why_exhausted(self, quantity: Quantity) -> str:
        """Why more time would not help; nothing if it might."""
        j, quantities = self.ledger.whole_part, [quantity]
        if quantity == DIMENSION:
            quantities = [q for q in self._open() if q in (M(j), M(j + 1), DIMENSION)]
        if any(self.climbs[q].untried() for q in quantities):
            return ""
        if not quantities:
            return "The sums on which it rests are closed, and no other program applies."
        first = quantities[0]
        why = self.climbs[first].why_exhausted()
        return why if first == quantity else f"It rests on {first}. {why}"

    def _open(self) -> list[Quantity]:
        return open_quantities(self.ledger, self.wanted)

    def _try_constant_rates(self) -> None:
        """Growth at a constant rate needs no box, and the first rung of all finds it."""
        for quantity in self._open():
            climb = self.climbs[quantity]
            if (rungs := climb.untried()) and self.prices.seconds(rungs[0]) < time_left():
                self._take(climb, rungs[0])

    def _precedes_search(self, rung: Rung) -> bool:
        """Whether it is cheap or gives a first bound, and a witness might let it close the gap."""
        cheap = rung.degree <= HIGHEST_BEFORE_SEARCH and self.prices.nominal(rung) < CHEAP
        return (cheap or rung.degree == 0) and bool(self.ledger.values)

    def _choose(self) -> tuple[Climb, Rung] | None:
        """Each quantity plans within its share of the time. The one that has had least goes on."""
        weights = {self.climbs[q]: LEADING if q == M(1) else 1 for q in self._open()}
        total = sum(weights.values())

        def work_for_its_share(proposal: tuple[Climb, Rung]) -> float:
            climb, rung = proposal
            return (climb.spent + self.prices.nominal(rung)) / weights[climb]

        if proposals := self._proposals({climb: w / total for climb, w in weights.items()}):
            choice = min(proposals, key=work_for_its_share)
            return self._last_call(before=choice[1]) or choice
        proposals = self._proposals(dict.fromkeys(weights, 1.0))
        return max(proposals, key=lambda proposal: weights[proposal[0]], default=None)

    def _last_call(self, before: Rung) -> tuple[Climb, Rung] | None:
        """M_1's safe bet, if it can end in time now, but hardly after that rung."""
        climb, prices = self.climbs[M(1)], self.prices
        if M(1) not in self._open() or not (bet := climb.safe_bet()):
            return None
        if not prices.knows(bet):
            prices.count(bet)
        seconds, afterwards = prices.seconds(bet), time_left() - LAST_CALL * prices.seconds(before)
        is_due = seconds < time_left() and afterwards < LAST_CALL * seconds
        return (climb, bet) if is_due and prices.fits(bet) else None

    def _proposals(self, shares: dict[Climb, float]) -> list[tuple[Climb, Rung]]:
        """The next rung of each climb that has one within its share of the time left."""
        found = []
        for climb, share in shares.items():
            if rung := climb.next_rung(time_left() * share):
                found.append((climb, rung))
        return found

    def _take(self, climb: Climb, rung: Rung) -> None:
        """Solve, enter the result, and look for the witness that an open gap may be missing."""
        ledger, quantity, start = self.ledger, climb.quantity, clock()
        B = climb.trial(rung) if rung.is_trial else None
        gap, upper = ledger.gap(quantity), ledger.upper(quantity)
        bound = self._solve(climb, rung, B)
        self.prices.record(self.prices.nominal(rung), clock() - start)
        climb.record(rung, B, bound.value)
        if ledger.add_bound(quantity, bound):
            note(f"{quantity} <= {bound.text} is proved for {bound.scope}")
        enter_joined_bound(ledger)
        if self.search.begun and rung.degree > 0 and not ledger.closed(quantity):
            stalled = abs(bound.value - upper) < STALLED * min(gap, ledger.rate)
            self._seek_witness(quantity, rung, bound, stalled=stalled)

    def _solve(self, climb: Climb, rung: Rung, B: float | None) -> Bound:
        """The rung's bound. If there is none, the result and the climb both get the reason."""
        ledger, quantity, prices = self.ledger, climb.quantity, self.prices
        settings = rung.settings(
            solver=prices.solver,
            digits=ledger.digits + 1,
            lower=ledger.floor(quantity),
            whole_part=rung.orders[0],
            trial=B,
        )
        request = Request(prices.scaled, quantity, settings)
        prove = prove_dimension if quantity == DIMENSION else prove_sum
        with ledger.surviving(f"A program for {quantity} ({rung})") as failures:
            try:  # OutOfTime passes through, and ends the schedule: too little is left for more.
                seconds = time_left() - FOR_THE_CHECK * prices.seconds(rung)
                with labelled(f"{quantity}, {rung}"), within(seconds):
                    bound = prove(request)
            except (NoBound, TooLargeError) as why:
                if isinstance(why, NoTrajectory) and self.search.begun and not ledger.values:
                    raise
                bound = request.no_bound(why)
        if failures:
            bound = request.no_bound(failures[0])
        if failures or B is None:
            climb.failure = "" if bound.certificate else bound.reason
        return bound

    def _seek_witness(self, quantity: Quantity, rung: Rung, bound: Bound, *, stalled: bool) -> None:
        """Search on. If the bound looks sharp, also look where its inequality is tight."""
        effort = EFFORT_IF_STALLED if stalled else 1
        self.search.resume(quantity, effort * self.prices.nominal(rung))
        has_residual = bound.certificate and bound.solves and not rung.restrict
        if has_residual and (stalled or not self.ledger.values):
            self.search.residual(self.prices.scaled, quantity, bound)
