"""What every formulation yields, and the steps that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any

from flint import fmpq

from lyapcore.algebra.polynomials import fraction, rational
from lyapcore.bounds.residual import Residual
from lyapcore.bounds.result import NoBound
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import Augmented
from lyapcore.certificates.claim import decimal_above, float_above
from lyapcore.sdp import Outcome, Solution, presolve, write_sdpa
from lyapcore.sos import Affine, Program, Result
from lyapcore.storage import write_atomically

FAILURES = {
    Outcome.INFEASIBLE: "No auxiliary function of these degrees exists; raise the degree.",
    Outcome.UNBOUNDED: "It appears that no trajectory stays in the domain; enlarge it.",
    Outcome.STALLED: (
        "The solver stalled before it converged, so its value cannot be trusted. Try a bounded "
        "domain or another degree."
    ),
}


@dataclass(frozen=True)
class Growth:
    """(1 - weight) M_k + weight M_(k+1) <= rate, within some pieces of the tangent space.

    `proof` is its entry in a certificate, if one was made.
    """

    weight: fmpq
    rate: fmpq
    proof: dict[str, Any] | None
    residual: Residual | None = None
    solves: int = 0
    caution: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Posed:
    """A program and its auxiliary function. The last constraint is the one on dV/dt.

    The least objective, times `unit`, is the number called `name`.
    """

    program: Program
    V: Affine
    objective: Affine
    unit: fmpq
    name: str


def minimize(
    posed: Posed,
    space: Augmented,
    settings: Settings,
    label: str,
    stop: Callable[[Solution, float], bool] | None = None,
) -> Result:
    """Solve a program, reporting progress."""
    program, objective = posed.program, posed.objective
    if settings.export is not None:
        _export(posed, Path(settings.export), faces=not space.stage.boxed)

    def monitor(solution: Solution, error: float) -> bool:
        settings.report(
            f"{label}: {len(solution.dual):,} rows, iteration {solution.iterations}, "
            f"gap {solution.gap:.0e}"
        )
        return stop is not None and stop(solution, error)

    settings.report(f"{label}: solving")
    return program.minimize(
        objective,
        solver=settings.solver,
        bounded=space.stage.boxed,
        monitor=monitor if stop or settings.progress else None,
        checkpoint=None if settings.checkpoint is None else Path(settings.checkpoint),
    )


def _export(posed: Posed, folder: Path, *, faces: bool) -> None:
    """Write the reduced SDP under the first free number. Other solvers want independent rows."""
    path = next(p for n in count(1) if not (p := folder / f"{n:03}.dat-s").exists())
    write_atomically(path, b"")
    sdp = posed.program.sdp(posed.objective)
    reduced, (a, b) = presolve(sdp, faces=faces), (0.0, 1.0)
    if not reduced.outcome:
        sdp, (a, b) = reduced.sdp, reduced.objective_map
    unit = float(posed.unit)
    write_sdpa(sdp, path, comment=f"{posed.name} = {unit * a!r} + {-unit * b!r} * optimum")


def explain(outcome: Outcome) -> NoBound:
    return NoBound(FAILURES[outcome])


def quotable(value: fmpq) -> fmpq:
    """A number just above the value that is a float and prints as ten digits."""
    exact = fraction(value)
    return max(float_below(Fraction(Decimal(decimal_above(exact)))), rational(float_above(exact)))


def float_below(value: Fraction) -> fmpq:
    """The greatest float not above a decimal, so that rounding it upward gives the decimal back."""
    nearest = float(value)
    return rational(nearest if nearest <= value else math.nextafter(nearest, -math.inf))
