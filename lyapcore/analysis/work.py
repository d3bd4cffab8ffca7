"""The loop behind `analyze`: take the cheapest promising step until every gap is closed."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lyapcore.analysis.clock import Clock, OutOfTime
from lyapcore.analysis.hunt import SHARE, Hunt
from lyapcore.analysis.ledger import DIMENSION, Ledger, Quantity, name_of
from lyapcore.analysis.report import Enclosure, Report, Stop
from lyapcore.analysis.reuse import dimension_from_sums, sums_can_close
from lyapcore.analysis.steps import Prices, Step, ladders
from lyapcore.analysis.verdict import verdict
from lyapcore.bounds.dimension import bound_dimension
from lyapcore.bounds.enclosure import EmptyDomain, enclose, why_unbounded
from lyapcore.bounds.exponents import bound_exponent_sum
from lyapcore.bounds.growth import FAILURES
from lyapcore.bounds.result import Bound
from lyapcore.dynamics.survey import survey
from lyapcore.errors import CertificateError, TooLargeError
from lyapcore.sdp import Outcome

CHEAP = 0.7
"""Steps of fewer nominal seconds precede the search for orbits, which they often make needless."""
SETBACK = 3
"""By this factor a ladder's steps are put off, each time that one fails to narrow the gap."""
COARSE_DIGITS = 3
MOST_ROUNDS = 3
FEW_STARTS, MANY_STARTS = 2, 8


class Work:
    def __init__(self, ledger: Ledger, wanted: list[Quantity], clock: Clock, solver: str) -> None:
        self.ledger, self.system, self.wanted = ledger, ledger.system, wanted
        self.clock, self.solver, self.hunt = clock, solver, Hunt(ledger, clock)
        self.tried: set[Step] = set()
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
        except EmptyDomain as why:
            cause, obstacle = Stop.EMPTY, str(why)

        def enclosure(quantity: Quantity) -> Enclosure:
            stop = cause if quantity in self.wanted else Stop.NOT_REQUESTED
            if stop is Stop.TIME_LIMIT and self._is_exhausted(quantity):
                stop = Stop.EXHAUSTED
            return ledger.enclosure(quantity, *verdict(ledger, quantity, stop, obstacle))

        return Report(
            self.system,
            ledger.digits,
            {k: enclosure(k) for k in self.wanted if k != DIMENSION},
            enclosure(DIMENSION),
            tuple(sorted(ledger.values, key=lambda orbit: -orbit.exponents[0])),
            tuple(ledger.warnings),
            cause is Stop.INTERRUPTED,
        )

    def _work(self) -> str:
        """Returns the reason why no bounded set was found, if none was."""
        self.hunt.equilibria()
        self.clock.tell("following trajectories")
        self.ledger.rate = survey(self.system).rate
        stage = enclose(self.system, True, self._while_enclosing)
        self.prices = Prices(stage, self.solver)
        if not stage.boxed:
            # Growth at a constant rate needs no box, and the first step of all finds it.
            for quantity in self._open():
                step = self._next_steps(quantity)[0]
                if self._has_time_for(self.prices.at_least(step)):
                    self._take(quantity, step)
        while self._open():
            choice = self._choose() if stage.boxed else None
            if not self.hunt.rounds and not (choice and self._precedes_search(choice[1])):
                self.hunt.recurrences()
            elif choice:
                self._take(*choice)
            else:
                break
        return "" if stage.boxed else why_unbounded(self.system, numerical=False)

    def _precedes_search(self, step: Step) -> bool:
        return bool(self.ledger.values) and step.degree <= 2 and self.prices.at_least(step) < CHEAP

    def _while_enclosing(self, message: str) -> None:
        """If the box may not be proved in time, there should at least be witnesses."""
        self.clock.tell(message)
        if not self.hunt.rounds and self.clock.elapsed > SHARE * self.clock.limit:
            self.hunt.recurrences()

    def _open(self) -> list[Quantity]:
        """The quantities that deserve work, with the sums on which the dimension rests."""
        ledger, n, j = self.ledger, self.system.dimension, self.ledger.whole_part
        sums, combined = [q for q in self.wanted if q != DIMENSION], False
        if DIMENSION in self.wanted and not ledger.closed(DIMENSION) and j < n:
            pair = [k for k in (j, j + 1) if k]
            sums += pair if DIMENSION in ledger.bounds else range(pair[0], n + 1)
            # A joint program is dear, and helps only if different orbits attain the two sums.
            pays = all(map(ledger.closed, pair)) or not sums_can_close(ledger)
            combined = pays and j > 0 and ledger.upper(j + 1) < 0
        found: list[Quantity] = [k for k in dict.fromkeys(sums) if not ledger.closed(k)]
        return [*found, DIMENSION] if combined else found

    def _choose(self) -> tuple[Quantity, Step] | None:
        """The step after which its quantity has had the least time, among those that can end."""
        prices = self.prices
        options = [(q, step) for q in self._open() for step in self._next_steps(q)]
        while options:
            quantity, step = min(options, key=lambda option: self._turn(*option))
            known, timely = prices.knows(step), self._has_time_for(prices.at_least(step))
            if timely and not known:
                prices.count(step)
            elif timely and prices.fits(step):
                return quantity, step
            else:
                options.remove((quantity, step))
        return None

    def _turn(self, quantity: Quantity, step: Step) -> float:
        return self.spent[quantity] + self.prices.at_least(step) * self.doubt[step.ladder]

    def _has_time_for(self, nominal: float) -> bool:
        return self.prices.with_luck(nominal) < self.clock.remaining

    def _next_steps(self, quantity: Quantity) -> list[Step]:
        ledger = self.ledger
        if (
            quantity != DIMENSION
            and quantity in ledger.bounds
            and not ledger.bounds[quantity].solves
        ):
            return []  # A constant rate is exact.
        j = ledger.whole_part
        orders = (j, j + 1) if quantity == DIMENSION else (quantity,)
        steps = []
        for ladder in ladders(orders, self.system.dimension, hamiltonian=self.prices.hamiltonian):
            steps += [step for step in ladder if step not in self.tried][:1]
        return steps

    def _is_exhausted(self, quantity: Quantity) -> bool:
        """Whether more time would not help."""
        if not hasattr(self, "prices"):
            return False
        quantities = [quantity]
        if quantity == DIMENSION:
            j = self.ledger.whole_part
            quantities = [q for q in self._open() if q in (j, j + 1, DIMENSION)]
        return not any(self.prices.fits(s) for q in quantities for s in self._next_steps(q))

    def _take(self, quantity: Quantity, step: Step) -> None:
        """Solve, enter the result, and look for the witness that an open gap may be missing."""
        ledger, start = self.ledger, self.clock.elapsed
        self.tried.add(step)
        before, gap = ledger.upper(quantity), ledger.gap(quantity)
        try:
            bound = self._solve_finely_if_useful(quantity, step)
        except TooLargeError:
            return
        price = self.prices.at_least(step)
        self.spent[quantity] += price
        self.prices.record(price, self.clock.elapsed - start)
        if ledger.add_bound(quantity, bound):
            self.clock.note(f"{name_of(quantity)} <= {bound.text} is proved")
        with suppress(CertificateError):
            if combined := dimension_from_sums(ledger):
                ledger.add_bound(DIMENSION, combined)
        if step.degree > 2 and bound.value > before - 0.1 * min(gap, ledger.rate):
            self.doubt[step.ladder] *= SETBACK
        if not ledger.values and self.hunt.rounds and bound.reason == FAILURES[Outcome.UNBOUNDED]:
            raise EmptyDomain(bound.reason)
        has_residual = bound.certificate and bound.solves and not step.restrict
        if has_residual and self.hunt.rounds and step.degree:
            # A bound that stands still while the programs grow has probably reached the truth.
            if abs(bound.value - before) < 0.02 * min(gap, ledger.rate):
                self.hunt.residual(self.prices.stage, quantity, bound, MANY_STARTS)
                if not ledger.closed(quantity) and self.hunt.rounds < MOST_ROUNDS:
                    self.hunt.recurrences()
            elif bound.value < before:
                self.hunt.residual(self.prices.stage, quantity, bound, FEW_STARTS)

    def _search_digits(self, quantity: Quantity) -> int:
        """Enough that the shifted method's grid is twice as fine as the gap must become."""
        lower, size = self.ledger.lower(quantity), float(self.prices.stage.rate) / 16
        size = max(abs(lower), min(size, 1)) if math.isfinite(lower) else size
        leading = 0 if quantity == DIMENSION else math.floor(math.log10(size))
        needed = math.ceil(leading + 1 - math.log10(self.ledger.tolerance(quantity) / 2))
        return min(max(needed, 2), 12)

    def _solve_finely_if_useful(self, quantity: Quantity, step: Step) -> Bound:
        """A shifted search for a bound that is not sharp would waste solves on its last digits."""
        ledger, fine = self.ledger, self._search_digits(quantity)
        rival = replace(step, method="sphere")
        far = rival in self.tried and ledger.gap(quantity) > 0.05 * ledger.unit(quantity)
        if step.method == "shifted" and far and fine > COARSE_DIGITS:
            bound = self._solve(quantity, step, COARSE_DIGITS)
            spacing = 10.0 ** (1 - COARSE_DIGITS) * max(abs(bound.value), ledger.unit(quantity) / 8)
            if not bound.certificate or bound.value > ledger.lower(quantity) + spacing:
                return bound
            ledger.add_bound(quantity, bound)
        return self._solve(quantity, step, fine)

    def _solve(self, quantity: Quantity, step: Step, digits: int) -> Bound:
        ledger, k = self.ledger, step.orders[0]
        lower = ledger.lower(quantity)
        if not math.isfinite(lower):
            # Any floor will do. Without one, the bound would run its own search for orbits.
            lower = k if quantity == DIMENSION else min(ledger.upper(k), 0) - k * ledger.rate
        options: dict[str, Any] = {
            "method": step.method,
            "degree": step.degree,
            "tangent_degree": step.tangent_degree,
            "digits": digits,
            "lower": lower,
            "solver": self.solver,
        }

        def progress(line: str) -> None:
            # A finished solve is worth the moment that its check takes.
            tell = self.clock.note if line.startswith("checking") else self.clock.tell
            tell(f"{name_of(quantity)}, {step}: {line}")

        if quantity == DIMENSION:
            return bound_dimension(self.system, k=k, progress=progress, **options)
        return bound_exponent_sum(
            self.system, k, restrict=step.restrict, progress=progress, **options
        )
