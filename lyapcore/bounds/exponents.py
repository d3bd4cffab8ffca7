"""Upper bounds on sums of Lyapunov exponents."""

import math
import numbers
from collections.abc import Sequence

from lyapcore.bounds.growth import quotable
from lyapcore.bounds.result import Bound, NoBound
from lyapcore.bounds.settings import Location, Progress, Settings
from lyapcore.bounds.task import Task
from lyapcore.checks import whole
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import InputError


def bound_exponent_sum(
    system: ODE,
    k: int = 1,
    *,
    method: str = "sphere",
    degree: int = 2,
    tangent_degree: int = 2,
    total_degree: int | None = None,
    digits: int = 6,
    lower: float | None = None,
    solver: str = "builtin",
    certify: bool = True,
    absorb: bool = True,
    split: bool = True,
    restrict: Sequence[str] = (),
    progress: Progress | None = None,
    checkpoint: Location = None,
    export: Location = None,
) -> Bound:
    """An upper bound on M_k, the sum of the k leading Lyapunov exponents, over all trajectories.

    Args:
        method: "sphere" solves one SDP (C1 of Parker and Goluskin); "shifted" searches over
            smaller ones (C3).
        degree: Of the auxiliary function V in the state.
        tangent_degree: Of V in the k-vector, for the sphere method. Only even degrees count.
        total_degree: A cap on the two together, for the sphere method.
        digits: The significant digits to which the shifted method finds its bound. With fewer
            than 6, the sphere method too ends its solve once it has them.
        lower: A value that some trajectory attains; the shifted method searches above it. By
            default it is taken from the equilibria and periodic orbits that can be found.
        solver: "builtin", or a name that CVXPY knows, such as "mosek", "clarabel" or "scs".
        certify: Round the solution to an exact certificate, and check it.
        absorb: On an unbounded domain, prove an absorbing set and work there.
        split: Solve separately along the constant invariant subspaces of Df^[k].
        restrict: In place of splitting, work only on the k-vectors that are "decomposable",
            "isotropic" too (for Hamiltonian systems), or tangent to the level sets of "conserved"
            quantities. No exponent is lost.
        progress: Is called with a line of text as the work goes on.
        checkpoint: A file in which a long solve saves its state, and from which it resumes.
        export: A folder to which each SDP is written, in SDPA's sparse format.
    """
    options = (digits, solver, certify, absorb, split, progress, checkpoint, export, restrict)
    task = Task(system, Settings(method, degree, tangent_degree, total_degree, *options))
    k = whole("k", k, 1, system.dimension)
    check_lower(lower)

    def attained() -> float | None:
        return max((o.sums[k] for o in task.orbits), default=None) if lower is None else lower

    try:
        growths = task.exponent_sum(k, attained)
        largest = max(growths, key=lambda g: g.rate)
        value = quotable(largest.rate) if largest.solves else largest.rate
        parts = {
            "claim": {"quantity": "sum", "k": k, "value": value},
            "proofs": [g.proof for g in growths],
        }
        return task.conclude(f"M_{k}", value, growths, parts, lambda orbit: orbit.sums[k])
    except NoBound as why:
        return task.no_bound(f"M_{k}", why)


def check_lower(lower: object) -> None:
    if lower is not None and not (isinstance(lower, numbers.Real) and math.isfinite(lower)):
        raise InputError(f"lower must be a finite number or None, not {lower!r}.")
