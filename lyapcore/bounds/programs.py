"""The SDPs behind a bound, unsolved, for benchmarks."""

from decimal import Decimal
from typing import Any

from lyapcore.bounds.settings import Settings
from lyapcore.bounds.shifted import Shifted
from lyapcore.bounds.sphere import Sphere
from lyapcore.bounds.task import Task
from lyapcore.checks import whole
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import InputError
from lyapcore.sdp import SDP


def sdps_of(system: ODE, k: int = 1, *, B: float | None = None, **options: Any) -> list[SDP]:
    """The SDP for each piece of Df^[k] that needs one, largest first, without solving it.

    The options are those of bound_exponent_sum. A sphere SDP minimises the bound divided by a power
    of two. A shifted SDP tests the given B, and minimises minus the margin.
    """
    task = Task(system, Settings(**options))
    spaces = task.division.spaces(whole("k", k, 1, system.dimension))
    spaces = [space for space in spaces if space.constant_rate is None]
    task.ready(spaces)
    if task.settings.method == "sphere":
        posed = [Sphere(s, task.settings).pose_average(s.Phi[0], task.stage.rate) for s in spaces]
    elif B is None:
        raise InputError("A shifted SDP tests one value; give it as B.")
    else:
        posed = [Shifted(space, task.settings).pose(Decimal(str(B))) for space in spaces]
    return sorted((p.program.sdp(p.objective) for p in posed), key=lambda sdp: -sdp.rows)
