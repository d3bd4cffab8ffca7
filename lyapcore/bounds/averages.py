"""Upper bounds on time averages."""

import math
from typing import Any

from flint import fmpq

from lyapcore.algebra.polynomials import evaluate
from lyapcore.bounds.growth import quotable
from lyapcore.bounds.result import Bound, NoBound
from lyapcore.bounds.settings import Location, Progress, Settings
from lyapcore.bounds.sphere import Sphere
from lyapcore.bounds.tangent import augment
from lyapcore.bounds.task import Task
from lyapcore.certificates.claim import spell
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.witness import Orbit


def bound_average(
    system: ODE,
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
    """An upper bound on the long-time average of a polynomial, over all trajectories.

    The observable is text, such as "z**4", or a SymPy expression. For a lower bound, negate it.
    The options are those of bound_exponent_sum.
    """
    settings = Settings(
        degree=degree,
        tangent_degree=0,
        solver=solver,
        certify=certify,
        absorb=absorb,
        progress=progress,
        checkpoint=checkpoint,
        export=export,
    )
    task = Task(system, settings)
    Phi = system.polynomial(observable)
    quantity, reach = f"mean({spell(Phi, system.variables)})", max(int(Phi.total_degree()), 0)

    def attained(orbit: Orbit) -> float:
        return float(evaluate(Phi, orbit.path(samples=4001)[:-1]).mean())

    try:
        scaled = task.stage.scaled(Phi)
        space = augment(task.stage, [], keeping=scaled)
        task.ready([space], reach)
        largest = max(map(abs, scaled.coeffs()), default=fmpq(1))
        unit = fmpq(2) ** math.floor(math.log2(largest))
        growth = Sphere(space, settings, reach).average(scaled, unit)
        task.solves, value = growth.solves, quotable(growth.rate)
        claim = {"quantity": "average", "observable": Phi, "value": value}
        parts = {"claim": claim, "proofs": [growth.proof]}
        return task.conclude(quantity, value, [growth], parts, attained)
    except NoBound as why:
        return task.no_bound(quantity, why)
