"""The program behind each cell of the paper's tables. No printed value appears here."""

import math

from lyapcore.dynamics.ode import ODE
from lyapcore.jobs import Job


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
    """
    options = {"degree": nu_x, "tangent_degree": nu_z, "solver": solver}
    if 2 <= k <= 4 and nu_x >= 4 and nu_z >= 2:
        return Job(
            system, f"M_{min(k, 6 - k)}", options | {"restrict": ("isotropic",), "digits": 4}
        )
    return Job(system, f"M_{k}", options)


def triaxial_tangent(system: ODE, k: int, nu_x: int, *, lower: float) -> Job:
    """The shifted program on k-vectors that are tangent to the energy surface."""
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
