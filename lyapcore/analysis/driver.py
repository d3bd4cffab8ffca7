"""`analyze`: find witnesses, then solve the cheapest promising program until the gaps close."""

import math
import numbers
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from lyapcore.analysis.hunt import tight_points
from lyapcore.analysis.ledger import DIMENSION, Ledger, Quantity, name_of
from lyapcore.analysis.report import Enclosure, Report, Stop
from lyapcore.analysis.reuse import best_from_sums, dimension_from_sums
from lyapcore.analysis.steps import FIRST, Prices, Step, ladders
from lyapcore.bounds.dimension import bound_dimension
from lyapcore.bounds.enclosure import EmptyDomain, enclose
from lyapcore.bounds.exponents import bound_exponent_sum
from lyapcore.bounds.result import Bound
from lyapcore.bounds.settings import Progress, whole
from lyapcore.dynamics.equilibria import equilibria
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.search import find_orbits, orbits_near
from lyapcore.dynamics.survey import survey
from lyapcore.errors import CertificateError, InputError, OrbitError, TooLargeError
from lyapcore.sdp import check_solver

MOST_DIGITS = 8
SEARCH_SHARE = 0.25


def analyze(
    system: ODE,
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
    if not isinstance(system, ODE):
        raise InputError(
            f"The system must be a lyapcore.ODE, not {type(system).__name__}. "
            "For a file, use lyapcore.ODE.load."
        )
    digits, n = whole("digits", digits, 1, MOST_DIGITS), system.dimension
    limit = math.inf if time_limit is None else time_limit
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not float(limit) > 0:
        raise InputError(f"time_limit must be a positive number or None, not {time_limit!r}.")
    if dimension not in (None, True, False):
        raise InputError(f"dimension must be True, False or None, not {dimension!r}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function such as print, or None, not {progress!r}.")
    check_solver(solver)
    listed = k if isinstance(k, Iterable) and not isinstance(k, str) else [k]
    orders = range(1, n + 1) if k is None else sorted({whole("k", j, 1, n) for j in listed})
    wanted: list[Quantity] = [
        *orders,
        *[DIMENSION] * (k is None if dimension is None else dimension),
    ]
    if not wanted:
        raise InputError("Nothing is left to enclose: give some k, or dimension=True.")

    report = _Analysis(Ledger(system, digits), wanted, float(limit), solver, progress).run()
    for warning in report.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return report


class _OutOfTime(Exception):
    pass


class _Analysis:
    def __init__(
        self,
        ledger: Ledger,
        wanted: list[Quantity],
        limit: float,
        solver: str,
        progress: Progress | None,
    ) -> None:
        self.ledger, self.system, self.wanted = ledger, ledger.system, wanted
        self.limit, self.solver, self.progress = limit, solver, progress
        self.deadline = time.monotonic() + limit
        self.tried: set[tuple[tuple[int, ...], Step]] = set()
        self.spent: dict[Quantity, float] = defaultdict(float)
        self.searched = 0.0
        self.ended: dict[Quantity, tuple[Stop, str]] = {}

    def run(self) -> Report:
        cause = Stop.TIME_LIMIT
        try:
            self._work()
        except _OutOfTime:
            pass
        except KeyboardInterrupt:
            cause = Stop.INTERRUPTED
        except EmptyDomain as why:
            self.ended = dict.fromkeys(self.wanted, (Stop.EMPTY, str(why)))
        ledger = self.ledger
        return Report(
            self.system,
            ledger.digits,
            {k: self._enclosure(k, cause) for k in self.wanted if k != DIMENSION},
            self._enclosure(DIMENSION, cause),
            tuple(sorted(ledger.values, key=lambda orbit: -orbit.exponents[0])),
            tuple(ledger.warnings),
            cause is Stop.INTERRUPTED,
        )

    def _work(self) -> None:
        self._tell("looking for equilibria")
        for orbit in equilibria(self.system):
            self.ledger.add_orbit(orbit)
        self.ledger.rate = survey(self.system).rate
        self._tell("looking for periodic orbits")
        for orbit in find_orbits(self.system, time_limit=min(SEARCH_SHARE * self.limit, 1e9)):
            self.ledger.add_orbit(orbit)
        self._tell("proving a box")
        self.prices = Prices(enclose(self.system, True), self.solver)
        while choice := self._choose():
            self._solve(*choice)

    def _tell(self, message: str) -> None:
        if self.progress:
            self.progress(message)
        if time.monotonic() > self.deadline:
            raise _OutOfTime

    def _whole_part(self) -> int:
        lower = self.ledger.lower(DIMENSION)
        return math.floor(lower) if math.isfinite(lower) else self.system.dimension - 1

    def _open(self) -> list[Quantity]:
        ledger, n, j = self.ledger, self.system.dimension, self._whole_part()
        found = [q for q in self.wanted if q != DIMENSION]
        pending: list[Quantity] = []
        if DIMENSION in self.wanted and not ledger.closed(DIMENSION) and j < n:
            pair = [k for k in (j, j + 1) if k]
            found += pair
            limited = not ledger.values or best_from_sums(ledger, j) > ledger.lower(
                DIMENSION
            ) + ledger.tolerance(DIMENSION)
            if j and ledger.upper(j + 1) < 0 and (limited or all(map(ledger.closed, pair))):
                pending.append(DIMENSION)
        return [q for q in dict.fromkeys(found) if not ledger.closed(q)] + pending

    def _orders(self, quantity: Quantity) -> tuple[int, ...]:
        j = self._whole_part()
        return (j, j + 1) if quantity == DIMENSION else (quantity,)

    def _choose(self) -> tuple[Quantity, Step] | None:
        options = []
        for quantity in self._open():
            self._tell(f"{name_of(quantity)}: choosing a program")
            orders = self._orders(quantity)
            if not self.prices.stage.boxed:
                if (orders, FIRST) not in self.tried:
                    return quantity, FIRST
                continue
            late = False
            for ladder in ladders(orders == (self.system.dimension,)):
                step = next((s for s in ladder if (orders, s) not in self.tried), None)
                if step and (seconds := self.prices.seconds(orders, step)) is not None:
                    if seconds < self.deadline - time.monotonic():
                        options.append((self.spent[quantity] + seconds, quantity, step))
                    late = True
            if not late:
                self.ended[quantity] = Stop.EXHAUSTED, "The gap is open. No larger program fits."
        return min(options, key=lambda option: option[0])[1:] if options else None

    def _solve(self, quantity: Quantity, step: Step) -> None:
        ledger, orders, start = self.ledger, self._orders(quantity), time.monotonic()
        self.tried.add((orders, step))
        lower = ledger.lower(quantity)
        options: dict[str, Any] = vars(step) | {
            "digits": ledger.digits + 1,
            "lower": lower if math.isfinite(lower) else None,
            "solver": self.solver,
            "progress": lambda line: self._tell(f"{name_of(quantity)}, {step}: {line}"),
        }
        try:
            if quantity == DIMENSION:
                bound = bound_dimension(self.system, k=orders[0], **options)
            else:
                bound = bound_exponent_sum(self.system, quantity, **options)
        except TooLargeError:
            return
        self.spent[quantity] += time.monotonic() - start
        self.prices.record(orders, step, time.monotonic() - start)
        if not self.prices.stage.boxed:
            self.ended[quantity] = Stop.UNBOUNDED, bound.reason
        if ledger.add_bound(quantity, bound):
            with suppress(CertificateError):
                if combined := dimension_from_sums(ledger):
                    ledger.add_bound(DIMENSION, combined)
            if not ledger.closed(quantity) and bound.solves and step.degree and step.tangent_degree:
                self._hunt(quantity, bound)

    def _hunt(self, quantity: Quantity, bound: Bound) -> None:
        for point in tight_points(self.prices.stage, bound, len(self.tried)):
            if self.ledger.closed(quantity) or self.searched > SEARCH_SHARE * sum(
                self.spent.values()
            ):
                return
            self._tell("looking for orbits where the residual is small")
            start = time.monotonic()
            with suppress(OrbitError):
                for orbit in orbits_near(self.system, point, periods=3):
                    self.ledger.add_orbit(orbit)
            self.searched += time.monotonic() - start

    def _enclosure(self, quantity: Quantity, cause: Stop) -> Enclosure:
        ledger = self.ledger
        stop, reason = self.ended.get(quantity, (cause, f"The gap is open: {cause}."))
        if ledger.closed(quantity):
            stop, reason = Stop.CLOSED, ""
        elif quantity not in self.wanted:
            stop, reason = Stop.NOT_REQUESTED, "It was not asked for; pass dimension=True."
        elif quantity == DIMENSION and self._whole_part() == self.system.dimension:
            stop, reason = Stop.NOT_APPLICABLE, "Volumes do not shrink: no dimension bound applies."
        return ledger.enclosure(quantity, stop, reason)
