"""`analyze`, and the stages of its work.

Each quantity has a gap, from the value on an orbit (its witness) up to a proved bound. The ledger
holds both ends, and the work is to close the gaps.

1. Observe: find the equilibria, which are the first witnesses, and follow some trajectories.
2. If one attractor was asked for, cover it with cells. That may close every gap.
3. Prove that trajectories end up in a box. Then solve programs, and search for better witnesses,
   in the order that `schedule.py` chooses.
4. If no box was found, begin again around each attractor that was seen.
5. Prove the witnesses, and report.

The time limit or Ctrl-C may end the work at any stage. The report then has what is in the ledger.
"""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.analysis.findings import Enclosure, Stop
from lyapcore.analysis.ladders import Prices
from lyapcore.analysis.ledger import Ledger
from lyapcore.analysis.lower_ends import LowerEnds
from lyapcore.analysis.nearness import caution
from lyapcore.analysis.report import Report
from lyapcore.analysis.schedule import Schedule, open_quantities
from lyapcore.analysis.verdicts import enclosure_of
from lyapcore.analysis.witnesses import WitnessSearch
from lyapcore.arguments import positive, whole
from lyapcore.bounds.covered import by_cells
from lyapcore.bounds.result import DIMENSION, M, Quantity
from lyapcore.dynamics.stepper import Point, as_point
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.typical import typical
from lyapcore.errors import InputError, NoBound, NoTrajectory, OrbitError
from lyapcore.model.system import System, check_system
from lyapcore.orbits.orbit import equilibria
from lyapcore.progress import (
    OutOfTime,
    Progress,
    announcing_compilation,
    at_least,
    labelled,
    live,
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
FOR_CELLS = 0.7
"""The share of the time left in which cells must find a trap. The rest can pay for its check."""
FOR_WITNESSES, MOST_FOR_WITNESSES, LAST_MOMENT = 0.03, 10, 1
"""The share of the time limit that is kept for proving witnesses; the most and least seconds."""
FOR_THE_BOX = 0.4
"""The share of the time limit after which an absorbing set yields to the attractors seen."""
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
        around: A point. The answer is then for a set around the attractor that it goes to: a cover
            of cells, or else a region fitted by `lyapcore.around`. Each bound's `scope` says
            which. By default, the point in the system's file, if any.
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
    <Enclosure: 2.40131 <= sup d_L <= 2.40132, closed, both ends proved>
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
        self.prove, self.ends = prove, LowerEnds()
        self.limit, self.attractors = time_left(), list[Report]()
        self.schedule: Schedule | None = None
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
            ledger.best_typical(),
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
                scaled = self._solve_programs() if self._open() else None
                if scaled and not scaled.boxed:
                    cause = Stop.UNBOUNDED
                    obstacle = scaled.obstacle or why_unbounded(self.ledger.system, numerical=False)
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
        if self._is_done_by_cells(quantity):
            return self.covered[quantity]
        stop = cause if quantity in self.wanted else Stop.NOT_REQUESTED
        if (
            stop is Stop.TIME_LIMIT
            and self.schedule
            and (why := self.schedule.why_exhausted(quantity))
        ):
            stop, obstacle = Stop.EXHAUSTED, why
        found = enclosure_of(self.ledger, quantity, stop, obstacle)
        if (covered := self.covered.get(quantity)) and covered.bound:
            if covered.upper < found.upper:
                return covered
            if quantity == self.wanted[0]:
                self.remarks.append(f"Cells proved a blunter bound: {covered.bound.summary}.")
        return found

    def _examine_witnesses(self, found: dict[Quantity, Enclosure]) -> None:
        """Prove them, and see whether they lie on the attractor. This gets a moment, even late."""
        ledger = self.ledger
        with at_least(LAST_MOMENT):
            for orbit, bound in ledger.dropped:
                self.ends.try_pair(orbit, bound)  # If the orbit is real, this raises.
            for quantity in self.wanted:
                found[quantity] = self._with_proof(found[quantity])
        with at_least(math.inf), suppress(OrbitError):
            for quantity, enclosure in found.items():
                if ledger.system.observed and enclosure.witness and enclosure.bound:
                    words = caution(ledger.system, enclosure.witness)
                    found[quantity] = replace(enclosure, caution=words)

    def _with_proof(self, enclosure: Enclosure) -> Enclosure:
        with self.ledger.surviving(f"The proof of the lower end of {enclosure.quantity}"):
            if self.prove and not enclosure.orbit_proof:
                return self.ends.proved(enclosure, self.ledger.rate)
        return enclosure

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
                covered = by_cells(ledger.system, self.wanted, ledger.digits, FOR_CELLS)
            except NoBound as why:
                self.remarks.append(f"Cells gave no bound. {why}")
                return
            on_cover = Ledger(ledger.system, ledger.digits)
            on_cover.rate, on_cover.warnings = ledger.rate, ledger.warnings
            on_cover.dropped = ledger.dropped
            known = {orbit.point.tobytes(): orbit for orbit in ledger.values}
            for orbit in (known.get(orbit.point.tobytes(), orbit) for orbit in covered.orbits):
                on_cover.add_orbit(orbit)
                ledger.add_orbit(orbit)
            for quantity, bound in covered.bounds.items():
                on_cover.add_bound(quantity, bound)
                obstacle = covered.obstacles.get(quantity, "")
                stop = Stop.EXHAUSTED if obstacle else Stop.TIME_LIMIT
                self.covered[quantity] = enclosure_of(on_cover, quantity, stop, obstacle)
                if not (bound.certificate or self._is_done_by_cells(quantity)):
                    self.remarks.append(f"Cells gave no bound on {quantity}. {bound.reason}")
        for quantity, enclosure in self.covered.items():  # Now, while the checker holds the cover.
            self.covered[quantity] = self._with_proof(enclosure)

    def _is_done_by_cells(self, quantity: Quantity) -> bool:
        """Whether cells have left nothing to do."""
        found = self.covered.get(quantity)
        return found is not None and found.stop in (Stop.CLOSED, Stop.NOT_APPLICABLE)

    def _solve_programs(self) -> ScaledSystem:
        """Prove a box, then solve programs on it until nothing is open or in reach."""
        search, prices = (
            WitnessSearch(self.ledger, self.limit),
            Prices(self._prove_box(), self.solver),
        )
        self.schedule = Schedule(self.ledger, self._unfinished(), prices, search)
        self.schedule.run()
        return prices.scaled

    def _prove_box(self) -> ScaledSystem:
        system = self.ledger.system
        # Without a domain, the attractors that were seen are a way on, and need time of their own.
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

    def _unfinished(self) -> list[Quantity]:
        """The wanted quantities that cells have left to the programs."""
        return [quantity for quantity in self.wanted if not self._is_done_by_cells(quantity)]

    def _open(self) -> list[Quantity]:
        return open_quantities(self.ledger, self._unfinished())
