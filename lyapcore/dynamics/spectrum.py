"""Lyapunov exponents of a trajectory, and of a periodic product of matrices."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eig
from scipy.sparse.csgraph import connected_components

from lyapcore.algebra.polynomials import Floats
from lyapcore.checks import positive
from lyapcore.dynamics import kernels
from lyapcore.dynamics.flow import CHUNK, MOST_CHUNKS, as_state, flow_through, unfinished

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE

NOISE = 1e-11
"""A generous estimate of the relative error in a monodromy matrix."""


def lyapunov_spectrum(
    system: ODE, point: ArrayLike, *, duration: float, transient: float | None = None
) -> Floats:
    """Estimates of one trajectory's exponents, largest first, by repeated QR factorisation.

    Growth is averaged over `duration`, after a `transient` (by default a tenth as long) in which
    the trajectory and its tangent vectors settle. These finite-time values bound nothing.
    """
    start, duration = as_state(system, point), positive("duration", duration)
    transient = duration / 10 if transient is None else transient
    stages = [positive("transient", transient), duration] if transient else [duration]
    flow, own = flow_through(system, start), system.dimension
    u, basis, elapsed = flow.scaled(start), _generic_basis(own), 0.0
    chunk, chunks_left = CHUNK // 5, 5 * MOST_CHUNKS
    for stage in stages:
        remaining, growth = stage * flow.rate, np.zeros(own)
        while remaining > 0:
            times, states, matrices = flow.linearise(u, remaining, chunk)
            u, remaining, elapsed = states[-1], remaining - times[-1], elapsed + times[-1]
            escaped = remaining > 0 and len(matrices) < chunk
            chunks_left -= 1
            if escaped or chunks_left < 0:
                raise unfinished(start, elapsed / flow.rate, escaped=escaped)
            basis, triangles = kernels.sweep(matrices[:, :own, :own].copy(), basis)
            growth += np.log(np.diagonal(triangles, axis1=1, axis2=2)).sum(axis=0)
    return np.sort(growth / duration)[::-1]


def log_multipliers(matrices: Floats) -> np.ndarray | None:
    """Complex logarithms of the eigenvalues of a product of well-conditioned matrices.

    The product is never formed whole: periodic QR iteration first splits it into blocks whose
    eigenvalues are of similar size. Eigenvalues that rounding cannot tell apart, as in a Jordan
    block, share their mean modulus, which is accurate and can only lower a leading sum.
    The result is None if a block fails to account for its determinant.
    """
    n = matrices.shape[1]
    basis, matrices = _generic_basis(n), np.ascontiguousarray(matrices)
    for _ in range(40):
        start = basis
        basis, triangles = kernels.sweep(matrices, start)
        turn = start @ basis.T
        cuts = [k for k in range(1, n) if abs(turn[k:, :k]).max() < NOISE]
        if len(cuts) == n - 1:
            break
    logarithms: list[complex] = []
    for a, b in pairwise([0, *cuts, n]):
        factors = triangles[:, a:b, a:b]
        growth = np.log(np.diagonal(factors, axis1=1, axis2=2)).mean(axis=1)
        block = turn[a:b, a:b] @ kernels.product(factors / np.exp(growth)[:, None, None])
        if not abs(block).max() < 1e12:
            return None
        values = np.array(list(_clustered_logarithms(block)))
        if not abs(values.real.sum()) < 1e-9:
            return None
        logarithms += list(values + growth.sum())
    return np.array(logarithms)


def _clustered_logarithms(matrix: Floats) -> Iterator[complex]:
    values, left, right = eig(matrix, left=True)
    alignment = abs((left.conj() * right).sum(axis=0))
    error = NOISE * np.linalg.norm(matrix) / np.maximum(alignment, 1e-16)
    error = np.minimum(error, 0.05 * abs(values))
    _, labels = connected_components(
        abs(values[:, None] - values) <= np.minimum.outer(error, error)
    )
    for label in labels:
        cluster = values[labels == label]
        modulus = np.log(np.maximum(abs(cluster), 1e-300)).mean()
        yield complex(modulus, np.angle(cluster.mean()))


def _generic_basis(n: int) -> Floats:
    """Orthonormal rows that no invariant subspace of a structured system is aligned with."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0].copy()
