"""Other solvers, through CVXPY, which is imported only when one is asked for."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.errors import SolverError
from lyapcore.sdp.problem import SDP, Outcome
from lyapcore.sdp.quality import Point

GO_WITHOUT = 'solver="builtin" needs no installation and no licence.'
SCS_INTERRUPTED = -5


def check_solver(name: str) -> None:
    """Raise SolverError if this solver is unknown, not installed or not licensed.

    >>> from lyapcore.sdp import check_solver
    >>> check_solver("builtin")
    """
    if not isinstance(name, str):
        raise SolverError(f"A solver is given by its name, not by {name!r}. {GO_WITHOUT}")
    if name.lower() == "builtin":
        return
    try:
        from cvxpy.constraints import PSD
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
    except ImportError as error:
        raise SolverError(
            f'The solver {name!r} needs CVXPY: pip install "lyapcore[solvers]". {GO_WITHOUT}'
        ) from error
    able = {
        key.lower(): interface
        for key, interface in SOLVER_MAP_CONIC.items()
        if any(PSD.__name__ in cone.__name__ for cone in interface.SUPPORTED_CONSTRAINTS)
    }
    if name.lower() not in able:
        raise SolverError(
            f"Unknown semidefinite solver {name!r}. Choose from builtin, {', '.join(sorted(able))}."
        )
    if not able[name.lower()].is_installed():
        raise SolverError(
            f"The solver {name!r} is not installed; see https://www.cvxpy.org/install. {GO_WITHOUT}"
        )
    if name.lower() == "mosek":
        import mosek

        with _mosek_errors(), mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)


@contextmanager
def _mosek_errors() -> Iterator[None]:
    """CVXPY lets MOSEK's own errors through. A licence can lapse, or be taken, after its check."""
    import mosek

    try:
        yield
    except mosek.Error as error:
        if not any(word in str(error.errno) for word in ("licens", "flexlm")):
            raise SolverError(f"MOSEK failed ({error.errno}). {GO_WITHOUT}") from error
        raise SolverError(
            f"MOSEK has no usable licence ({error.errno}). Get one, free for academic use, at "
            "https://www.mosek.com/license/request and save it as mosek/mosek.lic in your home "
            f"folder, or name it in MOSEKLM_LICENSE_FILE. Or go without: {GO_WITHOUT}"
        ) from error


def solve_externally(sdp: SDP, name: str, tolerance: float) -> tuple[Point | Outcome, int]:
    """The solver's point, or its reason for having none, and its count of iterations.

    CVXPY gets the dual, a linear matrix inequality, so that the solver sees one unknown per row
    and not one per Gram entry. The Gram matrices are its multipliers.
    """
    import cvxpy as cp

    y = cp.Variable(sdp.rows)
    cones = [
        cp.reshape(-block.T @ y, (n, n), order="C") >> 0 for block, n in zip(sdp.blocks, sdp.sizes)
    ]
    equalities = [sdp.free.T @ y == sdp.cost] if len(sdp.cost) else []
    problem = cp.Problem(cp.Maximize(sdp.rhs @ y), [*cones, *equalities])
    try:
        with (
            warnings.catch_warnings(),
            _mosek_errors() if name.lower() == "mosek" else nullcontext(),
        ):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            _run(problem, name.lower(), _options(name.lower(), tolerance))
    except cp.SolverError:
        return Outcome.STALLED, 0
    iterations = int(problem.solver_stats.num_iters or 0)
    if y.value is None or any(cone.dual_value is None for cone in cones):
        verdicts = {cp.UNBOUNDED: Outcome.INFEASIBLE, cp.INFEASIBLE: Outcome.UNBOUNDED}
        return verdicts.get(problem.status, Outcome.STALLED), iterations
    grams = tuple(np.reshape(cone.dual_value, (n, n)) for cone, n in zip(cones, sdp.sizes))
    free = np.ravel(equalities[0].dual_value) if equalities else np.zeros(0)
    if not all(np.isfinite(part).all() for part in (*grams, free, y.value)):
        return Outcome.STALLED, iterations
    return Point(tuple(map(_semidefinite_part, grams)), free, y.value), iterations


def _run(problem: Any, name: str, options: dict[str, Any]) -> None:
    """The steps of CVXPY's `solve`, which would report Ctrl-C in SCS as a failure.

    Only SCS catches the signal itself. With the others, Python raises it when they return.
    """
    data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=options)
    answer = chain.solve_via_data(problem, data, solver_opts=options)
    if name == "scs" and answer["info"]["status_val"] == SCS_INTERRUPTED:
        raise KeyboardInterrupt
    problem.unpack_results(answer, chain, inverse)


def _options(name: str, tolerance: float) -> dict[str, Any]:
    """Solvers measure errors in their own ways, so ask for a digit more than is needed."""
    eps = tolerance / 10
    options: dict[str, dict[str, Any]] = {
        "clarabel": dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), eps)
        # Presolve has scaled the data, and a second scaling or a decomposition costs digits.
        | {"equilibrate_enable": False, "chordal_decomposition_enable": False},
        "scs": {"eps_abs": eps, "eps_rel": eps},
        "mosek": {
            "accept_unknown": True,
            "mosek_params": {
                f"MSK_DPAR_INTPNT_CO_TOL_{measure}": eps
                for measure in ("PFEAS", "DFEAS", "REL_GAP")
            },
        },
    }
    return options.get(name, {})


def _semidefinite_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    factor = vectors * np.sqrt(values.clip(min=0))
    return factor @ factor.T
