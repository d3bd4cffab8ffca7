"""Block semidefinite programs: their reduction, solution and export."""

from lyapcore.sdp.driver import solve
from lyapcore.sdp.export import write_sdpa
from lyapcore.sdp.external import check_solver
from lyapcore.sdp.machine import memory_needed, seconds_needed
from lyapcore.sdp.problem import SDP, Monitor, Outcome, Solution
from lyapcore.sdp.reduction import Presolved, presolve

__all__ = [
    "SDP",
    "Monitor",
    "Outcome",
    "Presolved",
    "Solution",
    "check_solver",
    "memory_needed",
    "presolve",
    "seconds_needed",
    "solve",
    "write_sdpa",
]
