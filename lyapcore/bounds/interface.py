"""The bounds as users ask for them, and what each will cost."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lyapcore.arguments import whole
from lyapcore.bounds.cost import Cost, cost_of
from lyapcore.bounds.covered import COST, bound_by_cells
from lyapcore.bounds.dimension import prove_dimension
from lyapcore.bounds.request import Request, prove_average, prove_sum
from lyapcore.bounds.result import DIMENSION, Bound, M, Quantity, mean
from lyapcore.bounds.settings import CELLS, DEFAULT_METHOD, Location, Settings
from lyapcore.errors import NoBound
from lyapcore.model.system import System, check_system
from lyapcore.orbits.search import known_orbits
from lyapcore.progress import Progress, note, watched
from lyapcore.regions.absorbing import prove_box
from lyapcore.regions.scaled import ScaledSystem

WORTH_A_SEARCH = 300 * 10**6
"""From so many bytes on, a search for orbits is cheap beside the solve."""


def bound_exponent_sum(
    system: System,
    k: int = 1,
    *,
    method: str = DEFAULT_METHOD,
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
    """An upper bound on M_k, the growth rate of k-volumes, over all trajectories.

    Where the Lyapunov exponents converge, M_k is the sum of the k leading ones.

    Args:
        method: "sphere" solves one SDP (C1 of Parker and Goluskin); "shifted" searches over
            smaller ones (C3); "adjoint" does the same for covectors, and is often the sharper.
            A map has only the shifted method, which is its default. "cells" needs a system from
            `around`, and answers for small cells that cover its attractor; `scope` says
            whether they are proved to trap it.
        degree: Of the auxiliary function V in the state.
        tangent_degree: Of V in the k-vector, for the sphere method. Only even degrees count.
        total_degree: A cap on the two together, for the sphere method.
        digits: The significant digits to which the shifted method or cells find their bound. With
            fewer than 6, the sphere method too ends its solve once it has them.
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

    >>> lc.bound_exponent_sum(lc.systems.lorenz(), k=1)
    <Bound: M_1 <= 11.827724, certified>
    """
    check_system(system)
    quantity = M(whole("k", k, 1, system.dimension))
    settings = Settings(
        method=method,
        degree=degree,
        tangent_degree=tangent_degree,
        total_degree=total_degree,
        digits=digits,
        lower=lower,
        solver=solver,
        certify=certify,
        absorb=absorb,
        split=split,
        restrict=restrict,
        checkpoint=checkpoint,
        export=export,
    ).suited_to(system.law)
    return _answer(prove_sum, system, quantity, settings, progress)


def bound_dimension(
    system: System,
    *,
    k: int | None = None,
    combined: bool = True,
    method: str = DEFAULT_METHOD,
    degree: int = 2,
    tangent_degree: int = 2,
    total_degree: int | None = None,
    digits: int = 6,
    lower: float | None = None,
    solver: str = "builtin",
    certify: bool = True,
    absorb: bool = True,
    split: bool = True,
    progress: Progress | None = None,
    checkpoint: Location = None,
    export: Location = None,
) -> Bound:
    """An upper bound on the Lyapunov dimension d_L, over all trajectories.

    Args:
        k: The whole part of the bound. By default, the least for which M_(k+1) < 0 is shown.
        combined: Bound k-volumes and (k+1)-volumes in one program (C2 or C4 of Parker and
            Goluskin). If False, use k + B_k / (B_k - B_(k+1)) from two separate bounds, which is
            cheaper, and as sharp if one orbit attains both. Maps and the adjoint method always do.
        lower: A dimension that some trajectory attains.

    The other options are those of bound_exponent_sum.

    >>> lc.bound_dimension(lc.systems.lorenz())
    <Bound: d_L <= 2.4013128, certified>
    """
    check_system(system)
    k = None if k is None else whole("k", k, 0, system.dimension - 1)
    settings = Settings(
        combined=combined,
        method=method,
        degree=degree,
        tangent_degree=tangent_degree,
        total_degree=total_degree,
        digits=digits,
        lower=lower,
        solver=solver,
        certify=certify,
        absorb=absorb,
        split=split,
        checkpoint=checkpoint,
        export=export,
        whole_part=k,
    ).suited_to(system.law)
    return _answer(prove_dimension, system, DIMENSION, settings, progress)


def bound_average(
    system: System,
    observable: Any,
    *,
    degree: int = 2,
    solver: str = "builtin",
    certify: bool = True,
    absorb: bool = True,
    progress: Progress | None = None,
    checkpoint: Location = None,
    export: Location = None,
) -> Bound:
    """An upper bound on the long-time average of an observable, over all trajectories.

    The observable is text, such as "z**4", or a SymPy expression: a polynomial in the variables
    and in the functions that the equations hold. For a lower bound, negate it.
    The options are those of bound_exponent_sum.

    >>> lc.bound_average(lc.systems.lorenz(), "z")
    <Bound: mean(z) <= 27.000001, certified>
    """
    check_system(system)
    settings = Settings(
        degree=degree,
        solver=solver,
        certify=certify,
        absorb=absorb,
        checkpoint=checkpoint,
        export=export,
        tangent_degree=0,
    )
    Phi = system.polynomial(observable)
    return _answer(partial(prove_average, Phi=Phi), system, mean(Phi, system), settings, progress)


def _answer(
    prove: Callable[[Request], Bound],
    system: System,
    quantity: Quantity,
    settings: Settings,
    progress: Progress | None,
) -> Bound:
    if settings.method == CELLS:
        with watched(progress):
            return bound_by_cells(system, quantity, settings.digits)
    request = Request(ScaledSystem.guess(system), quantity, settings)
    try:
        with watched(progress):
            note("proving a box")
            request.scaled = prove_box(system, settings.absorb)
            return prove(request)
    except NoBound as why:
        return request.no_bound(why)


def estimate_cost(
    system: System,
    k: int = 1,
    *,
    method: str = DEFAULT_METHOD,
    degree: int = 2,
    tangent_degree: int = 2,
    total_degree: int | None = None,
    solver: str = "builtin",
    split: bool = True,
    restrict: Sequence[str] = (),
) -> Cost:
    """The size, memory and time of bound_exponent_sum with these options, counted beforehand.

    Cells cannot be counted beforehand. They have no rows, and get the figures of a large cover.

    >>> low, high = (lc.estimate_cost(lc.systems.lorenz(), degree=d) for d in (2, 6))
    >>> low.rows < high.rows
    True
    """
    check_system(system)
    quantity = M(whole("k", k, 1, system.dimension))
    settings = Settings(
        method=method,
        degree=degree,
        tangent_degree=tangent_degree,
        total_degree=total_degree,
        solver=solver,
        split=split,
        restrict=restrict,
    )
    return forecast(system, quantity, settings)


def forecast(system: System, quantity: Quantity, settings: Settings) -> Cost:
    """The cost of any bound. For d_L, that of the dearest program which it may need."""
    settings = settings if quantity.kind == "average" else settings.suited_to(system.law)
    if settings.method == CELLS:
        return COST
    # The size hardly depends on the box, so none is proved unless a restriction needs it.
    scaled = prove_box(system, True) if settings.restrict else ScaledSystem.guess(system)
    request = Request(scaled, quantity, settings)
    if quantity.kind == "sum":
        bundles = request.bundles(whole("k", quantity.k, 1, system.dimension))
        return cost_of([bundle for bundle in bundles if bundle.constant_rate is None], settings)
    if quantity.kind == "average":
        degree = max(int(system.polynomial(quantity.observable).total_degree()), 0)
        return cost_of(request.bundles(), settings, degree)

    def dearest(wholes: Sequence[int]) -> Cost:
        programs: set[tuple[int, ...]] = {(i,) for j in wholes for i in (j, j + 1) if i}
        programs |= {(j, j + 1) for j in wholes if j and settings.is_joint(system.law)}
        costs = (cost_of(request.bundles(*orders), settings) for orders in programs)
        return max(costs, key=lambda cost: cost.memory)

    n = system.dimension
    if settings.whole_part is not None:
        return dearest([whole("k", settings.whole_part, 0, n - 1)])
    if (most := dearest(range(n))).memory < WORTH_A_SEARCH:
        return most
    least = max((math.floor(orbit.dimension) for orbit in known_orbits(system)), default=0)
    return dearest(range(min(least, n - 1), n))
