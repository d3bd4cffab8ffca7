"""The shifted spectrum programs C3 and C4.

If V = w' U(x) w is positive, and falls along w' = (Df^[k] - B) w, then M_k <= B. For the dimension
the shift is -B / (1 - B) times the growth rate of a (k+1)-vector. B multiplies V, so each solve
tests one B. It finds the margin by which the inequalities hold, which also guides the search.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
from flint import fmpq

from lyapcore.bounds.growth import Growth, Posed, explain, float_below, minimize
from lyapcore.bounds.residual import Residual
from lyapcore.bounds.result import NoBound
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import Augmented
from lyapcore.bounds.threshold import NOISE, Probe, Threshold, decimal_grid, find_threshold
from lyapcore.certificates.rounding import Rounding
from lyapcore.sdp import Outcome, Solution
from lyapcore.sos import Affine, Module, Program, Result, Space

CLEAR = 4
"""A margin counts if it is so many times the residual's size."""
GUIDE = 0.03
"""The relative accuracy to which a margin is found when it only guides the search."""


@dataclass(frozen=True)
class _Trial(Posed):
    """The program for one B, which is a weight or a rate. `effect` is its derivative in B."""

    weight: fmpq
    rate: fmpq
    effect: Affine


class Shifted:
    """Maximise t such that V >= t and 2 (rate - s Phi_(k+1)) V - (1 - s) dV/dt >= t for |w| = 1."""

    def __init__(self, space: Augmented, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.functions, *squares = spaces(space, settings)
        modules = {s: Module(space.region, s) for s in set(squares)}
        self.modules = [modules[s] for s in squares]
        self._feasible: dict[Decimal, tuple[_Trial, Result]] = {}
        self._solves = 0

    def exponent_sum(self, floor: float | None) -> Growth:
        """C3: the least rate, with s = 0. No rate below `floor` is tried."""
        unit = float(self.space.stage.rate)
        # Above the largest growth rate on the box, a constant U would do.
        ceiling = 2 * (unit + float(sum(map(abs, self.space.Phi[0].coeffs()))))
        size = abs(floor) if floor and unit / 1000 < abs(floor) < unit / 16 else unit / 16
        grid = decimal_grid(self.settings.digits, smallest=size)
        stride = unit / 16
        return self._growth(
            find_threshold(self._probe, grid, floor, stride=stride, ceiling=ceiling)
        )

    def dimension(self, floor: float) -> Growth:
        """C4: the least weight s, with rate 0. The whole part of d_L takes one of the digits."""
        grid = decimal_grid(max(self.settings.digits, 2), smallest=1)
        found = find_threshold(self._probe, grid, floor, stride=1 / 16, ceiling=1 - 1e-15)
        return self._growth(found)

    def pose(self, B: Decimal) -> _Trial:
        space, unit = self.space, self.space.stage.rate
        program = Program(space.region.size)
        V, t = program.polynomial(space.region, self.functions), program.scalar()
        change = V.along(space.f + space.Az)
        if len(space.factors) == 1:
            s, rate, effect = fmpq(0), float_below(Fraction(B)), 2 * V
        else:
            k = space.factors[0].k
            s, rate = float_below(k + Fraction(B)) - k, fmpq(0)
            effect = change - 2 * V * space.Phi[1]
        positivity = program.require(V - t, self.modules[0])
        program.require(((s + rate) * effect - change) / unit - t, self.modules[1])
        program.normalise(positivity, space.sizes[1] * (1 - t))
        return _Trial(program, V, -t, fmpq(-1), f"the margin at B = {B}", s, rate, effect / unit)

    def _probe(self, B: Decimal, sign_only: bool) -> Probe:
        space, trial = self.space, self.pose(B)

        def settled(solution: Solution, error: float) -> bool:
            low, high = -solution.objective, -solution.dual_objective
            guide = max(abs(high - low), solution.dual_infeasibility) < GUIDE * abs(high)
            if self._is_clear(low, error):
                return space.stage.boxed and (sign_only or guide)
            return high < 0 and guide

        label = f"shifted, B = {float(B):.{self.settings.digits}g}"
        result = minimize(trial, space, self.settings, label, settled)
        self._solves += 1
        margin = -result.solution.objective
        if result.outcome is Outcome.UNBOUNDED:
            raise explain(result.outcome)
        proving = space.stage.boxed and self.settings.certify
        trusted = result.outcome in (Outcome.OPTIMAL, Outcome.STOPPED) or (
            proving and result.outcome is Outcome.STALLED
        )
        if feasible := trusted and self._is_clear(margin, result.error):
            self._feasible = {B: (trial, result)}
        correction = self._newton(trial, result)
        self.settings.report(f"{label}: margin {margin:.1e}")
        estimate = None if correction is None else float(B) + correction
        return Probe(feasible, estimate, margin)

    def _newton(self, trial: _Trial, result: Result) -> float | None:
        """The change in B that would bring the margin to 0. The dual prices the effect of B."""
        solution, module = result.solution, self.modules[1]
        margin, gap = -solution.objective, abs(solution.objective - solution.dual_objective)
        known = abs(margin) > NOISE and gap < 2 * GUIDE * abs(margin)
        if result.outcome is Outcome.INFEASIBLE or not known:
            return None
        effect = module.quotient.reduce(module.orbit_sums(trial.effect, len(solution.free)))
        dual = solution.dual[self.modules[0].rows :][: module.rows]
        slope = -float(dual @ (effect @ np.append(solution.free, 1.0)))
        return -margin / slope if slope > 0 else None

    def _is_clear(self, margin: float, error: float) -> bool:
        return margin > CLEAR * error + (1e-12 if self.space.stage.boxed else NOISE)

    def _growth(self, found: Threshold | None) -> Growth:
        if found is None:
            raise NoBound("No B is feasible with an auxiliary function of this degree; raise it.")
        (trial, result), space, proof = self._feasible[found.B], self.space, None
        positivity, decrease = trial.program.constraints
        if space.stage.boxed and self.settings.certify:
            rounding = Rounding(result, budget=-result.solution.objective / 2)
            proof = {
                "method": "shifted",
                "weight": trial.weight,
                "rate": trial.rate,
                "V": rounding.polynomial(trial.V, space.region),
                "positivity": rounding.witness(positivity),
                "decrease": rounding.witness(decrease) * space.stage.rate,
            }
        residual = Residual.of(space, decrease.polynomial, result.solution.free)
        caution = "" if found.settled else "The margin faded before the last digits were settled."
        return Growth(trial.weight, trial.rate, proof, residual, self._solves, caution=caution)


def spaces(space: Augmented, settings: Settings) -> tuple[Space, Space, Space]:
    """The spaces for V, for the squares that show it positive, and for those that show it fall."""

    def up_to(degree: int, w: int, y: int) -> Space:
        tangent = (w, y)[: len(space.factors)]
        return Space(space.sizes, frozenset((a, *tangent) for a in range(degree + 1)))

    reach = (settings.degree + space.stage.growth + 1) // 2
    return up_to(settings.degree, 2, 0), up_to(reach, 1, 0), up_to(reach, 1, 1)
