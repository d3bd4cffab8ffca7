"""`analyze`: take the cheapest promising program, again and again, until every gap is closed."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.analysis.climb import CHEAP, Climb
from lyapcore.analysis.findings import Enclosure, Stop
from lyapcore.analysis.ladders import Prices, Rung
from lyapcore.analysis.ledger import Ledger
from lyapcore.analysis.lower_ends import LowerEnds
from lyapcore.analysis.nearness import caution
from lyapcore.analysis.report import Report
from lyapcore.analysis.witnesses import WitnessSearch
from lyapcore.arguments import positive, whole
from lyapcore.bounds.covered import by_cells
from lyapcore.bounds.dimension import prove_dimension
from lyapcore.bounds.request import Request, prove_sum
from lyapcore.bounds.result import DIMENSION, M, Quantity
from lyapcore.bounds.settings import Settings
from lyapcore.dynamics.stepper import Point, as_point
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.typical import typical
from lyapcore.errors import InputError, NoBound, NoTrajectory, OrbitError, TooLargeError
from lyapcore.model.system import System, check_system
from lyapcore.orbits.orbit import equilibria
from lyapcore.progress import (
    OutOfTime,
    Progress,
    announcing_compilation,
    at_least,
    clock,
    labelled,
    live,
    note,
    tell,
    time_left,
    watched,
    within,
)
from lyapcore.regions import fitting
from lyapcore.regions.absorbing import prove_box, why_unbounded
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sdp import check_solver

MOST_DIGITS = 8
LEADING = 6
"""M_1 gets so many times the share of each other quantity, since it is the one most asked for."""
FOR_CELLS = 0.75
"""The share of the time left in which cells may be refined. Checking them comes on top."""
FOR_WITNESSES, MOST_FOR_WITNESSES, LAST_MOMENT = 0.03, 10, 1
"""The share of the time limit that is kept for proving witnesses; the most and least seconds."""
FOR_THE_BOX = 0.4
"""The share of the time limit after which the search for an absorbing set is given up."""
MOST_ATTRACTORS, SECONDS_FOR_ATTRACTORS = 4, 60
"""Without a time limit, the reports on attractors that nobody asked for still get one."""


def analyze(
    system: System,
    *,
    around: Point | None = None,
    digits: int = 4,
    time_limit: float | None = 60,
    k: int | Iterable[int] | None = None,
    dimension: bool | None = None,
    solver: str = "builtin",
    prove_witnesses: bool = True,
    progress: Progress | None = None,
) -> Report:
    """Enclose each exponent sum M_k and the dimension d_L between a witness and a proof.

    Ctrl-C ends the work, and what is finished is returned.

    Args:
        around: A point. The answer is then for the attractor that it goes to: for a set of cells
            that traps it, or else for a region fitted to it by `lyapcore.around`. By default, the
            point in the system's file, if any.
        digits: A gap is closed when it is at most 10^-digits of the value. For a value of zero,
            that is of the system's typical rate.
        time_limit: In seconds, or None for no limit. It is checked between solver iterations,
            and leaves out the time in which kernels are compiled.
        k: The sums to enclose, one or several. By default, all.
        dimension: Whether to enclose d_L. By default, yes unless `k` is given.
        solver: "builtin", or a name that CVXPY knows.
        prove_witnesses: Prove that the orbits behind the lower ends exist and have their values.
        progress: Is called with a line of text as the work goes on. In Jupyter, the default is
            a line that is rewritten in place.

    >>> report = lc.analyze(lc.systems.lorenz())
    >>> report.dimension
    <Enclosure: 2.40131 <= d_L <= 2.40132, closed, both ends proved>
    """
    check_system(system)
    digits, n = whole("digits", digits, 1, MOST_DIGITS), system.dimension
    limit = math.inf if time_limit in (None, math.inf) else positive("time_limit", time_limit)
    if dimension not in (None, True, False):
        raise InputError(f"dimension must be True, False or None, not {dimension!r}.")
    if prove_witnesses not in (True, False):
        raise InputError(f"prove_witnesses must be True or False, not {prove_witnesses!r}.")
    check_solver(solver)
    listed = k if isinstance(k, Iterable) and not isinstance(k, str) else [k]
    orders = range(1, n + 1) if k is None else sorted({whole("k", j, 1, n) for j in listed})
    wanted = [*map(M, orders), *[DIMENSION] * (k is None if dimension is None else dimension)]
    if not wanted:
        raise InputError("Nothing is left to enclose: give some k, or dimension=True.")

    hint = (system.around or None) if around is None else around
    point = None if hint is None else as_point(system, hint)
    with (
        live(progress) as listener,
        watched(listener, limit),
        announcing_compilation(progress is None),
    ):
        analysis = Analysis(system, wanted, digits, solver, prove_witnesses)
        report = analysis.run(point, cells=point is not None)
    for warning in report.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return report


class Analysis:
    """The work on one system, within the time that is left when it begins."""

    def __init__(
        self, system: System, wanted: list[Quantity], digits: int, solver: str, prove: bool
    ) -> None:
        self.ledger, self.wanted, self.solver = Ledger(system, digits), wanted, solver
        self.prove = prove
        self.limit, self.attractors = time_left(), list[Report]()
        self.climbs: dict[Quantity, Climb] = {}
        self.covered: dict[Quantity, Enclosure] = {}
        """What cells have shown. It is about their cover, so it stays out of the ledger."""
        self.remarks: list[str] = []

    def run(self, point: Floats | None = None, *, cells: bool = False) -> Report:
        reserved = min(FOR_WITNESSES * self.limit, MOST_FOR_WITNESSES) if self.prove else 0
        with within(time_left() - reserved):
            cause, obstacle = self._work(point, cells=cells)
        ledger, quantities = self.ledger, dict.fromkeys([*self.wanted, DIMENSION])
        found = {quantity: self._enclosure(quantity, cause, obstacle) for quantity in quantities}
        try:
            if cause is not Stop.INTERRUPTED:
                self._examine_witnesses(found)
        except KeyboardInterrupt:
            cause = Stop.INTERRUPTED
        return Report(
            ledger.system,
            ledger.digits,
            {q.k: found[q] for q in self.wanted if q != DIMENSION},
            found[DIMENSION],
            tuple(sorted(ledger.values, key=lambda orbit: -orbit.exponents[0])),
            tuple(ledger.warnings),
            cause is Stop.INTERRUPTED or any(report.interrupted for report in self.attractors),
            ledger.settled(),
            tuple(self.attractors),
            tuple(self.remarks),
        )

    def _work(self, point: Floats | None, *, cells: bool) -> tuple[Stop, str]:
        """What ended the work on any gap that is open, and the obstacle, if there was one."""
        cause, obstacle = Stop.TIME_LIMIT, ""
        try:
            if point is not None:
                self.ledger = Ledger(fitting.around(self.ledger.system, point), self.ledger.digits)
            with self.ledger.surviving("The analysis") as failures:
                self._observe()
                if cells:
                    self._cover()
                if self._open() and not self._enclose():
                    cause = Stop.UNBOUNDED
                    obstacle = self.climbs[DIMENSION].prices.scaled.obstacle
                    obstacle = obstacle or why_unbounded(self.ledger.system, numerical=False)
                    self._study_attractors()
            if failures and cause is not Stop.UNBOUNDED:
                cause = Stop.FAILED
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            cause = Stop.INTERRUPTED
        except NoTrajectory as why:
            cause, obstacle = Stop.EMPTY, str(why)
        return cause, obstacle

    def _enclosure(self, quantity: Quantity, cause: Stop, obstacle: str) -> Enclosure:
        """By cells or by programs, whichever says more. Its two ends are about one set."""
        if self._is_settled(quantity):
            return self.covered[quantity]
        stop = cause if quantity in self.wanted else Stop.NOT_REQUESTED
        if stop is Stop.TIME_LIMIT and (why := self._why_exhausted(quantity)):
            stop, obstacle = Stop.EXHAUSTED, why
        found = self.ledger.enclosure(quantity, stop, obstacle)
        if (covered := self.covered.get(quantity)) and covered.bound:
            if covered.upper < found.upper:
                return covered
            if quantity == self.wanted[0]:
                self.remarks.append(f"Cells proved a blunter bound: {covered.bound.summary}.")
        return found

    def _examine_witnesses(self, found: dict[Quantity, Enclosure]) -> None:
        """Prove them, and see whether they lie on the attractor. This gets a moment, even late."""
        ledger, ends = self.ledger, LowerEnds(self.ledger.rate)
        with at_least(LAST_MOMENT):
            for orbit, bound in ledger.dropped:
                ends.try_pair(orbit, bound)  # If the orbit is real, this raises.
            for quantity in self.wanted if self.prove else ():
                with ledger.surviving(f"The proof of the lower end of {quantity}"):
                    found[quantity] = ends.proved(found[quantity])
        with at_least(math.inf), suppress(OrbitError):
            for quantity, enclosure in found.items():
                if ledger.system.observed and enclosure.witness and enclosure.bound:
                    words = caution(ledger.system, enclosure.witness)
                    found[quantity] = replace(enclosure, caution=words)

    def _observe(self) -> None:
        ledger, system = self.ledger, self.ledger.system
        tell("looking for equilibria")
        with ledger.surviving("The search for equilibria"):
            for orbit in equilibria(system):
                ledger.add_orbit(orbit)
        tell("following trajectories")
        seen = survey(system)
        ledger.rate = seen.rate
        if system.observed:
            ledger.typical = typical(system, system.lift.complete(np.array(system.observed)))
        elif len(seen.states):
            ledger.typical = typical(system, np.array(seen.states[len(seen.states) // 2]))

    def _cover(self) -> None:
        """Try cells, which answer for the attractor itself. Programs take what they leave open."""
        ledger = self.ledger
        with ledger.surviving("The search for cells"):
            try:
                bounds, orbits = by_cells(ledger.system, self.wanted, ledger.digits, FOR_CELLS)
            except NoBound as why:
                self.remarks.append(f"Cells gave no bound. {why}")
                return
            on_cover = Ledger(ledger.system, ledger.digits)
            on_cover.rate, on_cover.warnings = ledger.rate, ledger.warnings
            on_cover.dropped = ledger.dropped
            known = {orbit.point.tobytes(): orbit for orbit in ledger.values}
            for orbit in (known.get(orbit.point.tobytes(), orbit) for orbit in orbits):
                on_cover.add_orbit(orbit)
                ledger.add_orbit(orbit)
            for quantity, bound in bounds.items():
                on_cover.add_bound(quantity, bound)
                self.covered[quantity] = on_cover.enclosure(quantity, Stop.TIME_LIMIT, "")

    def _is_settled(self, quantity: Quantity) -> bool:
        """Whether cells have left nothing to do."""
        found = self.covered.get(quantity)
        return found is not None and found.stop in (Stop.CLOSED, Stop.NOT_APPLICABLE)

    def _enclose(self) -> bool:
        """Work until nothing is open or in reach. False if no bounded set was found."""
        ledger, system = self.ledger, self.ledger.system
        search = WitnessSearch(ledger, self.limit)
        prices = Prices(self._prove_box(), self.solver)
        every = [*map(M, range(1, system.dimension + 1)), DIMENSION]
        self.climbs = {quantity: Climb(quantity, ledger, prices) for quantity in every}
        if not prices.scaled.boxed:
            # Growth at a constant rate needs no box, and the first rung of all finds it.
            for climb in map(self.climbs.__getitem__, self._open()):
                for rung in climb.untried()[:1]:
                    if prices.seconds(rung) < time_left():
                        self._take(climb, rung, search)
        while self._open():
            choice = self._choose() if prices.scaled.boxed else None
            cheap = choice and choice[1].degree <= 3 and prices.at_least(choice[1]) < CHEAP
            if not search.begun and not (cheap and ledger.values):
                search.begin(self._open())
            elif choice:
                self._take(*choice, search)
            else:
                break
        return prices.scaled.boxed

    def _prove_box(self) -> ScaledSystem:
        system = self.ledger.system
        patient = system.inequalities or not len(survey(system).states)
        with suppress(OutOfTime), within(math.inf if patient else FOR_THE_BOX * self.limit):
            return prove_box(system, True)
        tell("no absorbing set was found in its share of the time")
        return ScaledSystem.guess(system)

    def _study_attractors(self) -> None:
        """Enclose the same quantities around each attractor that the survey saw."""
        system, digits = self.ledger.system, self.ledger.digits
        if not self._open() or (system.law.volume_rate is not None and system.law.volume_rate >= 0):
            return  # Where no volume shrinks, nothing attracts.
        with within(time_left() if time_left() < math.inf else SECONDS_FOR_ATTRACTORS):
            regions = fitting.attractors(system, MOST_ATTRACTORS)
            for i, local in enumerate(regions):
                with within(time_left() / (len(regions) - i)), labelled(f"attractor {i + 1}"):
                    self.attractors.append(
                        Analysis(local, self.wanted, digits, self.solver, self.prove).run(
                            cells=True
                        )
                    )
                if self.attractors[-1].interrupted:
                    return

    def _open(self) -> list[Quantity]:
        """The quantities that deserve work, with the sums on which the dimension rests."""
        ledger, n, j = self.ledger, self.ledger.system.dimension, self.ledger.whole_part
        wanted = [quantity for quantity in self.wanted if not self._is_settled(quantity)]
        sums, combined = [q for q in wanted if q != DIMENSION], False
        if DIMENSION in wanted and not ledger.closed(DIMENSION) and j < n:
            pair = [M(k) for k in (j, j + 1) if k]
            sums += pair if DIMENSION in ledger.bounds else map(M, range(pair[0].k, n + 1))
            # A joint program is dear, and helps only if different orbits attain the two sums.
            pays = all(map(ledger.closed, pair)) or not ledger.sums_can_close()
            combined = pays and j > 0 and ledger.contracts(j + 1)
        found = [quantity for quantity in dict.fromkeys(sums) if not ledger.closed(quantity)]
        return [*found, DIMENSION] if combined else found

    def _choose(self) -> tuple[Climb, Rung] | None:
        """Each quantity plans within its share of the time. The one that has had least goes on."""
        weights = {self.climbs[q]: LEADING if q == M(1) else 1 for q in self._open()}
        for shares in (sum(weights.values()), None):
            options = list[tuple[float, int, Climb, Rung]]()
            for climb, weight in weights.items():
                if rung := climb.next_rung(time_left() * (weight / shares if shares else 1)):
                    turn = (climb.spent + climb.prices.at_least(rung)) / weight
                    options.append((turn if shares else -weight, len(options), climb, rung))
            if options:
                return min(options)[2:]
        return None

    def _why_exhausted(self, quantity: Quantity) -> str:
        """Why more time would not help; nothing if it might."""
        j, quantities = self.ledger.whole_part, [quantity]
        if quantity == DIMENSION:
            quantities = [q for q in self._open() if q in (M(j), M(j + 1), DIMENSION)]
        if not self.climbs or any(self.climbs[q].untried() for q in quantities):
            return ""
        if not quantities:
            return "The sums on which it rests are closed, and no other program applies."
        first = quantities[0]
        return f"It rests on {first}. " * (first != quantity) + self.climbs[first].why_exhausted()

    def _take(self, climb: Climb, rung: Rung, search: WitnessSearch) -> None:
        """Solve, enter the result, and look for the witness that an open gap may be missing."""
        ledger, quantity, prices, start = self.ledger, climb.quantity, climb.prices, clock()
        B, gap = climb.trial(rung) if rung.is_trial else None, ledger.gap(quantity)
        upper = ledger.upper(quantity)
        options = {"lower": ledger.floor(quantity), "whole_part": rung.orders[0], "trial": B}
        settings = Settings.among(
            vars(rung), solver=self.solver, digits=ledger.digits + 1, **options
        )
        request = Request(prices.scaled, quantity, settings)
        prove = prove_dimension if quantity == DIMENSION else prove_sum
        with ledger.surviving(f"A program for {quantity} ({rung})") as failures:
            try:
                # The exact check cannot be cut short, so the solve leaves it some time.
                seconds = time_left() - prices.seconds(rung) / 8
                with labelled(f"{quantity}, {rung}"), within(seconds):
                    bound = prove(request)
            except (NoBound, TooLargeError) as why:
                if isinstance(why, NoTrajectory) and search.begun and not ledger.values:
                    raise
                bound = request.no_bound(why)
        if failures:
            bound = request.no_bound(failures[0])
        if failures or B is None:
            climb.failure = "" if bound.certificate else bound.reason
        prices.record(prices.at_least(rung), clock() - start)
        climb.record(rung, B, bound.value)
        if ledger.add_bound(quantity, bound):
            note(f"{quantity} <= {bound.text} is proved for {bound.scope}")
        ledger.join_sums()
        if search.begun and rung.degree and not ledger.closed(quantity):
            # A bound that stands still while the programs grow may have reached the truth.
            stalled = abs(bound.value - upper) < 0.02 * min(gap, ledger.rate)
            search.resume(quantity, prices.at_least(rung) * (4 if stalled else 1))
            if (
                (stalled or not ledger.values)
                and bound.certificate
                and bound.solves
                and not rung.restrict
            ):
                search.residual(prices.scaled, quantity, bound)
