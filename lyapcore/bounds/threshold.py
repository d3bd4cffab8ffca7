"""The search for the least B on a decimal grid at which a shifted program has a margin."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
from flint import fmpq

from lyapcore.bounds.settings import Settings
from lyapcore.bounds.shifted import Shifted
from lyapcore.bounds.solving import (
    Formulation,
    RateBound,
    explain,
    export,
    float_below,
    rate_bound,
    solve_program,
)
from lyapcore.bounds.tangent import Bundle
from lyapcore.errors import NoBound
from lyapcore.progress import note
from lyapcore.proofs.rounding import ROUNDOFF, Rounding
from lyapcore.sdp import Outcome, Solution
from lyapcore.sos import Result

CLEAR = 4
"""A margin counts if it is so many times the residual's size."""
GUIDE = 0.03
"""The relative accuracy to which a margin is found when it only guides the search."""
MOST_PROBES = 80
HIGHEST_ORDER = 4
NOISE = 1e-8
"""A margin that is smaller does not guide the search."""
FLOOR = 2e-11
"""Nor can the exact check confirm one that is smaller than this, through the rounding errors."""


@dataclass(frozen=True)
class Probe:
    """Whether a B is feasible, and Newton's estimate of the threshold if any."""

    feasible: bool
    estimate: float | None


@dataclass(frozen=True)
class Threshold:
    """The last feasible B. It is `least` if the point of the grid below it is ruled out."""

    B: Decimal
    least: bool


def decimal_grid(digits: int, smallest: float) -> Context:
    """Numbers of so many significant digits; below `smallest` the spacing stops shrinking."""
    exponent = min(math.floor(math.log10(smallest)), 0)
    return Context(prec=digits, rounding=ROUND_CEILING, Emin=exponent, traps=[])


def least_rate(bundle: Bundle, settings: Settings, floor: float | None) -> RateBound:
    """By C3. No rate below `floor` is tried."""
    programs, unit = Shifted(bundle, settings), float(bundle.scaled.rate)
    # Above the largest growth rate on the box, a constant U would do.
    ceiling = 2 * (
        unit + float(bundle.law.rate(2 * sum(map(abs, bundle.Phi[0].coeffs()), fmpq(0))))
    )
    size = abs(floor) if floor and unit / 1000 < abs(floor) < unit / 16 else unit / 16
    grid = decimal_grid(settings.digits, smallest=size)
    pose = programs.adjoint if settings.method == "adjoint" else programs.exponent_sum
    test = _Margins(lambda B: pose(float_below(B)), settings, bundle.scaled.boxed)
    if settings.trial is not None:
        B = Decimal(repr(settings.trial))
        return test.result(Threshold(B, least=True) if test.probe(B, None).feasible else None)
    limits = {"ceiling": ceiling, "enough": bundle.law.faintest}
    return test.result(find_threshold(test.probe, grid, floor, stride=unit / 16, **limits))


def least_weight(bundle: Bundle, settings: Settings, floor: float) -> RateBound:
    """By C4. The whole part of d_L takes one of the digits."""
    programs, k = Shifted(bundle, settings), bundle.factors[0].k
    grid = decimal_grid(max(settings.digits, 2), smallest=1)
    test = _Margins(
        lambda B: programs.dimension(float_below(k + B) - k), settings, bundle.scaled.boxed
    )
    return test.result(find_threshold(test.probe, grid, floor, stride=1 / 16, ceiling=1 - 1e-15))


class _Margins:
    """Solves the program at each B that the search asks for, and keeps the last feasible one."""

    def __init__(
        self, pose: Callable[[Decimal], Formulation], settings: Settings, boxed: bool
    ) -> None:
        self.pose, self.settings, self.boxed = pose, settings, boxed
        self.proving, self.solves = boxed and settings.certify, 0
        self.stalled = False
        self._feasible: tuple[Formulation, Result]

    def probe(self, B: Decimal, sign_only: bool | None) -> Probe:
        """`sign_only` is True if a feasible B ends the search, and None if any answer does."""

        def is_decided(solution: Solution, error: float) -> bool:
            low, high = -solution.objective, -solution.dual_objective
            guide = max(abs(high - low), solution.dual_infeasibility) < GUIDE * abs(high)
            if self._is_clear(posed, low, error):
                return self.boxed and (sign_only is not False or guide)
            hopeless = high + 10 * solution.dual_infeasibility < FLOOR and low < high
            return (high < 0 and guide) or (sign_only is None and hopeless)

        posed, label = self.pose(B), f"shifted, B = {B.normalize():f}"
        export(posed, self.settings, f"the margin at B = {B}", -1)
        result = solve_program(posed, self.settings, label, is_decided)
        self.solves += 1
        margin = -result.solution.objective
        if result.outcome is Outcome.UNBOUNDED:
            raise explain(result.outcome)
        trusted = result.outcome in (Outcome.OPTIMAL, Outcome.STOPPED) or (
            self.proving and result.outcome is Outcome.STALLED
        )
        if feasible := trusted and self._is_clear(posed, margin, result.error):
            self._feasible = posed, result
        else:  # The search ends just above the last B that fails, so a stall there is what counts.
            doubt = max(-result.solution.dual_objective, result.solution.dual_infeasibility)
            self.stalled = result.outcome is Outcome.STALLED and not doubt < 100 * NOISE
        correction = _newton(posed, result)
        note(f"{label}: margin {margin:.1e}")
        return Probe(feasible, None if correction is None else float(B) + correction)

    def result(self, found: Threshold | None) -> RateBound:
        if found is None and self.stalled:
            raise explain(Outcome.STALLED)
        if found is None:
            raise NoBound("No B is feasible with an auxiliary function of this degree; raise it.")
        posed, result = self._feasible
        rounding = Rounding(result, -result.solution.objective / 2) if self.proving else None
        least = found.least and -result.solution.objective > 100 * FLOOR
        caution = "" if least else "The margin faded before the last digits were settled."
        bound = rate_bound(posed, result, rounding, solves=self.solves, caution=caution)
        return replace(bound, stalled=self.stalled)

    def _is_clear(self, posed: Formulation, margin: float, error: float) -> bool:
        """Near a term's singularity the coefficients are large, and so are their own errors."""
        roundoff = ROUNDOFF * abs(posed.decrease.polynomial.coefficients).max(initial=0)
        return margin > CLEAR * error + max(FLOOR if self.boxed else NOISE, float(roundoff))


def _newton(posed: Formulation, result: Result) -> float | None:
    """The change in B that would bring the margin to 0. The dual prices the effect of B."""
    solution, module = result.solution, posed.decrease.module
    margin, gap = -solution.objective, abs(solution.objective - solution.dual_objective)
    known = abs(margin) > NOISE and gap < 2 * GUIDE * abs(margin)
    if result.outcome is Outcome.INFEASIBLE or not (known and posed.effect and posed.positivity):
        return None
    effect = module.quotient.reduce(module.orbit_sums(posed.effect, len(solution.free)))
    dual = solution.dual[posed.positivity.module.rows :][: module.rows]
    slope = -float(dual @ (effect @ np.append(solution.free, 1.0)))
    return -margin / slope if slope > 0 else None


def find_threshold(
    probe: Callable[[Decimal, bool], Probe],
    grid: Context,
    floor: float | None,
    *,
    stride: float,
    ceiling: float,
    enough: float = -math.inf,
) -> Threshold | None:
    """The least feasible point of the grid above `floor`; None if `ceiling` is not feasible.

    A sharp bound lies just above the floor, so that is tried first. Then Newton's estimates lead.
    Where they fail, the search strides outward until it has a bracket, and then halves that.
    `probe` is told when a feasible B would end the search, so that it can stop early. Any
    feasible B below `enough` ends it too.
    """
    downward = grid.copy()
    downward.rounding = ROUND_FLOOR
    top = downward.create_decimal_from_float(ceiling)
    low, high = Decimal("-inf"), Decimal("inf")
    if floor is not None:
        low = min(downward.create_decimal_from_float(floor), grid.next_minus(top))
    target, moves = stride if floor is None else float(low), [math.inf] * 3
    steps: list[tuple[float, float]] = []
    for _ in range(MOST_PROBES):
        B = max(grid.create_decimal_from_float(target), grid.next_plus(low))
        B = min(B, grid.next_minus(high), top)
        found = probe(B, grid.next_plus(low) == B)
        low, high = (low, B) if found.feasible else (B, high)
        if low == top or high == grid.next_plus(low) or float(high) < enough:
            break
        newton, spacing = found.estimate, float(grid.next_plus(B) - B)
        if found.feasible and newton is not None:
            steps.append((float(B), float(B) - newton))
            newton = float(B) - _order(steps) * steps[-1][1]
        move = math.inf if newton is None else max(abs(newton - float(B)), spacing)
        if (
            newton is not None
            and low - 2 * Decimal(spacing) < newton < high
            and move < moves[-3] / 2
        ):
            target = newton
        elif low.is_finite() and high.is_finite():
            target = float(low + high) / 2
        else:
            target, stride = float(B) + (-stride if found.feasible else stride), 4 * stride
        moves.append(max(abs(target - float(B)), spacing))
    return Threshold(high, high == grid.next_plus(low)) if high.is_finite() else None


def _order(steps: list[tuple[float, float]]) -> float:
    """If the margin vanishes like (B - threshold)^p, Newton's steps fall short by the factor p."""
    if len(steps) < 2 or steps[-2][1] <= steps[-1][1]:
        return 1.0
    (B1, step1), (B2, step2) = steps[-2:]
    return min(max((B1 - B2) / (step1 - step2), 1.0), HIGHEST_ORDER)
