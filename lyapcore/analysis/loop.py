"""`analyze`: take the cheapest promising program, again and again, until every gap is closed."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from time import monotonic

from lyapcore.analysis.findings import Enclosure, Stop
from lyapcore.analysis.ladders import Prices, Rung, ladders
from lyapcore.analysis.ledger import Ledger
from lyapcore.analysis.report import Report
from lyapcore.analysis.witnesses import SHARE, WitnessSearch
from lyapcore.arguments import positive, whole
from lyapcore.bounds.dimension import prove_dimension
from lyapcore.bounds.request import Request, prove_sum
from lyapcore.bounds.result import DIMENSION, Bound, M, Quantity
from lyapcore.dynamics.survey import survey
from lyapcore.errors import InputError, NoBound, NoTrajectory, TooLargeError
from lyapcore.model.system import System, check_system
from lyapcore.progress import OutOfTime, Progress, labelled, note, tell, time_left, watched, within
from lyapcore.regions.absorbing import prove_box, why_unbounded
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sdp import check_solver

MOST_DIGITS = 8
CHEAP = 0.7
"""Rungs of fewer nominal seconds precede the search for orbits, which they often make needless."""
SETBACK = 3
"""By this factor a ladder's rungs are put off, each time that one fails to narrow the gap."""
COARSE_DIGITS = 3
MOST_ROUNDS = 3
FEW_STARTS, MANY_STARTS = 2, 8


def analyze(
    system: System,
    *,
    digits: int = 4,
    time_limit: float | None = 60,
    k: int | Iterable[int] | None = None,
    dimension: bool | None = None,
    solver: str = "builtin",
    progress: Progress | None = None,
) -> Report:
    """Enclose each exponent sum M_k and the dimension d_L between a witness and a proof.

    Ctrl-C ends the work, and what is finished is returned.

    Args:
        digits: A gap is closed when it is at most 10^-digits of the value. For a value of zero,
            that is of the system's typical rate.
        time_limit: In seconds, or None for no limit. It is checked between solver iterations.
        k: The sums to enclose, one or several. By default, all.
        dimension: Whether to enclose d_L. By default, yes unless `k` is given.
        solver: "builtin", or a name that CVXPY knows.
        progress: Is called with a line of text as the work goes on.
    """
    check_system(system)
    digits, n = whole("digits", digits, 1, MOST_DIGITS), system.dimension
    limit = math.inf if time_limit in (None, math.inf) else positive("time_limit", time_limit)
    if dimension not in (None, True, False):
        raise InputError(f"dimension must be True, False or None, not {dimension!r}.")
    check_solver(solver)
    listed = k if isinstance(k, Iterable) and not isinstance(k, str) else [k]
    orders = range(1, n + 1) if k is None else sorted({whole("k", j, 1, n) for j in listed})
    wanted = [*map(M, orders), *[DIMENSION] * (k is None if dimension is None else dimension)]
    if not wanted:
        raise InputError("Nothing is left to enclose: give some k, or dimension=True.")

    with watched(progress, limit):
        report = Analysis(Ledger(system, digits), wanted, limit, solver).run()
    for warning in report.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return report


class Analysis:
    def __init__(self, ledger: Ledger, wanted: list[Quantity], limit: float, solver: str) -> None:
        self.ledger, self.system, self.wanted = ledger, ledger.system, wanted
        self.limit, self.solver, self.search = limit, solver, WitnessSearch(ledger, limit)
        self.tried: set[Rung] = set()
        self.spent: dict[Quantity, float] = defaultdict(float)
        self.doubt: dict[object, float] = defaultdict(lambda: 1.0)
        self.prices: Prices

    def run(self) -> Report:
        ledger, obstacle = self.ledger, ""
        try:
            obstacle = self._work()
            cause = Stop.UNBOUNDED if obstacle else Stop.TIME_LIMIT
        except OutOfTime:
            cause = Stop.TIME_LIMIT
        except KeyboardInterrupt:
            cause = Stop.INTERRUPTED
        except NoTrajectory as why:
            cause, obstacle = Stop.EMPTY, str(why)

        def enclosure(quantity: Quantity) -> Enclosure:
            stop = cause if quantity in self.wanted else Stop.NOT_REQUESTED
            if stop is Stop.TIME_LIMIT and self._is_exhausted(quantity):
                stop = Stop.EXHAUSTED
            return ledger.enclosure(quantity, stop, obstacle)

        return Report(
            self.system,
            ledger.digits,
            {q.k: enclosure(q) for q in self.wanted if q != DIMENSION},
            enclosure(DIMENSION),
            tuple(sorted(ledger.values, key=lambda orbit: -orbit.exponents[0])),
            tuple(ledger.warnings),
            cause is Stop.INTERRUPTED,
        )

    def _work(self) -> str:
        """Returns the reason why no bounded set was found, if none was."""
        self.search.equilibria()
        tell("following trajectories")
        self.ledger.rate = survey(self.system).rate
        scaled = self._prove_box()
        self.prices = Prices(scaled, self.solver)
        if not scaled.boxed:
            # Growth at a constant rate needs no box, and the first rung of all finds it.
            for quantity in self._open():
                rung = self._next_rungs(quantity)[0]
                if self._has_time_for(self.prices.at_least(rung)):
                    self._take(quantity, rung)
        while self._open():
            choice = self._choose() if scaled.boxed else None
            if not self.search.rounds and not (choice and self._precedes_search(choice[1])):
                self.search.recurrences()
            elif choice:
                self._take(*choice)
            else:
                break
        return "" if scaled.boxed else why_unbounded(self.system, numerical=False)

    def _precedes_search(self, rung: Rung) -> bool:
        return bool(self.ledger.values) and rung.degree <= 2 and self.prices.at_least(rung) < CHEAP

    def _prove_box(self) -> ScaledSystem:
        """If the box is slow to prove, witnesses come first, so that there is some answer."""
        with suppress(OutOfTime), within(SHARE * self.limit):
            return prove_box(self.system, True)
        self.search.recurrences()
        return prove_box(self.system, True)

    def _open(self) -> list[Quantity]:
        """The quantities that deserve work, with the sums on which the dimension rests."""
        ledger, n, j = self.ledger, self.system.dimension, self.ledger.whole_part
        sums, combined = [q for q in self.wanted if q != DIMENSION], False
        if DIMENSION in self.wanted and not ledger.closed(DIMENSION) and j < n:
            pair = [M(k) for k in (j, j + 1) if k]
            sums += pair if DIMENSION in ledger.bounds else map(M, range(pair[0].k, n + 1))
            # A joint program is dear, and helps only if different orbits attain the two sums.
            pays = all(map(ledger.closed, pair)) or not ledger.sums_can_close()
            combined = pays and j > 0 and ledger.upper(M(j + 1)) < 0
        found: list[Quantity] = [k for k in dict.fromkeys(sums) if not ledger.closed(k)]
        return [*found, DIMENSION] if combined else found

    def _choose(self) -> tuple[Quantity, Rung] | None:
        """The rung after which its quantity has had the least time, among those that can end."""
        prices = self.prices
        options = [(q, rung) for q in self._open() for rung in self._next_rungs(q)]
        while options:
            quantity, rung = min(options, key=lambda option: self._turn(*option))
            known, timely = prices.knows(rung), self._has_time_for(prices.at_least(rung))
            if timely and not known:
                prices.count(rung)
            elif timely and prices.fits(rung):
                return quantity, rung
            else:
                options.remove((quantity, rung))
        return None

    def _turn(self, quantity: Quantity, rung: Rung) -> float:
        return self.spent[quantity] + self.prices.at_least(rung) * self.doubt[rung.ladder]

    def _has_time_for(self, nominal: float) -> bool:
        return self.prices.with_luck(nominal) < time_left()

    def _next_rungs(self, quantity: Quantity) -> list[Rung]:
        ledger = self.ledger
        bound = ledger.bounds.get(quantity)
        if quantity != DIMENSION and bound and not bound.solves:
            return []  # A constant rate is exact.
        j = ledger.whole_part
        orders = (j, j + 1) if quantity == DIMENSION else (quantity.k,)
        rungs = []
        for ladder in ladders(orders, self.system.law, hamiltonian=self.prices.hamiltonian):
            rungs += [rung for rung in ladder if rung not in self.tried][:1]
        return rungs

    def _is_exhausted(self, quantity: Quantity) -> bool:
        """Whether more time would not help."""
        if not hasattr(self, "prices"):
            return False
        quantities = [quantity]
        if quantity == DIMENSION:
            j = self.ledger.whole_part
            quantities = [q for q in self._open() if q in (M(j), M(j + 1), DIMENSION)]
        return not any(self.prices.fits(s) for q in quantities for s in self._next_rungs(q))

    def _take(self, quantity: Quantity, rung: Rung) -> None:
        """Solve, enter the result, and look for the witness that an open gap may be missing."""
        ledger, start = self.ledger, monotonic()
        self.tried.add(rung)
        before, gap = ledger.upper(quantity), ledger.gap(quantity)
        try:
            bound = self._solve_finely_if_useful(quantity, rung)
        except TooLargeError:
            return
        price = self.prices.at_least(rung)
        self.spent[quantity] += price
        self.prices.record(price, monotonic() - start)
        if ledger.add_bound(quantity, bound):
            note(f"{quantity} <= {bound.text} is proved for {bound.scope}")
        ledger.join_sums()
        if rung.degree > 2 and bound.value > before - 0.1 * min(gap, ledger.rate):
            self.doubt[rung.ladder] *= SETBACK
        has_residual = bound.certificate and bound.solves and not rung.restrict
        if has_residual and self.search.rounds and rung.degree:
            # A bound that stands still while the programs grow has probably reached the truth.
            if abs(bound.value - before) < 0.02 * min(gap, ledger.rate):
                self.search.residual(self.prices.scaled, quantity, bound, MANY_STARTS)
                if not ledger.closed(quantity) and self.search.rounds < MOST_ROUNDS:
                    self.search.recurrences()
            elif bound.value < before:
                self.search.residual(self.prices.scaled, quantity, bound, FEW_STARTS)

    def _search_digits(self, quantity: Quantity) -> int:
        """Enough that the shifted method's grid is twice as fine as the gap must become."""
        lower, size = self.ledger.lower(quantity), float(self.prices.scaled.rate) / 16
        size = max(abs(lower), min(size, 1)) if math.isfinite(lower) else size
        leading = 0 if quantity == DIMENSION else math.floor(math.log10(size))
        needed = math.ceil(leading + 1 - math.log10(self.ledger.tolerance(quantity) / 2))
        return min(max(needed, 2), 12)

    def _solve_finely_if_useful(self, quantity: Quantity, rung: Rung) -> Bound:
        """A shifted search for a bound that is not sharp would waste solves on its last digits."""
        ledger, fine = self.ledger, self._search_digits(quantity)
        rival = replace(rung, method="sphere")
        far = rival in self.tried and ledger.gap(quantity) > 0.05 * ledger.unit(quantity)
        if rung.method == "shifted" and far and fine > COARSE_DIGITS:
            bound = self._solve(quantity, rung, COARSE_DIGITS)
            spacing = 10.0 ** (1 - COARSE_DIGITS) * max(abs(bound.value), ledger.unit(quantity) / 8)
            if not bound.certificate or bound.value > ledger.lower(quantity) + spacing:
                return bound
            ledger.add_bound(quantity, bound)
        return self._solve(quantity, rung, fine)

    def _solve(self, quantity: Quantity, rung: Rung, digits: int) -> Bound:
        ledger, k = self.ledger, rung.orders[0]
        lower = ledger.lower(quantity)
        if not math.isfinite(lower):
            # Any floor will do. Without one, the bound would run its own search for orbits.
            lower = k if quantity == DIMENSION else min(ledger.upper(quantity), 0) - k * ledger.rate

        settings = replace(rung.settings(self.solver), digits=digits, lower=lower, whole_part=k)
        request = Request(self.prices.scaled, quantity, settings)
        try:
            with labelled(f"{quantity}, {rung}"):
                return (prove_dimension if quantity == DIMENSION else prove_sum)(request)
        except NoBound as why:
            if isinstance(why, NoTrajectory) and self.search.rounds and not ledger.values:
                raise
            return request.no_bound(str(why))
