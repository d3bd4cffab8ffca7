"""Bounds on time averages, and the sphere projection programs C1 and C2 that are made of them.

On a bounded trajectory dV/dt averages to zero, so Phi + dV/dt <= B gives mean(Phi) <= B. A sum of
Lyapunov exponents is such a mean, over the dynamics of the state and a unit k-vector.
"""

from itertools import product

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, rational
from lyapcore.bounds.growth import Growth, Posed, explain, minimize
from lyapcore.bounds.residual import Residual
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import Augmented
from lyapcore.certificates.rounding import Rounding
from lyapcore.sdp import Outcome, Solution
from lyapcore.sos import Affine, Module, Program, Space

FULL_DIGITS = 6
"""From so many digits on, the solver runs to its own tolerance."""
ROUNDING_BUDGET = 5e-9
"""What rounding may add to a bound, in scaled units."""
ALLOWANCE = 1e-7
"""Added where no box limits the effect of the solver's residuals: the most that it accepts."""


class Sphere:
    """The program -Phi - dV/dt >= 0 on the augmented region, for a Phi that is affine in B."""

    def __init__(self, space: Augmented, settings: Settings, observable_degree: int = 0) -> None:
        self.space, self.settings = space, settings
        functions, squares = spaces(space, settings, observable_degree)
        self.module = Module(space.region, squares)
        self.program = Program(space.region.size)
        self.V = self.program.polynomial(space.region, functions)

    def pose(self, B: Affine, slack: Affine, unit: fmpq) -> Posed:
        change = self.V.along(self.space.f + self.space.ell) / self.space.stage.rate
        self.program.require(slack - change, self.module)
        return Posed(self.program, self.V, B, unit, "B")

    def pose_average(self, Phi: Polynomial, unit: fmpq) -> Posed:
        """The least B with B - Phi - dV/dt >= 0. `unit` is the size of Phi."""
        B = self.program.scalar()
        return self.pose(B, B - Phi / unit, unit)

    def average(self, Phi: Polynomial, unit: fmpq) -> Growth:
        return self._solve(self.pose_average(Phi, unit), unit, is_weight=False)

    def exponent_sum(self) -> Growth:
        """C1: M_k is the mean of Phi_k."""
        return self.average(self.space.Phi[0], self.space.stage.rate)

    def dimension(self) -> Growth:
        """C2: the least B for which (1 - B) Phi_k + B Phi_(k+1) has no positive mean."""
        B, unit = self.program.scalar(at_least=0), self.space.stage.rate
        Psi = (1 - B) * self.space.Phi[0] + B * self.space.Phi[1]
        return self._solve(self.pose(B, -Psi / unit, fmpq(1)), unit, is_weight=True)

    def _solve(self, posed: Posed, unit: fmpq, *, is_weight: bool) -> Growth:
        space, stage = self.space, self.space.stage
        B, constraint = posed.objective, posed.program.constraints[-1]
        proving = stage.boxed and self.settings.certify
        accuracy = 10.0 ** -(self.settings.digits + 1)

        def near_enough(solution: Solution, error: float) -> bool:
            gap = abs(solution.objective - solution.dual_objective) + solution.dual_infeasibility
            return gap + error < accuracy * abs(solution.objective)

        # A proof holds at any iterate, so a solve may end early if few digits are wanted.
        early = proving and self.settings.digits < FULL_DIGITS
        result = minimize(posed, space, self.settings, "sphere", near_enough if early else None)
        stalled = result.outcome is Outcome.STALLED
        if result.outcome not in (Outcome.OPTIMAL, Outcome.STOPPED) and not (stalled and proving):
            raise explain(result.outcome)

        value, error = result.value(B), ALLOWANCE
        if stage.boxed:
            budget = 2 * accuracy if early else ROUNDING_BUDGET
            rounding = Rounding(result, budget * min(1, max(abs(value), 0.01)))
            value, error = rounding.value(B), rounding.error
        if not is_weight:
            weight, rate = fmpq(0), unit * (rational(value) + rational(error))
        else:
            # Raising a weight to 0 changes Psi by no more than this.
            shift = max(-value, 0) * float(sum(map(abs, (space.Phi[0] - space.Phi[1]).coeffs())))
            weight, rate = rational(max(value, 0)), unit * rational(error) + 2 * rational(shift)
        proof = None
        if proving:
            proof = {
                "method": "sphere",
                "weight": weight,
                "rate": rate,
                "V": rounding.polynomial(self.V, space.region) * (unit / stage.rate),
                "decrease": rounding.witness(constraint) * unit,
            }
        residual = Residual.of(space, constraint.polynomial * unit, result.solution.free)
        caution = "The solver stalled, so these degrees may allow a lower bound." if stalled else ""
        return Growth(weight, rate, proof, residual, 1, caution=caution)


def spaces(space: Augmented, settings: Settings, observable_degree: int = 0) -> tuple[Space, Space]:
    """The space for V, and the space whose squares reach every term of the inequality.

    V is even in each tangent vector, so only even degrees count. A piece of rank 1 is a single
    point up to sign, on which V need not depend.
    """
    wide = [piece.rank > 1 for piece in space.factors]
    nu_z = settings.tangent_degree // 2 if any(wide) else 0
    cap = settings.degree + 2 * nu_z if settings.total_degree is None else settings.total_degree

    def tangent(top: int, narrow: int) -> list[tuple[int, ...]]:
        ranges = [range(top + 1) if w else [narrow] for w in wide]
        return [d for d in product(*ranges) if sum(b for b, w in zip(d, wide) if w) <= top]

    functions, squares = set(), set()
    for half in range(min(nu_z, cap // 2) + 1):
        nu_x = min(settings.degree, cap - 2 * half)
        reach = (max(nu_x + space.stage.growth, observable_degree) + 1) // 2
        functions |= {(a, *(2 * b for b in d)) for a in range(nu_x + 1) for d in tangent(half, 0)}
        squares |= {(a, *d) for a in range(reach + 1) for d in tangent(half + 1, 1)}
    top = tuple(map(max, zip(*squares)))
    if top in squares:
        # On a sphere, a polynomial of the top degree's parity is a form of that degree.
        squares = {d for d in squares if d[1:] == top[1:]}
    return Space(space.sizes, frozenset(functions)), Space(space.sizes, frozenset(squares))
