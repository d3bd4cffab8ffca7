"""Each solver through its own interface. Translating the data is not timed.

A function takes an SDP, and returns a call that solves it and a reader of that call's answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from common import blas_threads
from scipy import sparse

from lyapcore.algebra.polynomials import Floats
from lyapcore.sdp import SDP, solve
from lyapcore.sdp.quality import Point

TOLERANCE = 1e-8
"""What the other solvers are asked for. The built-in one keeps its stricter default."""

Prepared = tuple[Callable[[], Any], Callable[[Any], Point]]


def builtin(sdp: SDP, iterations: int | None = None) -> Prepared:
    monitor = None if iterations is None else lambda iterate: iterate.iterations >= iterations
    return (
        lambda: solve(sdp, faces=False, monitor=monitor),
        lambda solution: Point(solution.grams, solution.free, solution.dual),
    )


def qics(sdp: SDP, iterations: int = 100) -> Prepared:
    """The dual form, which has one unknown for each row and needs no splitting."""
    import qics

    G = sparse.csr_matrix(sparse.hstack(_symmetric(sdp)).T)
    cones = [qics.cones.PosSemidefinite(n) for n in sdp.sizes]
    data = {"c": -sdp.rhs[:, None], "A": sparse.csr_matrix(sdp.free.T), "b": sdp.cost[:, None]}
    model = qics.Model(**data, G=G, h=np.zeros((G.shape[0], 1)), cones=cones)
    settings = {"tol_gap": TOLERANCE, "tol_feas": TOLERANCE, "max_iter": iterations, "verbose": 0}

    def read(info: dict[str, Any]) -> Point:
        grams = _squares(sdp, info["z_opt"].vec.ravel())
        return Point(grams, info["y_opt"].ravel(), info["x_opt"].ravel())

    return lambda: qics.Solver(model, **settings).solve(), read


def sdpa(sdp: SDP) -> Prepared:
    """The standard form, with each free variable split in two. The wrapper's checks are skipped.

    SDPA builds its Schur matrix on all cores, but its Linux wheel has a single-threaded BLAS.
    """
    import sdpap
    from sdpap.sdpacall.sdpacall import solve_sdpa

    free = len(sdp.cost)
    A = sparse.csc_matrix(sparse.hstack([sdp.free, -sdp.free, *_symmetric(sdp)]))
    cost = np.concatenate([sdp.cost, -sdp.cost, np.zeros(A.shape[1] - 2 * free)])
    b, c = (sparse.csc_matrix(vector[:, None]) for vector in (sdp.rhs, cost))
    cone = sdpap.SymCone(l=2 * free, s=sdp.sizes)
    tolerances = {"epsilonStar": TOLERANCE, "epsilonDash": TOLERANCE}
    settings = sdpap.param(tolerances | {"print": "no", "numThreads": blas_threads()})

    def read(answer: tuple[Any, ...]) -> Point:
        x, y = (vector.toarray().ravel() for vector in answer[:2])
        return Point(_squares(sdp, x[2 * free :]), x[:free] - x[free : 2 * free], y)

    return lambda: solve_sdpa(A, b, c, cone, settings), read


def clarabel(sdp: SDP) -> Prepared:
    """The dual form again, with each matrix as its triangle."""
    import clarabel

    free, triangles = len(sdp.cost), [_triangle(n) for n in sdp.sizes]
    parts = [(block @ T).T for block, T in zip(_symmetric(sdp), triangles)]
    A = sparse.csc_matrix(sparse.vstack([sdp.free.T, *parts]))
    b = np.concatenate([sdp.cost, np.zeros(A.shape[0] - free)])
    cones = [clarabel.ZeroConeT(free), *map(clarabel.PSDTriangleConeT, sdp.sizes)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, blas_threads()
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    settings.equilibrate_enable = False  # Presolve has scaled the data; a second scaling harms.
    P = sparse.csc_matrix((sdp.rows, sdp.rows))

    def read(solution: Any) -> Point:
        z = np.array(solution.z)
        grams = _squares(sdp, sparse.block_diag(triangles) @ z[free:])
        return Point(grams, z[:free], np.array(solution.x))

    return lambda: clarabel.DefaultSolver(P, -sdp.rhs, A, b, cones, settings).solve(), read


SOLVERS: dict[str, Callable[..., Prepared]] = {
    "builtin": builtin,
    "qics": qics,
    "sdpa": sdpa,
    "clarabel": clarabel,
}
COMPILED_ON_USE = ("builtin", "qics")


def _symmetric(sdp: SDP) -> list[sparse.csr_array]:
    """The blocks, with each coefficient shared between an entry and its mirror image."""
    mirrors = (np.arange(n * n).reshape(n, n).T.ravel() for n in sdp.sizes)
    return [(block + block[:, mirror]) / 2 for block, mirror in zip(sdp.blocks, mirrors)]


def _triangle(n: int) -> sparse.csr_array:
    """The isometry from an upper triangle, listed by columns, to the flattened matrix."""
    j, i = np.tril_indices(n)
    weights, places = np.where(i == j, 0.5, 0.5**0.5), np.arange(len(i))
    entries = np.append(i * n + j, j * n + i), np.tile(places, 2)
    return sparse.csr_array((np.tile(weights, 2), entries), shape=(n * n, len(i)))


def _squares(sdp: SDP, flat: Floats) -> tuple[Floats, ...]:
    ends = np.cumsum([n * n for n in sdp.sizes])
    return tuple(part.reshape(n, n) for part, n in zip(np.split(flat, ends), sdp.sizes))
