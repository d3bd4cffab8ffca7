"""Other solvers, through CVXPY."""

from lyapcore.errors import SolverError


def check_solver(name: str) -> None:
    """Raise SolverError unless this solver can run here."""
    if name != "builtin":
        raise SolverError(f"The solver {name!r} is not available; use solver='builtin'.")
