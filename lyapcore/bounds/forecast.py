"""What a request for a bound will cost, counted before any program is built."""

import math
from collections.abc import Sequence
from typing import Any

from lyapcore.bounds.cost import Cost, cost_of
from lyapcore.bounds.division import Division
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.task import Task
from lyapcore.checks import whole
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.search import known_orbits

WORTH_A_SEARCH = 300 * 10**6
"""From so many bytes on, a search for orbits is cheap beside the solve."""


def estimate_cost(
    system: ODE,
    k: int = 1,
    *,
    method: str = "sphere",
    degree: int = 2,
    tangent_degree: int = 2,
    total_degree: int | None = None,
    solver: str = "builtin",
    split: bool = True,
    restrict: Sequence[str] = (),
) -> Cost:
    """The size, memory and time of bound_exponent_sum with these options, counted beforehand."""
    options: dict[str, Any] = {"solver": solver, "split": split, "restrict": restrict}
    task = Task(system, Settings(method, degree, tangent_degree, total_degree, **options))
    if not restrict:
        task.stage = Stage.guess(system)  # The size hardly depends on the box, so none is proved.
    spaces = task.division.spaces(whole("k", k, 1, system.dimension))
    return cost_of([space for space in spaces if space.constant_rate is None], task.settings)


def average_memory(system: ODE, observable: Any, settings: Settings) -> int:
    """About how many bytes bound_average takes."""
    reach = max(int(system.polynomial(observable).total_degree()), 0)
    return cost_of(Division(Stage.guess(system)).spaces(), settings, reach).memory


def dimension_memory(system: ODE, k: int | None, combined: bool, settings: Settings) -> int:
    """The same for bound_dimension. Without k, the most that any possible whole part would take."""
    n, division = system.dimension, Division(Stage.guess(system), split=settings.split)

    def needed(wholes: Sequence[int]) -> int:
        programs: set[tuple[int, ...]] = {(i,) for j in wholes for i in (j, j + 1) if i}
        programs |= {(j, j + 1) for j in wholes if j and combined}
        return max(cost_of(division.spaces(*orders), settings).memory for orders in programs)

    if k is not None:
        return needed([whole("k", k, 0, n - 1)])
    if (most := needed(range(n))) < WORTH_A_SEARCH:
        return most
    least = max((math.floor(orbit.dimension) for orbit in known_orbits(system)), default=0)
    return needed(range(min(least, n - 1), n))
