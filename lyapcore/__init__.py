"""Proved upper bounds on Lyapunov exponents and attractor dimension of polynomial ODEs.

Each name is imported when it is first used, so that `import lyapcore` is quick and checking a
certificate loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lyapcore import plots, systems
    from lyapcore.algebra.compounds import additive_compound, multiplicative_compound
    from lyapcore.analysis.driver import analyze
    from lyapcore.analysis.report import Enclosure, Report, Stop
    from lyapcore.bounds.averages import bound_average
    from lyapcore.bounds.dimension import bound_dimension
    from lyapcore.bounds.exponents import bound_exponent_sum
    from lyapcore.bounds.forecast import estimate_cost
    from lyapcore.bounds.result import Bound, Status
    from lyapcore.certificates.claim import Claim
    from lyapcore.certificates.file import Certificate, verify
    from lyapcore.dynamics.equilibria import equilibria
    from lyapcore.dynamics.flow import trajectory
    from lyapcore.dynamics.ode import ODE
    from lyapcore.dynamics.orbits import periodic_orbit
    from lyapcore.dynamics.search import find_orbits, orbits_near, section_orbits
    from lyapcore.dynamics.spectrum import lyapunov_spectrum
    from lyapcore.dynamics.witness import Orbit
    from lyapcore.errors import (
        CertificateError,
        InputError,
        LyapcoreError,
        OrbitError,
        SolverError,
        TooLargeError,
    )
    from lyapcore.explorer import explore
    from lyapcore.jobs import Job
    from lyapcore.sweeps import sweep

__version__ = "0.1.0"

_HOMES = {
    "algebra.compounds": ["additive_compound", "multiplicative_compound"],
    "analysis.driver": ["analyze"],
    "analysis.report": ["Enclosure", "Report", "Stop"],
    "bounds.averages": ["bound_average"],
    "bounds.dimension": ["bound_dimension"],
    "bounds.exponents": ["bound_exponent_sum"],
    "bounds.forecast": ["estimate_cost"],
    "bounds.result": ["Bound", "Status"],
    "certificates.claim": ["Claim"],
    "certificates.file": ["Certificate", "verify"],
    "dynamics.equilibria": ["equilibria"],
    "dynamics.flow": ["trajectory"],
    "dynamics.ode": ["ODE"],
    "dynamics.orbits": ["periodic_orbit"],
    "dynamics.search": ["find_orbits", "orbits_near", "section_orbits"],
    "dynamics.spectrum": ["lyapunov_spectrum"],
    "dynamics.witness": ["Orbit"],
    "errors": [
        "CertificateError",
        "InputError",
        "LyapcoreError",
        "OrbitError",
        "SolverError",
        "TooLargeError",
    ],
    "explorer": ["explore"],
    "jobs": ["Job"],
    "sweeps": ["sweep"],
}
_SUBMODULES = ["plots", "systems"]

__all__ = [
    "ODE", "Bound", "Certificate", "CertificateError", "Claim", "Enclosure", "InputError", "Job",
    "LyapcoreError", "Orbit", "OrbitError", "Report", "SolverError", "Status", "Stop",
    "TooLargeError", "additive_compound", "analyze", "bound_average", "bound_dimension",
    "bound_exponent_sum", "equilibria", "estimate_cost", "explore", "find_orbits",
    "lyapunov_spectrum", "multiplicative_compound", "orbits_near", "periodic_orbit", "plots",
    "section_orbits", "sweep", "systems", "trajectory", "verify",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"lyapcore.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"lyapcore.{home}"), name)
    raise AttributeError(f"module 'lyapcore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
