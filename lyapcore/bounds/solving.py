"""The form in which every method poses its program; solving it, and rounding it to a proof."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import count
from pathlib import Path

from flint import fmpq

from lyapcore.algebra.polynomials import fraction, rational
from lyapcore.bounds.residual import Residual
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import Bundle
from lyapcore.checker.claim import decimal_above, float_above
from lyapcore.errors import NoBound, NoTrajectory, Stalled
from lyapcore.progress import is_watched, tell
from lyapcore.proofs.certificate import RateProof
from lyapcore.proofs.rounding import Rounding
from lyapcore.sdp import Outcome, Solution, presolve, write_sdpa
from lyapcore.sos import Affine, Program, Result
from lyapcore.sos.program import Constraint
from lyapcore.storage import write_atomically

FULL_DIGITS = 6
"""From so many digits on, the solver runs to its own tolerance."""
ROUNDING_BUDGET = 5e-9
"""What rounding may add to a bound, in scaled units."""
ALLOWANCE = 1e-7
"""Added where no box limits the effect of the solver's residuals: the most that it accepts."""


@dataclass(frozen=True)
class Formulation:
    """A program for (1 - weight) M_k + weight M_(k+1) <= rate on a bundle, or for mean <= rate.

    The sphere method leaves one of the two numbers as None, and minimises it. The shifted method
    fixes both, and minimises minus a margin.

    Attributes:
        decrease: The inequality on the change of V, divided by `unit`.
        positivity: The shifted method's inequality V > 0.
        effect: The derivative of the shifted method's `decrease` in the number that it tests.
    """

    bundle: Bundle
    program: Program
    _: KW_ONLY
    V: Affine
    objective: Affine
    decrease: Constraint
    unit: fmpq
    method: str = "sphere"
    weight: fmpq | None = None
    rate: fmpq | None = None
    positivity: Constraint | None = None
    effect: Affine | None = None


@dataclass(frozen=True, kw_only=True)
class RateBound:
    """(1 - weight) M_k + weight M_(k+1) <= rate, within some pieces of the tangent space."""

    weight: fmpq
    rate: fmpq
    proof: RateProof | None
    residual: Residual | None = None
    solves: int = 0
    caution: str = ""
    stalled: bool = False


def minimise(posed: Formulation, settings: Settings) -> RateBound:
    """The least rate or weight that a sphere program allows, with the error of its rounding."""
    bundle, B, unit = posed.bundle, posed.objective, posed.unit
    proving = bundle.scaled.boxed and settings.certify
    accuracy = 10.0 ** -(settings.digits + 1)

    def near_enough(solution: Solution, error: float) -> bool:
        gap = abs(solution.objective - solution.dual_objective) + solution.dual_infeasibility
        return gap + error < accuracy * abs(solution.objective)

    # A proof holds at any iterate, so a solve may end early if few digits are wanted.
    early = proving and settings.digits < FULL_DIGITS
    export(posed, settings, "B", unit if posed.rate is None else 1)
    result = solve_program(posed, settings, "sphere", near_enough if early else None)
    stalled = result.outcome is Outcome.STALLED
    if result.outcome not in (Outcome.OPTIMAL, Outcome.STOPPED) and not (stalled and proving):
        raise explain(result.outcome)

    value, error, rounding = result.value(B), ALLOWANCE, None
    if bundle.scaled.boxed:
        budget = 2 * accuracy if early else ROUNDING_BUDGET
        rounding = Rounding(result, budget * min(1, max(abs(value), 0.01)))
        value, error = rounding.value(B), rounding.error
    if posed.rate is None:
        posed = replace(posed, rate=unit * (rational(value) + rational(error)))
    else:
        # Raising a weight to 0 changes Psi by no more than this.
        shift = max(-value, 0) * float(sum(map(abs, (bundle.Phi[0] - bundle.Phi[1]).coeffs())))
        rate = unit * rational(error) + 2 * rational(shift)
        posed = replace(posed, weight=rational(max(value, 0)), rate=rate)
    caution = "The solver stalled, so these degrees may allow a lower bound." if stalled else ""
    found = rate_bound(posed, result, rounding if proving else None, solves=1, caution=caution)
    return replace(found, stalled=stalled)


def solve_program(
    posed: Formulation,
    settings: Settings,
    label: str,
    stop: Callable[[Solution, float], bool] | None,
) -> Result:
    """Run the solver, reporting progress. `stop` sees each iterate and its error."""

    def monitor(solution: Solution, error: float) -> bool:
        rows, iteration = len(solution.dual), solution.iterations
        tell(f"{label}: {rows:,} rows, iteration {iteration}, gap {solution.gap:.0e}")
        return stop is not None and stop(solution, error)

    tell(f"{label}: solving")
    # The exact check confirms margins far below the solver's usual tolerance.
    margins = (
        posed.positivity
        and posed.bundle.scaled.boxed
        and settings.certify
        and settings.solver == "builtin"
    )
    return posed.program.minimize(
        posed.objective,
        solver=settings.solver,
        bounded=posed.bundle.scaled.boxed,
        tolerance=1e-11 if margins else 1e-9,
        monitor=monitor if stop or is_watched() else None,
        checkpoint=None if settings.checkpoint is None else Path(settings.checkpoint),
    )


def rate_bound(
    posed: Formulation, result: Result, rounding: Rounding | None, *, solves: int, caution: str
) -> RateBound:
    """What a solved formulation shows, once both its numbers are known. A rounding proves it."""
    bundle, weight, rate, unit = posed.bundle, posed.weight, posed.rate, posed.unit
    assert weight is not None and rate is not None
    scale = 1 if posed.positivity else unit / bundle.scaled.rate
    proof = (
        None
        if rounding is None
        else RateProof(
            method=posed.method,
            weight=weight,
            rate=rate,
            gain=bundle.law.certified_gain(rate) if posed.positivity else None,
            V=rounding.polynomial(posed.V, bundle.region) * scale,
            positivity=rounding.decomposition(posed.positivity) if posed.positivity else None,
            decrease=rounding.decomposition(posed.decrease) * unit,
        )
    )
    slack = posed.decrease.polynomial * (1 if posed.positivity else unit)
    residual = Residual.of(bundle, slack, result.solution.free)
    return RateBound(
        weight=weight, rate=rate, proof=proof, residual=residual, solves=solves, caution=caution
    )


def export(posed: Formulation, settings: Settings, name: str, unit: fmpq | int) -> None:
    """If asked, write the reduced SDP, whose least objective times `unit` is the number `name`."""
    if settings.export is None:
        return
    path = next(p for n in count(1) if not (p := Path(settings.export, f"{n:03}.dat-s")).exists())
    write_atomically(path, b"")
    sdp, (a, b) = posed.program.sdp(posed.objective), (0.0, 1.0)
    reduced = presolve(sdp, faces=not posed.bundle.scaled.boxed)  # Others want independent rows.
    if not reduced.outcome:
        sdp, (a, b) = reduced.sdp, reduced.objective_map
    write_sdpa(sdp, path, comment=f"{name} = {float(unit) * a!r} + {-float(unit) * b!r} * optimum")


def explain(outcome: Outcome) -> NoBound:
    if outcome is Outcome.UNBOUNDED:
        return NoTrajectory("It appears that no trajectory stays in the domain; enlarge it.")
    if outcome is Outcome.INFEASIBLE:
        return NoBound("No auxiliary function of these degrees exists; raise the degree.")
    return Stalled(
        "The solver stalled before it converged, so its value cannot be trusted. Try a bounded "
        "domain or another degree."
    )


def quotable(value: fmpq) -> fmpq:
    """A number just above the value that is a float and prints as ten digits."""
    exact = fraction(value)
    return max(float_below(Decimal(decimal_above(exact))), rational(float_above(exact)))


def float_below(value: Decimal) -> fmpq:
    """The greatest float not above a decimal, so that rounding it upward gives the decimal back."""
    return -rational(float_above(-Fraction(value)))
