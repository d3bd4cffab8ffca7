"""Bounds by cells: refine a cover where growth is fastest, and then certify it.

The quantities take turns, each refining the one cover until its gap closes. All are then proved on
the last cover, so that they and their witnesses are about one set.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import rational
from lyapcore.bounds.cost import Cost
from lyapcore.bounds.neutral import why_withheld
from lyapcore.bounds.result import DIMENSION, Bound, Quantity, Status, widest_gap
from lyapcore.bounds.solving import quotable
from lyapcore.cells.chart import Chart
from lyapcore.cells.covering import Astray, Closure, Covering, TooLarge
from lyapcore.cells.trapping import check_suits, first_cover
from lyapcore.cells.weighing import Gauge, Scales
from lyapcore.cells.witnesses import Witness, orbits_along
from lyapcore.cells.writing import certificate_of, setting_of
from lyapcore.checker.validated.grid import DEEPEST
from lyapcore.checker.validated.patches import Atlas
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.typical import Typical, typical
from lyapcore.errors import CertificateError, InputError, NoBound, OrbitError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit, equilibria
from lyapcore.orbits.search import known_orbits
from lyapcore.progress import OutOfTime, clock, tell, time_left, within
from lyapcore.proofs.certificate import Conclusion
from lyapcore.sdp.threads import team

COST = Cost(rows=0, memory=10**9, seconds=30.0)
"""It cannot be counted beforehand. The largest cover takes about this memory."""
DEGREES = {1: 7, 2: 7, 3: 5, 4: 3, 5: 2}
"""Of a patch's jets, by the dimension of a plane. Higher ones cost more than they save."""
SPARE_BITS = 21
"""Of accuracy, beyond three for each digit. A flight may magnify its errors a million times."""
AIM, STEP = 0.85, 0.025
"""Of the gap that counts as closed: what is aimed for, and to what fineness rates are found."""
PATIENCE, PROGRESS = 10, 0.85
"""Refinement ends if so many rounds have not brought the gap down to this share."""
FAR, MOST_DEEPENED, MOST_DEEPENINGS = 0.005, 30_000, 5
"""A worst cycle that is so far from the sample may be no part of the attractor. All cells are then
halved, if there are fewer than so many, and at most so often."""
POLISH, MOST_POLISHED, FINEST_POLISH = 400_000, 14, 1e-3
"""Rounds past a closed gap may weigh so many cells in all, be so many, and aim so far below it."""
ROUNDS_FOR_A_PROOF = 2.5
"""Writing and checking one certificate takes about as long as so many rounds of refinement."""
FOR_A_TRAP = 0.9
"""The share of the time for refining a cover that traps. Programs seldom do better than that."""
FOR_THE_OTHERS = 0.6
"""The share of the time left that a quantity may use, unless it is the first."""


class Covered(NamedTuple):
    """A bound on each quantity, or the reason for none; and the orbits found in their one cover.

    `obstacles` says why more time would not have lowered a bound, where that is so.
    """

    bounds: dict[Quantity, Bound]
    orbits: list[Orbit]
    obstacles: dict[Quantity, str]


def by_cells(system: System, wanted: Sequence[Quantity], digits: int, share: float = 1) -> Covered:
    """The search gets a `share` of the time left, or more once it has a cover that traps.

    Raises NoBound if no cover is found.
    """
    seen = typical(system, system.lift.complete(np.array(system.observed)))
    check_suits(system, seen)
    assert seen
    tell("choosing planes")
    try:
        chart = Chart(system)
    except OrbitError as error:
        raise NoBound(str(error)) from error
    degree = DEGREES[system.dimension - (not chart.is_timed)]
    slides = bool(system.lift.terms) and not chart.is_timed
    atlas = Atlas(chart.dynamics, chart.planes, degree, SPARE_BITS + 3 * digits, slides)
    with team() as threads:
        covering, began, seconds = Covering(chart, atlas, threads), clock(), time_left()
        with within(share * seconds):
            closure = first_cover(covering)
        share = max(share, FOR_A_TRAP) if closure.traps else share
        with within(share * seconds - (clock() - began)):
            search = _Refinement(covering, closure, seen, digits, len(wanted))
            search.refine_all(wanted)
        bounds = {}
        with suppress(OutOfTime):
            for quantity, bound in search.proved(wanted):
                bounds[quantity] = bound
    return Covered(bounds, [witness.orbit for witness in search.witnesses], search.obstacles)


def bound_by_cells(system: System, quantity: Quantity, digits: int) -> Bound:
    if not system.observed:
        raise InputError(
            "Cells cover one attractor. Choose it first: system = lyapcore.around(system, point)."
        )
    try:
        bounds = by_cells(system, [quantity], digits).bounds
    except NoBound as why:
        return no_bound(quantity, f"{why} Another method may give a bound on the fitted region.")
    return bounds.get(quantity) or no_bound(quantity, "The time ran out.")


def no_bound(quantity: Quantity, reason: object) -> Bound:
    return Bound(str(quantity), math.inf, Status.NO_BOUND, "cells", 0, 2, reason=str(reason))


def _has_stalled(gaps: list[float]) -> bool:
    return len(gaps) > PATIENCE and min(gaps[-PATIENCE:]) > PROGRESS * min(gaps[:-PATIENCE])


class _Refinement:
    """The last cover that closed, its gauges, and the orbits that are known to lie in it."""

    def __init__(
        self, covering: Covering, closure: Closure, seen: Typical, digits: int, proofs: int
    ) -> None:
        self._typical = seen
        self.covering, self.chart, self.system = covering, covering.chart, covering.chart.system
        self.digits, self.rate, self._proofs = digits, survey(self.system).rate, proofs
        self.neutral = self.system.dimension - covering.atlas.d
        """1 if the planes leave out the flow's own direction, whose exponent is 0."""
        self.witnesses: list[Witness] = []
        self._guesses: dict[int, float] = {}
        self.obstacles: dict[Quantity, str] = {}
        self._deepenings, self._round = 0, 0.0
        self._is_full, self._polish_left, self._fineness = False, POLISH, 1.0
        if self.system.law.discrete or self.chart.at_rest:  # Here short orbits are cheap to find.
            known = known_orbits(self.system) if not self.chart.at_rest else equilibria(self.system)
            self.witnesses = [Witness.of(self.chart, orbit) for orbit in known]
        self._adopt(closure)

    def _adopt(self, closure: Closure) -> None:
        self.closure, self.scales = closure, Scales(closure.graph, self._guesses)
        self.witnesses = [w for w in self.witnesses if w.is_in(self.chart, closure)]

    def refine_all(self, wanted: Sequence[Quantity]) -> None:
        """Twice round, since refining for one quantity may reopen the gap of another."""
        for quantity in (*wanted, *wanted):
            is_first = quantity == wanted[0]
            best = math.inf, self.closure, self.scales, self.witnesses
            with suppress(OutOfTime), within(time_left() * (1 if is_first else FOR_THE_OTHERS)):
                for upper in self._rounds(quantity, polish=is_first):
                    if upper < best[0]:
                        best = upper, self.closure, self.scales, self.witnesses
            # New norms may be worse than the old, and the last cover may not have been weighed.
            _, self.closure, self.scales, self.witnesses = best

    def _rounds(self, quantity: Quantity, *, polish: bool) -> Iterator[float]:
        """The bound on each cover, as the cells on the worst cycles are split again and again.

        It ends when the gap closes or nothing more is gained. To `polish` is to go on past the
        digits that were asked for, while that costs next to nothing.
        """
        gaps: list[float] = []
        while quantity not in self.obstacles:
            began, cells = clock(), len(self.closure.nodes)
            upper, gauge = self._worst(quantity)
            self._round = max(clock() - began, self._round * 0.9)
            if not (gauge and math.isfinite(upper) and len(gauge.ratio.cycle)):
                return
            gap, aim = self._gap(quantity, upper, gauge), AIM * self._widest_gap(quantity)
            yield upper
            tell(f"{quantity} <= {upper:.6g} on {cells:,} cells")
            reserve = self.closure.flying + self._round * (2 + ROUNDS_FOR_A_PROOF * self._proofs)
            if self._is_full:
                self.obstacles[quantity] = "The cover could not be made any finer."
            if self._is_full or time_left() < reserve:
                return
            if self._is_far(gauge):
                self._deepenings, gaps = self._deepenings + 1, []
                self._deepen()
                continue
            if gap <= aim:
                if not (polish and self._polishing_pays(gap / aim, [g / aim for g in gaps])):
                    return
                self._fineness = gap / aim
            # Without a witness, as on a torus, the bound is heading for the typical value.
            gaps.append(gap if math.isfinite(gap) else upper - quantity.on(self._typical))
            if _has_stalled(gaps):
                self.obstacles[quantity] = "Finer cells have stopped lowering the bound."
            elif self._guesses.get(1, 0) < 0:  # Nothing stretches, so the whole cover can shrink.
                self._deepen()
            else:
                size = abs(upper) if quantity != DIMENSION else upper % 1
                self._split(self.scales.critical(gauge.ratio, min(gap, size / 2)))

    def _polishing_pays(self, gap: float, earlier: list[float]) -> bool:
        """Charge a round to the allowance, and judge it. Gaps are relative to the one aimed for.

        A single round often gains nothing, so progress is counted from the one before the last.
        """
        self._polish_left -= max(len(self.closure.nodes), POLISH // MOST_POLISHED)
        is_falling = gap < PROGRESS * min(earlier[:-1], default=math.inf)
        return gap > FINEST_POLISH and is_falling and self._polish_left > 0

    def _gap(self, quantity: Quantity, upper: float, gauge: Gauge) -> float:
        """If it is open, look first for the orbit behind the worst cycle."""
        if upper - self._lower(quantity) > AIM * self._widest_gap(quantity):
            cycle = self.closure.graph.tails[gauge.ratio.cycle]
            for orbit in orbits_along(self.chart, self.closure, cycle, self.witnesses):
                if (witness := Witness.of(self.chart, orbit)).is_in(self.chart, self.closure):
                    self.witnesses.append(witness)
        return upper - self._lower(quantity)

    def _is_far(self, gauge: Gauge) -> bool:
        cycle = self.closure.graph.tails[gauge.ratio.cycle]
        cheap = len(self.closure.nodes) < MOST_DEEPENED and self._deepenings < MOST_DEEPENINGS
        return cheap and self.closure.traps and self.closure.distance[cycle].max() > FAR

    def _split(self, cells: np.ndarray) -> None:
        self.covering.split(self.closure.nodes[cells])
        self._close()

    def _deepen(self) -> None:
        covering = self.covering
        if covering.depth >= DEEPEST:
            self._is_full = True
            return
        covering.restart(covering.depth + 1, covering.reach, must_trap=covering.must_trap)
        self._close(again=False)

    def _close(self, *, again: bool = True) -> None:
        """A smaller cell may fly to another plane, and so stray. All cells are then halved."""
        try:
            self._adopt(self.covering.close())
        except Astray:
            self._is_full = not again
            if again:
                self._deepen()
        except TooLarge:
            self._is_full = True

    def _lower(self, quantity: Quantity) -> float:
        return max((quantity.on(w.orbit) for w in self.witnesses), default=-math.inf)

    def _widest_gap(self, quantity: Quantity) -> float:
        return widest_gap(self._lower(quantity), quantity.unit(self.rate), self.digits)

    def _gauges(self, quantity: Quantity) -> list[Gauge]:
        """Those on which the quantity rests."""
        step, d = STEP * self._fineness * self._widest_gap(quantity), self.covering.atlas.d
        if quantity != DIMENSION:
            orders = {quantity.k - self.neutral, quantity.k} & {*range(1, d + 1)}
            return [self.scales.sum(k, step) for k in sorted(orders)]
        if (first := self.scales.sum(1, step * self.rate)).rate < 0:
            return [first]
        found = (self.scales.dimension(k, step, step * self.rate) for k in range(1, d))
        return next(([gauge] for gauge in found if gauge), [])

    def _value(self, quantity: Quantity, gauge: Gauge) -> fmpq:
        """What one gauge contributes to the bound."""
        if quantity == DIMENSION:
            return self.neutral + (gauge.order if gauge.order > 1 else fmpq(0))
        return rational(max(gauge.rate, 0.0) if quantity.k == self.neutral else gauge.rate)

    def _worst(self, quantity: Quantity) -> tuple[float, Gauge | None]:
        gauges = self._gauges(quantity)
        if not gauges or not all(math.isfinite(gauge.rate) for gauge in gauges):
            return math.inf, None
        worst = max(gauges, key=lambda gauge: gauge.rate)
        return float(self._value(quantity, worst)), worst

    def proved(self, wanted: Sequence[Quantity]) -> Iterator[tuple[Quantity, Bound]]:
        setting = setting_of(self.chart, self.closure)
        for quantity in wanted:
            tell(f"checking the proof for {quantity}")
            try:
                yield quantity, self._proved(quantity, setting)
            except (NoBound, CertificateError) as why:
                yield quantity, no_bound(quantity, why)

    def _proved(self, quantity: Quantity, setting: dict[str, object]) -> Bound:
        upper, worst = self._worst(quantity)
        if not worst or not len(worst.ratio.cycle):
            shrinks = (
                "no volume is shown to shrink" if quantity == DIMENSION else "no rate was found"
            )
            raise NoBound(f"On the cover, {shrinks}.")
        self._gap(quantity, upper, worst)
        step = STEP * self._fineness * self._widest_gap(quantity)
        step *= self.rate / quantity.unit(self.rate)
        gauges = [self.scales.confirmed(gauge, step) for gauge in self._gauges(quantity)]
        value = quotable(max(self._value(quantity, gauge) for gauge in gauges))
        k = int(value.floor()) if quantity == DIMENSION else quantity.k
        if quantity == DIMENSION:
            shrinking = self.scales.sum(min(k + 1 - self.neutral, self.scales.d), step).rate
            if why := why_withheld(self.system, k + 1, shrinking):
                raise NoBound(why)
        conclusion = Conclusion(quantity=quantity.kind, k=k, value=value)
        claim = (certificate := certificate_of(setting, conclusion, gauges)).claim
        how = Status.CERTIFIED, "cells", 0, 2, claim.scope
        rounded = bool(self.system.rounded)
        return Bound(claim.quantity, claim.value, *how, "", certificate, constants_rounded=rounded)
