"""The program behind each cell of the tables, and the profile that solves it. No printed value
appears here.
"""

import math
from collections.abc import Mapping, Sequence

from lyapcore.batch.jobs import Job
from lyapcore.model.ode import ODE
from lyapcore.paper.printed import Place

Limits = Mapping[str, Sequence[tuple[str, int, int]]]
"""For each profile short of full, the methods and highest degrees (nu_x, nu_z) that it solves."""


def duffing_sphere(
    system: ODE, quantity: str, nu_x: int, nu_z: int, *, absorb: bool, solver: str = "builtin"
) -> Job:
    """A cell of Table 1: the paper's own program, or the same V on the proved absorbing set."""
    options = {"degree": nu_x, "tangent_degree": nu_z, "total_degree": max(nu_x, nu_z)}
    return Job(system, quantity, options | _duffing(system, quantity, absorb, solver))


def duffing_shifted(
    system: ODE, quantity: str, nu_x: int, *, lower: float, absorb: bool, solver: str = "builtin"
) -> Job:
    """One of the two shifted bounds that go with Table 1. `lower` is an orbit's value."""
    options = {"method": "shifted", "degree": nu_x, "digits": 6, "lower": _floor(lower)}
    return Job(system, quantity, options | _duffing(system, quantity, absorb, solver))


def triaxial_sphere(system: ODE, k: int, nu_x: int, nu_z: int, *, solver: str = "builtin") -> Job:
    """A cell in the upper half of Table 2.

    The largest programs keep the degrees of V, but work on the isotropic blades alone. There M_4
    has the very program of M_2, so it gets that job, and `Cell.own` restates the result.

    >>> from lyapcore.paper.programs import triaxial_sphere
    >>> triaxial_sphere(lc.systems.triaxial(), 4, 4, 2).quantity
    'M_2'
    """
    options = {"degree": nu_x, "tangent_degree": nu_z, "solver": solver}
    if 2 <= k <= 4 and nu_x >= 4 and nu_z >= 2:
        return Job(
            system, f"M_{min(k, 6 - k)}", options | {"restrict": ("isotropic",), "digits": 4}
        )
    return Job(system, f"M_{k}", options)


def triaxial_tangent(system: ODE, k: int, nu_x: int, *, lower: float) -> Job:
    """The shifted program on k-vectors that are tangent to the energy surface.

    >>> from lyapcore.paper.programs import triaxial_tangent
    >>> job = triaxial_tangent(lc.systems.triaxial(), 3, 4, lower=0.518)
    """
    job = triaxial_shifted(system, k, nu_x, lower=lower)
    return Job(system, job.quantity, {**job.options, "restrict": ("conserved",)})


def triaxial_shifted(
    system: ODE, k: int, nu_x: int, *, lower: float, solver: str = "builtin"
) -> Job:
    """A cell in the lower half of Table 2. `lower` is an orbit's value."""
    options = {"method": "shifted", "degree": nu_x, "digits": 4, "lower": _floor(lower)}
    return Job(system, f"M_{k}", options | {"solver": solver})


def _duffing(system: ODE, quantity: str, absorb: bool, solver: str) -> dict[str, object]:
    whole_part = {"k": system.dimension - 1} if quantity == "d_L" else {}
    return {"absorb": absorb, "split": absorb, "solver": solver} | whole_part


def _floor(value: float) -> float:
    """Drop the last digits, which differ between machines, so that a job keeps its key."""
    return math.floor(value * 1e7) / 1e7


def duffing_profile(place: Place, absorb: bool) -> str:
    """The smallest profile that solves a cell of Table 1."""
    whole = [("sphere", 4, 4), ("sphere", 6, 2), ("shifted", 6, 2)]
    if place[-1] == "M_2":  # A 2-vector has six components, against four in the other columns.
        brief = [("sphere", 2, 4), ("sphere", 4, 0)]
    else:
        brief = whole if absorb else [("sphere", 2, 4), ("sphere", 4, 2), ("shifted", 6, 2)]
    return _smallest(place, {"brief": brief, "quick": whole})


def triaxial_profile(place: Place) -> str:
    """The smallest profile that solves a cell of Table 2."""
    if place[-1] in ("M_1", "M_5"):
        limits = {
            "brief": [("sphere", 2, 2), ("sphere", 4, 0), ("shifted", 4, 2)],
            "quick": [("sphere", 4, 2)],
        }
    else:
        limits = {"brief": [("sphere", 2, 0)], "quick": [("sphere", 4, 0), ("shifted", 2, 2)]}
    return _smallest(place, limits)


def checks(profile: str, place: Place) -> bool:
    """Whether a profile checks a cell's stored certificate. Brief takes only the small ones."""
    return profile == "quick" or (profile == "brief" and place[:2] == ("shifted", 4))


def _smallest(place: Place, limits: Limits) -> str:
    method, nu_x, nu_z, _ = place
    for profile, rows in limits.items():
        if any(method == name and nu_x <= a and nu_z <= b for name, a, b in rows):
            return profile
    return "full"
